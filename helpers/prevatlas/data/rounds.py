"""Direct estimates by area, from one survey or from several, joined to their map."""

from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area, count_columns, parts_combined, without_total_rows
from prevatlas.data.areas import (
    AreaData,
    covariate_values,
    flagged_rates,
    gaps,
    neighbour_pairs,
    rows_account,
    with_map,
)
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dates import read_dates, year_label
from prevatlas.data.rates import Columns
from prevatlas.data.whom import WHOM, describe_people, filters_from_text, says_what_is_measured
from prevatlas.errors import InputError, some
from prevatlas.files.columns import as_number, find_column, is_marked_simulated, source_of
from prevatlas.files.filters import Filter
from prevatlas.notes import NoteKind, caution

MAX_SURVEYS = 12


def survey_rounds(
    table: pd.DataFrame,
    boundaries: str | Path | gpd.GeoDataFrame | Boundaries,
    *,
    area: str,
    survey: Columns,
    year: str | None = None,
    covariates: Sequence[str] = (),
    scale: str = "auto",
    neighbours: pd.DataFrame | None = None,
) -> AreaData:
    """The ``rates`` are by survey, oldest first. Without a ``year`` column, the only one is named ``survey``."""
    table, boundaries = with_map(table, area, boundaries)
    table, skipped = without_total_rows(table, area, count_columns(table, survey), boundaries)
    where = source_of(table)
    notes = [*table.attrs.get("notes", []), *boundaries.notes, *skipped]
    surveys = {}
    for name, part in (_by_year(table, year, covariates) if year else {"survey": table}).items():
        part, joined = parts_combined(part, area, boundaries, [survey], name if year else "")
        notes += joined
        try:
            surveys[name] = by_area(part, area, boundaries)
        except InputError as error:
            if not year:
                raise
            raise InputError(f"{error} Every survey must be on the same map, with one row for each area.") from None
    rows = pd.concat(surveys)
    rows.attrs = table.attrs
    names = [f"{own} in {name}" if year else own for name, own in rows.index]
    rates, found = flagged_rates(rows.set_axis(names), survey, scale, rows.index.get_level_values(0).to_numpy())
    given = rates.estimate.count()
    notes += found + _drop_unusable(rates, where)
    notes += rows_account(table, [survey], given - rates.estimate.count())
    by_year = {name: part.droplevel(0) for name, part in rates.set_axis(rows.index).groupby(level=0, sort=False)}
    for name, part in by_year.items():
        notes += gaps(part, f"{name} estimate", where)
    values = pd.DataFrame({name: as_number(rows, name) for name in covariates}, rows.index).groupby(level=1)
    if len(varying := values.nunique().gt(1).any().loc[lambda differs: differs].index):
        raise InputError(f"{where}: {some(varying)} differs between years. A covariate needs one value for each area.")
    facts = values.first().reindex(boundaries.names)
    facts.attrs = table.attrs
    pairs, found = neighbour_pairs(boundaries, neighbours)
    dates = tuple(read_dates(by_year).values()) if year else ()
    facts = covariate_values(facts, covariates)
    return AreaData(
        boundaries, pairs, by_year, facts, (*notes, *found), is_marked_simulated(table), dates, _whom(table)
    )


def _whom(table: pd.DataFrame) -> tuple[Filter, ...]:
    """The filters that ``area_table`` wrote into the table. Every row must have the same."""
    found = {filters_from_text(text) for text in table[WHOM].unique()} if WHOM in table else {()}
    if len({tuple(rule.key for rule in filters) for filters in found}) > 1:
        people = sorted(map(describe_people, found))
        raise InputError(f"{source_of(table)}: the rows describe different people, {some(people)}. Filter all alike.")
    return found.pop()


def _by_year(table: pd.DataFrame, year: str, covariates: Sequence[str]) -> dict[str, pd.DataFrame]:
    where, when = f"{source_of(table)}, column '{year}'", table[find_column(table, year)]
    if when.isna().any():
        raise InputError(f"{where}: {int(when.isna().sum()):,} of its rows have no year. Give one, or remove them.")
    labels = when.astype(object).map(year_label)
    dates = read_dates(labels.unique())
    order = sorted(dates, key=dates.__getitem__)
    if len(order) > MAX_SURVEYS:
        raise InputError(f"{where} has {len(order)} dates; the limit is {MAX_SURVEYS}. Give each survey one date.")
    if len(same := np.flatnonzero(np.diff([dates[name] for name in order]) == 0)):
        raise InputError(f"{where}: {some(order[same[0] : same[0] + 2])} are one date. Give each survey its own.")
    for name in table:
        if says_what_is_measured(str(name)) and name not in covariates and table[name].nunique() > 1:
            raise InputError(
                f"{source_of(table)}: the rows describe different things, since '{name}' is"
                f" {some(table[name].dropna().unique())}. Keep one with 'filters'."
            )
    return {name: table[(labels == name).to_numpy()] for name in order}


def _drop_unusable(rates: pd.DataFrame, where: str) -> list[str]:
    """A standard error of zero comes from a single cluster. Leaving out such an estimate biases nothing, but leaving
    out a prevalence of zero would."""
    unknown = rates.estimate.notna() & rates.effective_n.isna()
    if not unknown.any():
        return []
    if unknown.sum() > max(1, 0.1 * rates.estimate.count()) or rates.estimate[unknown].isin([0, 1]).any():
        raise InputError(
            f"{where}: no sampling variance for {some(rates.index[unknown])}. Give standard errors, intervals or the"
            " numbers tested; a zero needs its number tested or an upper limit."
        )
    rates.loc[unknown, ["estimate", "lower", "upper"]] = np.nan
    text = f"{some(rates.index[unknown])} has no sampling error, and is left out. Give its number tested."
    return [caution(text, NoteKind.DESIGN)]
