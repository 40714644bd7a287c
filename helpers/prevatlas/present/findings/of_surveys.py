"""Sentences on a survey and its direct estimates."""

import numpy as np
import pandas as pd

from prevatlas.data.survey import Survey
from prevatlas.errors import count
from prevatlas.methods import claims
from prevatlas.methods.areas import direct_areas
from prevatlas.present import words
from prevatlas.present.findings import of_areas
from prevatlas.present.summary import Summary
from prevatlas.present.withholding import publishable

_MOST_FINDINGS = 3


def contrasts(survey: Survey, described: pd.DataFrame) -> list[str]:
    """A sentence on the gap between two groups of each characteristic, the clearest first.

    It compares the group that is surely highest with the one that is surely lowest, so a group of two clusters is not
    chosen for its chance extreme. Variables that pick the same two groups, as a code and its name do, give one.

    Args:
        survey: the people.
        described: what ``describe`` gives.

    Returns:
        The sentences.
    """
    if described.empty:
        return []
    p_values = described.p_value.groupby(level=0).first().dropna()
    found: dict[tuple, str] = {}
    for name in p_values.round(12).sort_values(kind="stable").index:
        levels = described.loc[name].query("reliability == 'ok'")
        if len(levels) < 2:
            continue
        surely_high = levels.lower.idxmax()
        surely_low = levels.upper.drop(surely_high).idxmin()
        high, low = (row for _, row in claims.from_highest(levels.loc[[surely_high, surely_low]]).iterrows())
        is_clear = p_values[name] < 0.05 and claims.is_clearly_above(high, low)
        verdict = "The gap is unlikely to be chance." if is_clear else "The gap could be chance."
        worse, better = (low, high) if claims.high_is_good(levels) else (high, low)
        first, second = (words.group(name, survey.label(name), str(row.name), survey.noun) for row in (worse, better))
        people = (high.n, high.positive, low.n, low.positive)
        is_code = any(character.isdigit() for character in f"{high.name}{low.name}")
        if people not in found or not is_code:
            found[people] = (
                f"It is {words.stated(worse)} among {first}, against {words.stated(better)} among {second}. {verdict}"
            )
    return list(found.values())


def sample_size(survey: Survey) -> str:
    """How many rows, clusters and strata a survey has.

    Args:
        survey: the people.

    Returns:
        The text.
    """
    clusters = count(survey.design.cluster.nunique(), "cluster")
    strata = count(len(np.unique(survey.cluster_strata)), "stratum", "strata")
    return f"After joining and filtering there are {count(len(survey), 'row')} in {clusters} and {strata}."


def overview(
    survey: Survey, overall: pd.DataFrame, by_area: pd.DataFrame | None, described: pd.DataFrame, title: str
) -> Summary:
    """Page one of the survey overview.

    Args:
        survey: the people.
        overall: what ``direct_prevalence`` gives for everyone.
        by_area: what it gives by area, if the survey has areas.
        described: what ``describe`` gives.
        title: what is measured, such as "HIV prevalence".

    Returns:
        The findings, how far to trust them, and what cannot be concluded.
    """
    whole = publishable(overall).iloc[0]
    if np.isnan(whole.estimate):
        first = f"Only {count(whole.n, 'person has', 'people have')} a result: too few to give an estimate."
        said = Summary([first], "Too few cases")
    else:
        sample = f"{whole.n:,} {survey.noun} in {count(whole.clusters, 'sampled place')}"
        said = Summary([f"{title}: {words.stated(whole, first=True)} overall, from {sample}."], words.stated(whole))
    if survey.weight:
        said.trust.append("Estimates use the survey's weights.")
    if np.isfinite(whole.design_effect):
        said.trust.append(
            f"Intervals allow for the sample design, which makes the variance {whole.design_effect:.1f} times that of a"
            " simple random sample."
        )
    if by_area is not None and not by_area.withheld.all():
        estimates = direct_areas(by_area, survey, "direct")
        said.findings.append(of_areas.highest_area(estimates, first=False))
        said.trust.append(of_areas.too_uncertain(estimates))
    said.findings = list(filter(None, [*said.findings, *contrasts(survey, described)]))[:_MOST_FINDINGS]
    said.limits = [
        "That the highest and lowest groups are truly so extreme: chance exaggerates extremes.",
        "That any characteristic causes a difference.",
        "Anything about people who did not take part, if they differ from those who did.",
    ]
    return said
