"""Where people live: the cells of a population grid, each with its area and covariates.

A model's estimate for an area is its average over the area's cells, weighted by their people. So every area needs at
least one cell, and every cell a value of each covariate: gaps are filled from the nearest cell, with a note. Where
only each area's urban share is known, its densest cells are taken as its towns.
"""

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
from prevatlas.data.layers import RESIDENCE, LayerSource, is_raster, layer_at
from prevatlas.data.scales import as_shares
from prevatlas.data.survey import Survey
from prevatlas.errors import InputError, some
from prevatlas.files.columns import match_column
from prevatlas.files.geodata import parse_crs
from prevatlas.files.tables import read_table
from prevatlas.notes import Note, NoteKind, Severity, as_notes, caution, warn_of_checks

_NEAR_KM = 10  # as far as DHS displaces a position
_NEARLY_NOBODY = 1e-9
_OWN_COLUMNS = ["area", "people", "_density"]
NoData = float | Mapping[str, float] | None
"""The value that marks a blank: one for all, or one for ``people`` and for each covariate by name."""


@dataclass(frozen=True)
class PopulationGrid:
    """The inhabited cells of a map. Every area has some.

    Attributes:
        cells: each cell's ``area``, ``people`` and covariates.
        xy: the cells' centres.
        crs: the coordinate system of the centres, which is the map's.
        notes: how the grid was read, and what was filled in.
    """

    cells: pd.DataFrame = field(repr=False)
    xy: np.ndarray = field(repr=False)
    crs: CRS | None
    notes: tuple[Note, ...]

    @property
    def covariates(self) -> list[str]:
        """The names of the cells' covariates."""
        return list(self.cells.columns.difference(_OWN_COLUMNS, sort=False))

    def urban_shares(self) -> pd.Series | None:
        """Work out the share of each area's people who live in towns.

        Returns:
            The proportions by area, or None if the cells have no residence.
        """
        column = match_column(self.cells, RESIDENCE)
        if column is None:
            return None
        people = self.cells.people
        is_urban = self.cells[column].astype("str").str.casefold() == "urban"
        areas = self.cells.area.astype(object)
        urban_people = people.where(is_urban, 0).groupby(areas).sum()
        return (urban_people / people.groupby(areas).sum()).rename("proportion")

    def at(self, survey: Survey) -> pd.DataFrame:
        """Find the cell at each of a survey's locations.

        Args:
            survey: a survey with coordinates.

        Returns:
            A row of ``cells`` for each location. It is blank if no inhabited cell is within three cells or 10 km.
        """
        centres = survey.project(self.xy, self.crs)
        tree = KDTree(centres)
        distance, nearest = tree.query(survey.project(survey.locations))
        # A cell that is partly urban comes twice, so the third nearest is the first that is surely another.
        step = max(1, len(centres) // 500)
        spacing, _ = tree.query(centres[::step], [3])
        reach = max(3 * np.median(spacing), _NEAR_KM)
        cells = self.cells.iloc[nearest].reset_index(drop=True)
        return cells.where(pd.Series(distance <= reach), axis=0)


def population_grid(
    source: str | Path | pd.DataFrame,
    survey: Survey,
    *,
    covariates: Mapping[str, LayerSource] | None = None,
    urban_share: pd.Series | None = None,
    density: bool = False,
    people: str = "people",
    x: str | None = None,
    y: str | None = None,
    crs: str | int | None = None,
    nodata: NoData = None,
) -> PopulationGrid:
    """Lay a population on the survey's map, for a geoadditive fit's ``by_area`` and ``plot``.

    Args:
        source: a GeoTIFF; or a table of cells with their positions, their people and any covariates.
        survey: a survey that has been placed on a map by ``with_areas``.
        covariates: a GeoTIFF or polygons for each covariate. Residence is 1 in towns, or polygons of the towns.
        urban_share: each area's share of people in towns. Its densest cells are taken as urban, until they hold
            that share.
        density: whether the GeoTIFF holds people per km², not per cell.
        people: a table's column of people.
        x: a table's column of longitudes or eastings, if it is not named as the survey's.
        y: a table's column of latitudes or northings, likewise.
        crs: a table's coordinate system, if it is not the survey's.
        nodata: the value that marks a blank, where a file does not declare it; or one for ``people`` and for each
            covariate, by name.

    Returns:
        The inhabited ``cells`` with their areas, people and covariates, their centres ``xy``, and ``notes``.

    Examples:
        >>> import prevatlas as pa
        >>> import geopandas as gpd
        >>> import pandas as pd
        >>> import shapely
        >>> lakeside = gpd.GeoDataFrame({"district": ["Lakeside"]}, geometry=[shapely.box(34, -14, 35, -13)], crs=4326)
        >>> villages = pd.DataFrame({"x": [34.2, 34.7], "y": [-13.3, -13.6], "hiv": [0, 1]})
        >>> survey = pa.Survey(villages, crs=4326).with_areas(lakeside)
        >>> cells = pd.DataFrame({"x": [34.25, 34.75], "y": [-13.25, -13.75], "people": [250, 750]})
        >>> grid = pa.population_grid(cells, survey, urban_share=pd.Series({"Lakeside": 0.75}))
        >>> grid.cells[["area", "people", "residence"]]
               area  people residence
        0  Lakeside   750.0     urban
        1  Lakeside   250.0     rural
    """
    boundaries = survey.boundaries
    if boundaries is None:
        raise InputError("A population grid needs 'boundaries', to be added up by area.")
    covariates = covariates or {}
    map_crs = boundaries.polygons.crs or survey.crs
    raster = source if isinstance(source, str | Path) and is_raster(source) else None
    if map_crs is None and (raster or covariates):
        raise InputError("A GeoTIFF cannot be laid on a map with no coordinate system. Give the 'crs'.")
    blanked: list[str] = []
    if raster and map_crs:
        found = from_raster(raster, boundaries, map_crs, density, _blank_code(nodata, "people"))
    else:
        table = source if isinstance(source, pd.DataFrame) else read_table(source, keep_totals=True)
        table, blanked = _with_blanks(table, nodata, people)
        table_crs = parse_crs(crs) if crs else survey.crs
        columns = TableColumns(x or str(survey.x), y or str(survey.y), people, table_crs)
        found = from_table(table, columns, boundaries, map_crs)
    cells, xy, notes = _inhabited(found, boundaries)
    for name, file in covariates.items():
        assert map_crs
        cells[name] = layer_at(name, file, xy, map_crs, _blank_code(nodata, name))
    for name in (*covariates, *cells.columns.intersection(blanked)):
        notes += _fill_blanks(cells, xy, name)
    if urban_share is not None:
        if match_column(cells, RESIDENCE):
            raise InputError("The population has a residence already. Give that or 'urban_share', not both.")
        cells, xy = _split_by_density(cells, xy, urban_shares(urban_share, boundaries.names, boundaries))
        notes.append("Each area's densest cells are taken as urban, until they hold its urban share.")
    grid = PopulationGrid(cells, xy, map_crs, as_notes(notes, NoteKind.GRID))
    warn_of_checks(grid.notes)
    return grid


def _blank_code(nodata: NoData, name: str) -> float | None:
    """Give the value that marks a blank in one covariate, or in ``people``."""
    return nodata.get(name) if isinstance(nodata, Mapping) else nodata


def _with_blanks(table: pd.DataFrame, nodata: NoData, people: str) -> tuple[pd.DataFrame, list[str]]:
    """Give the table with blanks in place of its no-data values, and the columns that had any."""
    blanked = {}
    for name, values in table.select_dtypes("number").items():
        key = "people" if name == match_column(table, people) else str(name)
        is_blank = values == _blank_code(nodata, key)
        if is_blank.any():
            blanked[str(name)] = values.mask(is_blank)
    return table.assign(**blanked), list(blanked)


def _inhabited(found: GridCells, boundaries: Boundaries) -> GridCells:
    """Keep the cells on the map in which people live. An area with none gets one at its middle."""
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
        _, nearest = KDTree(found.xy).query(spots)
        stand_ins = found.table.iloc[nearest].assign(area=empty, people=_NEARLY_NOBODY)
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
    _, nearest = KDTree(xy[~blank]).query(xy[blank])
    values[blank] = values[~blank][nearest]
    cells[name] = values
    text = f"'{name}' is blank where {share:.1%} of people live: the nearest value is used."
    return [Note(text, NoteKind.GRID, Severity.CAUTION if share > 0.1 else Severity.INFO)]


def urban_shares(given: pd.Series, areas: pd.Index, boundaries: Boundaries | None) -> pd.Series:
    """Read the user's shares as a proportion for each of the ``areas``. With a map, names are matched as elsewhere."""
    if not (isinstance(given, pd.Series) and pd.api.types.is_numeric_dtype(given)):
        raise InputError("'urban_share' must be a Series of numbers, indexed by area.")
    names = boundaries.match(given.index.to_series(), "The urban shares") if boundaries else given.index
    if names.dropna().duplicated().any():
        raise InputError("The urban shares name an area twice. Give one for each.")
    shares = pd.Series(given.to_numpy(dtype=float), names.to_numpy())
    shares = shares[shares.index.notna()].reindex(areas)
    shares = as_shares(shares, str(given.name), "The urban shares")
    bad = shares.index[~shares.between(0, 1)]
    if len(bad):
        raise InputError(f"There is no urban share between 0 and 100% for {some(bad)}. Give one for every area.")
    return shares


def _split_by_density(cells: pd.DataFrame, xy: np.ndarray, shares: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """Give each cell a residence: an area's densest cells are urban, until they hold its share of people.

    Cells of the same density form one tier. The tier in which the share is reached is partly urban, and its cells
    appear twice.
    """
    tier_of_cell = [cells.area, -cells._density]  # densest first
    tiers = cells.people.groupby(tier_of_cell).sum()
    by_area = tiers.groupby(level=0)
    urban_people = by_area.transform("sum") * shares[tiers.index.get_level_values(0)].to_numpy()
    in_denser_tiers = by_area.cumsum() - tiers
    urban_part = ((urban_people - in_denser_tiers) / tiers).clip(0, 1)
    urban = urban_part.reindex(pd.MultiIndex.from_arrays(tier_of_cell)).to_numpy()
    pieces = []
    for residence, part in (("urban", urban), ("rural", 1 - urban)):
        pieces.append(cells.assign(people=cells.people * part, **{RESIDENCE: residence})[part > 0])
    both = pd.concat(pieces)
    return both.reset_index(drop=True), xy[both.index]
