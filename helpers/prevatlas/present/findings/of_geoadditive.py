"""Sentences on the geoadditive model."""

import numpy as np
import pandas as pd

from prevatlas.errors import count
from prevatlas.methods import claims
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.geoadditive.checks import Comparison, comparison_table
from prevatlas.methods.geoadditive.fit import GeoadditiveFit
from prevatlas.notes import Note, NoteKind, caution
from prevatlas.present import cells, names, sentences, words
from prevatlas.present.figures.of_geoadditive import range_unit
from prevatlas.present.findings import of_areas
from prevatlas.present.summary import Summary
from prevatlas.present.surface import Surface

_NOTABLY_FAR = 0.005


def _gain(gain: pd.Series) -> tuple[str, str]:
    """How held-out blocks are predicted, in a word, and the gain's size."""
    size = words.stated(gain, cells.decimals(1, 1000), first=True)
    verdict = words.by_sign(gain, "better", "worse", "not clearly better or worse")
    return verdict, f"the gain in log score per 1,000 records is {size}"


def _covariate_names(fit: GeoadditiveFit) -> str:
    """A fit's covariates, as a sentence lists them."""
    return words.listing(dict.fromkeys(map(words.in_sentence, fit.data.design.titles.values())))


def map_covariates(fit: GeoadditiveFit, gain: pd.Series | None) -> str:
    """Whether a map's covariates help to predict held-out blocks of it, if it has any.

    Args:
        fit: what ``fit_geoadditive`` gives.
        gain: from ``cross_validate``, against the map without them; or None.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    if gain is None:
        return ""
    verdict, size = _gain(gain)
    return (
        f"The map also uses {_covariate_names(fit)}. With that, held-out blocks of it are predicted {verdict}: {size}."
    )


def covariates_caution(fit: GeoadditiveFit, gain: pd.Series | None) -> list[Note]:
    """A caution, if a map predicts clearly worse with its covariates."""
    if gain is None or not gain.upper < 0:
        return []
    return [
        caution(f"The map predicts worse with {_covariate_names(fit)}. Set 'map_covariates' to [].", NoteKind.MODEL)
    ]


def surface_gain(gain: pd.Series) -> str:
    """Whether the surface helps to predict held-out blocks of the map.

    Args:
        gain: the gain that ``cross_validate`` gives.

    Returns:
        The text.
    """
    verdict, size = _gain(gain)
    return (
        f"Whole blocks of the map were held out in turn. With the surface they are predicted {verdict} than without:"
        f" {size}."
    )


def _averaged_over(estimates: AreaEstimates) -> str:
    if estimates.settings.get("averaged_over") == "people":
        return "Each area's figure averages the map over the people who live in it."
    return "With no population grid, each area's figure describes its sampled places, not the whole area."


def surface_areas(estimates: AreaEstimates | None) -> str:
    """Whom the areas' figures describe, and which areas lie mostly far from any sampled place.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.

    Returns:
        The text.
    """
    if estimates is None:
        return (
            "No boundaries were given, so there are no area summaries, and the maps are cut to the outline of the"
            " sampled places."
        )
    far = words.listing(estimates.table.index[estimates.table.far_share > 0.5], 4)
    if not far:
        return _averaged_over(estimates)
    on_people = estimates.settings.get("averaged_over") == "people"
    most = f"the people of {far} live" if on_people else f"the land of {far} lies"
    return f"{_averaged_over(estimates)} Most of {most} far from any sampled place."


def kernels(compared: Comparison) -> str:
    """Which kernel fits best, and how many fit about as well.

    Args:
        compared: what ``compare_kernels`` gives.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    aicc = comparison_table(compared).query("failure.isna()").aicc if compared else pd.Series()
    if aicc.empty:
        return ""
    scenario, kernel = aicc.idxmin()
    close = count(int((aicc < aicc.min() + 2).sum()) - 1, "other fit is", "other fits are")
    return (
        f"The lowest AICc is that of the {names.KERNELS[kernel]} kernel"
        f" ({words.in_sentence(names.SCENARIOS[scenario])});"
        f" {close} within 2 of it."
    )


def surface_parameters(fit: GeoadditiveFit) -> str:
    """The standard deviations of the surface and of the clusters, and the range.

    Args:
        fit: what ``fit_geoadditive`` gives.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    clusters = "with no cluster effect"
    if fit.settings["cluster_effect"]:
        clusters = f"and the clusters' own is {words.number(fit.sigma_cluster)}"
    said = f"The surface's standard deviation σ is {words.number(fit.sigma_u)} {clusters}."
    if np.isnan(fit.tau):
        return said
    at_limit = ", at a limit of the search" if fit.tau_at_bound else ""
    return f"{said} The range τ is {words.significant(fit.tau)} ({range_unit(fit)}){at_limit}."


def geoadditive_settings(fit: GeoadditiveFit) -> str:
    """How a geoadditive model was fitted.

    Args:
        fit: what ``fit_geoadditive`` gives.

    Returns:
        The text.
    """
    chosen = fit.settings
    method = "PQL" if chosen["method"] == "pql" else "Laplace"
    knots = "lattice nodes" if chosen["sparse"] else "knots"
    return f"This run: {method} fit, {names.KERNELS[chosen['kernel']]} kernel, {chosen['knots']:,} {knots}."


def _land_above(predicted: Surface) -> str:
    near = predicted.near_data()
    lagging = len(claims.lagging(near)) / len(near)
    ahead = len(claims.not_lagging(near)) / len(near)
    wrong, right = ("below", "above") if claims.high_is_good(near) else ("above", "below")
    threshold = sentences.threshold_text(predicted.threshold, predicted.fit.is_rate)
    return (
        f"{lagging:.0%} of that land is very likely (at least {claims.LIKELY:.0%} probability) {wrong} {threshold}, and"
        f" {ahead:.0%} very likely {right}."
    )


def geoadditive(
    predicted: Surface,
    gain: pd.Series,
    estimates: AreaEstimates | None = None,
    totals: pd.DataFrame | None = None,
    counted: str = "",
) -> Summary:
    """Page one of the geoadditive model.

    Args:
        predicted: what ``pa.figures.Surface.of`` gives.
        gain: the gain that ``cross_validate`` gives.
        estimates: estimates by area, from a fit's ``by_area()``.
        totals: what ``pa.tables.totals`` gives.
        counted: what to call the people who are counted, as ``Report.counted`` does.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    fit = predicted.fit
    low, high = predicted.usual_range()
    form = sentences.level_form(fit.is_rate)
    above = of_areas.above_threshold(estimates, predicted.threshold) if estimates else _land_above(predicted)
    helps = (
        "Knowing where people live improves predictions for regions that the model has not seen, beyond their"
        " characteristics."
    )
    if not gain.lower > 0:
        helps = (
            "Knowing where people live does not clearly improve predictions for regions that the model has not seen."
            " Rely on the map only near sampled places."
        )
    people = of_areas.people_affected(totals, counted)
    said = Summary(
        [sentences.surface_range(low, high, fit.is_rate), above, people or helps],
        f"{form(low)} to {form(high)} across most of the area",
    )

    locations = count(fit.data.survey.design.location.nunique(), "location")
    said.trust.append(
        f"It rests on {len(fit.data.y):,} records at {locations}, and allows for chance differences between clusters."
    )
    far = predicted.cells.far.mean()
    if far > _NOTABLY_FAR:
        said.trust.append(f"{far:.0%} of the map is far from any sampled place, and is not coloured.")
    if fit.tau_at_bound:
        said.trust.append("The distance over which places are alike is not determined by the data.")
    if people:
        said.trust.append(helps)
    if estimates:
        said.trust += [_averaged_over(estimates), of_areas.benchmark(estimates)]
    said.limits = [
        "The level in one village or town: the map is a smooth average, and survey positions are often displaced.",
        "" if people else "Where the numbers are largest, since that depends on population.",
        "Why places differ.",
    ]
    return said
