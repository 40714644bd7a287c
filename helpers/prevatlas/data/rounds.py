"""Direct estimates by area, from one survey or from several, joined to their map."""

import re
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.areas import AreaData, by_area, covariate_values, flagged_rates, gaps, neighbour_pairs, with_map
from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dates import decimal_year, year_label
from prevatlas.data.rates import Columns
from prevatlas.errors import CAUTION, InputError, some
from prevatlas.files.columns import as_number, find_column, is_marked_simulated, source_of

MAX_SURVEYS = 12
_WHOM = re.compile(r"(?i)(sex|gender|age|age[\W_]?group|population[\W_]?label|indicator|residence|res_type)")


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
    parts, where = _by_year(table, year, covariates) if year else {"survey": table}, source_of(table)
    try:
        rows = pd.concat({name: by_area(part, area, boundaries) for name, part in parts.items()})
    except InputError as error:
        if not year:
            raise
        raise InputError(f"{error} Every survey must be on the same map, with one row for each area.") from None
    rows.attrs = table.attrs
    names = [f"{own} in {name}" if year else own for name, own in rows.index]
    rates, notes = flagged_rates(rows.set_axis(names), survey, scale)  # together, so that all have one unit
    notes += _drop_unusable(rates, where)
    by_year = {name: part.droplevel(0) for name, part in rates.set_axis(rows.index).groupby(level=0, sort=False)}
    for name, part in by_year.items():
        notes += gaps(part, f"{name} estimate", where)
    values = pd.DataFrame({name: as_number(rows, name) for name in covariates}, rows.index).groupby(level=1)
    if len(varying := values.nunique().gt(1).any().loc[lambda differs: differs].index):
        raise InputError(f"{where}: {some(varying)} differs between years. A covariate needs one value for each area.")
    facts = values.first().reindex(boundaries.names)
    facts.attrs = table.attrs
    pairs, found = neighbour_pairs(boundaries, neighbours)
    return AreaData(
        boundaries, pairs, by_year, covariate_values(facts, covariates),
        (*table.attrs.get("notes", []), *boundaries.notes, *notes, *found), is_marked_simulated(table),
        tuple(map(decimal_year, by_year)) if year else (),
    )  # fmt: skip


def _by_year(table: pd.DataFrame, year: str, covariates: Sequence[str]) -> dict[str, pd.DataFrame]:
    where, when = f"{source_of(table)}, column '{year}'", table[find_column(table, year)]
    if when.isna().any():
        raise InputError(f"{where}: {int(when.isna().sum()):,} of its rows have no year. Give one, or remove them.")
    labels = when.astype(object).map(year_label)
    order = sorted(labels.unique(), key=decimal_year)
    if len(order) > MAX_SURVEYS:
        raise InputError(f"{where} has {len(order)} dates; the limit is {MAX_SURVEYS}. Give each survey one date.")
    if len(same := np.flatnonzero(np.diff([decimal_year(name) for name in order]) == 0)):
        raise InputError(f"{where}: {some(order[same[0] : same[0] + 2])} are one date. Give each survey its own.")
    for name in table:
        if _WHOM.fullmatch(str(name)) and name not in covariates and table[name].nunique() > 1:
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
    return [f"{CAUTION}{some(rates.index[unknown])} has no sampling error, and is left out. Give its number tested."]
