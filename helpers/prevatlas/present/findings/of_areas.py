"""Sentences on estimates by area, and on the area model."""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from prevatlas.errors import count
from prevatlas.methods import claims
from prevatlas.methods.areas import AreaEstimates
from prevatlas.methods.change import clear_changes
from prevatlas.methods.direct import shown_rates
from prevatlas.methods.districts.fit import AreaModelFit
from prevatlas.methods.joint.convergence import MAX_R_HAT, MIN_ESS
from prevatlas.methods.joint.fit import SharedComponentFit
from prevatlas.methods.results import summarise_draws
from prevatlas.present import cells, sentences, words
from prevatlas.present.figures.of_areas import shown_cpo, source_titles
from prevatlas.present.summary import Summary
from prevatlas.present.tables.of_areas import Years, overall_change
from prevatlas.present.withholding import publishable


def highest_area(estimates: AreaEstimates, first: bool = True) -> str:
    """The range of the areas, and the worst of them with those that could equal it.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        first: whether to say that the range is a 95% interval, as a first sentence does.

    Returns:
        The text.
    """
    return sentences.range_and_worst(publishable(estimates.table), estimates.is_rate, first)


def above_threshold(estimates: AreaEstimates, threshold: float) -> str:
    """Which areas are very likely on the wrong side of a threshold, and how many could be on either side.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.

    Returns:
        The text.
    """
    return sentences.lagging_areas(publishable(estimates.priorities(threshold)), threshold, estimates.is_rate)


def too_uncertain(estimates: AreaEstimates) -> str:
    """How many estimates are too uncertain to use alone.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.

    Returns:
        The text.
    """
    return sentences.too_uncertain(publishable(estimates.table))


def regions(estimates: AreaEstimates, threshold: float, totals: pd.DataFrame | None) -> str:
    """Which regions are very likely on the wrong side of a threshold; or what is needed to give totals.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.
        totals: what ``pa.tables.totals`` gives.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    if totals is None:
        return "Counts of people and regional totals need populations of the people described."
    if "exceedance" not in totals:
        return ""
    return sentences.lagging_regions(totals.dropna(subset="exceedance"), threshold, estimates.is_rate)


def uncertainty(estimates: AreaEstimates, threshold: float, totals: pd.DataFrame | None) -> str:
    """How many areas are too uncertain; and if most are, what the regions show."""
    said = too_uncertain(estimates)
    if totals is None or not sentences.is_mostly_uncertain(estimates.table):
        return said
    return f"{said} {regions(estimates, threshold, totals)}".strip()


def people_affected(totals: pd.DataFrame | None, counted: str = "") -> str:
    """How many people in all areas have the outcome, or lack it if higher is better, if their populations are known.

    Args:
        totals: what ``pa.tables.totals`` gives.
        counted: what to call the people who are counted, as ``Report.counted`` does.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    if totals is None or "people_estimate" not in totals:
        return ""
    number = cells.with_prefix(totals, "people_").iloc[-1]
    people = words.stated(number, words.people)
    share = words.stated(number / totals.population.iloc[-1])
    is_good = claims.high_is_good(totals)
    if counted or is_good:
        return f"{sentences.counted_label(is_good, counted)}: about {people}, or {share} of the population given."
    return f"About {people} people are affected, or {share} of the population given."


def benchmark(estimates: AreaEstimates) -> str:
    """How far the areas were moved to add up to a national figure, if they were.

    Args:
        estimates: estimates by area, from a fit's ``by_area()``.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    done = estimates.settings.get("benchmark")
    if not done:
        return ""
    target = words.percent(done["estimate"])
    said = f"Areas are adjusted to add up to the national {target}."
    if done["left_out"]:
        said = (
            f"Areas are adjusted to add up to the survey's {target}, leaving out unsampled land with"
            f" {done['left_out']:.0%} of the people. So the whole map's total can differ from it."
        )
    moved = words.number(100 * (estimates.table.estimate - estimates.table.unbenchmarked).abs().max())
    return (
        f"{said} The model alone gives {words.percent(done['before'])}, and no area moves by more than {moved} points."
    )


def smoothing(rates: pd.DataFrame, smoothed: pd.DataFrame) -> str:
    """Which area a model moves most from its direct estimate, and how much narrower the intervals get.

    Args:
        rates: the direct estimates, from the fit's ``data.rates``.
        smoothed: the model's table by area.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    direct = shown_rates(rates)
    moved = (smoothed.estimate - direct.estimate).dropna()
    if moved.empty:
        return ""
    most = moved.abs().idxmax()
    said = (
        f"Of the areas whose direct estimate is shown, the model moves {most} most, from"
        f" {words.percent(direct.estimate[most])} to {words.percent(smoothed.estimate[most])}."
    )
    ratio = ((smoothed.upper - smoothed.lower) / (direct.upper - direct.lower)).median()
    return f"{said} The typical interval is {ratio:.0%} as wide as the direct one." if np.isfinite(ratio) else said


def _is_outside(cpo: pd.DataFrame) -> pd.Series:
    return ~cpo.pit.between(0.025, 0.975)


def leave_one_out(fit: AreaModelFit | SharedComponentFit) -> str:
    """How many direct estimates fall outside the prediction that is made without them, and which.

    Args:
        fit: an area model or a joint map.

    Returns:
        The text.
    """
    titles = source_titles(fit)
    shown = shown_cpo(fit)
    named = []
    for source, area in shown.index[_is_outside(shown)]:
        named.append(area if len(titles) == 1 else f"{area} ({words.in_sentence(titles[source])})")
    outside = int(_is_outside(fit.cpo).sum())
    said = (
        f"Left out in turn, {count(outside, 'estimate')} of {len(fit.cpo):,} fell outside the model's 95% prediction;"
        f" about {0.05 * len(fit.cpo):.0f} would by chance."
    )
    if named:
        said += f" {'Outside' if len(named) == outside else 'Among them'}: {words.listing(named)}."
    if fit.settings.get("exceptions"):
        said += " Each area is predicted as an ordinary one, so the exceptions fall outside more often than chance."
    return said


def _misfit(fit: AreaModelFit) -> str:
    """Only if more estimates surprise the model than chance explains."""
    outside = int(_is_outside(fit.cpo).sum())
    if not outside or bdtrc(outside - 1, len(fit.cpo), 0.05) > 0.01:
        return ""
    return (
        f"The model fits poorly: {outside} of {len(fit.cpo):,} estimates surprise it. Its intervals may be too narrow."
    )


def convergence(fit: AreaModelFit | SharedComponentFit) -> str:
    """Whether a model's chains converged, with the worst R-hat and effective sample.

    Args:
        fit: an area model or a joint map.

    Returns:
        The text.
    """
    table = fit.diagnostics if isinstance(fit, SharedComponentFit) else fit.hyperparameters
    smallest = words.whole(table[["ess_bulk", "ess_tail"]].min(axis=None))
    return (
        f"The chains {'converged' if fit.converged else 'did not converge'}. Across {len(table)} monitored quantities"
        " the"
        f" largest R-hat is {table.r_hat.max():.3f} (limit {MAX_R_HAT}) and the smallest effective sample is {smallest}"
        f" (minimum {MIN_ESS})."
    )


def area_model_settings(fit: AreaModelFit) -> str:
    """The likelihood, priors, draws and seed of an area model.

    Args:
        fit: what ``fit_area_model`` gives.

    Returns:
        The text.
    """
    chosen = fit.settings
    likelihood = "binomial counts" if chosen["likelihood"] == "binomial" else "logits with known variances"
    return (
        f"This run: {likelihood}; a 1% prior chance that σ exceeds {chosen['sd_limit']:g}; up to"
        f" {chosen['exceptions']:g} exceptions expected; four chains of at least {chosen['draws']:,} draws; seed"
        f" {chosen['seed']}."
    )


def map_summary(estimates: AreaEstimates, threshold: float, third: str) -> Summary:
    """What page one says of every smoothed map, with a ``third`` finding."""
    table = estimates.priorities(threshold)
    top = claims.worst_first(table).iloc[0]
    order = "The exact order of areas whose intervals overlap."
    if top.rank_upper > 1:
        order = (
            f"The exact order of areas: {top.name} could rank anywhere from {top.rank_lower:.0f} to"
            f" {top.rank_upper:.0f}."
        )
    return Summary(
        [highest_area(estimates), above_threshold(estimates, threshold), third],
        f"{words.percent(table.estimate.min())} to {words.percent(table.estimate.max())} in {len(table):,} areas",
        limits=[order],
    )


def district_estimates(
    fit: AreaModelFit, estimates: AreaEstimates, threshold: float, totals: pd.DataFrame | None = None, counted: str = ""
) -> Summary:
    """Page one of the district estimates.

    Args:
        fit: what ``fit_area_model`` gives.
        estimates: estimates by area, from a fit's ``by_area()``.
        threshold: the level that makes a priority, as a proportion.
        totals: what ``pa.tables.totals`` gives.
        counted: what to call the people who are counted, as ``Report.counted`` does.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    people = people_affected(totals, counted)
    uncertain = uncertainty(estimates, threshold, totals)
    said = map_summary(estimates, threshold, people or uncertain)
    said.trust = [
        "Each area's own result is drawn towards its neighbours', the more so the smaller its sample.",
        benchmark(estimates),
        uncertain if people else "",
        _misfit(fit),
    ]
    said.limits.append(
        "How extreme the highest and lowest areas are: smoothing pulls them in, and their intervals often miss."
    )
    if estimates.table.unsampled.any():
        said.limits.append(
            "Levels where nobody was sampled. Those are predictions, and their intervals may be too narrow."
        )
    said.limits.append("Differences inside an area, or why areas differ.")
    return said


def _conflicts(change: pd.DataFrame) -> str:
    direct = publishable(change).direct_estimate[change.conflict].dropna()
    if direct.empty:
        return ""
    gaps = (direct - change.estimate[direct.index]).abs().sort_values(ascending=False)
    worst = gaps.index[0]
    return (
        f"The surveys' own figures conflict with the model in {words.listing(gaps.index, 3)}. In {worst} they show a"
        f" change of {words.points(direct[worst])} points, and the model {words.points(change.estimate[worst])}."
    )


def district_trends(
    fit: AreaModelFit, years: Years, change: pd.DataFrame, period: tuple[str, str], populations: dict[str, pd.Series]
) -> Summary:
    """Page one of the district trends.

    Args:
        fit: what ``fit_area_model`` gives.
        years: each survey's estimates from one fit, by year.
        change: what ``change_since`` gives for the period.
        period: its first and last survey.
        populations: by year, the number of people described in each area.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    start, end = period
    overall = overall_change(years, period, populations)
    if overall is None:
        mean = (years[end].draws - years[start].draws).mean(axis=1)
        difference = summarise_draws(mean.to_numpy()[:, None], ["change"]).iloc[0]
        opening = "In the average area, it"
    else:
        difference = overall.loc["change"]
        opening = (
            f"Over all areas it was {words.percent(overall.estimate[start])}, then"
            f" {words.percent(overall.estimate[end])}. It"
        )
    verb = words.by_sign(difference, "rose", "fell", "did not clearly change")
    size = words.stated(difference, words.points, first=True)

    fell, rose = clear_changes(change)
    clear = [
        f"{way} in {len(areas)} ({words.listing(areas, 4)})"
        for way, areas in [("fell", fell), ("rose", rose)]
        if len(areas)
    ]
    by_area = "No sampled area clearly rose or fell: each one's 95% interval includes no change."
    if clear:
        by_area = f"Of {len(change):,} areas, it clearly {' and '.join(clear)}."
    extremes = (
        f"The areas' estimated changes run from {words.signed_points(change.estimate.min())} to"
        f" {words.signed_points(change.estimate.max())} points."
    )

    trust = [
        "Each area's change is drawn towards the overall one. A real change in one area alone is understated, and"
        " often missed."
    ]
    if "benchmark" in years[end].settings:
        trust.append("Each year's areas are made to add up to its national figure.")
    if years[end].table.data_poor.any():
        trust.append(f"In {end}: {words.in_sentence(too_uncertain(years[end]))}")
    return Summary(
        [
            f"{opening} {verb} from {start} to {end}: the difference is {size} percentage points.",
            by_area,
            _conflicts(change) or extremes,
        ],
        f"{words.with_interval(difference, words.points)} points; of {len(change):,} areas, clearly down in"
        f" {len(fell)} and up in {len(rose)}",
        trust=[*trust, _misfit(fit)],
        limits=[
            f"Anything after {fit.years[-1]}, or between surveys.",
            "Why the level changed. A change in the test or in who took part would look the same.",
        ],
    )
