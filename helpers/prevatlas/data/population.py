"""Where people live: the cells of a population grid, each with its area and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import KDTree

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.grid_cells import GridCells, TableColumns, from_raster, from_table
from prevatlas.data.layers import RESIDENCE, is_raster, layer_at
from prevatlas.data.scales import as_shares
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, some
from prevatlas.files.columns import match_column
from prevatlas.files.geodata import parse_crs
from prevatlas.files.tables import read_table
from prevatlas.notes import Note, NoteKind, Severity, as_notes, caution, warn_of_checks

_NEAR_KM = 10  # as far as DHS displaces a position
_OWN = ["area", "people", "_density"]
NoData = float | Mapping[str, float] | None
"""The value that marks a blank: one for all, or one for ``people`` and for each covariate by name."""


@dataclass(frozen=True)
class PopulationGrid:
    """``cells`` holds ``area``, ``people`` and the covariates, and ``xy`` their centres. Every area has some."""

    cells: pd.DataFrame = field(repr=False)
    xy: np.ndarray = field(repr=False)
    crs: CRS | None
    notes: tuple[Note, ...]

    @property
    def covariates(self) -> list[str]:
        return list(self.cells.columns.difference(_OWN, sort=False))

    def urban_shares(self) -> pd.Series | None:
        """The share of each area's people who live in towns, if the cells have a residence."""
        column = match_column(self.cells, RESIDENCE)
        if column is None:
            return None
        urban = self.cells.people.where(self.cells[column].astype("str").str.casefold() == "urban", 0)
        by_area = self.cells.area.astype(object)
        return (urban.groupby(by_area).sum() / self.cells.people.groupby(by_area).sum()).rename("proportion")

    def at(self, survey: Survey) -> pd.DataFrame:
        """The cell at each of a survey's locations; blank where no inhabited cell is near."""
        points = survey.project(self.xy, self.crs)
        tree = KDTree(points)
        distance, nearest = tree.query(survey.project(survey.locations))
        gaps = tree.query(points[:: max(1, len(points) // 500)], [2, 3])[0]  # a cell that is partly urban comes twice
        reach = max(3 * np.median(gaps[:, 1]), _NEAR_KM)
        return self.cells.iloc[nearest].reset_index(drop=True).where(pd.Series(distance <= reach), axis=0)


def population_grid(
    source: str | Path | pd.DataFrame,
    survey: Survey,
    *,
    covariates: Mapping[str, str | Path] | None = None,
    urban_share: pd.Series | None = None,
    density: bool = False,
    people: str = "people",
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    nodata: NoData = None,
) -> PopulationGrid:
    """The people on the survey's map, for a geoadditive fit's ``by_area`` and ``plot``.

    Args:
        source: a GeoTIFF; or a table of cells with their positions, their people and any covariates.
        survey: with its areas.
        covariates: a GeoTIFF or polygons for each covariate. Residence is 1 in towns, or polygons of the towns.
        urban_share: by area. Its densest cells are taken as urban, until they hold that share of its people.
        density: whether the GeoTIFF holds people per km², not per cell.
        people: a table's column of people.
        x, y, crs: a table's columns of positions and their system, if they are not the survey's.
        nodata: the value that marks a blank, where a file does not declare it; or one for ``people`` and for each
            covariate, by name.

    >>> cells = pd.DataFrame({"longitude": 35.0, "latitude": [-15.78, -15.82], "people": [100, 900]})
    >>> shares = pd.Series(0.9, villages.boundaries.names)
    >>> pa.population_grid(cells, villages, urban_share=shares).cells.query("people > 1").residence.tolist()
    ['urban', 'rural']
    """
    if survey.boundaries is None:
        raise InputError("A population grid needs 'boundaries', to be added up by area.")
    map_crs = survey.boundaries.polygons.crs or survey.crs
    raster = isinstance(source, str | Path) and is_raster(source)
    if map_crs is None and (raster or covariates):
        raise InputError("A GeoTIFF cannot be laid on a map with no coordinate system. Give the 'crs'.")
    coded: list[str] = []
    if isinstance(source, str | Path) and raster and map_crs:
        found = from_raster(source, survey.boundaries, map_crs, density, blank_code(nodata, "people"))
    else:
        table = source if isinstance(source, pd.DataFrame) else read_table(source, keep_totals=True)
        table, coded = _without_codes(table, nodata, people)
        columns = TableColumns(x or str(survey.x), y or str(survey.y), people, parse_crs(crs) if crs else survey.crs)
        found = from_table(table, columns, survey.boundaries, map_crs)
    cells, xy, notes = _inhabited(found, survey.boundaries)
    for name, file in (covariates or {}).items():
        assert map_crs
        cells[name] = layer_at(name, file, xy, map_crs, blank_code(nodata, name))
    for name in (*(covariates or {}), *cells.columns.intersection(coded)):
        notes += _fill_blanks(cells, xy, name)
    if urban_share is not None:
        if match_column(cells, RESIDENCE):
            raise InputError("The population has a residence already. Give that or 'urban_share', not both.")
        cells, xy = _split_by_density(cells, xy, urban_shares(urban_share, survey.boundaries.names, survey.boundaries))
        notes.append("Each area's densest cells are taken as urban, until they hold its urban share.")
    grid = PopulationGrid(cells, xy, map_crs, as_notes(notes, NoteKind.GRID))
    warn_of_checks(grid.notes)
    return grid


def blank_code(nodata: NoData, name: str) -> float | None:
    """The value that marks a blank in one covariate, or in ``people``."""
    return nodata.get(name) if isinstance(nodata, Mapping) else nodata


def _without_codes(table: pd.DataFrame, nodata: NoData, people: str) -> tuple[pd.DataFrame, list[str]]:
    """The table with blanks for its codes, and the columns that had any."""
    coded = {}
    for name, values in table.select_dtypes("number").items():
        rows = values == blank_code(nodata, "people" if name == match_column(table, people) else str(name))
        if rows.any():
            coded[str(name)] = values.mask(rows)
    return table.assign(**coded), list(coded)


def _inhabited(found: GridCells, boundaries: Boundaries) -> GridCells:
    """The cells on the map in which people live. An area with none gets one at its middle."""
    lived = (found.table.area.notna() & (found.table.people > 0)).to_numpy()
    if not lived.any():
        raise InputError("Nobody in the population grid lives on the map. Check its coordinates.")
    cells = found.table[lived]
    xy = found.xy[lived]
    notes = list(found.notes)
    polygons = boundaries.polygons
    empty = polygons.index.difference(cells.area.unique())
    if len(empty):
        shapes = [shape if shape.area else polygons.union_all() for shape in polygons.geometry[empty]]
        spots = shapely.get_coordinates(shapely.point_on_surface(shapes))
        stand_ins = found.table.iloc[KDTree(found.xy).query(spots)[1]].assign(area=empty, people=1e-9)
        cells = pd.concat([cells, stand_ins])
        xy = np.vstack([xy, spots])
        text = f"The population grid has nobody in {some(empty)}: the estimate there is that of its middle."
        notes.append(caution(text, NoteKind.GRID))
    return GridCells(cells.reset_index(drop=True), xy, notes)


def _fill_blanks(cells: pd.DataFrame, xy: np.ndarray, name: str) -> list[str]:
    """Give a covariate's blank cells the nearest value."""
    blank = cells[name].isna().to_numpy()
    if not blank.any():
        return []
    share = cells.people[blank].sum() / cells.people.sum()
    if share > 0.5:
        raise InputError(
            f"The layer '{name}' is blank where {share:.0%} of people live. Check that it covers the map, and that its"
            " no-data value is not a real one, such as 0."
        )
    values = cells[name].to_numpy(copy=True)
    values[blank] = values[~blank][KDTree(xy[~blank]).query(xy[blank])[1]]
    cells[name] = values
    text = f"'{name}' is blank where {share:.1%} of people live: the nearest value is used."
    return [Note(text, NoteKind.GRID, Severity.CAUTION if share > 0.1 else Severity.INFO)]


def urban_shares(given: pd.Series, areas: pd.Index, boundaries: Boundaries | None) -> pd.Series:
    """The user's shares as proportions, one for each of the ``areas``. With a map, names are matched as elsewhere."""
    if not (isinstance(given, pd.Series) and pd.api.types.is_numeric_dtype(given)):
        raise InputError("'urban_share' must be a Series of numbers, indexed by area.")
    names = boundaries.match(given.index.to_series(), "The urban shares") if boundaries else given.index
    if names.dropna().duplicated().any():
        raise InputError("The urban shares name an area twice. Give one for each.")
    shares = pd.Series(given.to_numpy(dtype=float), names.to_numpy())
    shares = shares[shares.index.notna()].reindex(areas)
    shares = as_shares(shares, str(given.name), "The urban shares")
    if len(bad := shares.index[~shares.between(0, 1)]):
        raise InputError(f"There is no urban share between 0 and 100% for {some(bad)}. Give one for every area.")
    return shares


def _split_by_density(cells: pd.DataFrame, xy: np.ndarray, shares: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """The cells at which an area's share is reached are partly urban, and appear twice."""
    levels = cells.people.groupby([cells.area, -cells._density]).sum()
    areas = levels.index.get_level_values(0)
    wanted = levels.groupby(level=0).transform("sum") * shares[areas].to_numpy()
    part = ((wanted - (levels.groupby(level=0).cumsum() - levels)) / levels).clip(0, 1)
    urban = part.reindex(pd.MultiIndex.from_arrays([cells.area, -cells._density])).to_numpy()
    kinds = {"urban": urban, "rural": 1 - urban}
    both = pd.concat(cells.assign(people=cells.people * f, **{RESIDENCE: kind})[f > 0] for kind, f in kinds.items())
    return both.reset_index(drop=True), xy[both.index]
