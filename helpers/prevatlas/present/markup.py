"""A report's HTML, from the macros of ``templates/blocks.html``. They escape all text that they are given."""

from itertools import groupby
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment
from markupsafe import Markup

from prevatlas.present.scripts import isolated

_WORDS = r"[A-Za-zÀ-ÿ].{2,}"


def _prepared(value: object) -> object:
    is_plain_text = isinstance(value, str) and not isinstance(value, Markup)
    return isolated(str(value)) if is_plain_text else value


def _load() -> Any:
    lines = (Path(__file__).parent / "templates" / "blocks.html").read_text(encoding="utf-8").splitlines()
    source = "".join(line.strip() for line in lines)
    return Environment(autoescape=True, finalize=_prepared).from_string(source).module


blocks = _load()


def table_html(table: pd.DataFrame, caption: str) -> Markup:
    """Formatted cells under a caption. The outer level of a two-level index becomes subheadings."""
    cells = table.astype(object).where(table.notna(), "").map(str)
    sides = ["left"]
    for _, column in cells.items():
        is_text = column.str.fullmatch(_WORDS).mean() > 0.5
        sides.append("left" if is_text else "right")

    has_subheadings = table.index.nlevels == 2
    groups = []
    for subheading, rows in groupby(cells.itertuples(name=None), lambda row: row[0][0] if has_subheadings else None):
        groups.append((subheading, [[key[1] if has_subheadings else key, *values] for key, *values in rows]))
    headings = [table.index.names[-1] or "", *table.columns]
    return blocks.table(caption, headings, groups, sides)
