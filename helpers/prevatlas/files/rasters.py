"""GeoTIFFs, of which only the part that is needed is read.

A file may be far larger than memory, so only a window around the map is opened, and it is read in strips of rows.
Fine cells are added up in square blocks as they are read; coarse ones are divided evenly.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer

from prevatlas.errors import InputError
from prevatlas.resources import locate

RASTERS = (".tif", ".tiff")
OTHER_RASTERS = (".vrt", ".asc", ".nc", ".img", ".grd", ".bil", ".hdf", ".jp2")
_STRIP_CELLS = 8_000_000  # read at a time
_KM_PER_DEGREE = 111.195
_BLANK_CODES = [-999, -9999, -99_999, -32_767, -32_768, 32_767, 65_535, -(2**31), 2**31 - 1, 2**32 - 1]


class Cells(NamedTuple):
    """A window of a raster, its cells joined or divided. Arrays are flat, in the order of rows of this ``shape``.

    Attributes:
        xy: the cells' centres.
        totals: the sum of the values in each cell; NaN if all are blank.
        highest: the highest value in each.
        km2: their areas.
        crs: the file's coordinate system, which ``xy`` is in.
        resolution_km: the side of one of the file's cells.
        shape: the numbers of rows and columns.
        split: into how many cells, each way, one of the file's has been divided.
        blank_is_zero: whether the file declares 0 as its no-data value.
    """

    xy: np.ndarray
    totals: np.ndarray
    highest: np.ndarray
    km2: np.ndarray
    crs: CRS
    resolution_km: float
    shape: tuple[int, int]
    split: int
    blank_is_zero: bool


def refuse_blank_codes(values: np.ndarray, where: str) -> None:
    """Refuse values whose lowest or highest is one of the usual codes for a blank, and is not declared as that."""
    known = values[~np.isnan(values)]
    if not len(known):
        return
    for extreme in (known.min(), known.max()):
        if extreme in _BLANK_CODES or abs(extreme) > 1e30:
            raise InputError(
                f"{where} holds {extreme:.10g}, which usually marks a blank. Declare that with nodata: {extreme:.10g}."
            )


@contextmanager
def _opened(path: str | Path) -> Iterator[Any]:
    """Open a GeoTIFF, which must have a coordinate system and one band of values."""
    import rasterio
    from rasterio.enums import ColorInterp

    file = locate(path)
    try:
        with rasterio.open(file.resolve(), driver="GTiff") as raster:
            if raster.crs is None:
                raise InputError(f"{file.name} has no coordinate system. Save it again with one.")
            if any(kind != ColorInterp.alpha for kind in raster.colorinterp[1:]):
                raise InputError(f"{file.name} has {raster.count} bands. Save the one that you want by itself.")
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{file.name} cannot be read as a GeoTIFF. It may be damaged, or in another format."
        ) from error


def _out_of_reach(path: str | Path) -> InputError:
    return InputError(f"{Path(path).name} does not reach the map. Is it that of another country?")


def _read(raster: Any, top: int, bottom: int, left: int, right: int, nodata: float | None) -> np.ndarray:
    """Read a window, with NaN for blanks. Columns beyond the last begin again at the first, round the globe."""
    if right > raster.width:
        halves = [(left, raster.width), (0, right - raster.width)]
        return np.hstack([_read(raster, top, bottom, *half, nodata) for half in halves])
    window = ((top, bottom), (left, right))
    values = raster.read(1, window=window, masked=True).astype(float).filled(np.nan)
    if raster.count > 1:  # the second band is the transparency
        values[raster.read(2, window=window) == 0] = np.nan
    if nodata is not None:
        values[np.isclose(values, nodata, rtol=1e-6, atol=0)] = np.nan
    return values * raster.scales[0] + raster.offsets[0]


def _transformed(transform: Any, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Apply a raster's affine transform, which takes columns and rows to x and y; its inverse takes them back."""
    a, b, c, d, e, f = transform[:6]
    return a * x + b * y + c, d * x + e * y + f


def _pixels(raster: Any, xy: np.ndarray, crs: CRS) -> tuple[np.ndarray, np.ndarray]:
    """The points' columns and rows, with fractions. A longitude is taken the way round that is nearest the raster."""
    own = CRS.from_user_input(raster.crs)
    x, y = Transformer.from_crs(crs, own, always_xy=True).transform(*xy.T)
    if own.is_geographic:
        middle = (raster.bounds.left + raster.bounds.right) / 2
        x = x - 360 * np.floor((x - middle + 180) / 360)
    return _transformed(~raster.transform, x, y)


def _window(raster: Any, outline: np.ndarray, crs: CRS) -> tuple[int, int, int, int]:
    """Top, bottom, left and right around the outline. On a raster of the whole globe, it may cross the seam."""
    columns, rows = _pixels(raster, outline, crs)
    widest = raster.width
    is_global = raster.crs.is_geographic and np.isclose(abs(raster.bounds.right - raster.bounds.left), 360, atol=1e-3)
    turned = np.where(columns < raster.width / 2, columns + raster.width, columns)
    if is_global and np.ptp(turned) < np.ptp(columns) - 1:
        columns = turned
        widest = 2 * raster.width
    return *_extent(rows, raster.height), *_extent(columns, widest)


def _extent(positions: np.ndarray, size: int) -> tuple[int, int]:
    """The start and end of the rows or columns that cover these positions, with one to spare at each side."""
    start, end = np.clip([np.floor(np.nanmin(positions)) - 1, np.ceil(np.nanmax(positions)) + 1], 0, size)
    return int(start), int(end)


def read_cells(
    path: str | Path, outline: np.ndarray, crs: CRS, fewest: int, most: int, nodata: float | None = None
) -> Cells:
    """The cells around the points of an ``outline``, added up or divided until there are ``fewest`` to ``most``."""
    with _opened(path) as raster:
        own_crs = CRS.from_user_input(raster.crs)
        transform = raster.transform
        blank_is_zero = 0 in (raster.nodata, nodata)
        top, bottom, left, right = _window(raster, outline, crs)
        size = (bottom - top) * (right - left)
        if not size:
            raise _out_of_reach(path)
        joined = int(np.ceil(np.sqrt(size / most)))  # cells each way, as is the next
        split = int(np.ceil(np.sqrt(fewest / size)))
        strip_rows = joined * max(1, _STRIP_CELLS // (joined * (right - left)))
        strips = []
        for start in range(top, bottom, strip_rows):
            values = _read(raster, start, min(start + strip_rows, bottom), left, right, nodata)
            if (values < 0).any():
                lowest = f"{np.nanmin(values):.10g}"
                raise InputError(f"{Path(path).name} holds {lowest}. Declare that as a blank, with nodata: {lowest}.")
            strips.append(_in_blocks(values, joined))
    sums, maxima = zip(*strips, strict=True)
    totals = np.kron(np.vstack(sums), np.full((split, split), split**-2.0))
    highest = np.kron(np.vstack(maxima), np.ones((split, split)))
    centres = np.indices(totals.shape).reshape(2, -1) + 0.5
    rows, columns = centres * joined / split + [[top], [left]]
    xy = np.column_stack(_transformed(transform, columns, rows))
    file_km2 = _cell_km2(abs(transform.determinant), own_crs, xy)
    return Cells(
        xy=xy,
        totals=totals.ravel(),
        highest=highest.ravel(),
        km2=file_km2 * (joined / split) ** 2,
        crs=own_crs,
        resolution_km=float(np.sqrt(file_km2.mean())),
        shape=totals.shape,
        split=split,
        blank_is_zero=blank_is_zero,
    )


def _in_blocks(values: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The sum and the highest value of each square block of cells. Both are NaN where a whole block is blank."""
    padding = [(0, -length % side) for length in values.shape]
    values = np.pad(values, padding, constant_values=np.nan)
    blocks = values.reshape(-1, side, values.shape[1] // side, side)
    highest = np.fmax.reduce(blocks, axis=(1, 3))
    sums = np.where(np.isnan(highest), np.nan, np.nansum(blocks, axis=(1, 3)))
    return sums, highest


def _cell_km2(area: float, crs: CRS, xy: np.ndarray) -> np.ndarray:
    """The square kilometres of a cell at each place, from its ``area`` in the units of the coordinate system."""
    if crs.is_geographic:
        return area * _KM_PER_DEGREE**2 * np.cos(np.radians(xy[:, 1]))
    km_per_unit = crs.axis_info[0].unit_conversion_factor / 1000
    return np.full(len(xy), area * km_per_unit**2)


def values_at(path: str | Path, xy: np.ndarray, crs: CRS, nodata: float | None = None) -> np.ndarray:
    """The value of the cell that each point lies in; NaN if it is blank, or there is none."""
    with _opened(path) as raster:
        pixels = np.nan_to_num(_pixels(raster, xy, crs), nan=-1, posinf=-1, neginf=-1)
        columns, rows = np.floor(pixels).astype(int)
        inside = (rows >= 0) & (rows < raster.height) & (columns >= 0) & (columns < raster.width)
        if not inside.any():
            raise _out_of_reach(path)
        left = columns[inside].min()
        right = columns[inside].max() + 1
        result = np.full(len(xy), np.nan)
        strips = rows // max(1, _STRIP_CELLS // (right - left))
        for strip in np.unique(strips[inside]):
            members = inside & (strips == strip)
            top = rows[members].min()
            window = _read(raster, top, rows[members].max() + 1, left, right, nodata)
            result[members] = window[rows[members] - top, columns[members] - left]
    return result
