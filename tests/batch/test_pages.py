"""Names in Arabic and Amharic; long tables; and a brief with no boundaries."""

import re

import numpy as np
import pandas as pd
import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

from browser import chromium
from prevatlas.batch.render import _ENGLISH, _pdf
from prevatlas.present import scripts
from prevatlas.present.style import new_figure, to_png
from prevatlas.runs.format import read_summary
from prevatlas.runs.surface import Raster
from support import counts_for, page_one, pdf_text, people, prevatlas, voronoi_map

pytestmark = pytest.mark.slow

ARABIC, AMHARIC = "شمال دارفور", "አማራ"
RARE = "\U00016ad0\U00016ad1"  # Bassa Vah, for which a computer seldom has a font
PARAMETERS = """
surveys:
  - {id: named, country: Here, area_table: {file: table.csv}, boundaries: map.gpkg, analyses: [districts]}
  - id: bare
    country: There
    data: {table: people.csv, x: lon, y: lat, crs: 4326, cluster: cluster}
    analyses: [surface]
analyses:
  - {id: districts, notebook: district_estimates, parameters: {draws: 400}}
  - {id: surface, notebook: muleia2020_geoadditive, parameters: {formula: out ~ 1, kernels: [], filters: {}}}
  - {id: brief, notebook: policy_brief}
"""


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scripts")
    polygons = voronoi_map(60)
    polygons.loc[:2, "district"] = [ARABIC, AMHARIC, RARE]
    polygons.set_crs(4326).to_file(folder / "map.gpkg")
    table = counts_for(polygons).filter(regex="^(?!anc)")
    table.loc[0, "survey_positive"] = 200
    table.to_csv(folder / "table.csv", index=False)
    frame = people(300, most=20)
    frame.assign(lon=frame.x / 20, lat=frame.y / 20).to_csv(folder / "people.csv", index=False)
    (folder / "p.yaml").write_text(PARAMETERS)
    result = prevatlas("run", "p.yaml", cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder / "reports"


def test_a_right_to_left_name_does_not_move_the_number_after_it(reports, tmp_path):
    scripts_text = f"{ARABIC} (50.0%), {ARABIC} 12"
    (page := tmp_path / "page.html").write_text(f"<meta charset=utf-8><p>{scripts.isolated(scripts_text)}</p>", "utf-8")
    left_edges = """(() => {
        const text = document.querySelector('p').firstChild, range = document.createRange();
        return [text.data.indexOf('ش'), text.data.indexOf('5'), text.data.lastIndexOf('ش'), text.data.indexOf('1')]
            .map(at => (range.setStart(text, at), range.setEnd(text, at + 1), range.getBoundingClientRect().x));
    })()"""
    with chromium(tmp_path / "profile") as tab:
        tab.open(page, 800)
        assert np.all(np.diff(tab.evaluate(left_edges)) > 0)
    html = (reports / "named/districts/report.html").read_text(encoding="utf-8")
    assert html.count(f"\u2067{ARABIC}\u2069") == html.count(ARABIC) > 2
    assert read_summary(reports / "named/districts")["findings"][0].count(f" {ARABIC} has") == 1


def test_page_one_names_a_font_that_is_lacking(reports):
    if not scripts.missing_fonts([RARE]):
        pytest.skip("this computer has a font for Bassa Vah")
    assert "Noto Sans Bassa" in page_one(reports / "named/districts")
    assert "Noto Sans Bassa" in " ".join(pdf_text(reports / "all/brief/briefs/Here.pdf", "-l", "1", "-raw").split())
    assert "Noto" not in page_one(reports / "bare/surface")


def triangle_font(file, letters):
    pen = TTGlyphPen(None)
    pen.moveTo((50, 0))
    pen.lineTo((300, 700))
    pen.lineTo((550, 0))
    pen.closePath()
    names = [".notdef", *(f"letter{k}" for k in range(len(letters)))]
    font = FontBuilder(1000)
    font.setupGlyphOrder(names)
    font.setupCharacterMap(dict(zip(map(ord, letters), names[1:], strict=True)))
    font.setupGlyf(dict.fromkeys(names, pen.glyph()))
    font.setupHorizontalMetrics(dict.fromkeys(names, (600, 50)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular", "psName": "Triangles"})
    font.setupOS2()
    font.setupPost()
    font.save(file)


@pytest.mark.filterwarnings("error:Glyph")
def test_an_installed_font_is_used_in_figures_and_the_pdf(tmp_path, monkeypatch):
    triangle_font(tmp_path / "triangles.ttf", AMHARIC)
    monkeypatch.setattr(scripts, "_installed", lambda: [str(tmp_path / "triangles.ttf")])
    monkeypatch.setattr(scripts, "_installed_font", scripts._installed_font.__wrapped__)
    assert scripts.missing_fonts([AMHARIC, ARABIC, "ሀ"]) == ["Noto Sans Ethiopic"]
    assert scripts.missing_fonts([AMHARIC, ARABIC]) == []
    figure = new_figure(1)
    figure.add_subplot().set_yticks([0, 1], ["Latin", AMHARIC])
    assert to_png(figure, False)
    assert b"Triangles" in _pdf(f"<p>{AMHARIC}</p>", _ENGLISH | {"title": "", "marks": []})


def test_long_tables_are_whole_in_the_appendix(reports):
    body, appendix = pdf_text(reports / "named/districts/report.pdf", "-layout").split("Appendix\n")
    rows = [len(re.findall(r"(?m)^ *area \d+ .*\(.*\)", part)) for part in (body, appendix)]
    assert rows[0] <= 20 and rows[1] == 2 * 57


def test_without_boundaries_the_brief_shows_the_surface(reports):
    text = " ".join(pdf_text(reports / "all/brief/briefs/There.pdf", "-raw").split())
    assert read_summary(reports / "bare/surface")["findings"][0] in text and "whole country" not in text
    assert (reports / "all/brief/maps/map_There.png").is_file()
    surface = Raster.read(reports / "bare/surface/maps/surface.tif")
    frame = people(300, most=20)
    rows = ((surface.north - frame.y / 20) // surface.side).astype(int)
    columns = ((frame.x / 20 - surface.west) // surface.side).astype(int)
    truth = np.sin(frame.x / 15) * np.cos(frame.y / 25)
    assert pd.Series(surface.bands["estimate"][rows, columns]).corr(truth) > 0.8
