"""A run's predicted surface, as a GeoTIFF."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

SURFACE = "surface.tif"
BANDS = ["estimate", "lower", "upper", "exceedance"]


@dataclass(frozen=True)
class Raster:
    """Square pixels, in rows from north to south. ``crs`` is an EPSG code, or None for plain coordinates."""

    bands: dict[str, np.ndarray]
    west: float
    north: float
    side: float
    crs: int | None

    def write(self, file: Path, tags: dict[str, str]) -> None:
        """Save it as a GeoTIFF with these tags. Each band is named, and blank pixels are NaN."""
        import rasterio  # slow to load, and most reports have no surface

        values = np.stack(list(self.bands.values())).astype("float32")
        count, height, width = values.shape
        with rasterio.open(
            file,
            "w",
            count=count,
            height=height,
            width=width,
            transform=rasterio.Affine(self.side, 0, self.west, 0, -self.side, self.north),
            crs=f"EPSG:{self.crs}" if self.crs else None,
            driver="GTiff",
            dtype="float32",
            nodata=np.nan,
            compress="deflate",
        ) as raster:
            raster.write(values)
            raster.descriptions = tuple(self.bands)
            raster.update_tags(**tags)

    @classmethod
    def read(cls, file: Path) -> "Raster":
        """The raster that ``write`` saved in this file."""
        import rasterio

        with rasterio.open(file) as raster:
            bands = dict(zip(raster.descriptions, raster.read().astype(float), strict=True))
            crs = raster.crs.to_epsg() if raster.crs else None
            return cls(bands, raster.bounds.left, raster.bounds.top, raster.res[0], crs)
