"""Finding a table's column names among its first rows."""

import re
from collections import Counter

from prevatlas.errors import InputError, count, some
from prevatlas.files.numbers import parse_number
from prevatlas.files.text import tidy


def find_header(rows: list[list[str]], source: str) -> tuple[list[str], int, list[str]]:
    """The names, the position of the first row below them, and notes."""
    rows = [[tidy(cell) for cell in row] for row in rows] + [[], []]
    top = last = _header_row(rows)
    names, notes = rows[top], []
    for upper in (top - 1, top):
        below = next(row for row in rows[upper + 2 :] if not _are_tags(row))
        if upper >= 0 and _is_two_rows(rows[upper], rows[upper + 1], below):
            top, last, names = upper, upper + 1, _joined(*rows[upper : upper + 2])
            notes.append(f"{source}: the column names are joined from two rows.")
            break
    if titles := sum(any(row) for row in rows[:top]):
        notes.append(f"{source}: skipped {count(titles, 'row')} above the column names.")
    if _are_tags(rows[last + 1]):
        last += 1
        notes.append(f"{source}: skipped the row of HXL tags.")
    return names, last + 1, notes


def distinct_names(names: list[str], source: str) -> tuple[list[str], list[str]]:
    """Repeated names become ``name (1)`` and ``name (2)``, which matters only to whoever uses them."""
    uses, seen, result = Counter(names), Counter[str](), []
    repeated = [name for name, n in uses.items() if n > 1]
    if len(repeated) == len(uses):
        raise InputError(f"{source} has two columns named '{repeated[0]}'. Rename one.")
    for name in names:
        seen[name] += 1
        result.append(f"{name} ({seen[name]})" if uses[name] > 1 else name)
    return result, [f"{source} has several columns named {some(repeated)}, which are numbered."] if repeated else []


def _are_tags(row: list[str]) -> bool:
    return any(row) and all(re.fullmatch(r"#[a-z]\w*( ?\+\w+)*", cell) for cell in row if cell)


def _is_number(cell: str) -> bool:
    return any(parse_number(cell, mark) is not None for mark in ".,")


def _header_row(rows: list[list[str]]) -> int:
    """The first row that is about as full as the table: titles above it fill a cell or two."""
    filled = [sum(map(bool, row)) for row in rows]
    typical = Counter(n for n in filled if n > 1).most_common(1)
    width = typical[0][0] if typical else 1
    candidates = [i for i, n in enumerate(filled) if n >= max(min(width, 2), width - 1)]
    first = candidates[0] if candidates else 0
    if len(candidates) > 1 and filled[first] < filled[candidates[1]]:
        below = rows[candidates[1]]
        if not any(map(_is_number, below)) and not any(cell.startswith("#") for cell in below):
            unnamed_index = not rows[first][0]
            return first if unnamed_index else candidates[1]
    return first


def _is_two_rows(upper: list[str], lower: list[str], below: list[str]) -> bool:
    """Whether headings in ``upper`` span columns that ``lower`` alone could not name."""
    upper, lower, below = (row + [""] * (len(below) - len(row)) for row in (upper, lower, below))
    named = [cell for cell in lower if cell]
    numbers = [cell for cell in named if _is_number(cell) and not re.fullmatch(r"(19|20)\d\d(\.0)?", cell)]
    if not any(upper[1:]) or numbers or any(cell.startswith("#") for cell in named) or not any(map(_is_number, below)):
        return False
    spans = any(
        upper[j] and upper[j + 1] in ("", upper[j]) and lower[j] and lower[j + 1] for j in range(len(below) - 1)
    )
    return spans and (
        len(set(named)) < len(named) or any(a and c and not b for a, b, c in zip(upper, lower, below, strict=False))
    )


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    names, heading, width = [], "", max(len(upper), len(lower))
    for above, own in zip(*(row + [""] * (width - len(row)) for row in (upper, lower)), strict=True):
        heading = above or (heading if own else "")
        names.append(" ".join(dict.fromkeys(filter(None, [heading, own]))))
        heading = heading if own else ""
    return names
