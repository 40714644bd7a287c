import html
import json

import geopandas as gpd
import nbformat
import pandas as pd
import pytest

import prevatlas as pa
from prevatlas.batch.render import render
from prevatlas.present.markup import table_html
from support import counts_for, grid, pdf_text, prevatlas

pytestmark = pytest.mark.slow

AWKWARD = ["<b>#x $5 @a", "=1+1", "$a$ *b* _c_ `d` \\e", "// f [g] --- ~h", '"); #panic() (']
PARAMETERS = """
surveys:
  - {id: odd, country: "<i>#y $1$", simulated: true, area_table: areas.csv, boundaries: areas.gpkg}
analyses:
  - id: map
    notebook: manda2015_shared_component
    parameters: {covariates: density, sensitivity: false}
  - id: short
    notebook: manda2015_shared_component
    parameters: {draws: 20, sensitivity: false}
"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    polygons = grid(4, 4)
    polygons.loc[: len(AWKWARD) - 1, "district"] = AWKWARD
    polygons.set_crs(32736).to_file(folder / "areas.gpkg")
    counts_for(polygons).assign(density=range(16), population=50_000).to_csv(folder / "areas.csv", index=False)
    (folder / "p.yaml").write_text(PARAMETERS)
    result = prevatlas("run", "p.yaml", cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "reports" / "odd"


def test_run_folder(runs):
    record = json.loads((runs / "map/run.json").read_text(encoding="utf-8"))
    assert {"report.html", "report.pdf", "manda2015_shared_component.ipynb", "maps/summary.png"} <= set(record["files"])
    assert record["format_version"] == 1 and record["seed"] == 1 and "numpy" in record["versions"]
    assert len(record["inputs"]["areas.csv"]["areas.csv"]) == 64
    assert gpd.read_file(runs / "map/maps/areas.gpkg").estimate.between(0, 1).sum() == 16
    assert pd.read_csv(runs / "map/tables/regions.csv").population.tolist() == [800_000]


def test_text_stays_text(runs):
    page, printed = (runs / "map/report.html").read_text(encoding="utf-8"), pdf_text(runs / "map/report.pdf")
    assert "<b>#x" not in page and "<i>#y" not in page and "import " not in page
    for name in [*AWKWARD, "<i>#y $1$"]:
        assert name in html.unescape(page) and name in printed
    assert "'=1+1" in (runs / "map/tables/areas.csv").read_text(encoding="utf-8")
    assert set(AWKWARD) <= set(pa.read_table(runs / "map/tables/areas.csv").area)


def test_simulated_data_is_marked_on_every_page(runs):
    pages = pdf_text(runs / "map/report.pdf").split("\f")[:-1]
    assert all("SIMULATED" in page and f"Page {k + 1} of" in page for k, page in enumerate(pages))
    assert all(part in pages[0] for part in ["Main findings", "How far to trust", "cannot be concluded"])
    assert all(pd.read_csv(file).simulated.all() for file in (runs / "map/tables").iterdir())


def test_a_model_that_did_not_converge_gives_no_findings(runs):
    first = pdf_text(runs / "short/report.pdf").split("\f")[0]
    assert "DID NOT CONVERGE" in first and "Main findings" not in first
    assert not (runs / "short/tables/estimates.csv").exists()


def test_wide_and_long_tables_are_not_clipped(tmp_path):
    table = pd.DataFrame({f"column {c}": [f"r{r}c{c}z" for r in range(70)] for c in range(25)})
    table.index = ["W" * 90, *range(69)]
    outputs = [
        nbformat.v4.new_output("display_data", {"text/html": markup})
        for markup in (str(table_html(table, "Big")), table.head(2).to_html())
    ]
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(outputs=outputs)]), tmp_path / "n.ipynb")
    render(tmp_path / "n.ipynb", tmp_path)
    inside_margins = pdf_text(tmp_path / "report.pdf", "-x", "45", "-y", "45", "-W", "505", "-H", "750")
    assert set(table.to_numpy().ravel()) <= set(inside_margins.split())


def test_check_reads_the_data_and_writes_nothing(tmp_path):
    assert prevatlas("init", "work", cwd=tmp_path).returncode == 0
    demo = tmp_path / "work/parameters/demo.yaml"
    demo.write_text(demo.read_text(encoding="utf-8").replace("Likoma", "Lokoma"), encoding="utf-8")
    assert "kept" in prevatlas("init", "work", cwd=tmp_path).stdout
    result = prevatlas("check", demo, "--only", "malawi-2010", cwd=tmp_path)
    assert result.returncode == 1 and "Did you mean 'Likoma'" in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["work"]
