"""A simulated sample in the layout of DHS's files."""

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


def dhs_tables(
    spec: Preset, clusters: pd.DataFrame, people: pd.DataFrame, interviews: dict[str, np.ndarray]
) -> dict[str, RawFile]:
    """The IR, MR, PR, AR and GE tables, as the reader holds them."""
    own = clusters.iloc[people.cluster].reset_index(drop=True)
    region, regions = pd.factorize(own.region, sort=True)
    labels = LABELS | dict.fromkeys(["v024", "hv024"], dict(enumerate(regions, 1)))

    def weight(responded: pd.Series, asked: pd.Series) -> pd.Series:
        """Adjusted for non-response by stratum and sex, and normalised, as DHS does."""
        cells = [own.stratum, people.female]
        adjusted = (
            own.weight
            * (own.weight * asked).groupby(cells).transform("sum")
            / (own.weight * responded).groupby(cells).transform("sum")
        )
        return (1e6 * adjusted / adjusted[responded].mean()).round()

    number, sex, head = people.cluster + 1, 1 + people.female, 1 + people.female_head
    place = {
        "001": number,
        "002": people.household,
        "021": number,
        "022": own.stratum,
        "024": region + 1,
        "025": 2 - people.urban,
    }
    answered = pd.DataFrame({f"v{k}": v for k, v in place.items()} | {"v003": people.line, "v151": head} | interviews)
    response = np.where(people.tested, 1, np.where(people.interviewed, 3, 2))
    selected = people.eligible & people.subsample
    members = {f"hv{k}": v for k, v in place.items()} | {
        "hvidx": people.line,
        "hv005": (1e6 * own.weight / own.weight.mean()).round(),
        "hv027": people.subsample,
        "hv103": people.slept_here,
        "hv104": sex,
        "hv105": people.age,
        "hv106": interviews["v106"],
        "hv219": head,
        "hv270": people.wealth,
        "hv117": people.eligible & people.female,
        "hv118": people.eligible & ~people.female,
        "ha63": np.where(selected & people.female, response, np.nan),
        "hb63": np.where(selected & ~people.female, response, np.nan),
    }
    results = {
        "hivclust": number,
        "hivnumb": people.household,
        "hivline": people.line,
        "hiv03": people.hiv,
        "hiv05": weight(people.tested, selected),
    }
    tables = {"PR": pd.DataFrame(members), "AR": pd.DataFrame(results)[people.tested]}
    if spec.one_interview_file:
        tables["IR"] = answered.assign(aidsex=sex, v005=weight(people.interviewed, people.eligible))[people.interviewed]
    else:
        for kind, rows in {"IR": people.interviewed & people.female, "MR": people.interviewed & ~people.female}.items():
            tables[kind] = answered.assign(v005=weight(rows, people.eligible))[rows]
        tables["MR"] = tables["MR"].drop(columns="v394")  # men are not asked
    tables = {kind: table.astype(float) for kind, table in tables.items()}
    for kind in tables.keys() - {"AR"}:
        tables[kind]["hv000" if kind == "PR" else "v000"] = spec.code[:3]
    tables["GE"] = pd.DataFrame(
        {
            "dhsclust": clusters.index + 1.0,
            "latnum": clusters.latitude.round(6),
            "longnum": clusters.longitude.round(6),
            "urban_rura": np.where(clusters.urban, "U", "R"),
            "dhsregna": clusters.region,
            "source": np.where(clusters.longitude == 0, "MIS", "GPS"),
        }
    )
    name = f"{spec.code[:2]}{{}}{spec.code[2:]}FL.{{}}".format
    return {
        kind: RawFile(name(kind, "shp" if kind == "GE" else "DTA"), table, labels, True)
        for kind, table in tables.items()
    }


def write_files(
    folder: Path, files: dict[str, RawFile], antenatal: pd.DataFrame, areas: pd.DataFrame, boundaries: Boundaries
) -> Path:
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(
            f"{folder} is not empty. Simulated files have DHS's names and could replace real ones: choose a new folder."
        )
    folder.mkdir(parents=True, exist_ok=True)
    for kind, file in files.items():
        with tempfile.TemporaryDirectory() as scratch:
            target = Path(scratch, file.name)
            if kind == "GE":
                points = gpd.points_from_xy(file.table.longnum, file.table.latnum, crs=4326)
                gpd.GeoDataFrame(file.table.rename(columns=str.upper), geometry=points).to_file(target)
            else:
                _write_stata(file, target, "m" if kind == "MR" else "")
            with zipfile.ZipFile(
                folder / f"{file.name[:6]}{'FL' if kind == 'GE' else 'DT'}.zip", "w", zipfile.ZIP_DEFLATED
            ) as archive:
                for part in sorted(Path(scratch).iterdir()):
                    archive.write(part, part.name)
    write_csv(antenatal.assign(simulated=True), folder / "antenatal.csv")
    write_csv(
        areas.rename(columns={"prevalence": "true_prevalence"}).rename_axis("district").assign(simulated=True),
        folder / "areas.csv",
    )
    boundaries.polygons.rename_axis("district").to_file(folder / "boundaries.gpkg")
    return folder


def _write_stata(file: RawFile, target: Path, prefix: str) -> None:
    numbers = file.table.select_dtypes("number").apply(pd.to_numeric, downcast="integer")
    table = file.table.assign(**numbers).add_prefix(prefix)
    labels = {prefix + name: values for name, values in file.labels.items() if name in file.table}
    table.to_stata(
        target, write_index=False, value_labels=labels, data_label=SIMULATED_LABEL, time_stamp=datetime(2000, 1, 1)
    )
