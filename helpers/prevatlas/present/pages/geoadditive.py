"""The pages of the geoadditive report."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.methods import claims
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.classify import auc, confusion
from prevatlas.methods.disclosure import too_few
from prevatlas.methods.geoadditive import checks
from prevatlas.methods.geoadditive.checks import Comparison, comparison_table
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.notes import NoteKind, caution, scoped
from prevatlas.present import areas as area_pages
from prevatlas.present import findings, words
from prevatlas.present.charts import plain_log_axis, roc_curves
from prevatlas.present.maps import Scale
from prevatlas.present.pointing import add_tips
from prevatlas.present.published import beside, published
from prevatlas.present.report import Report
from prevatlas.present.style import BLUE, GREY, RED, panels
from prevatlas.present.surface import SurfaceMap
from prevatlas.present.tables import NO_COUNTS, PENALISED, interval_cells, marked, rounded_cells

KERNEL_NAMES = {
    "exponential": "Exponential",
    "gaussian": "Gaussian",
    "spherical": "Spherical",
    "matern": "Matérn",
    "circular": "Circular",
    "inverse_multiquadratic": "Inverse multiquadratic",
    "thin_plate": "Thin plate",
}
_SCENARIOS = {
    "no_covariates": "No covariates, τ estimated",
    "estimated": "With covariates, τ estimated",
    "max_distance": "With covariates, τ the largest distance",
}


def page_one(
    report: Report,
    surface: SurfaceMap,
    fit: GeoadditiveFit,
    cells: pd.DataFrame,
    priority: pd.DataFrame | None,
    threshold: float,
    gain: pd.Series,
    totals: pd.DataFrame | None = None,
    estimates: AreaEstimates | None = None,
) -> None:
    form = findings.level_form(fit.is_rate)
    near = cells[~cells.far] if not cells.far.all() else cells
    low, high = (near.sort_values("estimate").iloc[int(share * (len(near) - 1))] for share in (0.05, 0.95))
    report.handover["surface"] = {
        "low": low.estimate,
        "high": high.estimate,
        "threshold": threshold,
        "is_rate": fit.is_rate,
    }
    said = [
        findings.surface_range(low.estimate, high.estimate, fit.is_rate),
        (
            findings.above_threshold(priority, threshold, fit.is_rate)
            if priority is not None
            else (
                f"{len(claims.above_threshold(near)) / len(near):.0%} of that land is very likely (at least"
                f" {claims.LIKELY:.0%} probability) above {findings.threshold_text(threshold, fit.is_rate)}, and"
                f" {len(claims.below_threshold(near)) / len(near):.0%} very likely below."
            )
        ),
        (
            "Knowing where people live improves predictions for regions that the model has not seen, beyond their"
            " characteristics."
            if gain.lower > 0
            else (
                "Knowing where people live does not clearly improve predictions for regions that the model has not"
                " seen. Rely on the map only near sampled places."
            )
        ),
    ]
    figure = surface.main_figure(cells, report.indicator, fit.is_rate, threshold)
    if priority is not None:
        for ax in figure.axes[:2]:
            add_tips(ax, surface.basemap.shapes, priority, form)
    report.page_one(
        headline=f"{form(low.estimate)} to {form(high.estimate)} across most of the area",
        findings=[*said[:2], area_pages.people_sentence(totals) or said[2]],
        figure=figure,
        caption=(
            f"The map stands for {report.subject.people} living around each point, whatever their other"
            " characteristics. It does not show how many live there."
        ),
        trust=[
            (
                f"It rests on {len(fit.data.y):,} records at"
                f" {count(fit.data.survey.design.location.nunique(), 'location')}, and allows for chance differences"
                " between clusters."
            ),
            f"{cells.far.mean():.0%} of the map is far from any sampled place, and is not coloured."
            if cells.far.mean() > 0.005
            else "",
            "The distance over which places are alike is not determined by the data." if fit.tau_at_bound else "",
            said[2] if area_pages.counts_people(totals) else "",
            _basis(estimates, named=False) if estimates else "",
            area_pages.benchmark_sentence(estimates) if estimates else "",
        ],
        limits=[
            "The level in one village or town: the map is a smooth average, and survey positions are often displaced.",
            "Where most cases are, since that depends on population." if not area_pages.counts_people(totals) else "",
            "Why places differ.",
        ],
    )


def uncertainty(report: Report, surface: SurfaceMap, fit: GeoadditiveFit, cells: pd.DataFrame) -> None:
    report.warn(scoped("Map", fit.warnings))
    scale = Scale.covering(
        [surface.near(cells.lower), surface.near(cells.upper)],
        f"{report.indicator} ({'per 100' if fit.is_rate else '%'})",
    )
    layers = {
        title: (cells[column].to_numpy(), scale)
        for title, column in {"Lower 95% limit": "lower", "Estimate": "estimate", "Upper 95% limit": "upper"}.items()
    }
    report.figure("uncertainty", "The estimate and its limits, on one scale.", surface.figure(layers), is_map=True)
    if not surface.far.all():
        report.surface(surface.raster(cells, fit.predictor.finest_side))


def areas(
    report: Report, estimates: AreaEstimates | None, threshold: float, populations: pd.Series | None = None
) -> pd.DataFrame | None:
    """The shared area pages; returns their totals."""
    if estimates is None:
        report.text(
            "No boundaries were given, so there are no area summaries, and the maps are cut to the outline of"
            " the sampled places."
        )
        return None
    report.text(_basis(estimates))
    return area_pages.priorities(
        report,
        estimates,
        threshold,
        populations,
        name="areas",
        note="Too uncertain to use alone: under five sampled locations, mostly far from any, or an error above 30%.",
    )


def _basis(estimates: AreaEstimates, named: bool = True) -> str:
    table, on_people = estimates.table, estimates.settings.get("averaged_over") == "people"
    far = table.index[table.far_share > 0.5]
    text = (
        "Each area's figure averages the map over the people who live in it."
        if on_people
        else "With no population grid, each area's figure describes its sampled places, not the whole area."
    )
    whose = "people" if on_people else "land"
    return text + (
        f" Most of the {whose} of {words.listing(far, 4)} {'live' if on_people else 'lies'} far from any sampled place."
        if len(far) and named
        else ""
    )


def map_covariates(report: Report, fit: GeoadditiveFit, gain: pd.Series | None) -> None:
    """Whether the map's covariates help. ``gain`` is None if it has none."""
    if gain is None:
        return
    verdict = "better" if gain.lower > 0 else "worse" if gain.upper < 0 else "not clearly better or worse"
    names = words.listing(dict.fromkeys(words.in_sentence(title) for title in fit.data.design.titles.values()))
    report.finding(
        f"The map also uses {names}. With that, held-out blocks of it are predicted {verdict}: the gain in log score",
        f"per 1,000 records is {words.stated(1000 * gain, lambda v: words.number(v, 1), True)}.",
    )
    if gain.upper < 0:
        report.warn([caution(f"The map predicts worse with {names}. Set 'map_covariates' to [].", NoteKind.MODEL)])


def coefficients(report: Report, fit: GeoadditiveFit, fits: Comparison) -> None:
    """This run's model, then the paper's Table 4."""
    report.warn(scoped("With covariates", fit.warnings))
    scale = "log rate" if fit.settings["family"] == "poisson" else "log odds"
    table = fit.coefficients[~fit.coefficients.withheld]
    shown = pd.DataFrame(
        {
            "Estimate (95% interval)": rounded_cells(table),
            "Model SE": table.model_std_error.map(lambda v: words.significant(v, 2)),
            "Design SE": table.design_std_error.map(lambda v: words.significant(v, 2)),
        }
    )
    note = f"Intervals use the {'design-based' if fit.settings['weighted'] else 'model'} standard error (SE)."
    if table.penalised.any():
        note += f" {PENALISED}"
    report.table(
        "coefficients",
        f"Coefficients ({scale}) under the {KERNEL_NAMES[fit.settings['kernel']].lower()} kernel.",
        shown.set_axis(marked(table.rename(fit.labels))).rename_axis("Term"),
        table.rename_axis("term"),
        note,
    )
    report.estimates(scale, "geoadditive model", "term", table[~table.penalised].rename(fit.labels))
    plain = checks.non_spatial(fit)[0]
    columns = {"No surface": plain.assign(model_std_error=plain.std_error)}
    for key in [
        ("estimated", "gaussian"),
        ("estimated", "spherical"),
        ("estimated", "exponential"),
        ("max_distance", "gaussian"),
    ]:
        if isinstance(other := fits.get(key), GeoadditiveFit):
            columns[KERNEL_NAMES[key[1]] + ", τ fixed" * (key[0] == "max_distance")] = other.coefficients

    def cells(each: pd.DataFrame) -> pd.Series:
        texts = [
            f"{words.number(b, words.places(se))} ({words.significant(se, 2)})"
            for b, se in zip(each.estimate, each.model_std_error, strict=True)
        ]
        return pd.Series(texts, each.index)

    side_by_side = pd.DataFrame({name: cells(each) for name, each in columns.items()}).reindex(table.index)
    report.table(
        "models",
        f"Coefficients ({scale}, with model SE) without the surface and under the paper's kernels.",
        side_by_side.rename(fit.labels).rename_axis("Term"),
        pd.concat(
            {name: each[each.index.isin(table.index)] for name, each in columns.items()}, names=["model", "term"]
        ),
    )
    if fit.smooths:
        figure, axes = panels(len(fit.smooths), 3, 2.0)
        for ax, (name, curve) in zip(axes, fit.smooths.items(), strict=True):
            ax.fill_between(curve.index, curve.lower, curve.upper, color=BLUE, alpha=0.2, lw=0)
            ax.plot(curve.index, curve.estimate)
            ax.set(xlabel=fit.data.survey.label(name), ylabel=words.capital(scale))
        report.figure("smooths", "Smooth effects against the sample's average, with 95% bands.", figure)


def kernels(report: Report, surface: SurfaceMap, fits: Comparison, unit: str) -> None:
    """The paper's Table 3 and Figures 1, A1 and A2."""
    if not fits:
        report.text("The comparison of kernels was switched off for this run.")
        return
    table = comparison_table(fits)
    ok = table[table.failure.isna()]
    if len(ok):
        scenario, kernel = ok.aicc.idxmin()
        close = int((ok.aicc < ok.aicc.min() + 2).sum()) - 1
        report.finding(
            f"The lowest AICc is that of the {KERNEL_NAMES[kernel]} kernel ({words.in_sentence(_SCENARIOS[scenario])});"
            f" {count(close, 'other fit is', 'other fits are')} within 2 of it."
        )
    titles = {"aic": "AIC", "aicc": "AICc", "bic": "BIC", "aicc_as_published": "“AICc” as published", "df": "df"}
    shown = table[list(titles)].map(lambda v: words.number(v, 1)).rename(columns=titles)
    shown["τ"] = table.tau.map(words.significant) + np.where(table.tau_at_bound.eq(True), " ‡", "")
    shown["σ"] = table.sigma_u.map(words.number)
    shown.loc[table.failure.notna(), "AIC"] = "failed"
    report.warn(
        f"{KERNEL_NAMES[k]} kernel ({_SCENARIOS[s]}): {reason}" for (s, k), reason in table.failure.dropna().items()
    )
    note = (
        f"Lower is better. The paper's “AICc” hardly penalises size, so choose by the standard one. τ is in {unit}"
        " (squared for the inverse multiquadratic). ‡ At a limit of the search."
    )
    fitted = next((fit for fit in fits.values() if isinstance(fit, GeoadditiveFit)), None)
    if fitted and not fitted.settings["sparse"]:
        note += f" All kernels rest on the same {fitted.settings['knots']:,} knots."
    report.table(
        "kernels",
        "Fit by scenario and kernel, as in the paper: with no cluster effect.",
        shown.rename(_SCENARIOS, level=0).rename(KERNEL_NAMES, level=1).rename_axis([None, "Kernel"]),
        table,
        note,
    )
    for scenario, title in _SCENARIOS.items():
        ratios = {
            KERNEL_NAMES[kernel]: np.exp(
                np.clip(fit.predictor.residual_surface(surface.grid.xy, surface.basemap.shapes.crs), -2.5, 2.5)
            )
            for (own, kernel), fit in fits.items()
            if own == scenario and isinstance(fit, GeoadditiveFit)
        }
        if ratios:
            scale = Scale.ratios(list(ratios.values()), "Odds (or rate) against the sample's average")
            figure = surface.figure({name: (values, scale) for name, values in ratios.items()}, 1.75)
            report.figure(
                f"surfaces_{scenario}",
                f"{title}: the spatial term under each kernel. It is relative, and is not prevalence.",
                figure,
                is_map=True,
            )


def beside_published(report: Report, fit: GeoadditiveFit, fits: Comparison) -> None:
    report.heading("Beside the published figures")
    report.text(
        f"The paper analysed 2,589 young people in Mozambique's 2009 AIS; this run has {len(fit.data.y):,} records.",
        "The paper does not give all its recodes, so exact agreement is not expected.",
        "Its τ is in degrees, unlike this run's." if fit.settings["units"] != "degrees" else "",
    )
    paper = published("muleia2020_kernels").set_index(["scenario", "kernel"])
    ours = comparison_table(fits).reindex(paper.index) if fits else paper * np.nan
    titles = {"aic": "AIC", "df": "df", "tau": "τ", "sigma_u": "σ"}
    shown = pd.DataFrame(
        {
            f"{title}: {whose}": table[name].map(words.number)
            for name, title in titles.items()
            for whose, table in {"paper": paper, "here": ours}.items()
        }
    )
    report.table(
        "published_kernels",
        "The paper's Table 3, and this run.",
        shown.rename(_SCENARIOS, level=0).rename(KERNEL_NAMES, level=1).rename_axis(["scenario", "Kernel"]),
    )
    if isinstance(gaussian := fits.get(("estimated", "gaussian")), GeoadditiveFit):
        shown = beside(
            published("muleia2020_terms"), "gaussian", gaussian.coefficients, "model_std_error", gaussian.labels
        )
        report.table(
            "published_terms",
            "Log odds (model SE) under the Gaussian kernel: the paper's Table 4, and this run.",
            shown,
        )


_CHI_SQUARED_95 = 3.84


def distance_unit(fit: GeoadditiveFit) -> str:
    return fit.settings["units"] if fit.data.survey.crs else "the coordinates' units"


def range_and_residuals(report: Report, fit: GeoadditiveFit) -> None:
    unit, profile, variogram = distance_unit(fit), fit.tau_profile, checks.variogram(fit)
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
    seen = {"With the surface": fit.fitted, "Without": checks.non_spatial(fit)[1]}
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
    if report.subject.hides_people:
        report.text(f"There are no confusion matrices. {NO_COUNTS}")
        return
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
