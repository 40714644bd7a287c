"""A survey's direct estimates by area, with variances that hold where an area has one or two clusters."""

import numpy as np
import pandas as pd

from prevatlas.data.population import urban_shares
from prevatlas.data.survey import Survey, require_survey
from prevatlas.data.whom import WHOM, filters_as_text
from prevatlas.errors import InputError
from prevatlas.methods.direct import direct_table, group_codes
from prevatlas.methods.districts.towns import (
    NEEDS_SHARE,
    TESTED_GIVEN_RESIDENCE,
    carried,
    carried_notes,
    is_urban,
    unbalanced,
    urban_facts,
)
from prevatlas.notes import Note, NoteKind, warn_of_checks

_NESTED = 0.8
WEIGHT_TOTAL = "weight_total"
"""The column with the sum of an area's weights, which stands in for its population when areas are joined."""


def area_table(survey: Survey, outcome: str, urban_share: pd.Series | None = None) -> pd.DataFrame:
    """Each area's weighted share as ``survey``, and its effective sample size as ``survey_tested``.

    An area's own variance rests on few clusters, and is smallest where its estimate is low by chance. So the
    effective sample comes from the area's weights and cluster sizes, and one correlation within clusters that is
    estimated from all areas.

    The table holds all that ``fit_area_model`` needs, so it can be saved, joined or stacked: ``survey_positive``, the
    effective cases, shows that the shares are proportions, and ``whom`` holds any filters.

    Args:
        survey: the people, with their areas.
        outcome: a yes-or-no variable.
        urban_share: by area, the share of its people who live in towns. Each estimate is carried from its sample's
            share to this one, which ``fit_area_model`` then uses as a covariate. Give it when the areas are smaller
            than the survey's strata. The estimate before that is kept as ``survey_as_sampled``.

    >>> pa.area_table(survey, "hiv").columns[:4].tolist()
    ['survey', 'survey_tested', 'n', 'survey_withheld']
    """
    require_survey(survey)
    if not survey.area:
        raise InputError("The survey has no areas. Give 'boundaries', or use survey.with_areas first.")
    direct, notes = direct_table(survey, outcome, survey.area)
    account = [note for note in notes if note.kind == NoteKind.LOSS]
    table = with_sizes(direct, survey, survey.area, survey.binary(outcome).to_numpy(), survey.weights(outcome))
    notes = [*account, *table.attrs["notes"]]
    if urban_share is not None:
        table = carried(table, urban_shares(urban_share, table.index, survey.boundaries))
        notes += carried_notes(table)
    notes += unbalanced(table)
    warn_of_checks(notes)
    table.attrs["notes"] = notes
    return table


def with_sizes(estimates: pd.DataFrame, survey: Survey, by: str, y: np.ndarray, weights: np.ndarray) -> pd.DataFrame:
    """``area_table``, for these estimates of the weighted mean of ``y``."""
    area, names = group_codes(survey, [by])
    sizes, correlation = effective_sizes(survey, area, y, weights)
    table = pd.DataFrame(index=estimates.index.rename("area"))
    table["survey"] = estimates.estimate
    table["survey_tested"] = sizes.effective_n.set_axis(names[sizes.index])
    table["n"] = estimates.n
    table["survey_withheld"] = estimates.withheld
    table["survey_positive"] = table.survey * table.survey_tested
    counted = (area >= 0) & (weights > 0) & ~np.isnan(y)
    table[WEIGHT_TOTAL] = pd.Series(np.bincount(area[counted], weights[counted], len(names)), names)
    urban = is_urban(survey)
    towns, towns_differ = urban_facts(survey, area, y, weights, urban)
    if not towns.empty:
        towns[TESTED_GIVEN_RESIDENCE] = effective_sizes(survey, area, y, weights, kind=urban)[0].effective_n
    table = table.join(towns.set_axis(names[towns.index.astype(int)]))
    if towns_differ and _lie_below_strata(survey, area):
        table[NEEDS_SHARE] = 1
    if survey.whom:
        table[WHOM] = filters_as_text(survey.whom)
    text = f"Sampling variances use one correlation within clusters for all areas: {correlation:.3f}."
    table.attrs = {"notes": [Note(text, NoteKind.DESIGN)]}
    return table.assign(simulated=True) if survey.simulated else table


def _lie_below_strata(survey: Survey, area: np.ndarray) -> bool:
    """Whether most clusters are in strata that spread over several areas."""
    clusters = pd.DataFrame({"area": area, "cluster": survey.design.cluster.to_numpy()})[area >= 0].drop_duplicates()
    clusters["stratum"] = survey.cluster_strata[clusters.cluster]
    return bool(_is_nested(clusters).mean() < 0.5)


def _is_nested(clusters: pd.DataFrame) -> pd.Series:
    """Whether each cluster's stratum lies within its area, but for a few positions displaced over the border."""
    in_both = clusters.groupby(["area", "stratum"]).cluster.transform("size")
    return in_both / clusters.groupby("stratum").cluster.transform("size") >= _NESTED


def effective_sizes(
    survey: Survey,
    area: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    people: np.ndarray | float = 1.0,
    kind: np.ndarray | None = None,
) -> tuple[pd.DataFrame, float]:
    """Each sampled area's ``estimate`` and ``effective_n``, by its number; and the correlation within clusters.

    Args:
        survey: gives the rows' clusters.
        area: each row's area as a number, or -1.
        y: each row's outcome, or the share of its ``people`` who have it.
        weights: of each person.
        people: how many each row counts.
        kind: each row's kind of place, if differences between kinds are allowed for and so are not sampling error.
    """
    rows = pd.DataFrame({"area": area, "cluster": survey.design.cluster.to_numpy(), "mass": weights * people})
    rows["cases"] = rows.mass * y
    rows["squares"] = rows.mass * weights
    cells = rows[(area >= 0) & (weights > 0) & ~np.isnan(y)].groupby(["area", "cluster"], as_index=False).sum()
    cells["stratum"] = survey.cluster_strata[cells.cluster]
    cells["kind"] = 0 if kind is None else cells.cluster.map(pd.Series(kind).groupby(rows.cluster).first()).fillna(-1)
    correlation = _correlation(cells) if len(cells) else 0.0
    totals = cells.assign(spread=cells.squares + correlation * (cells.mass**2 - cells.squares)).groupby("area").sum()
    sizes = pd.DataFrame({"estimate": totals.cases / totals.mass, "effective_n": totals.mass**2 / totals.spread})
    return sizes, correlation


def _correlation(cells: pd.DataFrame) -> float:
    """By the method of moments, from how the clusters of one area differ.

    A stratum that lies within an area has a mean of its own. If hardly any area has two clusters, all are compared,
    which errs on the safe side.
    """
    nested_stratum = cells.stratum.where(_is_nested(cells), -1)
    for keys in ([cells.area, cells.kind, nested_stratum], [cells.area, cells.kind], [cells.kind]):
        if len(cells) - (groups := cells.groupby(keys)).ngroups >= 10:
            break
    group = groups.ngroup().to_numpy()

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(group, values)[group]

    mass, cases, squares = cells[["mass", "cases", "squares"]].to_numpy().T
    share, p, own, several = mass / total(mass), total(cases) / total(mass), squares / mass**2, total(mass**0) > 1
    # A cluster's squared residual has a mean that is linear in the correlation. Large clusters say most about it.
    weight = several / (own + 0.03 * (1 - own)) ** 2 * (1 - own)
    observed = weight @ (cases / mass - p) ** 2
    correlation = 0.0
    for _ in range(20):
        variance = p * (1 - p) / np.maximum(1 - total(share**2 * (own + correlation * (1 - own))), 0.1)
        base, slope = (weight @ (variance * (v * (1 - 2 * share) + total(share**2 * v))) for v in (own, 1 - own))
        correlation = float(np.clip((observed - base) / slope, 0, 1)) if slope > 0 else 0.0
    return correlation
