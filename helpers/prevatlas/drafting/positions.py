"""Proposing a table's columns of positions, and their coordinate system."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from prevatlas.data.boundaries import Boundaries
from prevatlas.data.coordinates import transform
from prevatlas.drafting.headers import best_for, numbers_in, one_of
from prevatlas.drafting.inputs import Source
from prevatlas.drafting.outline import Outline, Proposal, option, question

_DEGREES = "EPSG:4326"
_MOST_POINTS = 0.7
"""A coordinate system fits if it puts this share of the positions on the map."""
_CLEAR_LEAD = 0.2
"""It is proposed only if no other puts nearly as large a share there."""


def has_positions(table: pd.DataFrame) -> bool:
    """Say whether a table seems to give positions."""
    return isinstance(table, gpd.GeoDataFrame) or bool(propose_positions(table, None))


def maps_around(table: pd.DataFrame, maps: list[Source]) -> list[Source]:
    """Keep the maps whose extent holds the middle of a table's longitudes and latitudes; or all, if none does."""
    columns = [*best_for("longitude", table.columns)[:1], *best_for("latitude", table.columns)[:1]]
    numbers = [numbers_in(table, name) for name in columns]
    axes = [each.median() for each in numbers if each is not None]
    if len(axes) < 2:
        return maps
    placed = [each for each in maps if each.frame.crs]
    return [each for each in placed if _extent(each).contains(shapely.Point(axes))] or maps


def _extent(source: Source) -> shapely.Polygon:
    return shapely.box(*source.frame.to_crs(4326).total_bounds)


def propose_positions(table: pd.DataFrame, boundaries: Boundaries | None) -> Outline:
    """Propose ``x``, ``y`` and ``crs``. A GIS layer brings its own, and needs none."""
    if isinstance(table, gpd.GeoDataFrame):
        return {}
    longitudes = best_for("longitude", table.columns)
    latitudes = best_for("latitude", table.columns)
    if longitudes and latitudes:
        crs = Proposal(_DEGREES, "longitude and latitude, as a GPS device gives them")
        return {"x": one_of(longitudes, "longitudes"), "y": one_of(latitudes, "latitudes"), "crs": crs}
    eastings = best_for("easting", table.columns)
    northings = best_for("northing", table.columns)
    if eastings and northings:
        axes = pd.DataFrame({"x": numbers_in(table, eastings[0]), "y": numbers_in(table, northings[0])}, table.index)
        xy = axes.dropna().drop_duplicates().to_numpy(dtype=float)
        return {"x": one_of(eastings, "eastings"), "y": one_of(northings, "northings"), "crs": _crs(xy, boundaries)}
    readings = best_for("gps_reading", table.columns)
    if readings:
        both = Proposal(readings[0], "its header suggests GPS readings, with both axes")
        return {"x": both, "y": both}
    return {}


def _crs(xy: np.ndarray, boundaries: Boundaries | None) -> Proposal:
    """Propose the system of positions whose headers do not give it. A map can prove it."""
    fit_degrees = len(xy) and (np.abs(xy) <= [180, 90]).all(axis=1).mean() > _MOST_POINTS
    if boundaries is None or boundaries.polygons.crs is None or not len(xy):
        if fit_degrees and (boundaries is None):
            return Proposal(_DEGREES, "the values could be degrees; remove this if they are not")
        return option("EPSG:CODE", "without it, distances are in the table's own units")
    shares = {crs: _share_on_map(xy, crs, boundaries) for crs in _candidates(boundaries, bool(fit_degrees))}
    best, *others = sorted(shares, key=lambda crs: -shares[crs])
    runner_up = max((shares[crs] for crs in others), default=0)
    if shares[best] < _MOST_POINTS or shares[best] - runner_up < _CLEAR_LEAD:
        return question("in which coordinate system are x and y? Give its code, such as EPSG:32736.")
    return Proposal(best, f"{CRS(best).name} puts {shares[best]:.0%} of the positions on the map")


def _candidates(boundaries: Boundaries, fit_degrees: bool) -> list[str]:
    """List the systems to try: degrees, or else the map's own and the UTM zones around it."""
    if fit_degrees:
        return [_DEGREES]
    own = boundaries.polygons.crs
    west, _, east, _ = boundaries.polygons.to_crs(4326).total_bounds
    first, last = (int((longitude + 180) // 6) + 1 for longitude in (west, east))
    zones = range(max(first - 1, 1), min(last + 1, 60) + 1)
    systems = [f"EPSG:{hemisphere + zone}" for hemisphere in (32600, 32700) for zone in zones]
    if own.is_geographic:
        return systems
    if own.utm_zone:  # the same zone on another datum would tie with it
        systems = [code for code in systems if CRS(code).utm_zone != own.utm_zone]
    return [own.to_string(), *systems]


def _share_on_map(xy: np.ndarray, crs: str, boundaries: Boundaries) -> float:
    polygons = boundaries.polygons
    points = shapely.points(transform(xy, CRS(crs), polygons.crs))
    on_map, _ = shapely.STRtree(np.array(polygons.geometry)).query(points, predicate="intersects")
    return len(set(on_map)) / len(xy)
