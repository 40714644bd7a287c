"""``pa.Report`` as an analyst uses it, and the shipped notebooks as reports that can be edited cell by cell."""

import ast
import json
import pickle
import re
import shutil
import zipfile
from html import unescape

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest

import prevatlas as pa
from prevatlas.present import reporting
from prevatlas.runs.format import read_summary
from support import ROOT, counts_for, grid, page_one, people, prevatlas


@pytest.fixture
def shown(monkeypatch):
    """The HTML that reports display."""
    outputs = []
    monkeypatch.setattr(reporting, "display", lambda bundle, **_: outputs.append(bundle["text/html"]))
    return outputs


def rows_of(html):
    rows = re.findall(r"<tr>(.*?)</tr>", html)
    return [[unescape(cell) for cell in re.findall(r"<t[dh].*?>(.*?)</t[dh]>", row)] for row in rows]


@pytest.fixture(scope="module")
def survey():
    frame = people(120)
    frame["group"] = np.repeat(["a", "b", "c", "d"], [12, 40, 30, len(frame) - 82])
    return pa.Survey(frame, weight="w")


def test_a_table_of_estimates_is_rounded_withheld_and_saved(shown, survey, tmp_path):
    table = pa.direct_prevalence(survey, "out", by="group")
    report = pa.Report("A title", about=survey, output_dir=tmp_path)
    report.show(table, "Each group")
    report.finish()
    headings, *rows = rows_of(shown[0])
    b, d = (
        f"{100 * row.estimate:.1f} ({100 * row.lower:.1f}–{100 * row.upper:.1f})"
        for row in table.iloc[1::2].itertuples()
    )
    assert headings == ["Group", "Estimate, % (95% interval)", "People", "Clusters"]
    assert [row[1] for row in rows] == ["*", f"[{b}]", "*", d] and "25 to 49 people" in shown[0]
    saved = pd.read_csv(tmp_path / "tables/each_group.csv", index_col=0)
    assert saved.loc[["a", "c"], ["estimate", "positive", "lower"]].isna().all(axis=None)
    assert saved.estimate["d"] == pytest.approx(table.estimate["d"]) and table.estimate.notna().all()


def test_any_table_is_rounded_and_its_small_groups_are_withheld(shown, survey):
    table = survey.frame.groupby("group").wealth.agg(n="size", mean="mean").assign(year=2015, share=0.20858791581805838)
    pa.Report(about=survey).show(table)
    assert rows_of(shown[0])[1] == ["a", "12", "–", "–", "–"]
    assert rows_of(shown[0])[2] == ["b", "40", f"{table['mean']['b']:#.3g}".replace("-", "−"), "2015", "0.209"]


def test_coefficients_are_not_taken_for_percentages_and_the_withheld_go(shown, survey):
    fit = pa.fit_logistic(survey, "out ~ group + wealth")
    pa.Report(about=survey).show(fit.coefficients)
    headings, *rows = rows_of(shown[0])
    assert [row[0] for row in rows] == list(fit.coefficients.index[~fit.coefficients.withheld]) == ["wealth"]
    assert headings[1] == "Estimate (95% interval)"
    assert float(rows[0][1].split()[0]) == pytest.approx(fit.coefficients.estimate["wealth"], abs=0.005)


def test_a_shipped_table_can_be_cut_extended_and_pickled(shown):
    polygons = grid(4, 4)
    estimates = pa.fit_area_model(counts_for(polygons), polygons, draws=50).by_area()
    table = pa.tables.areas(estimates, 0.1)
    report = pa.Report()
    report.show(table.head(3))
    report.show(table[["estimate", "lower", "upper", "unsampled"]].assign(clinics=4))
    assert len(rows_of(shown[0])) == 4 and rows_of(shown[0])[0] == ["Area", "Prevalence, %", "Chance above 10%", "Rank"]
    assert rows_of(shown[1])[1] == [*rows_of(shown[0])[1][:2], "4"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), pd.DataFrame(table))


def test_text_stays_text_and_a_pyplot_figure_is_shown_once(shown, tmp_path):
    report = pa.Report("<b>{title}", output_dir=tmp_path, simulated=True)
    figure, ax = plt.subplots()
    report.show(ax, "<i>Mine")
    report.show(pd.Series({"<u>": 1}), "<i>Mine")
    report.finish()
    assert not plt.fignum_exists(figure.number) and (tmp_path / "figures/i_mine.png").is_file()
    assert not re.search("<[biu]>", "".join(shown)) and "&lt;b&gt;{title}" in shown[-1] and "SIMULATED" in shown[-1]
    assert pd.read_csv(tmp_path / "tables/i_mine_2.csv").simulated.all()


def test_what_cannot_be_shown_is_refused_with_a_remedy(survey):
    with pytest.raises(pa.InputError, match="not a LogisticFit. Give it a result's table"):
        pa.Report().show(pa.fit_logistic(survey, "out ~ wealth"))
    with pytest.raises(pa.InputError, match="is a Survey, not a DataFrame"):
        pa.Report(about=survey.frame)


def cells_of(path):
    cells = nbformat.read(path, as_version=4).cells
    return [ast.parse(c.source) for c in cells if c.cell_type == "code" and "analyst" not in c.metadata.get("tags", [])]


def names_in(tree, context):
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, context)}


@pytest.mark.parametrize(
    "path",
    sorted(set((ROOT / "notebooks").glob("*.ipynb")) - {ROOT / "notebooks/first_map.ipynb"}),
    ids=lambda path: path.stem,
)
def test_deleting_a_cell_that_shows_something_removes_that_and_nothing_else(path):
    cells = cells_of(path)
    showing = [k for k, cell in enumerate(cells) if "report.show(" in ast.unparse(cell)]
    assert showing
    for k in showing:
        code = ast.unparse(cells[k])
        assert code.count("report.show(") == 1 and not re.search(r"report\.(record|require|finish)|pa\.fit_", code)
        for later in cells[k + 1 :]:
            assert not names_in(cells[k], ast.Store) & (names_in(later, ast.Load) - names_in(later, ast.Store)), code


@pytest.mark.slow
def test_a_notebook_with_no_settings_class_is_rendered_indexed_bundled_and_kept_up_to_date(tmp_path):
    shutil.copy(ROOT / "notebooks/your_own_report.ipynb", tmp_path / "mine.ipynb")
    assert "settings" not in json.loads((tmp_path / "mine.ipynb").read_text(encoding="utf-8"))["metadata"]["prevatlas"]
    people(120).to_csv(tmp_path / "people.csv", index=False)
    (tmp_path / "p.yaml").write_text(
        "surveys: [{id: s, country: Somewhere, year: 2020, data: {table: people.csv, weight: w}}]\n"
        "analyses: [{notebook: mine, parameters: {outcome: out, by: sex}}]"
    )
    result = prevatlas("run", "p.yaml", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    (finding,) = read_summary(tmp_path / "reports/s/mine")["findings"]
    assert finding in page_one(tmp_path / "reports/s/mine")
    assert finding in (tmp_path / "reports/index.html").read_text(encoding="utf-8")
    assert (tmp_path / "reports/s/mine/report.html").read_text(encoding="utf-8").count("<img") == 1
    assert prevatlas("bundle", cwd=tmp_path).returncode == 0
    shipped = zipfile.ZipFile(tmp_path / "reports.zip").namelist()
    assert {"s/mine/report.pdf", "s/mine/tables/groups.csv"} <= set(shipped)
    people(130).to_csv(tmp_path / "people.csv", index=False)
    assert "up to date" in prevatlas("bundle", cwd=tmp_path).stderr


@pytest.mark.slow
def test_the_manuals_examples_run():
    manual = (ROOT / "docs/how-to/your-own-report.md").read_text(encoding="utf-8")
    examples = re.findall(r"(?s)```python\n(.*?)```", manual)
    assert len(examples) == 2
    for example in examples:
        names = {}
        exec(example, names)
        assert names["report"].usable
