"""Reading the tables and maps that parameters name."""

from collections.abc import Iterable

import pandas as pd

from prevatlas.data.area_rows import by_area, read_populations
from prevatlas.data.boundaries import Boundaries, read_boundaries
from prevatlas.data.dhs.indicators import ADULTS
from prevatlas.data.population_parts import summed_over
from prevatlas.data.subject import Subject
from prevatlas.data.whom import describe_people
from prevatlas.files.columns import as_number
from prevatlas.files.tables import read_table
from prevatlas.notes import NoteKind, caution
from prevatlas.settings.grids import UrbanShares
from prevatlas.settings.sources import BoundarySource, Populations, TableSource


def table(source: TableSource, ids: Iterable[str | None]) -> pd.DataFrame:
    """The table, with its own id columns and these ``ids`` kept as they are typed."""
    options = source.model_dump(include=TableSource.model_fields.keys() - {"file"})
    id_columns = [name for name in (*ids, *source.id_columns()) if name]
    return read_table(source.file, **options, ids=id_columns)


def polygons(source: BoundarySource, expected: pd.Series | tuple[()]) -> Boundaries:
    """The map, whose areas are ``expected`` to have these names."""
    return read_boundaries(source.file, **source.model_dump(exclude={"file"}), expected=expected)


def urban_shares(source: UrbanShares, boundaries: Boundaries) -> pd.Series:
    """The share of each area's people who live in towns."""
    rows = by_area(source.read(), source.area, boundaries)
    return as_number(rows, source.share, unit="%")


def populations(source: Populations, boundaries: Boundaries, subject: Subject) -> tuple[pd.Series | None, list[str]]:
    """The people in each area, unless they are not those whom the estimates describe; and notes."""
    rows = source.read()
    counted = source.described()
    if isinstance(source.count, str):
        column = source.count
    else:  # the user has said which column counts each indicator's people
        name = subject.measure.id if subject.measure else ADULTS
        if name not in source.count:
            return None, [f"No counts of people are given: the populations' 'count' has no column for '{name}'."]
        column = source.count[name]
        subject = subject.model_copy(update={"measure": None})
    if source.sum_over:
        rows = summed_over(rows, source.area, column, source.sum_over)
    people = read_populations(rows, boundaries, source.area, column)
    if subject.is_counted_by(counted):
        return people, rows.attrs["notes"]
    if subject.measure:
        text = (
            f"No counts of people or totals are given: they need the number of {subject.people} in each area. Name its"
            f" column under the populations, as in count: {{{subject.measure.id}: COLUMN}}."
        )
        return None, [caution(text, NoteKind.SUBJECT)]
    whom = "everyone of the survey's ages" if counted is None else describe_people(counted, "people")
    difference = f"the estimates describe {subject.people}, but the populations count {whom}."
    if counted and subject.may_be_counted_by(counted):
        text = (
            f"Counts and totals are right only if these are the same people: {difference} If they are, give the area"
            " table's 'whom', or the survey's 'filters'."
        )
        return people, [*rows.attrs["notes"], caution(text, NoteKind.SUBJECT)]
    text = (
        f"No counts of people or totals are given: {difference} Give populations of the same people, and say so under"
        " their 'whom'."
    )
    return None, [caution(text, NoteKind.SUBJECT)]
