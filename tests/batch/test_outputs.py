"""Every analysis notebook on a small survey whose ids and coordinates can be recognised anywhere."""

import re
import zipfile
from pathlib import Path
from urllib.parse import unquote, urlparse

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import prevatlas as pa
from browser import chromium
from support import pdf_text, prevatlas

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
    assert "10 done, 0 unchanged, 2 failed" in result.stdout, result.stderr
    assert result.stderr.count("absent.csv does not exist") == 1 and "its input broken/refusal failed" in result.stderr
    assert prevatlas("bundle", cwd=folder).returncode == 0
    zipfile.ZipFile(folder / "reports.zip").extractall(folder / "unzipped")
    return folder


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
    assert {file.suffix for file in files} == {".html", ".pdf", ".csv", ".json", ".ipynb", ".gpkg", ".txt"}
    for file in files:
        if file.suffix == ".gpkg":
            layer = gpd.read_file(file)
            assert len(layer) == 11 and layer.geom_type.str.contains("Polygon").all()
            text = layer.drop(columns="geometry").to_csv()
        else:
            text = pdf_text(file) if file.suffix == ".pdf" else file.read_text(encoding="utf-8")
        assert not leaks(text), file


def test_every_page_loads_offline_and_fits_a_phone(batch, tmp_path):
    pages = [*(batch / "reports").rglob("*.html"), batch / "unzipped/index.html"]
    assert len(pages) == 12
    with chromium(tmp_path) as tab:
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
    for file in (batch / "reports").rglob("report.pdf"):
        text = pdf_text(file)
        assert all(part in text.split("\f")[0] for part in ["Main findings", "cannot be concluded"]), file
        assert not re.search(r"\bnan\b|\[T\.|Warning", text), file


def test_the_brief_keeps_real_and_simulated_apart(batch):
    pages = pdf_text(batch / "reports/all/brief/report.pdf").split("\f")[:-1]
    assert [("not estimates for any real" in page) for page in pages] == [False] * 3 + [True] * 2 + [False, True]
    assert not any("Somewhere" in page and "not estimates for any real" in page for page in pages)
    assert "did not clearly change" in pages[2] and "broken/refusal failed" in pages[-1]


def test_one_table_holds_all_estimates(batch):
    table = pd.read_csv(batch / "reports/estimates.csv")
    assert set(table.analysis) == {"map", "refusal", "overview", "lag", "risk", "surface", "districts"}
    assert set(table.survey[table.simulated]) == {"invented"}
    assert (table.lower <= table.upper).sum() == table.estimate.count()
