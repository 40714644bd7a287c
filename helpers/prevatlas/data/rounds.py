"""Direct estimates by area, from one survey or from several, joined to their map.

The table is cut into surveys by its column of dates, and each is matched to the map. Their rates are then read
together, so that one unit holds for all of them.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area, count_columns, parts_combined, without_total_rows
from prevatlas.data.areas import (
    AreaData,
    covariate_values,
    flagged_rates,
    gap_notes,
    neighbour_pairs,
    rows_account,
    with_map,
)
from prevatlas.data.boundaries import Boundaries, MapSource
from prevatlas.data.dates import read_dates, year_label
from prevatlas.data.rates import Columns
from prevatlas.data.subject import HIGH_IS_GOOD
from prevatlas.data.whom import WHOM, describe_people, filters_from_text, says_what_is_measured
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number, find_column, is_marked, is_marked_simulated, source_of
from prevatlas.files.filters import Filter
from prevatlas.notes import NoteKind, caution

MAX_SURVEYS = 12


def survey_rounds(
    table: pd.DataFrame,
    boundaries: MapSource,
    *,
    area: str,
    survey: Columns,
    year: str | None = None,
    covariates: Sequence[str] = (),
    scale: str = "auto",
    neighbours: pd.DataFrame | None = None,
) -> AreaData:
    """Join a table of direct estimates to a map by name, and check it.

    The result's ``rates`` are by survey, oldest first. Without a ``year`` column, the only one is named ``survey``.
    """
    table, boundaries = with_map(table, area, boundaries)
    table, skipped = without_total_rows(table, area, count_columns(table, survey), boundaries)
    where = source_of(table)
    notes = [*table.attrs.get("notes", []), *boundaries.notes, *skipped]

    parts = _by_year(table, year, covariates) if year else {"survey": table}
    surveys = {}
    for name, part in parts.items():
        surveys[name], joined = parts_combined(part, area, boundaries, [survey], name if year else "")
        notes += joined
    try:
        boundaries.match_rows(table, area, unique=False)  # all years at once, so that the error lists every name
        surveys = {name: by_area(part, area, boundaries) for name, part in surveys.items()}
    except InputError as error:
        if year:
            error.args = (f"{error} Every survey must be on the same map, with one row for each area.",)
        raise
    rows = pd.concat(surveys)  # indexed by survey and area
    rows.attrs = table.attrs

    row_names = [f"{place} in {name}" if year else place for name, place in rows.index]  # for messages
    survey_of_rows = rows.index.get_level_values(0).to_numpy()
    rates, rate_notes = flagged_rates(rows.set_axis(row_names), survey, scale, survey_of_rows)
    given = rates.estimate.count()
    notes += rate_notes + _drop_unusable(rates, where)
    notes += rows_account(table, [survey], given - rates.estimate.count())
    rates.index = rows.index
    by_survey = {name: rates.loc[name] for name in surveys}
    for name, part in by_survey.items():
        notes += gap_notes(part, name, where)

    per_area = _one_value_per_area(rows, covariates, boundaries)
    pairs, pair_notes = neighbour_pairs(boundaries, neighbours)
    dates = tuple(read_dates(surveys).values()) if year else ()
    values = covariate_values(per_area, covariates)
    simulated = is_marked_simulated(table)
    notes += pair_notes
    is_good = is_marked(table, HIGH_IS_GOOD)
    return AreaData(boundaries, pairs, by_survey, values, tuple(notes), simulated, dates, _whom(table), is_good)


def _one_value_per_area(rows: pd.DataFrame, covariates: Sequence[str], boundaries: Boundaries) -> pd.DataFrame:
    """Take each area's covariates from whichever survey has them. They must not differ between surveys."""
    areas = pd.DataFrame({name: as_number(rows, name) for name in covariates}, rows.index).groupby(level=1)
    differs = (areas.nunique() > 1).any()
    if differs.any():
        raise InputError(
            f"{source_of(rows)}: {some(differs.index[differs])} differs between years. A covariate needs one value for"
            " each area."
        )
    values = areas.first().reindex(boundaries.names)
    values.attrs = rows.attrs
    return values


def _whom(table: pd.DataFrame) -> tuple[Filter, ...]:
    """Read the filters that ``area_table`` wrote into the table. Every row must have the same."""
    if WHOM not in table:
        return ()
    found = set(map(filters_from_text, table[WHOM].unique()))
    distinct = {tuple(rule.key for rule in filters) for filters in found}
    if len(distinct) > 1:
        people = sorted(map(describe_people, found))
        raise InputError(f"{source_of(table)}: the rows describe different people, {some(people)}. Filter all alike.")
    return found.pop()


def _by_year(table: pd.DataFrame, year: str, covariates: Sequence[str]) -> dict[str, pd.DataFrame]:
    """Cut the table into its surveys, oldest first. Each needs a date of its own, and all must measure one thing."""
    where = f"{source_of(table)}, column '{year}'"
    when = table[find_column(table, year)]
    if when.hasnans:
        raise InputError(f"{where}: {when.isna().sum():,} of its rows have no year. Give one, or remove them.")
    labels = when.astype(object).map(year_label)
    dates = read_dates(labels.unique())
    order = sorted(dates, key=lambda name: dates[name])
    if len(order) > MAX_SURVEYS:
        raise InputError(f"{where} has {len(order)} dates; the limit is {MAX_SURVEYS}. Give each survey one date.")
    for earlier, later in pairwise(order):
        if dates[earlier] == dates[later]:
            raise InputError(f"{where}: {some([earlier, later])} are one date. Give each survey its own.")
    for name, values in table.items():
        if says_what_is_measured(str(name)) and name not in covariates and values.nunique() > 1:
            raise InputError(
                f"{source_of(table)}: the rows describe different things, since '{name}' is"
                f" {some(values.dropna().unique())}. Keep one with 'filters'."
            )
    return {name: table[(labels == name).to_numpy()] for name in order}


def _drop_unusable(rates: pd.DataFrame, where: str) -> list[str]:
    """Blank the estimates that have no sampling error, if they are only one or at most a tenth.

    A standard error of zero comes from a single cluster. Leaving out such an estimate biases nothing, but leaving out
    a prevalence of zero would.
    """
    unknown = rates.estimate.notna() & rates.effective_n.isna()
    if not unknown.any():
        return []
    areas = some(rates.index[unknown])
    too_many = unknown.sum() > max(1, 0.1 * rates.estimate.count())
    if too_many or rates.estimate[unknown].isin([0, 1]).any():
        raise InputError(
            f"{where}: no sampling variance for {areas}. Give standard errors, intervals or the"
            " numbers tested; a zero needs its number tested or an upper limit."
        )
    rates.loc[unknown, ["estimate", "lower", "upper"]] = np.nan
    return [caution(f"{areas} has no sampling error, and is left out. Give its number tested.", NoteKind.DESIGN)]
