"""Tables of the geoadditive model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from prevatlas.methods import classify
from prevatlas.methods.disclosure import too_few
from prevatlas.methods.geoadditive.checks import Comparison, comparison_table
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.present import cells, names, words
from prevatlas.present.layout import laid_out

Plain = tuple[pd.DataFrame, np.ndarray]
"""What ``non_spatial`` gives: the coefficients and the fitted values of the model without its surface."""
_PAPERS_MODELS = {
    ("estimated", "gaussian"): "Gaussian",
    ("estimated", "spherical"): "Spherical",
    ("estimated", "exponential"): "Exponential",
    ("max_distance", "gaussian"): "Gaussian, τ fixed",
}


def link_scale(fit: GeoadditiveFit) -> str:
    """The scale of a fit's coefficients."""
    return "log rate" if fit.settings["family"] == "poisson" else "log odds"


def distance_unit(fit: GeoadditiveFit) -> str:
    """The unit of a fit's range."""
    return fit.settings["units"] if fit.data.survey.crs else "the coordinates' units"


def fitted(compared: Comparison) -> dict[tuple[str, str], GeoadditiveFit]:
    """The fits that did not fail, by scenario and kernel."""
    return {key: fit for key, fit in compared.items() if isinstance(fit, GeoadditiveFit)}


def geoadditive_coefficients(fit: GeoadditiveFit) -> pd.DataFrame:
    """A geoadditive model's coefficients, with both kinds of standard error.

    Args:
        fit: what ``fit_geoadditive`` gives.

    Returns:
        The table.
    """
    columns = {
        "Estimate (95% interval)": cells.rounded(),
        "Model SE": cells.value("model_std_error", cells.figures(2)),
        "Design SE": cells.value("design_std_error", cells.figures(2)),
    }
    error = "design-based" if fit.settings["weighted"] else "model"
    return laid_out(
        fit.coefficients.rename_axis("term"),
        "coefficients",
        columns,
        rows="Term",
        labels=lambda rows: rows.rename(fit.labels).index,
        caption=f"They are in {link_scale(fit)}, under the {names.KERNELS[fit.settings['kernel']].lower()} kernel.",
        note=f"Intervals use the {error} standard error (SE).",
    )


def geoadditive_models(fit: GeoadditiveFit, plain: Plain, compared: Comparison) -> pd.DataFrame:
    """The coefficients without the surface, and under the paper's kernels: its Table 4.

    Args:
        fit: what ``fit_geoadditive`` gives.
        plain: what ``non_spatial`` gives.
        compared: what ``compare_kernels`` gives.

    Returns:
        The table.
    """
    models = {"No surface": plain[0].assign(model_std_error=plain[0].std_error)}
    others = fitted(compared)
    for key, title in _PAPERS_MODELS.items():
        if key in others:
            models[title] = others[key].coefficients
    shown = fit.coefficients.index[~fit.coefficients.withheld]
    table = pd.concat({title: own[own.index.isin(shown)] for title, own in models.items()}, names=["model", "term"])
    return laid_out(
        table.drop(columns="withheld", errors="ignore"),
        "models",
        {"": cells.with_error("estimate", "model_std_error")},
        rows="Term",
        across=("model", {}),
        labels=lambda rows: rows.rename(fit.labels).index,
    )


def kernel_labels(rows: pd.DataFrame) -> list[tuple[str, str]]:
    """The names of rows by scenario and kernel."""
    return [(names.SCENARIOS[scenario], names.KERNELS[kernel]) for scenario, kernel in rows.index]


def kernels(compared: Comparison) -> pd.DataFrame:
    """The fit of each kernel in each scenario: the paper's Table 3.

    Args:
        compared: what ``compare_kernels`` gives.

    Returns:
        The table.
    """

    def aic(row: Any) -> str:
        return words.number(row.aic, 1) if pd.isna(row.failure) else "failed"

    def tau(row: Any) -> str:
        return words.significant(row.tau) + (" ‡" if row.tau_at_bound == 1 else "")

    if not compared:
        return laid_out(pd.DataFrame(), "kernels", {}, note="The comparison of kernels was switched off for this run.")
    table = comparison_table(compared)
    titles = {"aicc": "AICc", "bic": "BIC", "aicc_as_published": "“AICc” as published", "df": "df"}
    columns = {"AIC": cells.by_row(aic)}
    columns |= {title: cells.value(name, cells.decimals(1)) for name, title in titles.items()}
    columns |= {"τ": cells.by_row(tau), "σ": cells.value("sigma_u")}
    failures = [
        f"{names.KERNELS[kernel]} kernel ({names.SCENARIOS[scenario]}): {reason}"
        for (scenario, kernel), reason in table.failure.dropna().items()
    ]
    note = "Lower is better. The paper's “AICc” hardly penalises size, so choose by the standard one."
    first = next(iter(fitted(compared).values()), None)
    if first:
        note += f" τ is in {distance_unit(first)} (squared for the inverse multiquadratic)."
        note += " ‡ At a limit of the search."
    if first and not first.settings["sparse"]:
        note += f" All kernels rest on the same {first.settings['knots']:,} knots."
    return laid_out(table, "kernels", columns, failures, rows="Kernel", labels=kernel_labels, note=note)


def predictions(
    fit: GeoadditiveFit, plain: Plain, compared: Comparison, held_out: pd.DataFrame
) -> dict[str, dict[str, np.ndarray]]:
    """Each model's predictions, of the data that it saw and of held-out blocks. A yes-or-no outcome alone has them."""
    if fit.settings["family"] != "binomial" or not set(fit.data.y) <= {0, 1}:
        return {}
    seen = {"With the surface": fit.fitted, "Without": plain[1]}
    others = fitted(compared)
    for scenario, title in {"max_distance": "τ fixed", "no_covariates": "Surface alone"}.items():
        if (scenario, fit.settings["kernel"]) in others:
            seen[title] = others[scenario, fit.settings["kernel"]].fitted
    unseen = {"With the surface": held_out.spatial.to_numpy(), "Without": held_out.non_spatial.to_numpy()}
    return {"Same data, as published": seen, "Held-out blocks": unseen}


def auc(fit: GeoadditiveFit, plain: Plain, compared: Comparison, held_out: pd.DataFrame) -> pd.DataFrame | None:
    """The area under each model's ROC curve.

    Args:
        fit: what ``fit_geoadditive`` gives.
        plain: what ``non_spatial`` gives.
        compared: what ``compare_kernels`` gives.
        held_out: the predictions that ``cross_validate`` gives.

    Returns:
        The table, or None if there is nothing to show.
    """
    clusters = fit.data.survey.design.cluster.to_numpy()
    rows = {}
    for data, models in predictions(fit, plain, compared, held_out).items():
        for model, predicted in models.items():
            rows[data, model] = classify.auc(fit.data.y, predicted, clusters)
    if not rows:
        return None
    table = pd.DataFrame(rows).T.rename_axis(["data", "model"])
    return laid_out(table, "auc", {"AUC (95% interval)": cells.interval("", words.number)}, rows="Model")


def confusion(
    fit: GeoadditiveFit, plain: Plain, compared: Comparison, held_out: pd.DataFrame, cutoffs: Sequence[float] = ()
) -> pd.DataFrame | None:
    """Each model's confusion matrices: the paper's Tables A3 to A5. One that flags under 25 people is left out.

    Args:
        fit: what ``fit_geoadditive`` gives.
        plain: what ``non_spatial`` gives.
        compared: what ``compare_kernels`` gives.
        held_out: the predictions that ``cross_validate`` gives.
        cutoffs: the probabilities from which a person is flagged; by default the mean and a half.

    Returns:
        The table, or None if there is nothing to show.
    """
    y = fit.data.y
    cutoffs = list(cutoffs) or [round(float(y.mean()), 3), 0.5]
    matrices = {}
    for data, models in predictions(fit, plain, compared, held_out).items():
        for model, predicted in models.items():
            matrices[f"{data}: {words.in_sentence(model)}"] = classify.confusion(y, predicted, cutoffs)
    if not matrices:
        return None
    table = pd.concat(matrices, names=["model", "cutoff"])
    flagged = table.true_positive + table.false_positive
    table = table[~too_few(flagged) & ~too_few(len(y) - flagged)]
    columns = {}
    for name in table:
        is_count = name.startswith(("true_", "false_"))
        columns[names.readable(name)] = cells.value(name, words.whole if is_count else words.number)
    return laid_out(
        table,
        "confusion",
        columns,
        rows="Cut-off",
        labels=lambda rows: rows.rename(words.level, level=1).index,
        unweighted=list(columns),
    )
