"""Sentences on spatial pattern, and on the bootstrap of one respondent at each location."""

from collections.abc import Sequence

import pandas as pd

from prevatlas.data.whom import sex_in_words
from prevatlas.errors import count
from prevatlas.methods.lag.case import LagCase
from prevatlas.methods.lag.fit import LAG
from prevatlas.methods.terms.comparisons import simple_comparisons
from prevatlas.present import cells, words
from prevatlas.present.summary import Summary


def _analyses(number: int) -> str:
    return count(number, "analysis", "analyses")


def _subject(case: LagCase) -> str:
    """Such as ``the share of women recorded as “ever tested”``."""
    name = words.in_sentence(case.data.survey.label(case.outcome))
    noun = case.data.survey.noun
    people = noun if case.group == "all" else f"{noun} in the group “{case.group}”"
    if case.group in ("female", "male"):
        people = sex_in_words(case.group, noun)
    if case.data.survey.indicator and case.is_binary:
        return f"“{name}” among {people}"
    return f"the share of {people} recorded as “{name}”" if case.is_binary else f"the mean “{name}” of {people}"


def hot_spots(case: LagCase) -> str:
    """The level in the typical place, and where it is clearly higher or lower.

    Args:
        case: one outcome in one group.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    if not case.has_spots:
        return "There are too few places to look for hot spots."
    form = words.percent if case.is_binary else words.significant
    parts = []
    sides = [("hot spot", "higher"), ("cold spot", "lower")]
    for kind, side in reversed(sides) if case.data.survey.high_is_good(case.outcome) else sides:
        found = case.spots[case.spots.kind == kind]
        areas = words.listing(found.area.astype(object).value_counts().index, 3)
        if len(found):
            parts.append(f"clearly {side} in {len(found)}" + (f" (in {areas})" if areas else ""))
    standing = (
        f"Of {len(case.spots):,} places, it is {', and '.join(parts)}." if parts else "No place stands out clearly."
    )
    return f"In the typical place it is {form(case.spots.local.median())}. {standing}"


def clearest_effect(case: LagCase) -> str:
    """The characteristic that is most clearly linked to the outcome, and by how much.

    Args:
        case: one outcome in one group.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    steps = simple_comparisons(case.data)
    table = case.shown(case.effects[case.effects.index.isin(steps)])
    if table.empty:
        return ""
    term = table.p_value.idxmin()
    row = table.loc[term]
    if row.p_value >= 0.05:
        return "None of the characteristics examined is clearly linked to it."
    step = steps[term]
    size = 1 if step.factor in case.data.design.levels else step.step
    size *= 100 if case.is_binary else 1
    low, high = sorted([abs(size * row.lower), abs(size * row.upper)])
    form = cells.decimals(words.places(high - low, 2))
    unit = " percentage points" if case.is_binary else ""
    name = step.factor.column
    more, fewer = (
        words.group(name, case.data.survey.label(name), level, case.data.survey.noun)
        for level in (step.high_words, step.low_words)
    )
    return (
        f"It is {form(abs(size * row.estimate))}{unit} {'higher' if row.estimate > 0 else 'lower'} (95% interval"
        f" {form(low)} to {form(high)}) among {more} than among {fewer}, other things being equal."
    )


def bootstrap_errors(cases: Sequence[LagCase]) -> str:
    """How the bootstrap's standard errors compare with those from all respondents.

    Args:
        cases: a ``LagCase`` for each outcome and group.

    Returns:
        The text, which is empty if there is nothing to say.
    """
    ratios = []
    for case in cases:
        for method, run in case.bootstraps.items():
            if method != "moran":
                errors = case.shown(run.coefficients.drop(["Intercept", LAG])).std_error
                ratios += list((errors / case.fits[method].coefficients.std_error).dropna())
    if not ratios:
        return ""
    return (
        "The bootstrap's standard errors for the covariates are typically"
        f" {words.number(pd.Series(ratios).median(), 1)}"
        " times the full data's cluster-robust ones. They describe a sample of one person per location, not the survey."
    )


def _trust(cases: Sequence[LagCase]) -> list[str]:
    said = []
    rates = [case.other_rate for case in cases if case.other_rate is not None]
    if rates:
        named = " or ".join(f"{alpha:g}" for alpha in sorted(set(rates)))
        said.append(
            f"In {_analyses(len(rates))} the weights asked for put the spatial lag at its limit, so the tables of"
            " effects"
            f" use the best weights that do not (α = {named}). The lag's size depends on that choice."
        )
    at_limit = sum(case.is_at_limit for case in cases)
    if at_limit:
        said.append(
            f"The spatial lag is at its upper limit in {_analyses(at_limit)}. The pattern is then broader than the"
            " model"
            " can describe, and the lag does not measure how much neighbours matter. No finding rests on it."
        )
    said.append("Tests allow for people in one place being alike. The paper's, also shown, overstate the evidence.")
    misled = sum(case.moran.analytic_p_value < 0.05 <= case.moran.p_value for case in cases)
    if misled:
        said.append(f"Here the paper's test finds a pattern that the sound test does not in {_analyses(misled)}.")
    return [*said, "As in the paper, no survey weights are used."]


def spatial_lag(cases: Sequence[LagCase]) -> Summary:
    """Page one of the inverse-distance report. Its findings are on the first case.

    Args:
        cases: a ``LagCase`` for each outcome and group.

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    first = cases[0]
    clustered = sum(case.moran.p_value < 0.05 for case in cases)
    verdict = "more alike" if first.moran.p_value < 0.05 else "not clearly more alike"
    pattern = f"Nearby places are {verdict} than distant ones in {_subject(first)}."
    if len(cases) > 1:
        pattern += f" A pattern shows in {clustered} of the {len(cases)} analyses here."
    return Summary(
        [pattern, hot_spots(first), clearest_effect(first)],
        f"Spatial pattern in {clustered} of {_analyses(len(cases))}",
        trust=_trust(cases),
        limits=[
            "That neighbours influence each other: they may just share services or conditions.",
            "That any characteristic is a cause.",
            "Levels for an area or the country. Use the survey overview for those.",
        ],
    )
