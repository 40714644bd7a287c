"""The points and polygons of R's ``sf`` and ``sp`` objects."""

import geopandas as gpd
import numpy as np
import shapely

from prevatlas.errors import InputError
from prevatlas.files.robjects import RObject

SP_CLASSES = ("SpatialPointsDataFrame", "SpatialPolygonsDataFrame")


def sf_shapes(column: RObject) -> gpd.GeoSeries:
    """The geometry column of an ``sf`` table."""
    system = column.attributes["crs"].named_members() if "crs" in column.attributes else {}
    texts = [system[name].texts()[0] for name in ("wkt", "proj4string") if name in system]
    crs = next(filter(None, texts), None)
    return gpd.GeoSeries([_sf_shape(shape) for shape in column.members()], crs=crs)


def _sf_shape(shape: RObject) -> shapely.Geometry | None:
    """One shape, whose classes are such as XY, POINT and sfg."""
    kind = shape.classes[1]
    if kind == "POINT":
        position = shape.numbers()[:2]
        return shapely.Point(position) if np.isfinite(position).all() else None
    if kind == "POLYGON":
        return _polygon(shape.members())
    if kind == "MULTIPOLYGON":
        return shapely.MultiPolygon([_polygon(part.members()) for part in shape.members()])
    if kind == "GEOMETRYCOLLECTION":
        return shapely.GeometryCollection([part for part in map(_sf_shape, shape.members()) if part])
    return None  # lines bound no area, and place nobody


def _polygon(rings: list[RObject]) -> shapely.Polygon:
    """The polygon whose first ring is its outline, and whose others are holes."""
    corners = [ring.numbers()[:, :2] for ring in rings]
    return shapely.Polygon(corners[0], corners[1:]) if corners else shapely.Polygon()


def sp_shapes(spatial: RObject) -> gpd.GeoSeries:
    """The shapes of an ``sp`` object, in the order of its rows."""
    slots = spatial.attributes
    system = next(iter(slots["proj4string"].attribute_texts("projargs")), None)
    if "coords" in slots:
        shapes = list(shapely.points(slots["coords"].numbers()[:, :2]))
    else:
        shapes = [_sp_area(area) for area in slots["polygons"].members()]
    try:
        return gpd.GeoSeries(shapes, crs=system or None)
    except RuntimeError as error:
        raise InputError(f"{spatial.source}: its coordinate system is unknown. Save it as a GeoPackage.") from error


def _sp_area(area: RObject) -> shapely.Geometry:
    """One area of an ``sp`` object.

    ``sp`` lists its rings in no order. Laid down from the largest, each adds land or makes a hole.
    """
    rings = []
    for ring in area.attributes["Polygons"].members():
        slots = ring.attributes
        outline = shapely.Polygon(slots["coords"].numbers())
        shape = shapely.make_valid(outline, method="structure", keep_collapsed=False)
        rings.append((shape, bool(slots["hole"].numbers()[0])))
    result = shapely.Polygon()
    for shape, is_hole in sorted(rings, key=lambda ring: -ring[0].area):
        result = result.difference(shape) if is_hole else result.union(shape)
    return result
