"""A simulated sample in the layout of DHS's files.

DHS names each file by its kind: PR has the members of households, IR the interviews with women, MR those with men, AR
the results of HIV tests, and GE the positions of clusters.
"""

import tempfile
import zipfile
from datetime import datetime
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.dhs.files import RawFile
from prevatlas.data.dhs.read import SIMULATED_LABEL
from prevatlas.errors import InputError
from prevatlas.files.export import write_csv
from prevatlas.simulation.blemishes import LABELS
from prevatlas.simulation.presets import Preset

_WEIGHT_SCALE = 1e6  # DHS stores weights as whole numbers, with six implied decimals
_BLOOD_TAKEN = 1
_NOT_PRESENT = 2
_REFUSED = 3


def dhs_tables(
    spec: Preset, clusters: pd.DataFrame, people: pd.DataFrame, interviews: dict[str, np.ndarray]
) -> dict[str, RawFile]:
    """Lay a sample out as the PR, AR, IR, MR and GE tables, as the reader holds them."""
    people = people.join(clusters[["stratum", "weight", "region"]], on="cluster")
    region, region_names = pd.factorize(people.region, sort=True)
    labels = LABELS | dict.fromkeys(["v024", "hv024"], dict(enumerate(region_names, 1)))
    address = pd.DataFrame(
        {
            "v001": people.cluster + 1,
            "v002": people.household,
            "v021": people.cluster + 1,  # the primary sampling unit
            "v022": people.stratum,
            "v024": region + 1,
            "v025": 2 - people.urban,  # 1 is urban, and 2 rural
        }
    )
    survey_code = spec.code[:3]
    members = _household_members(people, address, education=interviews["v106"])
    tables = {
        "PR": members.astype(float).assign(hv000=survey_code),
        "AR": _test_results(people).astype(float),
    }
    for kind, table in _interview_tables(people, address, interviews, spec.one_interview_file).items():
        tables[kind] = table.astype(float).assign(v000=survey_code)
    tables["GE"] = _positions(clusters)
    files = {}
    for kind, table in tables.items():
        ending = "shp" if kind == "GE" else "DTA"
        files[kind] = RawFile(f"{spec.code[:2]}{kind}{spec.code[2:]}FL.{ending}", table, labels, True)
    return files


def _response_weight(people: pd.DataFrame, responded: pd.Series, asked: pd.Series) -> pd.Series:
    """Adjust the weights for non-response by stratum and sex, and normalise them, as DHS does."""
    cells = [people.stratum, people.female]
    total_asked = (people.weight * asked).groupby(cells).transform("sum")
    total_responded = (people.weight * responded).groupby(cells).transform("sum")
    adjusted = people.weight * total_asked / total_responded
    return (_WEIGHT_SCALE * adjusted / adjusted[responded].mean()).round()


def _household_members(people: pd.DataFrame, address: pd.DataFrame, education: np.ndarray) -> pd.DataFrame:
    """Make the PR table, with a row for every adult. Sex is 1 for men and 2 for women."""
    blood_test = np.select([people.tested, people.interviewed], [_BLOOD_TAKEN, _REFUSED], _NOT_PRESENT)
    selected = people.eligible & people.subsample
    return address.add_prefix("h").assign(
        hvidx=people.line,
        hv005=(_WEIGHT_SCALE * people.weight / people.weight.mean()).round(),
        hv027=people.subsample,
        hv103=people.slept_here,
        hv104=1 + people.female,
        hv105=people.age,
        hv106=education,
        hv219=1 + people.female_head,
        hv270=people.wealth,
        hv117=people.eligible & people.female,
        hv118=people.eligible & ~people.female,
        ha63=np.where(selected & people.female, blood_test, np.nan),
        hb63=np.where(selected & ~people.female, blood_test, np.nan),
    )


def _test_results(people: pd.DataFrame) -> pd.DataFrame:
    """Make the AR table, with a row for everyone who was tested."""
    columns = {
        "hivclust": people.cluster + 1,
        "hivnumb": people.household,
        "hivline": people.line,
        "hiv03": people.hiv,
        "hiv05": _response_weight(people, people.tested, people.eligible & people.subsample),
    }
    return pd.DataFrame(columns)[people.tested]


def _interview_tables(
    people: pd.DataFrame, address: pd.DataFrame, interviews: dict[str, np.ndarray], one_file: bool
) -> dict[str, pd.DataFrame]:
    """Make the IR and MR tables, or with ``one_file`` an IR table of both sexes."""
    answers = pd.DataFrame(dict(address, v003=people.line, v151=1 + people.female_head, **interviews))

    def table_of(responded: pd.Series) -> pd.DataFrame:
        return answers.assign(v005=_response_weight(people, responded, people.eligible))[responded]

    if one_file:
        answers["aidsex"] = 1 + people.female
        return {"IR": table_of(people.interviewed)}
    women = table_of(people.interviewed & people.female)
    men = table_of(people.interviewed & ~people.female)
    return {"IR": women, "MR": men.drop(columns="v394")}  # men are not asked about visits to a health facility


def _positions(clusters: pd.DataFrame) -> pd.DataFrame:
    """Make the GE table. A cluster with no position lies at 0, 0."""
    return pd.DataFrame(
        {
            "dhsclust": clusters.index + 1.0,
            "latnum": clusters.latitude.round(6),
            "longnum": clusters.longitude.round(6),
            "urban_rura": np.where(clusters.urban, "U", "R"),
            "dhsregna": clusters.region,
            "source": np.where(clusters.longitude == 0, "MIS", "GPS"),
        }
    )


def write_files(
    folder: Path, files: dict[str, RawFile], antenatal: pd.DataFrame, areas: pd.DataFrame, boundaries: Boundaries
) -> Path:
    """Write each of DHS's files in a zip of its own, with the antenatal sites, the true values by area and the map."""
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(
            f"{folder} is not empty. Simulated files have DHS's names and could replace real ones: choose a new folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for kind, file in files.items():
        _write_zip(kind, file, folder)
    write_csv(antenatal.assign(simulated=True), folder / "antenatal.csv")
    truth = areas.rename(columns={"prevalence": "true_prevalence"}).rename_axis("district")
    write_csv(truth.assign(simulated=True), folder / "areas.csv")
    boundaries.polygons.rename_axis("district").to_file(folder / "boundaries.gpkg")
    return folder


def _write_zip(kind: str, file: RawFile, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        target = Path(scratch, file.name)
        if kind == "GE":
            _write_shapefile(file.table, target)
            zip_name = f"{file.name[:6]}FL.zip"
        else:
            _write_stata(file, target, prefix="m" if kind == "MR" else "")
            zip_name = f"{file.name[:6]}DT.zip"
        with zipfile.ZipFile(folder / zip_name, "w", zipfile.ZIP_DEFLATED) as archive:
            for part in sorted(Path(scratch).iterdir()):
                archive.write(part, part.name)


def _write_shapefile(table: pd.DataFrame, target: Path) -> None:
    points = gpd.points_from_xy(table.longnum, table.latnum, crs=4326)
    gpd.GeoDataFrame(table.rename(columns=str.upper), geometry=points).to_file(target)


def _write_stata(file: RawFile, target: Path, prefix: str) -> None:
    """Write a table with this prefix on its variables. The date is fixed, so that a seed gives the same bytes."""
    numbers = file.table.select_dtypes("number").apply(pd.to_numeric, downcast="integer")
    table = file.table.assign(**numbers).add_prefix(prefix)
    labels = {prefix + name: values for name, values in file.labels.items() if name in file.table}
    table.to_stata(
        target,
        write_index=False,
        variable_labels=file.titles,
        value_labels=labels,
        data_label=SIMULATED_LABEL,
        time_stamp=datetime(2000, 1, 1),
    )
