"""An area table joined to its map: survey and antenatal prevalence, covariates and neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.boundaries import Boundaries, find_neighbours, read_boundaries
from prevatlas.data.rates import Columns, read_rates
from prevatlas.errors import InputError, some, suggest
from prevatlas.files.columns import (
    as_binary,
    as_count,
    as_number,
    find_column,
    is_marked_simulated,
    match_column,
    source_of,
)
from prevatlas.files.text import name_key

MAX_AREAS = 3000
SOURCE_NAMES = {"survey": "survey", "anc": "antenatal"}


@dataclass(frozen=True, repr=False)
class AreaData:
    """Checked inputs of an area model. Every table is indexed by the map's area names."""

    boundaries: Boundaries
    neighbours: np.ndarray
    rates: Mapping[str, pd.DataFrame]
    covariates: pd.DataFrame
    notes: tuple[str, ...]
    simulated: bool = False
    dates: tuple[float, ...] = ()
    """If the sources are surveys of several years, when each was held."""

    @property
    def has_variances(self) -> bool:
        """Whether every estimate comes with a standard error, an interval or a sample size."""
        return all(r.effective_n[r.estimate.notna()].notna().all() for r in self.rates.values())

    @property
    def has_only_counts(self) -> bool:
        """Whether precision is given by sample sizes alone, with no standard error or interval."""
        return all((r.effective_n == r.tested)[r.estimate.notna()].all() for r in self.rates.values())

    @property
    def has_few_cases(self) -> bool:
        """Whether a tenth of the estimates rest on fewer than 10 effective cases, or non-cases."""
        return self.fewest_cases < 10

    @property
    def fewest_cases(self) -> float:
        """The effective cases, or non-cases, that a tenth of the estimates fall short of."""
        rates = pd.concat(self.rates.values())
        return float((np.minimum(rates.estimate, 1 - rates.estimate) * rates.effective_n).quantile(0.1))


def by_area(table: pd.DataFrame, area: str, boundaries: Boundaries) -> pd.DataFrame:
    """``table`` with one row for each area of the map, in the map's order."""
    table = with_area_column(table, area)
    names = boundaries.match_rows(table, area)
    return table.set_axis(pd.Index(names, dtype="str")).reindex(boundaries.names)


def with_area_column(table: pd.DataFrame, area: str) -> pd.DataFrame:
    """Accept the areas as the index too."""
    return table.reset_index(names=area) if table.index.name and not match_column(table, area) else table


def area_data(
    table: pd.DataFrame,
    boundaries: str | Path | gpd.GeoDataFrame | Boundaries,
    *,
    area: str,
    survey: Columns,
    anc: Columns,
    covariates: Sequence[str] = (),
    scale: str = "auto",
    neighbours: pd.DataFrame | None = None,
) -> AreaData:
    """Join a table of survey and antenatal prevalence to a map by name, and check it."""
    table, boundaries = with_map(table, area, boundaries)
    rows = by_area(table, area, boundaries)
    notes = [*table.attrs.get("notes", []), *boundaries.notes]
    if isinstance(anc, str) and not any(name_key(name).startswith(name_key(anc)) for name in table):
        raise InputError(
            f"{source_of(table)} has no column '{anc}'. {suggest(anc, table.columns)} Without antenatal data, use the"
            " notebook district_estimates, or fit_area_model."
        )
    rates = {}
    for source, columns in {"survey": survey, "anc": anc}.items():
        rates[source], found = flagged_rates(rows, columns, scale)
        notes += found + gaps(rates[source], f"{SOURCE_NAMES[source]} estimate", source_of(table))
    if np.allclose(rates["survey"].estimate, rates["anc"].estimate, rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(
            f"{source_of(table)}: 'survey' and 'anc' give the same estimates. Counting one source twice would shrink"
            " every interval: name each one's own columns."
        )
    if len(empty := rows.index[rates["survey"].estimate.isna() & rates["anc"].estimate.isna()]):
        notes.append(
            f"{some(empty, 8)} has no data at all. If it is a lake or a park, leave it off the map with 'exclude'."
        )
    medians = [rates[source].estimate.mean() for source in rates]
    if scale == "auto" and max(medians) > 15 * min(medians) > 0:
        raise InputError(
            f"{source_of(table)}: the survey averages {medians[0]:.2%} and the clinics {medians[1]:.2%}. "
            "One column may be in another unit: set 'scale' to percent or proportion."
        )
    pairs, found = neighbour_pairs(boundaries, neighbours)
    values = covariate_values(rows, covariates)
    return AreaData(boundaries, pairs, rates, values, (*notes, *found), is_marked_simulated(table))


def with_map(
    table: pd.DataFrame, area: str, boundaries: str | Path | gpd.GeoDataFrame | Boundaries
) -> tuple[pd.DataFrame, Boundaries]:
    """The table with its areas in a column, and the map with the areas merged that the table names together."""
    table = with_area_column(table, area)
    names = table[find_column(table, area)].dropna()
    boundaries = read_boundaries(boundaries, expected=names).merged_for(names)
    if len(boundaries.names) > MAX_AREAS:
        raise InputError(f"The map has {len(boundaries.names):,} areas; the limit is {MAX_AREAS:,}. Merge some.")
    return table, boundaries


def flagged_rates(rows: pd.DataFrame, columns: Columns, scale: str) -> tuple[pd.DataFrame, list[str]]:
    rates, notes = read_rates(rows, columns, scale)
    flag = match_column(rows, f"{columns}_withheld") if isinstance(columns, str) else None
    return rates.assign(withheld=as_binary(rows, flag).eq(1) if flag else False), notes


def gaps(rates: pd.DataFrame, what: str, where: str) -> list[str]:
    """A note on the areas that have no estimate."""
    lacking = rates.index[rates.estimate.isna()]
    if len(rates) - len(lacking) < 3:
        raise InputError(f"{where}: fewer than 3 areas have a {what}.")
    return [f"No {what} for {some(lacking, 8)}: predicted from the model."] if len(lacking) else []


def covariate_values(rows: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    values = pd.DataFrame({name: as_number(rows, name) for name in covariates}, index=rows.index)
    for name in values:
        if values[name].isna().any():
            raise InputError(
                f"{source_of(rows)}, column '{name}': no value for {some(rows.index[values[name].isna()])}. "
                "A covariate is needed for every area on the map."
            )
    return values


def neighbour_pairs(boundaries: Boundaries, neighbours: pd.DataFrame | None) -> tuple[np.ndarray, list[str]]:
    """From two columns of names, or else from the polygons."""
    if neighbours is None:
        return find_neighbours(boundaries)
    ends = [boundaries.match(neighbours.iloc[:, k], "neighbours", unique=False) for k in (0, 1)]
    pairs = np.unique(np.sort([boundaries.names.get_indexer(end) for end in ends], axis=0).T, axis=0)
    return pairs[(pairs[:, 0] < pairs[:, 1]) & (pairs[:, 0] >= 0)], []


def read_populations(table: pd.DataFrame, boundaries: Boundaries, area: str, count: str) -> pd.Series:
    """People in each area of the map. The parts of a merged area are added up."""
    table = with_area_column(table, area)
    where = f"{source_of(table)}, column '{count}'"
    numbers = as_count(table, count)
    if numbers.max() < 1000 and (numbers % 1 > 0).any():
        raise InputError(
            f"{where}: is {numbers[numbers % 1 > 0].iloc[0]:g} a number of people, or of thousands? Give whole"
            " people; if"
            " its mark separates thousands, set 'decimal'."
        )
    names, areas = table[find_column(table, area)], boundaries.match_rows(table, area, unique=False)
    if (twice := pd.DataFrame({"name": names.map(name_key), "area": areas}).duplicated() & names.notna()).any():
        raise InputError(
            f"{where}: more than one row for {some(names[twice].unique())}. Keep one per area, with 'filters'."
        )
    given = {name_key(name) for name in names}
    for merged, parts in boundaries.parts.items():
        lacking = [part for part in parts if name_key(part) not in given]
        if lacking and name_key(merged) not in given:
            raise InputError(f"{where}: no population for {some(lacking)}, which is part of {merged}.")
    if lost := int((areas.isna() & numbers.notna()).sum()):
        raise InputError(f"{where}: no area is named in {lost:,} of its rows. Name or remove them.")
    people = numbers.groupby(areas)
    totals = people.sum(skipna=False).where(people.min() >= 0).reindex(boundaries.names)
    if not (totals > 0).all():
        raise InputError(
            f"{where}: no population for {some(totals.index[~(totals > 0)])}. Give one for every area, or leave"
            " lakes and parks off the map with the boundaries' 'exclude'."
        )
    return totals.rename("population")
