"""Finding a table's column names among its first rows.

Titles above a table fill only a cell or two, so the names are in the first row that is about as full as the table.
They may take two rows, with headings such as "Survey" over "tested" and "positive". Below them may come a row of HXL
tags, such as ``#adm2+name``, which humanitarian data carry.
"""

import re
from collections import Counter
from itertools import zip_longest

from prevatlas.errors import InputError, count, some
from prevatlas.files.numbers import parse_number
from prevatlas.files.text import tidy

HEAD_ROWS = 200
"""How many of a file's rows are searched."""
_YEAR = r"(19|20)\d\d(\.0)?"
_HXL_TAG = r"#[a-z]\w*( ?\+\w+)*"


def find_header(rows: list[list[str]], source: str) -> tuple[list[str], int, list[str]]:
    """The column names, the position of the first row below them, and notes."""
    rows = [[tidy(cell) for cell in row] for row in rows]
    rows += [[], []]  # so that every row has two below it
    top = _header_row(rows)
    names = rows[top]
    start = top + 1
    notes = []
    for upper in (top - 1, top):
        first_data = next(row for row in rows[upper + 2 :] if not _are_tags(row))
        if upper >= 0 and _is_two_rows(rows[upper], rows[upper + 1], first_data):
            names = _joined(rows[upper], rows[upper + 1])
            top = upper
            start = upper + 2
            notes.append(f"{source}: the column names are joined from two rows.")
            break
    titles = sum(map(any, rows[:top]))
    if titles:
        notes.append(f"{source}: skipped {count(titles, 'row')} above the column names.")
    if _are_tags(rows[start]):
        start += 1
        notes.append(f"{source}: skipped the row of HXL tags.")
    return names, start, notes


def distinct_names(names: list[str], source: str) -> tuple[list[str], list[str]]:
    """The names with repeats numbered, as ``name (1)`` and ``name (2)``; and a note.

    Repeats matter only to whoever uses those columns, so they are an error only if every name is repeated.
    """
    uses = Counter(names)
    repeated = [name for name, times in uses.items() if times > 1]
    if len(repeated) == len(uses):
        raise InputError(f"{source} has two columns named '{repeated[0]}'. Rename one.")
    if not repeated:
        return names, []
    seen = Counter[str]()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(f"{name} ({seen[name]})" if uses[name] > 1 else name)
    return numbered, [f"{source} has several columns named {some(repeated)}, which are numbered."]


def _are_tags(row: list[str]) -> bool:
    return any(row) and all(re.fullmatch(_HXL_TAG, cell) for cell in row if cell)


def _is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def _could_be_name(cell: str) -> bool:
    return not _is_number(cell) and not cell.startswith("#")


def _header_row(rows: list[list[str]]) -> int:
    """The position of the first row that is about as full as the table."""
    filled = [sum(map(bool, row)) for row in rows]
    widths = Counter(cells for cells in filled if cells > 1)
    width = max(widths, key=widths.__getitem__, default=1)
    enough = width - 1 if width > 2 else width
    candidates = [position for position, cells in enumerate(filled) if cells >= enough]
    if len(candidates) < 2:
        return min(candidates, default=0)
    first, second = candidates[:2]
    # A shorter row above a row of words is a title, unless it only leaves the first column, an index, unnamed.
    is_title = filled[first] < filled[second] and all(map(_could_be_name, rows[second])) and rows[first][0]
    return second if is_title else first


def _is_two_rows(upper: list[str], lower: list[str], data: list[str]) -> bool:
    """Whether headings in ``upper`` span columns that ``lower`` alone could not name. ``data`` is the next row."""
    upper = upper + [""] * (len(data) - len(upper))
    lower = lower + [""] * (len(data) - len(lower))
    names = [cell for cell in lower if cell]
    are_names = all(_could_be_name(cell) or re.fullmatch(_YEAR, cell) for cell in names)
    if not (any(upper[1:]) and are_names and any(map(_is_number, data))):
        return False
    a_heading_spans = any(
        upper[k] and upper[k + 1] in ("", upper[k]) and lower[k] and lower[k + 1] for k in range(len(data) - 1)
    )
    names_repeat = len(set(names)) < len(names)
    a_name_is_lacking = any(above and cell and not name for above, name, cell in zip(upper, lower, data, strict=False))
    return a_heading_spans and (names_repeat or a_name_is_lacking)


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Each name with its heading before it. A heading carries on to the right until a column has no name."""
    names = []
    heading = ""
    for above, name in zip_longest(upper, lower, fillvalue=""):
        if name:
            heading = above or heading
            names.append(name if heading in ("", name) else f"{heading} {name}")
        else:
            heading = ""
            names.append(above)
    return names
