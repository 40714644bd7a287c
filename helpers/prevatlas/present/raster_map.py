"""A saved surface as a map, for a brief that has no boundaries to draw."""

import geopandas as gpd
import numpy as np
import shapely
from matplotlib.figure import Figure

from prevatlas.data.coordinates import transform
from prevatlas.present import words
from prevatlas.present.language import tr
from prevatlas.present.maps import Basemap, Scale
from prevatlas.present.style import new_figure
from prevatlas.runs.surface import Raster


def extent_sentence(raster: Raster) -> str:
    """Where on earth the map lies, since it has no borders to tell that by."""
    if not raster.crs:
        return ""
    rows, columns = np.nonzero(~np.isnan(raster.bands["estimate"]))
    edges = {
        "west": raster.west + raster.side * columns.min(),
        "east": raster.west + raster.side * (columns.max() + 1),
        "south": raster.north - raster.side * (rows.max() + 1),
        "north": raster.north - raster.side * rows.min(),
    }
    degrees = {name: words.number(value, 1) for name, value in edges.items()}
    return tr("The map spans longitudes {west}° to {east}°, and latitudes {south}° to {north}°.", **degrees)


def raster_map(raster: Raster, title: str, high_is_good: bool = False) -> Figure:
    """The estimate in each pixel."""
    values = raster.bands["estimate"]
    rows, columns = values.shape
    x, y = np.meshgrid(
        raster.west + raster.side * np.arange(columns + 1), raster.north - raster.side * np.arange(rows + 1)
    )
    known = ~np.isnan(values)
    west = x[:-1, :-1][known]
    north = y[:-1, :-1][known]
    extent = shapely.box(west.min(), north.min() - raster.side, west.max() + raster.side, north.max())
    basemap = Basemap(gpd.GeoSeries([extent], crs=raster.crs), outlined=False)
    corners = transform(np.column_stack([x.ravel(), y.ravel()]), raster.crs, basemap.shapes.crs).reshape(*x.shape, 2)

    scale = Scale.levels([values], title, high_is_good)
    figure = new_figure(min(5.6, 1.2 + 6.5 * basemap.aspect))
    ax = figure.add_subplot()
    colours = scale.colours.to_rgba(np.ma.masked_invalid(values))
    colours[~known] = 0
    ax.pcolormesh(corners[..., 0], corners[..., 1], colours)
    basemap.frame(ax)
    scale.legend(figure, [ax], short=True)
    return figure
