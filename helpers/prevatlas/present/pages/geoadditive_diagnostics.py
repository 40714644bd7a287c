"""The diagnostics pages of the geoadditive report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from prevatlas.methods.classify import auc, confusion
from prevatlas.methods.disclosure import too_few
from prevatlas.methods.geoadditive.checks import Comparison
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.present import words
from prevatlas.present.charts import plain_log_axis, roc_curves
from prevatlas.present.report import Report
from prevatlas.present.style import GREY, RED, panels
from prevatlas.present.tables import interval_cells

_CHI_SQUARED_95 = 3.84


def distance_unit(fit: GeoadditiveFit) -> str:
    return fit.settings["units"] if fit.data.survey.crs else "the coordinates' units"


def range_and_residuals(report: Report, fit: GeoadditiveFit, variogram: pd.DataFrame) -> None:
    unit, profile = distance_unit(fit), fit.tau_profile
    squared = " squared" * (fit.settings["kernel"] == "inverse_multiquadratic")
    report.text(
        f"The surface's standard deviation σ is {words.number(fit.sigma_u)}",
        (
            f"and the clusters' own is {words.number(fit.sigma_cluster)}."
            if fit.settings["cluster_effect"]
            else "with no cluster effect."
        ),
        (
            ""
            if np.isnan(fit.tau)
            else (
                f"The range τ is {words.significant(fit.tau)}"
                f" ({unit}{squared}){', at a limit of the search' * fit.tau_at_bound}."
            )
        ),
    )
    figure, axes = panels(1 if profile is None else 2, 2, 2.1)
    for column, name in {"non_spatial": "Without the surface", "spatial": "With it"}.items():
        axes[-1].plot(variogram.distance, variogram[column], marker="o", ms=2.5, label=name)
    axes[-1].set(title="Residual variogram", xlabel=f"Distance ({unit})", ylabel="Semivariance", ylim=(0, None))
    axes[-1].legend()
    report.save("variogram", variogram)
    caption = "A variogram that rises with distance shows spatial pattern left in the residuals."
    if profile is not None:
        axes[0].plot(profile.tau, profile.loss, marker="o", ms=2.5)
        axes[0].axhline(_CHI_SQUARED_95, color=GREY, lw=0.7, ls=":")
        axes[0].axvline(fit.tau, color=RED, lw=0.8)
        axes[0].set(title="Profile of the range", xscale="log", xlabel=f"τ ({unit}{squared})", ylabel="Loss of fit")
        plain_log_axis(axes[0])
        report.save("tau_profile", profile)
        caption = f"Ranges under the dotted line fit about as well as the estimate, in red. {caption}"
    report.figure("range", caption, figure)


def prediction(
    report: Report,
    fit: GeoadditiveFit,
    plain: np.ndarray,
    fits: Comparison,
    held_out: pd.DataFrame,
    gain: pd.Series,
    cutoffs: Sequence[float],
) -> None:
    """The paper's Figure A3 and Tables A3 to A5, and their cross-validated counterparts."""
    verdict = "better" if gain.lower > 0 else "worse" if gain.upper < 0 else "not clearly better or worse"
    report.finding(
        f"Whole blocks of the map were held out in turn. With the surface they are predicted {verdict} than without:",
        f"the gain in log score per 1,000 records is {words.stated(1000 * gain, lambda v: words.number(v, 1), True)}.",
    )
    y = fit.data.y
    if fit.settings["family"] != "binomial" or not set(y) <= {0, 1}:
        return
    seen = {"With the surface": fit.fitted, "Without": plain}
    for scenario, name in {"max_distance": "τ fixed", "no_covariates": "Surface alone"}.items():
        if isinstance(other := fits.get((scenario, fit.settings["kernel"])), GeoadditiveFit):
            seen[name] = other.fitted
    scores: Mapping[str, Mapping[str, np.ndarray]] = {
        "Same data, as published": seen,
        "Held-out blocks": {
            "With the surface": held_out.spatial.to_numpy(),
            "Without": held_out.non_spatial.to_numpy(),
        },
    }
    figure, axes = panels(2, 2, 2.5)
    for ax, (title, curves) in zip(axes, scores.items(), strict=True):
        roc_curves(ax, y, curves, title)
    report.figure("roc", "ROC curves, unweighted. Judging a model on the data it was fitted to flatters it.", figure)
    flat = {(kind, name): score for kind, curves in scores.items() for name, score in curves.items()}
    areas = pd.DataFrame(
        {key: auc(y, score, fit.data.survey.design.cluster.to_numpy()) for key, score in flat.items()}
    ).T.rename_axis(["data", "model"])
    report.table(
        "auc",
        "Area under the ROC curve; 0.5 is chance.",
        interval_cells(areas).to_frame("AUC (95% interval)").rename_axis([None, "Model"]),
        areas,
    )
    chosen = list(cutoffs) or [round(float(y.mean()), 3), 0.5]
    data = pd.concat(
        {f"{kind}: {words.in_sentence(name)}": confusion(y, score, chosen) for (kind, name), score in flat.items()},
        names=["model", "cutoff"],
    )
    flagged = data.true_positive + data.false_positive
    data = data[~too_few(flagged) & ~too_few(len(y) - flagged)]
    shown = pd.concat([data.iloc[:, :4].map(words.whole), data.iloc[:, 4:].map(words.number)], axis=1)
    shown = (
        shown.rename(columns=lambda name: words.capital(name.replace("_", " ")))
        .rename(words.level, level=1)
        .rename_axis([None, "Cut-off"])
    )
    report.table("confusion", "Confusion matrices.", shown, data)
