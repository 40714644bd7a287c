"""Every analysis notebook on a small survey whose ids and coordinates can be recognised anywhere."""

import re
import zipfile
from functools import partial
from pathlib import Path
from urllib.parse import unquote, urlparse

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import prevatlas as pa
from browser import chromium
from prevatlas.runs.surface import Raster
from support import pdf_text, prevatlas, wait_for

pytestmark = pytest.mark.slow

read_excel = partial(pd.read_excel, engine="openpyxl")

PARAMETERS = """
surveys:
  - id: first
    country: Somewhere
    year: 2009
    data: &data {table: people.csv, x: longitude, y: latitude, crs: 4326,
                 cluster: cluster, weight: design_weight, stratum: stratum}
    boundaries: sample:mozambique
    antenatal: {file: clinics.csv}
  - id: second
    country: Somewhere
    year: 2015
    data: *data
    analyses: [overview]
  - {id: broken, data: {table: absent.csv}, boundaries: m.gpkg, antenatal: c.csv, analyses: [refusal, map]}
  - id: invented
    data: {simulate: {preset: mozambique_2015, changes: {clusters: 50, women: 700}}}
    analyses: [overview]
analyses:
  - {id: map, notebook: manda2015_shared_component, input: refusal, parameters: {sensitivity: false, published: true}}
  - id: refusal
    notebook: manda2015_nonresponse
    parameters: {consent: consented ~ sex + wealth, status: hiv ~ sex + age, replicates: 40, published: true}
  - {id: overview, notebook: survey_overview}
  - id: lag
    notebook: kim2019_inverse_distance_bootstrap
    parameters: {outcomes: tested, replicates: 200, permutations: 99, published: true}
  - id: risk
    notebook: muleia2020_risk_factors
    parameters: {candidates: "sex, residence, stigma", replicates: 3, published: true}
  - id: surface
    notebook: muleia2020_geoadditive
    input: risk
    parameters: {kernels: gaussian, grid_cells: 300, folds: 2, published: true}
  - {id: districts, notebook: district_estimates, input: refusal, parameters: {draws: 250}}
  - {id: brief, notebook: policy_brief}
  - {id: note, notebook: policy_brief, parameters: {language: fr, names: {Somewhere: "=Quelque <b>part"}}}
"""


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    folder = tmp_path_factory.mktemp("outputs")
    simulation = pa.simulate_survey("mozambique_2009", clusters=70, women=1500)
    people = simulation.survey().frame
    people.insert(0, "respondent", [f"RESPONDENT{k:05d}" for k in people.index])
    people["line"] = 770_000_000 + people.index
    people.to_csv(folder / "people.csv", index=False)
    simulation.antenatal.to_csv(folder / "clinics.csv", index=False)
    (folder / "p.yaml").write_text(PARAMETERS)
    result = prevatlas("run", "p.yaml", cwd=folder)
    assert "11 done, 0 unchanged, 2 failed" in result.stdout, result.stderr
    assert result.stderr.count("absent.csv does not exist") == 1 and "its input broken/refusal failed" in result.stderr
    assert prevatlas("bundle", cwd=folder).returncode == 0
    zipfile.ZipFile(folder / "reports.zip").extractall(folder / "unzipped")
    return folder


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened


def test_no_respondent_id_or_cluster_coordinate_reaches_any_output(batch):
    people = pd.read_csv(batch / "people.csv")
    positions = people[["longitude", "latitude"]].dropna().drop_duplicates().to_numpy()

    def leaks(text):
        numbers = np.round(np.array(re.findall(r"-?\d+\.\d{3,}", text), dtype=float), 3)
        located = np.isin(positions.round(3), numbers).all(axis=1).sum()
        return bool(re.search(r"RESPONDENT\d|\b770,?00\d,?\d{3}\b", text)) or located > 0

    assert leaks(people.head(1)[["respondent"]].to_csv()) and leaks(people[["longitude", "latitude"]].round(4).to_csv())
    files = [
        f for out in ("reports", "unzipped") for f in (batch / out).rglob("*") if f.is_file() and f.suffix != ".png"
    ]
    kinds = {".html", ".pdf", ".csv", ".json", ".ipynb", ".gpkg", ".txt", ".xlsx", ".tif"}
    assert {file.suffix for file in files} == kinds
    for file in files:
        if file.suffix == ".gpkg":
            layer = gpd.read_file(file)
            assert len(layer) == (11 if file.stem == "areas" else 3) and layer.geom_type.str.contains("Polygon").all()
            text = layer.drop(columns="geometry").to_csv()
        elif file.suffix == ".tif":
            raster = Raster.read(file)
            assert raster.side >= 0.25
            text = f"{raster.west} {raster.north}"
        elif file.suffix == ".xlsx":
            text = "".join(sheet.to_csv() for sheet in read_excel(file, None).values())
        else:
            text = pdf_text(file) if file.suffix == ".pdf" else file.read_text(encoding="utf-8")
        assert not leaks(text), file


def test_every_page_loads_offline_and_fits_a_phone(batch, tab):
    pages = [*(batch / "reports").rglob("*.html"), batch / "unzipped/index.html"]
    assert len(pages) == 17
    for page, width in ((page, width) for page in pages for width in (1280, 360)):
        tab.open(page, width)
        assert tab.evaluate("document.documentElement.scrollWidth") <= width, page
        assert tab.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        for link in map(urlparse, tab.evaluate("[...document.links].map(link => link.href)")):
            assert link.scheme == "file" and Path(unquote(link.path)).is_file()
            assert not link.fragment or tab.evaluate(f"!!document.getElementById('{link.fragment}')")
        requests = {event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")}
        assert {url for url in requests if not url.startswith("data:")} == {page.as_uri()}
        assert not tab.seen("Log.entryAdded") and not tab.seen("Runtime.exceptionThrown")


def test_page_one_is_one_page_and_no_raw_value_shows(batch):
    for file in set((batch / "reports").rglob("report.pdf")) - {batch / "reports/all/note/report.pdf"}:
        text = pdf_text(file)
        assert all(part in text.split("\f")[0] for part in ["Main findings", "cannot be concluded"]), file
        assert not re.search(r"\bnan\b|\[T\.|Warning", text), file


def pages_of(file):
    return [" ".join(page.split()) for page in pdf_text(file, "-raw").split("\f")[:-1]]


def test_the_brief_keeps_real_and_simulated_apart_and_names_every_run(batch):
    pages = pages_of(batch / "reports/all/brief/report.pdf")
    assert [("not estimates for any real" in page) for page in pages] == [False] * 3 + [True] * 2
    assert not any("Somewhere" in page for page in pages[3:])
    assert all(text in pages[0] for text in ("Somewhere", "Mozambique (SIMULATED)", "broken/refusal", "failed"))
    assert "did not clearly change" in pages[1]
    page = (batch / "reports/all/brief/report.html").read_text(encoding="utf-8")
    runs = [run.parent for run in (batch / "reports").glob("[!a]*/*/run.json")]
    assert len(runs) == 9 and all(f"{run.parent.name}/{run.name}" in page for run in runs)


def test_each_country_has_its_own_two_pages_and_a_workbook(batch):
    folder = batch / "unzipped/all/brief/briefs"
    real, invented = (pages_of(folder / f"{name}.pdf") for name in ("Somewhere", "simulated_Mozambique"))
    assert len(real) == len(invented) == 2 and all("SIMULATED DATA" in page for page in invented)
    assert "SIMULATED" not in " ".join(real) and "SIMULATED DATA" in (folder / "simulated_Mozambique.html").read_text(
        "utf-8"
    )
    sheets = read_excel(folder / "Somewhere.xlsx", None)
    mapped = gpd.read_file(batch / "reports/first/map/maps/areas.gpkg").set_index("area")
    areas = sheets["Areas"].set_index("Area")
    np.testing.assert_allclose(areas.Estimate[mapped.index], mapped.estimate)
    assert {name for title in sheets if title != "About" for name in sheets[title]} <= set(sheets["About"].Name)
    assert all("SIMULATED DATA" in sheet for sheet in read_excel(folder / "simulated_Mozambique.xlsx", None).values())


def test_the_brief_in_french(batch):
    folder = batch / "reports/all/note"
    text = " ".join(pages_of(folder / "report.pdf"))
    assert len(pages_of(folder / "report.pdf")) == 5 and "Page 1 sur 5" in text and "DONNÉES SIMULÉES" in text
    assert re.search(r"\d,\d %", text) and not re.search(r"\d\.\d ?%|\b(the|and|with|of|Table|Figure \d)\b", text)
    page = (folder / "briefs/Somewhere.html").read_text(encoding="utf-8")
    assert '<html lang="fr">' in page and "<b>part" not in page and "=Quelque <b>part" in text
    assert read_excel(folder / "briefs/Somewhere.xlsx", "Explications").Signification[0] == "=Quelque <b>part"


@pytest.mark.parametrize("run", ["first/map", "first/surface", "all/brief"])
@pytest.mark.parametrize("width", [1280, 360])
def test_pointing_at_or_tapping_an_area_shows_its_estimate(batch, tab, run, width):
    layer = gpd.read_file(batch / "reports" / run.replace("all/brief", "first/map") / "maps/areas.gpkg").set_index(
        "area"
    )
    tab.open(batch / "reports" / run / "report.html", width)
    shown = "[...document.querySelectorAll('.spots b')].filter(b => b.offsetWidth).map(b => b.textContent)"
    places = tab.evaluate("""(() => {
        const spots = document.querySelector('.spots'), picture = spots.parentNode;
        picture.scrollIntoView({block: 'center'});
        const box = picture.getBoundingClientRect(), at = (b, name) => parseFloat(b.style.getPropertyValue(name)) / 100;
        return Object.fromEntries([...spots.querySelectorAll('b')].map(b =>
            [b.textContent.split(':')[0], [box.x + box.width * at(b, '--x'), box.y + box.height * at(b, '--y')]]));
    })()""")
    assert set(places) == set(layer.index) and tab.evaluate(shown) == []
    assert places["Niassa"][1] < places["Gaza"][1] and places["Tete"][0] < places["Nampula"][0]
    for name in ("Niassa", "Gaza"):
        x, y = places[name]
        if width > 400:
            tab.call("Input.dispatchMouseEvent", type="mouseMoved", x=x, y=y)
        else:
            tab.call("Input.dispatchTouchEvent", type="touchStart", touchPoints=[{"x": x, "y": y}])
            tab.call("Input.dispatchTouchEvent", type="touchEnd", touchPoints=[])
            wait_for(lambda: any(text.startswith(name) for text in tab.evaluate(shown)), 10)  # noqa: B023
        row = 100 * layer.loc[name, ["estimate", "lower", "upper"]]
        expected = f"{name}: {row.estimate:.1f}% (95% interval {row.lower:.1f}% to {row.upper:.1f}%)"
        assert [text[: len(expected)] for text in tab.evaluate(shown)] == [expected]
        assert tab.evaluate("document.documentElement.scrollWidth") <= width
    tab.call("Input.dispatchMouseEvent", type="mouseMoved", x=0, y=0)


def test_one_table_holds_all_estimates(batch):
    table = pd.read_csv(batch / "reports/estimates.csv")
    assert set(table.analysis) == {"map", "refusal", "overview", "lag", "risk", "surface", "districts"}
    assert set(table.survey[table.simulated]) == {"invented"}
    assert (table.lower <= table.upper).sum() == table.estimate.count()
