"""The simulated country: its enumeration areas, and the risk surface over them."""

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
_WAVES = 200


@cache
def country_frame(country: str) -> tuple[Boundaries, pd.DataFrame]:
    """The map, and equally populous enumeration areas with ``area``, ``urban``, and ``x`` and ``y`` in km."""
    boundaries = read_boundaries(f"sample:{country.lower()}", merge=MALAWI_MERGES if country == "Malawi" else None)
    rng = np.random.default_rng(list(country.encode()))
    shapes = in_kilometres(boundaries.polygons.geometry)
    size = shapes.area**0.3 * rng.lognormal(0, 0.35, len(shapes))
    parts = []
    for (name, shape), share in zip(shapes.items(), size / size.sum(), strict=True):
        n = round(share * _ENUMERATION_AREAS)
        candidates = rng.uniform(shape.bounds[:2], shape.bounds[2:], (30 * n, 2))
        spots = candidates[shapely.contains_xy(shape, *candidates.T)][:n]
        urban = np.arange(len(spots)) < len(spots) * rng.uniform(0.1, 0.35)
        towns = spots[np.arange(len(spots)) % 3] + rng.normal(0, 4, spots.shape)
        spots = np.where((urban & shapely.contains_xy(shape, *towns.T))[:, None], towns, spots)
        parts.append(pd.DataFrame({"area": name, "urban": urban, "x": spots[:, 0], "y": spots[:, 1]}))
    return boundaries, pd.concat(parts, ignore_index=True)


@cache
def subdivided(country: str, parts: int) -> tuple[Boundaries, np.ndarray]:
    """The map with each area cut into parts, and the part that each enumeration area lies in."""
    boundaries, places = country_frame(country)
    plane, part = in_kilometres(boundaries.polygons.geometry), np.empty(len(places), dtype=object)
    pieces: dict[str, shapely.Geometry] = {}
    for name, members in places.groupby("area").indices.items():
        centres, nearest = kmeans2(places[["x", "y"]].to_numpy()[members], parts, minit="++", seed=0)
        cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=plane[name], ordered=True).geoms
        pieces |= {f"{name} {k + 1}": cell & plane[name] for k, cell in enumerate(cells)}
        part[members] = [f"{name} {k + 1}" for k in nearest]
    shapes = gpd.GeoDataFrame({"district": list(pieces)}, geometry=list(pieces.values()), crs=plane.crs)
    return read_boundaries(shapes.to_crs(4326)), part


def random_surface(range_km: float, hot_spots: bool, rng: np.random.Generator) -> Callable[[np.ndarray], np.ndarray]:
    """A field of unit variance with exponential correlation, as a sum of random waves.

    With ``hot_spots`` it is cut into high and low patches, which none of the models assumes.
    """
    frequencies = rng.standard_normal((2, _WAVES)) / np.abs(rng.standard_normal(_WAVES)) / range_km
    phases = rng.uniform(0, 2 * np.pi, _WAVES)

    def surface(xy: np.ndarray) -> np.ndarray:
        smooth = np.sqrt(2 / _WAVES) * np.cos((xy @ frequencies + phases).astype(np.float32)).sum(axis=1, dtype=float)
        return np.where(smooth > 0.84, 2.0, -0.5) if hot_spots else smooth

    return surface
