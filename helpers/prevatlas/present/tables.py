"""Tables as HTML."""

from functools import partial

import numpy as np
import pandas as pd

from prevatlas.methods.direct import BRACKET_BELOW, is_withheld
from prevatlas.present.scripts import escape
from prevatlas.present.words import NONE, Format, number, places, points, with_interval

SMALL_SAMPLES = "* Not shown, so that no group of under 25 people can be worked out. Square brackets: 25 to 49 people."
NO_COUNTS = "Unweighted counts are left out: beside the weighted figures, they would give withheld areas away."
PENALISED = "† No finite estimate exists, as when a whole group has one outcome. A prior sets this figure."


def marked(table: pd.DataFrame) -> list[str]:
    """The rows' names, with a dagger on the penalised."""
    return [f"{name} †" if penalised else str(name) for name, penalised in table.penalised.items()]


def marks(table: pd.DataFrame) -> dict[str, str]:
    """Each area's name, with the sign of the unsampled or the data-poor."""
    signs = np.select([table.unsampled, table.data_poor], ["\xa0‡", "\xa0†"], "")
    return {area: f"{area}{sign}" for area, sign in zip(table.index, signs, strict=True)}


def interval_cells(table: pd.DataFrame, form: Format = number) -> pd.Series:
    """Each row's estimate with its interval."""
    return pd.Series([with_interval(row, form) for row in table.itertuples()], index=table.index, dtype=object)


def table_html(table: pd.DataFrame, caption: str) -> str:
    """Formatted cells under a caption. The outer level of a two-level index becomes subheadings."""
    grouped = table.index.nlevels == 2
    cells = table.astype(object).where(table.notna(), "").map(str)
    wordy = [cells.iloc[:, k].str.fullmatch(r"[A-Za-zÀ-ÿ].{2,}").mean() > 0.5 for k in range(cells.shape[1])]
    sides = ["left", *("left" if left else "right" for left in wordy)]

    def row(tag: str, values: list[object]) -> str:
        parts = (f'<{tag} style="text-align: {s}">{escape(str(v))}</{tag}>' for s, v in zip(sides, values, strict=True))
        return f"<tr>{''.join(parts)}</tr>"

    body, group = [], None
    for key, *values in cells.itertuples(name=None):
        if grouped and key[0] != group:
            group = key[0]
            body.append(
                f'<tr><td colspan="{len(sides)}" style="text-align:'
                f' left"><strong>{escape(str(group))}</strong></td></tr>'
            )
        body.append(row("td", [key[1] if grouped else key, *values]))
    head = row("th", [table.index.names[-1] or "", *table.columns])
    return f"<table><caption>{escape(caption)}</caption><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"


def direct_cells(table: pd.DataFrame) -> pd.Series:
    """Direct estimates in percent under DHS's rule: a star under 25 people, brackets under 50, and a dash for none."""
    cells = interval_cells(table, points)
    cells = cells.mask(table.n < BRACKET_BELOW, "[" + cells + "]").mask(is_withheld(table), "*")
    is_unsampled = (table.n == 0) | (table.estimate.isna() & ~is_withheld(table))
    return cells.mask(is_unsampled, NONE)


def small_samples_note(table: pd.DataFrame) -> str:
    """What the stars and brackets of ``direct_cells`` mean, if it gives any."""
    return SMALL_SAMPLES if direct_cells(table).str.match(r"[*\[]").any() else ""


def rounded_cells(table: pd.DataFrame) -> pd.Series:
    """Each estimate with its interval, to two significant figures of its own standard error."""
    cells = [with_interval(row, partial(number, digits=min(places(row.std_error), 7))) for row in table.itertuples()]
    return pd.Series(cells, index=table.index, dtype=object)
