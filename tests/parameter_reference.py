"""Writes the notebooks' tables in docs/parameters.md from their parameters cells, and stamps each notebook with its
version. Tests keep both current."""

import json

from prevatlas.batch.copies import read_copy
from prevatlas.batch.notebooks import read_notebook
from prevatlas.data.dhs.indicators import load_indicators
from support import ROOT

FILE = ROOT / "docs" / "parameters.md"
INDICATORS = ROOT / "docs" / "indicators.md"
MARK = "<!-- Written by: python tests/parameter_reference.py -->\n"
NOTEBOOKS = [
    path for path in sorted((ROOT / "notebooks").glob("*.ipynb")) if path.stem not in ("first_map", "your_own_report")
]
_COMMON = ["country", "year", "indicator", "better", "counted", "population_label", "simulated", "output_dir"]


def _table(notebook, names):
    rows = ["| Parameter | Default | Meaning |", "|---|---|---|"]
    for name in names:
        default = json.dumps(notebook.defaults[name], ensure_ascii=False)
        rows.append(
            f"| `{name}` | {f'`{default}`' if len(default) < 170 else 'see the notebook'} |"
            f" {notebook.descriptions[name]} |"
        )
    return "\n".join(rows)


def current_text():
    notebooks = [read_notebook(path) for path in NOTEBOOKS]
    parts = [f"### Every analysis of a survey\n\n{_table(notebooks[-1], _COMMON)}"]
    parts += [
        f"### {n.path.stem}\n\n{_table(n, [name for name in n.defaults if name not in _COMMON])}" for n in notebooks
    ]
    return FILE.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n" + "\n\n".join(parts) + "\n"


def indicators_text():
    rows = ["| Id | Indicator | Among | Better | File | DHS's id |", "|---|---|---|---|---|---|"]
    for name, entry in load_indicators().items():
        rows.append(
            f"| `{name}` | {entry.label} | {entry.whom} | {entry.better} | {entry.file} | {entry.dhs_id or ''} |"
        )
    return INDICATORS.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n" + "\n".join(rows) + "\n"


def stamp(path):
    content = json.loads(path.read_text(encoding="utf-8"))
    content["metadata"].setdefault("prevatlas", {})["version"] = read_copy(path).version
    path.write_text(json.dumps(content, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


if __name__ == "__main__":
    for notebook in (ROOT / "notebooks").glob("*.ipynb"):
        stamp(notebook)
    FILE.write_text(current_text(), encoding="utf-8")
    INDICATORS.write_text(indicators_text(), encoding="utf-8")
