"""Tables of the joint map of survey and antenatal data."""

from collections.abc import Mapping

import pandas as pd

from prevatlas.methods.direct import shown_rates
from prevatlas.methods.disclosure import withheld_rates
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.present import cells, names, words
from prevatlas.present.layout import laid_out

Fits = Mapping[str, SharedComponentFit]
"""By likelihood. Findings rest on the first."""


def main_fit(fits: Fits) -> SharedComponentFit:
    """The fit that findings rest on."""
    return next(iter(fits.values()))


def joint_sources(fits: Fits) -> pd.DataFrame:
    """Each source's raw and smoothed prevalence by area: the paper's Table 2, with the model's values beside it.

    Args:
        fits: joint maps by likelihood. Findings rest on the first.

    Returns:
        The table.
    """
    first, *others = fits
    rates = fits[first].data.rates
    parts = {"anc_raw_": shown_rates(rates["anc"]), "survey_raw_": shown_rates(rates["survey"])}
    for likelihood, fit in fits.items():
        parts[f"survey_{likelihood}_"] = fit.areas[ESTIMATE_COLUMNS]
        parts[f"anc_{likelihood}_"] = fit.anc_areas
        parts[f"mean_{likelihood}_"] = fit.components
    columns = {
        "Antenatal, raw": cells.direct("anc_raw_"),
        "Survey, raw": cells.direct("survey_raw_"),
        "Antenatal, smoothed": cells.interval(f"anc_{first}_"),
        "Survey, smoothed": cells.interval(f"survey_{first}_"),
    }
    for likelihood in others:
        columns[f"Survey, smoothed: {names.LIKELIHOODS[likelihood].lower()}"] = cells.interval(f"survey_{likelihood}_")
    table = pd.concat([part.add_prefix(prefix) for prefix, part in parts.items()], axis=1)
    return laid_out(table, "areas", columns, rows="Area")


def joint_coefficients(fits: Fits) -> pd.DataFrame:
    """The coefficients for each source under each likelihood, and κ²: the paper's Table 4.

    Args:
        fits: joint maps by likelihood. Findings rest on the first.

    Returns:
        The table.
    """

    def by_source(table: pd.DataFrame) -> pd.DataFrame:
        rows = {}
        for likelihood, own in table.groupby(level="likelihood", sort=False):
            scale = "log level" if likelihood == "published" else "log odds"
            title = f"{names.LIKELIHOODS[str(likelihood)]} ({scale})"
            for (_, name), row in own.iterrows():
                source, _, term = name.partition(":")
                rows[title, source, names.area_term(term)] = row
            kappa = fits[str(likelihood)].hyperparameters.loc["kappa_squared"]
            rows[title, "survey", "κ², survey relative to antenatal"] = kappa
        return pd.DataFrame(rows).T.rename_axis(["likelihood", "source", "term"])

    table = pd.concat({name: fit.coefficients for name, fit in fits.items()}, names=["likelihood", "term"])
    has_covariates = not main_fit(fits).data.covariates.columns.empty
    return laid_out(
        table,
        "coefficients",
        {"": cells.interval("", words.number)},
        rows="Term",
        pick=by_source,
        across=("source", names.SOURCES),
        note="" if has_covariates else "No area covariates were given, so there are only the intercepts and κ².",
    )


def predictive_check(fit: SharedComponentFit) -> pd.DataFrame:
    """The observed spread and extremes of each source, beside those of tables simulated from the model.

    A source with a withheld area is left out, since its extremes could give that area away.

    Args:
        fit: what ``fit_shared_component`` gives.

    Returns:
        The table.
    """
    shown = [source for source, rates in fit.data.rates.items() if not withheld_rates(rates).any()]
    table = fit.predictive_check[fit.predictive_check.index.get_level_values(0).isin(shown)]
    columns = {
        "Observed": cells.value("observed"),
        "95% of simulated tables": cells.span("lower", "upper"),
        "Share at or above observed": cells.value("p_value", words.chance),
    }
    scale = "log" if fit.settings["likelihood"] == "published" else "logit"
    return laid_out(
        table,
        "predictive_check",
        columns,
        rows="Statistic",
        labels=lambda rows: [(names.SOURCES[source], words.capital(name)) for source, name in rows.index],
        caption=f"Values are on the {scale} scale.",
    )


def model_comparison(comparison: pd.DataFrame) -> pd.DataFrame:
    """How well the joint model and two separate ones predict estimates that are left out.

    Args:
        comparison: what ``compare_models`` gives.

    Returns:
        The table.
    """
    columns = {
        "Joint model": cells.value("shared", cells.decimals(1)),
        "Separate models": cells.value("separate", cells.decimals(1)),
        "Difference (95% interval)": cells.interval("", cells.decimals(1)),
    }
    return laid_out(
        comparison,
        "model_comparison",
        columns,
        rows="Source",
        labels=lambda rows: rows.rename(names.SOURCES | {"both": "Both"}).index,
        note="LPML is the sum of the logs of the conditional predictive ordinates (CPO). Larger is better.",
    )


def prior_sensitivity(priors: pd.DataFrame | None) -> pd.DataFrame | None:
    """The joint map under other priors.

    Args:
        priors: what ``prior_sensitivity`` gives, or None if it was not run.

    Returns:
        The table, or None if there is nothing to show.
    """
    if priors is None:
        return None
    columns = {
        "κ (95% interval)": cells.interval("", words.number),
        "Largest shift, points": cells.value("largest_shift", cells.decimals(2, 100)),
        "Mean interval width, points": cells.value("mean_width", words.points),
        "Converged": cells.value("converged", words.yes_or_no),
    }
    return laid_out(priors, "prior_sensitivity", columns, rows="Prior")
