"""An area table joined to its map: survey and antenatal prevalence, covariates and neighbours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from prevatlas.data.area_rows import by_area, count_columns, parts_combined, with_area_column, without_total_rows
from prevatlas.data.boundaries import Boundaries, MapSource, find_neighbours, read_boundaries
from prevatlas.data.rates import Columns, rate_columns, read_rates, result_column
from prevatlas.data.subject import HIGH_IS_GOOD
from prevatlas.errors import InputError, some, suggest
from prevatlas.files.columns import (
    as_binary,
    as_number,
    find_column,
    is_marked,
    is_marked_simulated,
    match_column,
    source_of,
)
from prevatlas.files.filters import Filter
from prevatlas.files.tally import tally_of
from prevatlas.files.text import name_key
from prevatlas.notes import Note, NoteKind, as_notes

MAX_AREAS = 3000
WEIGHT_TOTAL = "weight_total"
"""The column with the sum of an area's weights, which stands in for its population when areas are joined."""
SOURCE_NAMES = {"survey": "survey", "anc": "antenatal"}
_FEWEST_AREAS = 3
_FEW_CASES = 10
_OTHER_UNIT = 15
"""Two sources whose averages differ by more than this factor may be in different units."""


@dataclass(frozen=True, repr=False)
class AreaData:
    """The checked inputs of an area model. Every table is indexed by the map's area names.

    Attributes:
        boundaries: the map.
        neighbours: the pairs (i < j) of areas that are neighbours.
        rates: for each source, its table from ``flagged_rates``.
        covariates: the areas' covariates.
        notes: what was inferred, repaired or left out.
        simulated: whether the table is marked as simulated.
        dates: if the sources are surveys of several years, when each was held.
        whom: the filters that say whom the estimates describe.
        high_is_good: whether the table is marked as one in which higher is better.
    """

    boundaries: Boundaries
    neighbours: np.ndarray
    rates: Mapping[str, pd.DataFrame]
    covariates: pd.DataFrame
    notes: tuple[str, ...]
    simulated: bool = False
    dates: tuple[float, ...] = ()
    whom: tuple[Filter, ...] = ()
    high_is_good: bool = False

    def __post_init__(self) -> None:
        """Turn plain sentences into notes about the file."""
        object.__setattr__(self, "notes", as_notes(self.notes, NoteKind.FILE))

    @property
    def _estimates(self) -> pd.DataFrame:
        """The rows of all sources that have an estimate."""
        return pd.concat(self.rates.values()).dropna(subset="estimate")

    @property
    def has_variances(self) -> bool:
        """Whether every estimate comes with a standard error, an interval or a sample size."""
        return not self._estimates.effective_n.hasnans

    @property
    def has_only_counts(self) -> bool:
        """Whether precision is given by sample sizes alone, with no standard error or interval."""
        rates = self._estimates
        return all(rates.effective_n == rates.tested)

    @property
    def has_few_cases(self) -> bool:
        """Whether a tenth of the estimates rest on fewer than 10 effective cases, or non-cases."""
        return self.fewest_cases < _FEW_CASES

    @property
    def fewest_cases(self) -> float:
        """The effective cases, or non-cases, that a tenth of the estimates fall short of."""
        rates = self._estimates
        cases = np.minimum(rates.estimate, 1 - rates.estimate) * rates.effective_n
        return float(cases.quantile(0.1))


def area_data(
    table: pd.DataFrame,
    boundaries: MapSource,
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
    where = source_of(table)
    if isinstance(anc, str) and not any(name_key(name).startswith(name_key(anc)) for name in table):
        raise InputError(
            f"{where} has no column '{anc}'. {suggest(anc, table.columns)} Without antenatal data, use the"
            " notebook district_estimates, or fit_area_model."
        )
    table, skipped = without_total_rows(table, area, count_columns(table, survey), boundaries)
    whole, joined = parts_combined(table, area, boundaries, [survey, anc])
    rows = by_area(whole, area, boundaries)
    notes = [*table.attrs.get("notes", []), *boundaries.notes, *skipped, *joined]
    notes += rows_account(table, [survey, anc])
    rates = {}
    for source, columns in (("survey", survey), ("anc", anc)):
        rates[source], rate_notes = flagged_rates(rows, columns, scale)
        notes += rate_notes + gap_notes(rates[source], SOURCE_NAMES[source], where)
    notes += _compare_sources(rates["survey"].estimate, rates["anc"].estimate, scale, where)
    pairs, pair_notes = neighbour_pairs(boundaries, neighbours)
    values = covariate_values(rows, covariates)
    notes += pair_notes
    is_good = is_marked(table, HIGH_IS_GOOD)
    return AreaData(boundaries, pairs, rates, values, tuple(notes), is_marked_simulated(table), high_is_good=is_good)


def _compare_sources(survey: pd.Series, anc: pd.Series, scale: str, where: str) -> list[str]:
    """Refuse two sources that are the same, or seem to differ in unit. Note the areas that neither has."""
    if np.allclose(survey, anc, rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(
            f"{where}: 'survey' and 'anc' give the same estimates. Counting one source twice would shrink"
            " every interval: name each one's own columns."
        )
    lower, higher = sorted([survey.mean(), anc.mean()])
    if scale == "auto" and lower > 0 and higher > _OTHER_UNIT * lower:
        raise InputError(
            f"{where}: the survey averages {survey.mean():.2%} and the clinics {anc.mean():.2%}. "
            "One column may be in another unit: set 'scale' to percent or proportion."
        )
    empty = survey.index[survey.isna() & anc.isna()]
    if empty.empty:
        return []
    return [f"{some(empty, 8)} has no data at all. If it is a lake or a park, leave it off the map with 'exclude'."]


def with_map(table: pd.DataFrame, area: str, boundaries: MapSource) -> tuple[pd.DataFrame, Boundaries]:
    """Give the table with its areas in a column, and the map with the areas merged that the table names together."""
    table = with_area_column(table, area)
    names = table[find_column(table, area)].dropna()
    boundaries = read_boundaries(boundaries, expected=names).merged_for(names)
    if len(boundaries.names) > MAX_AREAS:
        raise InputError(f"The map has {len(boundaries.names):,} areas; the limit is {MAX_AREAS:,}. Merge some.")
    return table, boundaries


def rows_account(table: pd.DataFrame, sources: Sequence[Columns], unusable: int = 0) -> list[Note]:
    """Say what became of the rows of a file of estimates, of which ``unusable`` have no sampling error.

    Nothing is said of a table that prevatlas made, since it has its survey's account.
    """
    if "tally" not in table.attrs:
        return []
    has_result = pd.Series(False, table.index)
    for columns in sources:
        has_result |= table[result_column(rate_columns(table, columns))].notna()
    tally = tally_of(table).losing("with no estimate", (~has_result).sum())
    tally = tally.losing("with no sampling error", unusable)
    return [tally.reading_note(source_of(table)), *tally.notes("The model", has_result.sum() - unusable)]


def flagged_rates(
    rows: pd.DataFrame, columns: Columns, scale: str, years: np.ndarray | None = None
) -> tuple[pd.DataFrame, list[str]]:
    """Do as ``read_rates``, and add the number of ``people`` behind each estimate and whether it is ``withheld``.

    In a table that prevatlas made, which has such flags, ``tested`` is an effective sample and ``n`` counts the people.
    """
    rates, notes = read_rates(rows, columns, scale, years)
    rates["people"] = rates.tested
    rates["withheld"] = False
    flag = isinstance(columns, str) and match_column(rows, f"{columns}_withheld")
    if flag:
        if "n" in rows:
            rates["people"] = as_number(rows, "n").fillna(rates.tested)
        if WEIGHT_TOTAL in rows:
            rates[WEIGHT_TOTAL] = as_number(rows, WEIGHT_TOTAL)
        rates["withheld"] = as_binary(rows, flag) == 1
    return rates, notes


def gap_notes(rates: pd.DataFrame, source: str, where: str) -> list[str]:
    """Note the areas for which a source has no estimate. Refuse a source that has too few."""
    if rates.estimate.count() < _FEWEST_AREAS:
        raise InputError(f"{where}: fewer than {_FEWEST_AREAS} areas have a {source} estimate.")
    lacking = rates.index[rates.estimate.isna()]
    return [f"No {source} estimate for {some(lacking, 8)}: predicted from the model."] if len(lacking) else []


def covariate_values(rows: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """Read the covariates as numbers. Every area must have them."""
    table = pd.DataFrame({name: as_number(rows, name) for name in covariates}, index=rows.index)
    for name, values in table.items():
        if values.hasnans:
            raise InputError(
                f"{source_of(rows)}, column '{name}': no value for {some(rows.index[values.isna()])}. "
                "A covariate is needed for every area on the map."
            )
    return table


def neighbour_pairs(boundaries: Boundaries, neighbours: pd.DataFrame | None) -> tuple[np.ndarray, list[str]]:
    """Give the pairs (i < j) of neighbours, from two columns of names or else from the polygons; and notes."""
    if neighbours is None:
        return find_neighbours(boundaries)
    ends = []
    for side in (0, 1):
        names = boundaries.match(neighbours.iloc[:, side], "neighbours", unique=False)
        ends.append(boundaries.names.get_indexer(names))  # -1 for a blank
    pairs = np.unique(np.sort(ends, axis=0).T, axis=0)
    first, second = pairs.T
    return pairs[(first < second) & (first >= 0)], []
