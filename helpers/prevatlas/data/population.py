"""Where people live: the cells of a population grid, each with its area and covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from scipy.spatial import KDTree

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.coordinates import point_table, transform
from prevatlas.data.positions import read_positions
from prevatlas.data.survey import Survey
from prevatlas.errors import CAUTION, InputError, count, some
from prevatlas.files.columns import as_number, find_column, match_column, source_of
from prevatlas.files.geodata import read_geodata
from prevatlas.files.rasters import read_cells, values_at
from prevatlas.files.tables import read_table
from prevatlas.files.text import name_key
from prevatlas.resources import locate

RESIDENCE = "residence"
_CELLS = (60_000, 600_000)
_COARSE_KM = 5
_RASTERS = (".tif", ".tiff")
_OWN = ["area", "people", "_density"]


@dataclass(frozen=True)
class PopulationGrid:
    """``cells`` holds ``area``, ``people`` and the covariates, and ``xy`` their centres. Every area has some."""

    cells: pd.DataFrame = field(repr=False)
    xy: np.ndarray = field(repr=False)
    crs: CRS | None
    notes: tuple[str, ...]

    @property
    def covariates(self) -> list[str]:
        return list(self.cells.columns.difference(_OWN, sort=False))


def population_grid(
    source: str | Path | pd.DataFrame,
    survey: Survey,
    *,
    covariates: Mapping[str, str | Path] | None = None,
    urban_share: pd.Series | None = None,
    density: bool = False,
) -> PopulationGrid:
    """The people on the survey's map, for a geoadditive fit's ``by_area`` and ``plot``.

    Args:
        source: a GeoTIFF; or a table of cells with the survey's x and y columns, ``people`` and any covariates.
        survey: with its areas.
        covariates: a GeoTIFF for each covariate. For residence it is 1 in towns, or is a GIS file of the towns.
        urban_share: by area. Its densest cells are taken as urban, until they hold that share of its people.
        density: whether the GeoTIFF holds people per km², not per cell.

    >>> cells = pd.DataFrame({"longitude": 35.0, "latitude": [-15.78, -15.82], "people": [100, 900]})
    >>> shares = pd.Series(0.9, villages.boundaries.names)
    >>> pa.population_grid(cells, villages, urban_share=shares).cells.query("people > 1").residence.tolist()
    ['urban', 'rural']
    """
    if survey.boundaries is None:
        raise InputError("A population grid needs 'boundaries', to be added up by area.")
    polygons = survey.boundaries.polygons
    crs, is_raster = (
        polygons.crs or survey.crs,
        isinstance(source, str | Path) and locate(source).suffix.lower() in _RASTERS,
    )
    if crs is None and (is_raster or covariates):
        raise InputError("A GeoTIFF cannot be laid on a map with no coordinate system. Give the 'crs'.")
    if isinstance(source, str | Path) and is_raster and crs:
        cells, xy, notes = _from_raster(source, survey.boundaries, crs, density)
    else:
        cells, xy, notes = _from_table(source if isinstance(source, pd.DataFrame) else read_table(source), survey, crs)
    everywhere, known = cells, xy
    lived = (cells.area.notna() & (cells.people > 0)).to_numpy()
    if not lived.any():
        raise InputError("Nobody in the population grid lives on the map. Check its coordinates.")
    cells, xy = cells[lived], xy[lived]
    if len(empty := polygons.index.difference(cells.area.unique())):
        spots = shapely.get_coordinates(
            [(shape if shape.area else polygons.union_all()).point_on_surface() for shape in polygons.geometry[empty]]
        )
        stand_ins = everywhere.iloc[KDTree(known).query(spots)[1]].assign(area=empty, people=1e-9)
        cells, xy = pd.concat([cells, stand_ins]), np.vstack([xy, spots])
        notes.append(f"The population grid has nobody in {some(empty)}: the estimate there is that of its middle.")
    cells = cells.reset_index(drop=True)
    for name, file in (covariates or {}).items():
        assert crs
        values = layer_at(name, file, xy, crs)
        if (blank := pd.isna(values)).all():
            raise InputError(f"{Path(file).name} has no value anywhere on the map.")
        if blank.any():
            values[blank] = values[~blank][KDTree(xy[~blank]).query(xy[blank])[1]]
            share = cells.people[blank].sum() / cells.people.sum()
            notes.append(
                f"{CAUTION if share > 0.1 else ''}'{name}' is blank where {share:.1%} of people live: the nearest"
                " value is used."
            )
        cells[name] = values
    if urban_share is not None:
        if match_column(cells, RESIDENCE):
            raise InputError("The population has a residence already. Give that or 'urban_share', not both.")
        cells, xy = _split_by_density(cells, xy, _shares(urban_share, survey.boundaries))
        notes.append("Each area's densest cells are taken as urban, until they hold its urban share.")
    return PopulationGrid(cells, xy, crs, tuple(notes))


def layer_at(name: str, file: str | Path, xy: np.ndarray, crs: CRS) -> np.ndarray:
    """A covariate at these points. Residence is urban where a raster is 1, or inside a GIS file's polygons."""
    if locate(file).suffix.lower() in _RASTERS:
        values = values_at(file, xy, crs)
    else:
        towns = read_geodata(file, shape="Polygon")
        values = 1.0 * shapely.contains_xy(towns.make_valid().union_all(), *transform(xy, crs, towns.crs).T)
    if name_key(name) != RESIDENCE:
        return values
    if others := set(np.unique(values[~np.isnan(values)])) - {0, 1}:
        raise InputError(f"{Path(file).name} must be 1 for urban and 0 for rural, but holds {some(sorted(others))}.")
    return pd.Series(values).map({1: "urban", 0: "rural"}).to_numpy(dtype=object, copy=True)


def _areas(xy: np.ndarray, boundaries: Boundaries) -> np.ndarray:
    names, order = np.full(len(xy), None, dtype=object), np.argsort(xy[:, 0], kind="stable")
    eastings = xy[order, 0]
    for name, shape in boundaries.polygons.geometry.items():
        near = order[np.searchsorted(eastings, shape.bounds[0]) : np.searchsorted(eastings, shape.bounds[2], "right")]
        names[near[shapely.intersects_xy(shape, *xy[near].T)]] = name
    return names


def _from_raster(
    file: str | Path, boundaries: Boundaries, crs: CRS, density: bool
) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    found, name = (
        read_cells(file, shapely.get_coordinates(np.array(boundaries.polygons.geometry)), crs, *_CELLS),
        locate(file).name,
    )
    xy, coarse = transform(found.xy, found.crs, crs), found.resolution_km > _COARSE_KM
    people = np.nan_to_num(found.nearest if coarse else found.totals) * (
        found.km2 / found.km2.mean() * found.resolution_km**2 if density else 1
    )
    cells = pd.DataFrame({"area": _areas(xy, boundaries), "people": people, "_density": np.nan_to_num(found.nearest)})
    notes = [
        f"{name} is read as people per {'km²' if density else 'cell'}, in cells of {found.resolution_km:.3g} km."
        " Only its shares within each area are used."
    ]
    land = gpd.GeoSeries(boundaries.polygons.geometry, crs=crs).to_crs(6933).area / 1e6
    reached = pd.Series(found.km2).groupby(cells.area).sum().reindex(land.index, fill_value=0)
    if len(cut := land.index[(reached < 0.5 * land) & (land > 30 * found.km2.mean())]):
        raise InputError(f"{name} covers under half of {some(cut)}. Give a grid of the whole map.")
    if (blank := np.isnan(found.totals[cells.area.notna()]).mean()) > 0:
        how = (
            "Cells so large are not empty, so they take the nearest one's value"
            if coarse
            else "Nobody is taken to live there"
        )
        notes.append(f"{name} is blank for {blank:.1%} of the map. {how}.")
    return cells, xy, notes


def _from_table(table: pd.DataFrame, survey: Survey, crs: CRS | None) -> tuple[pd.DataFrame, np.ndarray, list[str]]:
    assert survey.boundaries
    own, where = survey.crs, source_of(table)
    if isinstance(table, gpd.GeoDataFrame):
        table, own = (
            point_table(table.set_geometry(table.representative_point()), str(survey.x), str(survey.y)),
            table.crs or own,
        )
    columns = [find_column(table, str(name)) for name in (survey.x, survey.y, "people")]
    xy, people = transform(read_positions(table, *columns[:2])[0], own, crs), as_number(table, "people").to_numpy()
    if (people < 0).any():
        raise InputError(f"{where}: 'people' holds {people[people < 0][0]:g}. Leave missing values blank.")
    usable = np.isfinite(xy).all(axis=1) & np.isfinite(people)
    cells = table.drop(columns=[*columns, *filter(None, [match_column(table, "area")])])[usable]
    cells = cells.assign(area=_areas(xy[usable], survey.boundaries), people=people[usable], _density=people[usable])
    notes = list(table.attrs.get("notes", []))
    if not usable.all():
        notes.append(f"{where}: {count((~usable).sum(), 'cell has', 'cells have')} no position or no 'people'.")
    if outside := cells.people[cells.area.isna()].sum():
        notes.append(f"{where}: {outside / cells.people.sum():.1%} of the people live outside the map.")
    return cells, xy[usable], notes


def _shares(given: pd.Series, boundaries: Boundaries) -> pd.Series:
    names = boundaries.match(given.index.to_series(), "The urban shares")
    shares = pd.Series(given.to_numpy(dtype=float), names.to_numpy()).reindex(boundaries.names)
    shares = shares / 100 if shares.max() > 1 else shares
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
