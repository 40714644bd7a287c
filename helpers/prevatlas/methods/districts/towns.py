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
_LARGEST_GAP = 0.25
_FEWEST_MIXED_AREAS = 10
_NOTABLE_ODDS_RATIO = 1.3
_NOTABLE_ERRORS = 2


def is_urban(survey: Survey) -> np.ndarray | None:
    """1 in towns, 0 in the country, and NaN where it is blank. None without a residence of just those two kinds."""
    column = match_column(survey.frame, RESIDENCE)
    if column is None:
        return None
    kinds = survey.frame[column].astype("str").str.casefold()
    if set(kinds.dropna()) != {"urban", "rural"}:
        return None
    return kinds.map({"urban": 1.0, "rural": 0.0}).to_numpy(dtype=float)


def urban_facts(
    survey: Survey, area: np.ndarray, y: np.ndarray, weights: np.ndarray, urban: np.ndarray | None
) -> tuple[pd.DataFrame, bool]:
    """Each sampled area's ``sample_urban_share`` and the common ``urban_log_odds_ratio``, by the area's number; and
    whether towns clearly differ. The table has no columns if the survey does not say who lives in towns."""
    if urban is None:
        return pd.DataFrame(), False
    rows = pd.DataFrame({"area": area, "cluster": survey.design.cluster.to_numpy(), "urban": urban, "y": y})
    rows = rows.assign(mass=weights, cases=weights * y)[(area >= 0) & (weights > 0)].dropna()
    if rows.urban.nunique() < 2:
        return pd.DataFrame(), False
    shares = (rows.mass * rows.urban).groupby(rows.area).sum() / rows.mass.groupby(rows.area).sum()
    is_mixed = shares.between(0, 1, inclusive="neither")
    log_ratio = _log_odds_ratio(rows if is_mixed.sum() >= _FEWEST_MIXED_AREAS else rows.assign(area=0))
    return pd.DataFrame({SAMPLE_SHARE: shares, LOG_ODDS_RATIO: log_ratio}), _towns_differ(rows)


def _log_odds_ratio(rows: pd.DataFrame) -> float:
    """Mantel and Haenszel's, within areas, with a quarter added to each of its two sums so that it is finite."""
    people = rows.groupby("area").size()
    sums = rows.groupby(["area", "urban"])[["mass", "cases"]].sum().unstack(fill_value=0)
    total = sums.mass.sum(axis=1)
    positive = sums.cases.div(total, axis=0)
    negative = (sums.mass - sums.cases).div(total, axis=0)
    higher = people @ (positive[1] * negative[0])
    lower = people @ (positive[0] * negative[1])
    return float(np.log((higher + 0.25) / (lower + 0.25)))


def _towns_differ(rows: pd.DataFrame) -> bool:
    """Whether the odds in towns differ notably, and beyond chance as the spread between clusters shows it."""
    clusters = rows.groupby(["urban", "cluster"])[["mass", "cases"]].sum()
    totals = clusters.groupby("urban").transform("sum")
    residuals = (clusters.cases - clusters.mass * totals.cases / totals.mass) / totals.mass
    sums = clusters.groupby("urban").sum()
    rural, urban = (sums.cases / sums.mass).clip(1e-9, 1 - 1e-9)
    is_large = abs(logit(urban) - logit(rural)) > np.log(_NOTABLE_ODDS_RATIO)
    return bool(is_large and abs(urban - rural) > _NOTABLE_ERRORS * np.sqrt((residuals**2).sum()))


def unbalanced(table: pd.DataFrame) -> list[Note]:
    """A caution, if an area table says that it needs urban shares, and was given none."""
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
    overall = np.clip((table.survey * table.survey_tested).sum() / table.survey_tested.sum(), 1e-6, 1 - 1e-6)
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
    """An area table as it was before it was ``carried``."""
    if AS_SAMPLED not in table:
        return table
    table = table.assign(survey=table[AS_SAMPLED], survey_tested=table[TESTED_AS_SAMPLED])
    return table.drop(columns=[AS_SAMPLED, TESTED_AS_SAMPLED])


def contradiction(table: pd.DataFrame, shares: pd.Series) -> list[Note]:
    """A caution, if the shares are far from the survey's own over the sampled areas together."""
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
    text = (
        "Each direct estimate is carried from its sample's urban share to its population's, with an odds ratio for"
        f" towns of {np.exp(table[LOG_ODDS_RATIO].mean()):.2f}. The share is also a covariate."
    )
    return [Note(text, NoteKind.URBAN), *contradiction(table, table[URBAN_SHARE])]


def with_urban_covariate(table: pd.DataFrame, area: str, covariates: Sequence[str]) -> tuple[pd.DataFrame, list[str]]:
    """The table and its covariates, with ``urban_share`` among them if the estimates were carried to it.

    Over several surveys, an area's share is its average.
    """
    terms = list(covariates)
    if not isinstance(table, pd.DataFrame) or not {AS_SAMPLED, URBAN_SHARE} <= set(table):
        return table, terms
    table = with_area_column(table, area)
    shares = table[URBAN_SHARE].groupby(table[find_column(table, area)].to_numpy()).transform("mean")
    if URBAN_SHARE not in terms and shares.nunique() > 1:
        terms.append(URBAN_SHARE)
    return table.assign(**{URBAN_SHARE: shares.to_numpy()}), terms
