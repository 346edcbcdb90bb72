"""Opens a raster file, and reads the part of one band that lies in an area."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from rasterio import warp, windows
from rasterio.enums import Resampling
from rasterio.errors import RasterioError

from utm.errors import InputError
from utm.formats.common import limits
from utm.formats.common.frame import Frame, checked_crs
from utm.model import Layer
from utm.model.geometry import XY, Bounds

# No height or count is this low, so it marks a gap even if the file does not say so.
_GAP_BELOW = -9000
_KINDS = {"GTiff": "a GeoTIFF", "SRTMHGT": "an SRTM tile, named like N42E001.hgt,"}


class Raster(NamedTuple):
    """Part of one band, with NaN in its gaps. `transform` takes a column and a row of `values` to the `crs`."""

    values: NDArray
    transform: Affine
    crs: CRS

    @property
    def bounds(self) -> Bounds:
        """The rectangle that holds it, in its own CRS."""
        rows, columns = self.values.shape
        return Bounds.around((matrix(self.transform) @ [[0, columns, columns, 0], [0, 0, rows, rows], [1] * 4]).T, 0)

    def on_cells_of(self, other: "Raster", resampling: Resampling = Resampling.nearest) -> NDArray:
        """Its values at the cells of another raster, or NaN."""
        values = np.full_like(other.values, np.nan)
        warp.reproject(
            self.values,
            values,
            src_transform=self.transform,
            src_crs=self.crs.to_wkt(),
            src_nodata=np.nan,
            dst_transform=other.transform,
            dst_crs=other.crs.to_wkt(),
            dst_nodata=np.nan,
            resampling=resampling,
        )
        return values


def matrix(transform: Affine) -> NDArray:
    """The two rows of an affine map, which act on (x, y, 1)."""
    return np.array(transform).reshape(3, 3)[XY]


def regridded(transform: Affine, column: float, row: float, pooled: int = 1) -> Affine:
    """The transform of a grid that starts at a cell of another, and whose cells are `pooled` of those wide."""
    return Affine(*(matrix(transform) @ [[pooled, 0, column], [0, pooled, row], [0, 0, 1]]).ravel())


@contextmanager
def opened(path: Path, driver: str = "GTiff", place: object = None) -> Iterator[Any]:
    """Opens a raster without the files beside it, which could point anywhere. `place` names it in messages."""
    limits.require_file(path)
    place = place or path
    try:
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with rasterio.open(path.resolve(), driver=driver) as file:
                if file.transform.is_identity:
                    raise InputError(f"{place}: it does not say where it lies. Export it as GeoTIFF with its crs.")
                yield file
    except RasterioError as error:
        raise InputError(f"{place}: not {_KINDS[driver]} that can be opened ({error}). Export it again.") from error


def crs_of(file: Any, layer: Layer, place: object) -> CRS:
    """The coordinate system that the layer's key gives, or else that which the file states."""
    stated = CRS.from_wkt(file.crs.to_wkt()) if file.crs else None
    return checked_crs(stated, layer.crs, np.array(file.bounds), place)


def chosen_band(file: Any, layer: Layer, place: object) -> int:
    """The number of the band that the layer means."""
    number = layer.band or 1
    if not 1 <= number <= file.count or (file.count > 1 and layer.band is None):
        raise InputError(f"{place}: it has {file.count} bands. Choose one, from 1, in the band key.")
    return number


def cells_over(transform: Affine, crs: CRS, frame: Frame, bounds: Bounds) -> NDArray:
    """The first and the end (column, row) of a grid's cells that cover a rectangle of some frame. Not always finite."""
    west, south, east, north = Transformer.from_crs(frame.crs, crs, always_xy=True).transform_bounds(*bounds)
    with np.errstate(invalid="ignore"):
        corners = matrix(~transform) @ [[west, west, east, east], [south, north, south, north], [1, 1, 1, 1]]
    return np.array([np.floor(corners.min(axis=1)), np.ceil(corners.max(axis=1))])


def part_within(file: Any, crs: CRS, frame: Frame, bounds: Bounds, margin: int = 0) -> windows.Window | None:
    """The columns and rows of a raster that cover a rectangle of some frame, and `margin` more, if any do."""
    first, end = cells_over(file.transform, crs, frame, bounds)
    if not np.isfinite([first, end]).all():
        return None
    first = np.maximum(first - margin, 0)
    end = np.minimum(end + margin, (file.width, file.height))
    return windows.Window(*map(int, first), *map(int, end - first)) if (end > first).all() else None


def read_part(file: Any, band: int, window: windows.Window | None, crs: CRS, place: object) -> Raster:
    """Reads a window of a band, or all of it."""
    window = window or windows.Window(0, 0, file.width, file.height)
    limits.require_count(place, window.width * window.height, limits.RASTER_CELLS, "cells")
    values = file.read(band, window=window, masked=True).astype(np.float32).filled(np.nan)
    values[~(values > _GAP_BELOW) | np.isinf(values)] = np.nan
    return Raster(values * file.scales[band - 1] + file.offsets[band - 1], file.window_transform(window), crs)
