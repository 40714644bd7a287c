"""An area table joined to its map: survey and antenatal prevalence, covariates and neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area, count_columns, parts_combined, with_area_column, without_total_rows
from prevatlas.data.boundaries import Boundaries, find_neighbours, read_boundaries
from prevatlas.data.rates import Columns, rate_columns, read_rates
from prevatlas.errors import InputError, some, suggest
from prevatlas.files.columns import (
    as_binary,
    as_number,
    find_column,
    is_marked_simulated,
    match_column,
    source_of,
)
from prevatlas.files.filters import Filter
from prevatlas.files.tally import tally_of
from prevatlas.files.text import name_key
from prevatlas.notes import Note, NoteKind, as_notes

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
    whom: tuple[Filter, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", as_notes(self.notes, NoteKind.FILE))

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
    if isinstance(anc, str) and not any(name_key(name).startswith(name_key(anc)) for name in table):
        raise InputError(
            f"{source_of(table)} has no column '{anc}'. {suggest(anc, table.columns)} Without antenatal data, use the"
            " notebook district_estimates, or fit_area_model."
        )
    table, skipped = without_total_rows(table, area, count_columns(table, survey), boundaries)
    whole, joined = parts_combined(table, area, boundaries, [survey, anc])
    rows = by_area(whole, area, boundaries)
    notes = [*table.attrs.get("notes", []), *boundaries.notes, *skipped, *joined, *rows_account(table, [survey, anc])]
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


def rows_account(table: pd.DataFrame, sources: Sequence[Columns], unusable: int = 0) -> list[Note]:
    """What became of the rows of a file of estimates. A table that prevatlas made has its survey's account."""
    if "tally" not in table.attrs:
        return []
    has_result = pd.Series(False, table.index)
    for columns in sources:
        roles = rate_columns(table, columns)
        has_result |= table[roles.get("estimate") or roles["positive"]].notna()
    tally = tally_of(table).losing("with no estimate", (~has_result).sum()).losing("with no sampling error", unusable)
    return [tally.reading_note(source_of(table)), *tally.notes("The model", int(has_result.sum()) - unusable)]


def flagged_rates(
    rows: pd.DataFrame, columns: Columns, scale: str, years: np.ndarray | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """``read_rates``, with the number of ``people`` behind each estimate, and any flag that it is ``withheld``.

    In a table that prevatlas made, which has such flags, ``tested`` is an effective sample and ``n`` counts the people.
    """
    rates, notes = read_rates(rows, columns, scale, years)
    flag = match_column(rows, f"{columns}_withheld") if isinstance(columns, str) else None
    rates["people"] = as_number(rows, "n").fillna(rates.tested) if flag and "n" in rows else rates.tested
    rates["withheld"] = as_binary(rows, flag).eq(1) if flag else False
    return rates, notes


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
