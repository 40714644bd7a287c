"""Allowing for towns in districts that lie below a survey's strata.

A survey's weights balance town and country within each stratum. Within a smaller district, the few clusters that were
drawn may all be urban or all rural. Its estimate is then carried to the urban share of its population, by one odds
ratio that all districts share.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from prevatlas.data.area_rows import with_area_column
from prevatlas.data.layers import RESIDENCE
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError
from prevatlas.files.columns import find_column, match_column
from prevatlas.notes import Note, NoteKind, caution

URBAN_SHARE = "urban_share"
SAMPLE_SHARE = "sample_urban_share"
LOG_ODDS_RATIO = "urban_log_odds_ratio"
TESTED_GIVEN_RESIDENCE = "tested_given_residence"
NEEDS_SHARE = "needs_urban_share"
AS_SAMPLED = "survey_as_sampled"
TESTED_AS_SAMPLED = "tested_as_sampled"
_LARGEST_GAP = 0.25  # between the urban shares given and the survey's own
_FEWEST_MIXED_AREAS = 10
_NOTABLE_ODDS_RATIO = 1.3
_NOTABLE_ERRORS = 2


def is_urban(survey: Survey) -> np.ndarray:
    """Code each row as 1 in a town, 0 in the country, and NaN where that is unknown.

    It is unknown for everyone unless the survey has a residence of just those two kinds.
    """
    column = match_column(survey.frame, RESIDENCE)
    if column is not None:
        kinds = survey.frame[column].astype("str").str.casefold()
        if set(kinds.dropna()) == {"urban", "rural"}:
            return kinds.map({"urban": 1.0, "rural": 0.0}).to_numpy(dtype=float)
    return np.full(len(survey.frame), np.nan)


def urban_facts(rows: pd.DataFrame) -> pd.DataFrame:
    """Tabulate each sampled area's ``sample_urban_share`` and the common ``urban_log_odds_ratio``, by its number.

    ``rows`` are the survey's ``weighted_rows`` with a column ``urban``, and hold people of both kinds.
    """
    urban_mass = (rows.mass * rows.urban).groupby(rows.area).sum()
    shares = urban_mass / rows.mass.groupby(rows.area).sum()
    is_mixed = shares.between(0, 1, inclusive="neither")
    if is_mixed.sum() < _FEWEST_MIXED_AREAS:  # too few to compare within areas, so take the survey as one
        rows = rows.assign(area=0)
    return pd.DataFrame({SAMPLE_SHARE: shares, LOG_ODDS_RATIO: _log_odds_ratio(rows)})


def _log_odds_ratio(rows: pd.DataFrame) -> float:
    """Give Mantel and Haenszel's log odds ratio of town to country, within areas.

    A quarter is added to each of its two sums, so that it is finite.
    """
    people = rows.groupby("area").size()
    sums = rows.groupby(["area", "urban"])[["mass", "cases"]].sum().unstack(fill_value=0)
    total = sums.mass.sum(axis=1)
    positive = sums.cases.div(total, axis=0)  # column 1 is the towns, and column 0 the country
    negative = (sums.mass - sums.cases).div(total, axis=0)
    higher = people @ (positive[1] * negative[0])
    lower = people @ (positive[0] * negative[1])
    return np.log((higher + 0.25) / (lower + 0.25))


def differ_from_country(rows: pd.DataFrame) -> bool:
    """Say whether the odds in towns differ notably, and beyond chance as the spread between clusters shows it."""
    clusters = rows.groupby(["urban", "cluster"])[["mass", "cases"]].sum()
    totals = clusters.groupby("urban").transform("sum")
    residuals = (clusters.cases - clusters.mass * totals.cases / totals.mass) / totals.mass
    std_error = np.sqrt((residuals**2).sum())
    sums = clusters.groupby("urban").sum()
    rural, urban = (sums.cases / sums.mass).clip(1e-9, 1 - 1e-9)
    is_large = abs(logit(urban) - logit(rural)) > np.log(_NOTABLE_ODDS_RATIO)
    return is_large and abs(urban - rural) > _NOTABLE_ERRORS * std_error


def unbalanced(table: pd.DataFrame) -> list[Note]:
    """Give a caution if an area table says that it needs urban shares, and was given none."""
    if NEEDS_SHARE not in table or not (table[NEEDS_SHARE] == 1).any():
        return []
    text = (
        "These areas are smaller than the survey's strata, and towns differ from the country. Rural areas will be"
        " drawn towards the towns' level, and urban ones away from it. Give 'urban_share'."
    )
    return [caution(text, NoteKind.URBAN)]


def carried(table: pd.DataFrame, shares: pd.Series) -> pd.DataFrame:
    """Restate each area's estimate for the urban share of its population, in place of that of its sample.

    1. From the survey's level and its odds ratio for towns, find the prevalence to expect at each of the two shares.
    2. Multiply the area's odds by the ratio of those two odds.
    3. Take the effective sample that leaves out differences between town and country, which are now allowed for.
       Rescale it, so that step 2 does not make the area's log odds look more or less precise.

    Args:
        table: from ``area_table``.
        shares: the population's urban shares, in the table's order.
    """
    if SAMPLE_SHARE not in table:
        raise InputError(
            "'urban_share' needs a survey with a 'residence' of urban and rural. For a table of estimates, give the"
            " share as one of the 'covariates'."
        )
    log_ratio = table[LOG_ODDS_RATIO].mean()
    cases = (table.survey * table.survey_tested).sum()
    overall = np.clip(cases / table.survey_tested.sum(), 1e-6, 1 - 1e-6)
    rural_log_odds = logit(overall) - log_ratio * table[SAMPLE_SHARE].mean()

    def expected(urban: pd.Series) -> pd.Series:
        return (1 - urban) * expit(rural_log_odds) + urban * expit(rural_log_odds + log_ratio)

    wanted = expected(shares)
    sampled = expected(table[SAMPLE_SHARE].fillna(shares))
    estimate = expit(logit(table.survey) + logit(wanted) - logit(sampled))
    tested = table[TESTED_GIVEN_RESIDENCE] * sampled * (1 - sampled) / (wanted * (1 - wanted))
    result = table.assign(survey=estimate, survey_tested=tested, survey_positive=estimate * tested)
    result = result.drop(columns=NEEDS_SHARE, errors="ignore")
    result[AS_SAMPLED] = table.survey
    result[TESTED_AS_SAMPLED] = table.survey_tested
    result[URBAN_SHARE] = shares
    return result


def as_sampled(table: pd.DataFrame) -> pd.DataFrame:
    """Restore the estimates and sample sizes that an area table had before it was ``carried``."""
    if AS_SAMPLED not in table:
        return table
    table = table.assign(survey=table[AS_SAMPLED], survey_tested=table[TESTED_AS_SAMPLED])
    return table.drop(columns=[AS_SAMPLED, TESTED_AS_SAMPLED])


def contradiction(table: pd.DataFrame, shares: pd.Series) -> list[Note]:
    """Give a caution if the shares are far from the survey's own over the sampled areas together."""
    weights = table.survey_tested.where(table[SAMPLE_SHARE].notna(), 0).fillna(0)
    given = np.average(shares, weights=weights)
    own = np.average(table[SAMPLE_SHARE].fillna(0), weights=weights)
    if abs(given - own) <= _LARGEST_GAP:
        return []
    text = (
        f"The sampled areas are {given:.0%} urban by the shares given, but {own:.0%} by the survey. Check that both"
        " mean the same by a town."
    )
    return [caution(text, NoteKind.GRID)]


def carried_notes(table: pd.DataFrame) -> list[Note]:
    """Tell the reader that a table was ``carried``, and of any doubt about its shares."""
    text = (
        "Each direct estimate is carried from its sample's urban share to its population's, with an odds ratio for"
        f" towns of {np.exp(table[LOG_ODDS_RATIO].mean()):.2f}. The share is also a covariate."
    )
    return [Note(text, NoteKind.URBAN), *contradiction(table, table[URBAN_SHARE])]


def with_urban_covariate(table: pd.DataFrame, area: str, covariates: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """Give the table and its covariates, with ``urban_share`` among them if the estimates were carried to it.

    Over several surveys, an area's share is its average.
    """
    terms = list(covariates)
    if not isinstance(table, pd.DataFrame) or not {AS_SAMPLED, URBAN_SHARE} <= set(table):
        return table, terms
    table = with_area_column(table, area)
    names = table[find_column(table, area)].to_numpy()
    shares = table[URBAN_SHARE].groupby(names).transform("mean")
    if URBAN_SHARE not in terms and shares.nunique() > 1:
        terms.append(URBAN_SHARE)
    return table.assign(**{URBAN_SHARE: shares.to_numpy()}), terms
