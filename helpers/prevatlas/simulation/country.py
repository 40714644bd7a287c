"""The simulated country: its enumeration areas, and the risk surface over them.

The map is real, and all else is invented. About 9,000 equally populous enumeration areas, called *places* here, are
scattered over it, and some are gathered into towns. They are the same for every seed, and surveys sample their clusters
from them.
"""

from collections.abc import Callable
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.cluster.vq import kmeans2

from prevatlas.data.boundaries import Boundaries, in_kilometres, read_boundaries
from prevatlas.resources import MALAWI_MERGES

_ENUMERATION_AREAS = 9000
_TOWNS_PER_AREA = 3
_TOWN_SD_KM = 4
_WAVES = 200
_HIGHEST_FIFTH = 0.84  # of a standard normal variable


def _scatter(shape: shapely.Geometry, number: int, rng: np.random.Generator) -> pd.DataFrame:
    """Scatter places evenly over one area, then move the urban ones into its towns."""
    candidates = rng.uniform(shape.bounds[:2], shape.bounds[2:], (30 * number, 2))
    xy = candidates[shapely.contains_xy(shape, *candidates.T)][:number]
    order = np.arange(len(xy))
    urban = order < len(xy) * rng.uniform(0.1, 0.35)
    in_town = xy[order % _TOWNS_PER_AREA] + rng.normal(0, _TOWN_SD_KM, xy.shape)
    moves = urban & shapely.contains_xy(shape, *in_town.T)  # none is moved out of the area
    xy[moves] = in_town[moves]
    return pd.DataFrame({"urban": urban, "x": xy[:, 0], "y": xy[:, 1]})


@cache
def country_frame(country: str) -> tuple[Boundaries, pd.DataFrame]:
    """Give the map, and the places with their ``area``, ``urban``, and ``x`` and ``y`` in km."""
    merges = MALAWI_MERGES if country == "Malawi" else None
    boundaries = read_boundaries(f"sample:{country.lower()}", merge=merges)
    rng = np.random.default_rng(list(country.encode()))
    shapes = in_kilometres(boundaries.polygons.geometry)
    populations = shapes.area**0.3 * rng.lognormal(0, 0.35, len(shapes))  # larger areas have more, but are less dense
    parts = []
    for name, share in (populations / populations.sum()).items():
        places = _scatter(shapes[name], round(share * _ENUMERATION_AREAS), rng)
        places.insert(0, "area", name)
        parts.append(places)
    return boundaries, pd.concat(parts, ignore_index=True)


@cache
def subdivided(country: str, parts: int) -> tuple[Boundaries, np.ndarray]:
    """Cut each area into districts. Gives their map, and the district that each place lies in.

    An area's places are grouped by k-means, and each district is the land that is nearest to one group's centre.
    """
    boundaries, places = country_frame(country)
    shapes = in_kilometres(boundaries.polygons.geometry)
    xy = places[["x", "y"]].to_numpy()
    district_of_place = np.empty(len(places), dtype=object)
    districts = {}
    for area, members in places.groupby("area").indices.items():
        centres, nearest = kmeans2(xy[members], parts, minit="++", seed=0)
        cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=shapes[area], ordered=True)
        for number, cell in enumerate(cells.geoms):
            name = f"{area} {number + 1}"
            districts[name] = cell & shapes[area]
            district_of_place[members[nearest == number]] = name
    table = gpd.GeoDataFrame({"district": list(districts)}, geometry=list(districts.values()), crs=shapes.crs)
    return read_boundaries(table.to_crs(4326)), district_of_place


def random_surface(range_km: float, hot_spots: bool, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """Draw a field of unit variance with exponential correlation. Gives a function of positions in km.

    The field is a sum of waves with random phases, whose frequencies follow a Cauchy distribution: that is the spectrum
    of an exponential correlation. With ``hot_spots`` it is cut into high and low patches, which no model assumes.
    """
    frequencies = rng.standard_normal((2, _WAVES)) / np.abs(rng.standard_normal(_WAVES)) / range_km
    phases = rng.uniform(0, 2 * np.pi, _WAVES)

    def surface(xy: np.ndarray) -> np.ndarray:
        angles = (xy @ frequencies + phases).astype(np.float32)  # for faster cosines
        smooth = np.sqrt(2 / _WAVES) * np.cos(angles).sum(axis=1, dtype=float)
        if hot_spots:
            return np.where(smooth > _HIGHEST_FIFTH, 2.0, -0.5)  # these keep the mean at 0 and the variance at 1
        return smooth

    return surface
