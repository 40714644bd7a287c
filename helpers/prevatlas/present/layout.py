"""How a table of numbers becomes the text that a report shows.

A function of ``pa.tables`` gives a ``Table``: a DataFrame that carries its ``Layout``. Any other DataFrame gets one
from its columns. Either way ``present`` withholds what may not be shown, writes the cells, and marks the rows.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from prevatlas.data.subject import HIGH_IS_GOOD
from prevatlas.present import cells, names, words
from prevatlas.present.cells import Rule
from prevatlas.present.language import tr
from prevatlas.present.withholding import beside_withheld_areas, publishable

NO_COUNTS = "Unweighted counts are left out: beside the weighted figures, they would give withheld areas away."
PENALISED = "† No finite estimate exists, as when a whole group has one outcome. A prior sets this figure."
_SMALL_SAMPLES = "* Not shown, so that no group of under 25 people can be worked out. Square brackets: 25 to 49 people."
_USUAL_COLUMNS = {
    "n": ("People", words.whole),
    "clusters": ("Clusters", words.whole),
    "p_value": ("p", words.p_value),
    "exceedance": ("Chance above the threshold", words.chance),
    "shortfall": ("Chance below the threshold", words.chance),
    "probability_of_decline": ("Chance of a decline", words.chance),
}
_FOR_THE_FILE_ONLY = {
    *("std_error", "lower", "upper", "positive", "effective_n", "design_effect", "cv", "pearson_p_value"),
    *("reliability", "withheld", "unsampled", "data_poor", "far", "penalised", "simulated", HIGH_IS_GOOD),
}


@dataclass(frozen=True)
class Layout:
    """How to show one table.

    Attributes:
        name: of its CSV file.
        columns: each heading, and the rule for its cells.
        rows: the heading of the rows' names.
        labels: gives the rows' names, if the index is not fit for readers. A pair of names starts with a subheading.
        caption: for a table whose caption is computed or translated.
        note: goes under the table.
        poor: what the dagger on a data-poor area means.
        across: an index level, and headings for its values. The last of ``columns`` is repeated for each value.
        pick: gives what to show, if that is not the whole table as it is saved.
        ranked: whether the first rows are worth showing by themselves.
        overall: whether it gives the outcome for everyone, or for groups that add up to everyone.
        unweighted: the headings that give unweighted counts of the outcome.
        simulated: marks a table of simulated data in a report that also has real data.
    """

    name: str
    columns: Mapping[str, Rule]
    rows: str = ""
    labels: Callable[[pd.DataFrame], Sequence[Any] | pd.Index] | None = None
    caption: str = ""
    note: str = ""
    poor: str = ""
    across: tuple[str, Mapping[Any, str]] | None = None
    pick: Callable[[pd.DataFrame], pd.DataFrame] | None = None
    ranked: bool = False
    overall: bool = False
    unweighted: Sequence[str] = ()
    simulated: bool = False
    made_for: frozenset = field(default=frozenset(), repr=False)


class Table(pd.DataFrame):
    """A DataFrame with a ``layout``. Choosing or sorting rows keeps it; after other columns are chosen, it lapses."""

    _metadata = ["layout"]
    layout: Layout | None = None

    @property
    def _constructor(self) -> type["Table"]:
        return Table

    def __reduce__(self) -> tuple:
        """Pickle it as a plain DataFrame, since a layout holds functions."""
        return pd.DataFrame, (pd.DataFrame(self),)


def laid_out(
    data: pd.DataFrame, name: str, columns: Mapping[str, Rule], notes: Iterable[str] = (), **options: Any
) -> pd.DataFrame:
    """The data, with the ``Layout`` of these arguments, and any ``notes`` for the data checks."""
    table = Table(data)
    table.attrs = {"warnings": list(notes)}
    table.layout = Layout(name, columns, made_for=frozenset(data.columns), **options)
    return table


def layout_of(table: pd.DataFrame, percent: bool | None = None) -> Layout:
    """The table's own layout, or else one that follows from its columns.

    Estimates are in ``percent`` by default if they are direct estimates or those of areas.
    """
    own = table.layout if isinstance(table, Table) else None
    if own and own.made_for == frozenset(table.columns):
        return own
    is_direct = {"n", "positive", "estimate"} <= set(table.columns)
    if percent is None:
        percent = is_direct or "unsampled" in table
    has_interval = {"estimate", "lower", "upper"} <= set(table.columns)
    columns = {}
    for name in table.columns:
        if name == "estimate" and has_interval:
            columns.update(_estimate_column(table, percent))
        elif name in _USUAL_COLUMNS:
            heading, form = _USUAL_COLUMNS[name]
            columns[heading] = cells.value(name, form)
        elif not (has_interval and name in _FOR_THE_FILE_ONLY):
            columns[_heading(name)] = cells.value(name, _plain_form(table[name]))
    return Layout("", columns, rows=_heading(table.index.names[-1] or ""), overall="positive" in table)


def _estimate_column(table: pd.DataFrame, percent: bool) -> dict[str, Rule]:
    if not percent:
        return {
            "Estimate (95% interval)": cells.rounded() if "std_error" in table else cells.interval("", words.number)
        }
    if "probability_of_decline" in table:
        return {"Change, points (95% interval)": cells.interval()}
    return {"Estimate, % (95% interval)": cells.direct()}


def _heading(name: object) -> str:
    return names.readable(" ".join(map(str, name)) if isinstance(name, tuple) else name)


def _plain_form(column: pd.Series) -> Callable[[Any], str]:
    """Whole numbers stay as they are, since they may be years. Others get three significant figures."""
    if pd.api.types.is_bool_dtype(column):
        return words.yes_or_no
    if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 != 0).any():
        return lambda number: words.whole(number) if abs(number) >= 1000 else words.significant(number)
    if pd.api.types.is_numeric_dtype(column):
        return lambda number: f"{number:.0f}" if abs(number) < 10_000 else words.whole(number)
    return str


class Presented(NamedTuple):
    """A table as a report gives it: the ``data`` to save, the ``cells`` to show, and the ``note`` under them."""

    data: pd.DataFrame
    cells: pd.DataFrame
    note: str


def present(table: pd.DataFrame, layout: Layout, hides_people: bool = False) -> Presented:
    """Withhold, write and mark a table. ``hides_people`` says that its weighted survey has a withheld area."""
    data = publishable(table)
    rules = dict(layout.columns)
    notes = [layout.note]
    if hides_people and layout.overall:
        data = beside_withheld_areas(data)
    if hides_people and layout.unweighted:
        rules = {heading: rule for heading, rule in rules.items() if heading not in layout.unweighted}
        notes.append(NO_COUNTS)

    shown = layout.pick(data) if layout.pick else data
    columns = {heading: rule(shown).to_numpy(dtype=object) for heading, rule in rules.items()}
    written = pd.DataFrame(columns, shown.index, dtype=object)
    if any(isinstance(text, cells.SmallSample) for text in written.to_numpy().ravel()):
        notes.append(_SMALL_SAMPLES)
    if layout.across:
        written = _spread(written, *layout.across)
        shown = written
    written.index = _row_names(shown, layout)
    notes += _sign_notes(shown, layout)
    return Presented(data, written, " ".join(filter(None, notes)))


def _spread(written: pd.DataFrame, level: str, headings: Mapping[Any, str]) -> pd.DataFrame:
    """The last column as one for each value of an index level. The other columns are those of its first value."""
    keys = written.index.unique(level)
    rows = written.index.droplevel(level).unique()
    spread = written.xs(keys[0], level=level).iloc[:, :-1].reindex(rows)
    for key in keys:
        spread[headings.get(key, key)] = written.xs(key, level=level).iloc[:, -1]
    return spread


def _flag(table: pd.DataFrame, name: str) -> np.ndarray:
    return table[name].eq(True).to_numpy() if name in table else np.zeros(len(table), dtype=bool)


def _row_names(table: pd.DataFrame, layout: Layout) -> pd.Index:
    """The rows' names, each with the sign of any flag."""
    labels = pd.Index(list(layout.labels(table))) if layout.labels else table.index
    has_dagger = _flag(table, "data_poor") | _flag(table, "penalised")
    signs = np.select([_flag(table, "unsampled"), has_dagger], ["\xa0‡", "\xa0†"], "")
    last = pd.Index([f"{name}{sign}" for name, sign in zip(labels.get_level_values(-1), signs, strict=True)])
    if labels.nlevels == 1:
        return last.rename(layout.rows)
    subheadings = [", ".join(map(str, name[:-1])) for name in labels]
    return pd.MultiIndex.from_arrays([subheadings, last], names=[None, layout.rows])


def _sign_notes(table: pd.DataFrame, layout: Layout) -> list[str]:
    notes = []
    if (_flag(table, "data_poor") & ~_flag(table, "unsampled")).any():
        notes.append(f"† {layout.poor or tr('Too uncertain to use alone') + '.'}")
    if _flag(table, "unsampled").any():
        notes.append(f"‡ {tr('Not sampled: predicted from other areas.')}")
    if _flag(table, "penalised").any():
        notes.append(PENALISED)
    return notes
