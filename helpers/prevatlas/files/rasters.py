"""GeoTIFFs, of which only the part that is needed is read."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from scipy.ndimage import distance_transform_edt

from prevatlas.errors import InputError
from prevatlas.resources import locate

_STRIP_CELLS = 8_000_000
_KM_PER_DEGREE = 111.195


class Cells(NamedTuple):
    """``totals`` is the sum of the values in each cell, NaN if all are blank, and ``km2`` its area."""

    xy: np.ndarray
    totals: np.ndarray
    km2: np.ndarray
    crs: CRS
    resolution_km: float
    """Of the file."""
    nearest: np.ndarray
    """``totals``, with blanks filled from the nearest cell."""


@contextmanager
def _opened(path: str | Path) -> Iterator[Any]:
    import rasterio

    file = locate(path)
    try:
        with rasterio.open(file.resolve(), driver="GTiff") as raster:
            if raster.crs is None:
                raise InputError(f"{file.name} has no coordinate system. Save it again with one.")
            if raster.count > 1:
                raise InputError(f"{file.name} has {raster.count} bands. Save the one that you want by itself.")
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{file.name} cannot be read as a GeoTIFF. It may be damaged, or in another format."
        ) from error


def _read(raster: Any, top: int, bottom: int, left: int, right: int) -> np.ndarray:
    values = raster.read(1, window=((top, bottom), (left, right)), masked=True).astype(float).filled(np.nan)
    return values * raster.scales[0] + raster.offsets[0]


def _pixels(raster: Any, xy: np.ndarray, crs: CRS) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, with their fractions."""
    own = CRS.from_user_input(raster.crs)
    x, y = Transformer.from_crs(crs, own, always_xy=True).transform(*xy.T)
    west = min(raster.bounds.left, raster.bounds.right)
    x, a = (x - west) % 360 + west if own.is_geographic and raster.bounds.right > 180 else x, ~raster.transform
    return a.d * x + a.e * y + a.f, a.a * x + a.b * y + a.c


def read_cells(path: str | Path, outline: np.ndarray, crs: CRS, fewest: int, most: int) -> Cells:
    """The cells around the points of an ``outline``, added up or divided until there are ``fewest`` to ``most``."""
    with _opened(path) as raster:
        own, a = CRS.from_user_input(raster.crs), raster.transform
        (top, bottom), (left, right) = (
            np.clip([np.floor(np.nanmin(values)) - 1, np.ceil(np.nanmax(values)) + 1], 0, size).astype(int)
            for values, size in zip(_pixels(raster, outline, crs), raster.shape, strict=True)
        )
        if not (size := int(bottom - top) * int(right - left)):
            raise InputError(f"{Path(path).name} does not reach the map. Is it that of another country?")
        joined, split = int(np.ceil(np.sqrt(size / most))), int(np.ceil(np.sqrt(fewest / size)))
        step, strips = joined * max(1, _STRIP_CELLS // (joined * int(right - left))), []
        for start in range(top, bottom, step):
            values = _read(raster, start, min(start + step, bottom), left, right)
            if (values < 0).any():
                raise InputError(f"{Path(path).name} holds {np.nanmin(values):g}. Declare that as its no-data value.")
            values = np.pad(values, [(0, -n % joined) for n in values.shape], constant_values=np.nan)
            blocks = values.reshape(-1, joined, values.shape[1] // joined, joined)
            strips.append(np.where(np.isnan(blocks).all(axis=(1, 3)), np.nan, np.nansum(blocks, axis=(1, 3))))
    totals = np.vstack(strips)
    nearest = totals[tuple(distance_transform_edt(np.isnan(totals), return_distances=False, return_indices=True))]
    totals, nearest = (np.kron(values, np.full((split, split), split**-2.0)) for values in (totals, nearest))
    rows, columns = (np.indices(totals.shape).reshape(2, -1) + 0.5) * joined / split + [[top], [left]]
    xy = np.column_stack([a.a * columns + a.b * rows + a.c, a.d * columns + a.e * rows + a.f])
    if own.is_geographic:
        km2 = abs(a.determinant) * _KM_PER_DEGREE**2 * np.cos(np.radians(xy[:, 1]))
    else:
        km2 = np.full(len(xy), abs(a.determinant) * (own.axis_info[0].unit_conversion_factor / 1000) ** 2)
    return Cells(xy, totals.ravel(), km2 * (joined / split) ** 2, own, float(np.sqrt(km2.mean())), nearest.ravel())


def values_at(path: str | Path, xy: np.ndarray, crs: CRS) -> np.ndarray:
    """The value of the cell that each point lies in; NaN if it is blank, or there is none."""
    with _opened(path) as raster:
        rows, columns = (
            np.floor(np.nan_to_num(v, nan=-1, posinf=-1, neginf=-1)).astype(int) for v in _pixels(raster, xy, crs)
        )
        inside = (rows >= 0) & (rows < raster.height) & (columns >= 0) & (columns < raster.width)
        if not inside.any():
            raise InputError(f"{Path(path).name} does not reach the map. Is it that of another country?")
        left, right, result = columns[inside].min(), columns[inside].max() + 1, np.full(len(xy), np.nan)
        strip = rows // max(1, _STRIP_CELLS // (right - left))
        for members in (inside & (strip == k) for k in np.unique(strip[inside])):
            top = rows[members].min()
            result[members] = _read(raster, top, rows[members].max() + 1, left, right)[
                rows[members] - top, columns[members] - left
            ]
    return result
