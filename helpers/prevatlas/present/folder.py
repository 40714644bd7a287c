"""The files of one run: its tables, pictures, layers and estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

from prevatlas.files.export import write_csv
from prevatlas.methods.results import ESTIMATE_COLUMNS
from prevatlas.runs.format import PRIVATE
from prevatlas.runs.surface import SURFACE, Raster

_UNKNOWN_CRS = 'LOCAL_CS["Undefined Cartesian SRS",UNIT["metre",1]]'


@dataclass
class Record:
    """What a result leaves in its run folder for the index, the brief and later models.

    Attributes:
        estimates: rows of ``tables/estimates.csv``, which has the same columns in every run.
        layers: polygons with their values, by the name of their file in ``maps/``.
        tables: further tables that may be shared, by name.
        private: tables with no value withheld, for a later model. Nothing that is shared includes them.
        surface: a predicted surface.
        handover: facts for ``summary.json``.
        notes: for the data checks.
    """

    estimates: list[pd.DataFrame] = field(default_factory=list)
    layers: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    private: dict[str, pd.DataFrame] = field(default_factory=dict)
    surface: Raster | None = None
    handover: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add_estimates(self, quantity: str, estimator: str, level: str, table: pd.DataFrame) -> None:
        """Add a table's estimates, with their errors and limits, under its rows' names."""
        keys = {"quantity": quantity, "estimator": estimator, "level": level, "name": table.index.map(str)}
        values = {name: table[name].to_numpy() for name in ESTIMATE_COLUMNS}
        self.estimates.append(pd.DataFrame(keys | values))

    def __add__(self, other: "Record") -> "Record":
        """Both records as one."""
        return Record(
            self.estimates + other.estimates,
            self.layers | other.layers,
            self.tables | other.tables,
            self.private | other.private,
            self.surface or other.surface,
            self.handover | other.handover,
            self.notes + other.notes,
        )


def file_name(name: str) -> str:
    """The name, with an underscore for each character that a file system might refuse."""
    return "".join(letter if letter.isalnum() or letter in "._-" else "_" for letter in name)


class RunFolder:
    """Writes a run's files. ``marks`` are columns that every row gets, such as ``simulated``."""

    def __init__(self, path: str | Path) -> None:
        """Nothing is made until something is written."""
        self.path = Path(path)

    def file(self, subfolder: str, name: str) -> Path:
        """Where a file goes."""
        (self.path / subfolder).mkdir(parents=True, exist_ok=True)
        return self.path / subfolder / file_name(name)

    def write_table(self, name: str, table: pd.DataFrame, marks: Mapping[str, bool], subfolder: str = "tables") -> None:
        """Save a table as CSV."""
        write_csv(table.assign(**marks), self.file(subfolder, f"{name}.csv"))

    def write(self, record: Record, marks: Mapping[str, bool], tags: dict[str, str]) -> None:
        """Save a record's files. ``tags`` go into its GeoTIFF."""
        for name, table in record.tables.items():
            self.write_table(name, table, marks)
        for name, table in record.private.items():
            self.write_table(name, table, marks, PRIVATE)
        for name, layer in record.layers.items():
            layer = layer.assign(**marks).reset_index()
            layer.set_crs(layer.crs or _UNKNOWN_CRS).to_file(self.file("maps", f"{name}.gpkg"), layer=name)
        if record.surface:
            record.surface.write(self.file("maps", SURFACE), tags)
