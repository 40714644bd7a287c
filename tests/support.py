"""Builders that several tests and benchmarks use."""

import ast
import json
import shutil
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy.special import expit
from typer.testing import CliRunner

from prevatlas.batch.cli import app

ROOT = Path(__file__).parents[1]


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def prevatlas(*arguments, cwd):
    """Run the command line in this process, so that all batches share one starter and its loaded libraries."""
    with chdir(cwd):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return subprocess.CompletedProcess(arguments, result.exit_code, result.stdout, result.stderr)


def prevatlas_process(*arguments, cwd):
    """Run the command line as a user does."""
    command = [sys.executable, "-m", "prevatlas", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, encoding="utf-8", timeout=800)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.1)
    return result


def pdf_text(file, *options):
    program = shutil.which("pdftotext") or pytest.skip("poppler is not installed")
    return subprocess.run([program, *options, file, "-"], capture_output=True, encoding="utf-8").stdout


def squares(corners, names=None):
    names = names or [f"area {k:02d}" for k in range(len(corners))]
    return gpd.GeoDataFrame({"district": names}, geometry=[shapely.box(x, y, x + 1, y + 1) for x, y in corners])


def grid(columns, rows):
    return squares([(x, y) for x in range(columns) for y in range(rows)])


def voronoi_map(size, seed=0):
    points = shapely.multipoints(np.random.default_rng(seed).random((size, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(points)), shapely.box(0, 0, 1, 1))
    return gpd.GeoDataFrame({"district": [f"area {k:03d}" for k in range(size)]}, geometry=cells)


def counts_for(polygons, seed=0):
    """Simulated survey and clinic counts that follow one smooth surface."""
    rng = np.random.default_rng(seed)
    x, y = (shapely.get_coordinates(polygons.centroid) / polygons.total_bounds[2:]).T
    surface = 0.6 * np.sin(5 * x) * np.cos(4 * y) - 2.2
    table = pd.DataFrame({"district": polygons.district, "survey_tested": 400, "anc_tested": 800})
    for source, slope in {"survey": 1, "anc": 0.9}.items():
        risk = expit(slope * surface + rng.normal(0, 0.1, len(x)))
        table[f"{source}_positive"] = rng.binomial(table[f"{source}_tested"], risk)
    return table


def people(clusters=30, seed=0, most=12):
    """A small simulated sample: clusters of unequal size on a plane of 100 by 100."""
    rng = np.random.default_rng(seed)
    xy = rng.uniform(1, 100, (clusters, 2))
    cluster = np.repeat(np.arange(clusters), rng.integers(1, most + 1, clusters))
    n = len(cluster)
    frame = pd.DataFrame({"cluster": cluster, "x": xy[cluster, 0], "y": xy[cluster, 1], "stratum": cluster % 3})
    frame = frame.assign(wealth=rng.normal(size=n), sex=rng.choice(["female", "male"], n), w=rng.uniform(0.5, 2, n))
    logit = 0.5 * frame.wealth + 0.4 * (frame.sex == "male") + 1.2 * np.sin(frame.x / 15) * np.cos(frame.y / 25) - 0.4
    return frame.assign(out=(rng.random(n) < expit(logit)).astype(int))


_PROBE = """
import errno, json, os, pathlib, time
if action == "fail":
    raise ValueError("two\\n<b>lines")
if action == "die":
    os._exit(1)
if action == "fill":
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
if action == "wait":
    pathlib.Path("pid").write_text(str(os.getpid()))
    while not os.path.exists("go"):
        time.sleep(0.1)
pathlib.Path(output_dir, "threads.json").write_text(json.dumps(os.environ["OPENBLAS_NUM_THREADS"]))
print(value)
"""


def write_probe(path):
    """A notebook that needs no library."""
    import nbformat

    parameters = nbformat.v4.new_code_cell(
        'action = "pass"\nvalue = 0\noutput_dir = None', metadata={"tags": ["parameters"]}
    )
    cells = [parameters, nbformat.v4.new_code_cell(_PROBE)]
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata={"language_info": {"name": "python"}}), path)


def add_made_up_positions(folder, seed=0):
    """Give DHS's model survey in this folder a GPS file and a map. Each of its regions gets three districts."""
    import prevatlas as pa

    households = pa.read_dhs(folder, indicator="itn_owned").frame
    clusters = households.groupby("cluster")[["region", "residence"]].first()
    rng = np.random.default_rng(seed)
    table = {
        "DHSCLUST": clusters.index,
        "LONGNUM": 10 + clusters.region.cat.codes + rng.uniform(0.02, 0.98, len(clusters)),
        "LATNUM": 5 + rng.uniform(0.02, 2.98, len(clusters)),
        "URBAN_RURA": np.where(clusters.residence == "urban", "U", "R"),
    }
    points = gpd.points_from_xy(table["LONGNUM"], table["LATNUM"], crs=4326)
    gpd.GeoDataFrame({name: list(values) for name, values in table.items()}, geometry=points).to_file(
        folder / "ZZGE61FL.shp"
    )
    districts = squares([(10 + x, 5 + y) for x in range(4) for y in range(3)]).set_crs(4326)
    districts.assign(region=np.repeat([f"Region {k}" for k in range(1, 5)], 3)).to_file(folder / "map.gpkg")


def page_one(folder):
    """The text of a run's first page, on one line."""
    return " ".join(pdf_text(folder / "report.pdf", "-l", "1", "-raw").split())


def run_notebook(name, analyst=None, **parameters):
    """Run a shipped notebook's code in this process, as a batch would but without rendering. Returns its names.

    With ``analyst``, the cells that batches skip run too, and that function gets the value that each cell ends in.
    """
    import nbformat

    names = {}
    for cell in nbformat.read(ROOT / "notebooks" / f"{name}.ipynb", as_version=4).cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type != "code" or ("analyst" in tags and not analyst):
            continue
        code = ast.parse(cell.source)
        last = code.body.pop() if analyst and isinstance(code.body[-1], ast.Expr) else None
        exec(compile(code, name, "exec"), names)
        if last:
            analyst(eval(ast.unparse(last), names))
        if "parameters" in tags:
            names |= parameters
    return names
