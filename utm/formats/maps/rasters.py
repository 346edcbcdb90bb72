"""GeoTIFF, turned into features with a `value` each, so that the rest treats it like any other layer."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import rasterio
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from rasterio import features, warp, windows
from rasterio.errors import RasterioError
from scipy import ndimage
from skimage import measure

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.frame import EQUAL_AREA, Frame, checked_crs
from utm.formats.common.lengths import metres
from utm.model import Layer
from utm.model.geometry import XY, Bounds

# Larger rasters are pooled to about this many cells: by the greatest value, or for people by the sum.
_CELLS = {"buildings": 1_000_000, "population": 60_000}
_OTHER_CELLS = 500_000
# Lower things are not buildings. Neighbouring cells within one step of height become one, as tall as the tallest.
_LOWEST_M = 2.0
_STEP_M = 4.0
# No height or count is this low, so it marks a gap even if the file does not say so.
_GAP_BELOW = -9000


class _Band(NamedTuple):
    """Part of one band of a raster, with NaN in its gaps. `transform` takes a column and a row to the `crs`."""

    values: NDArray
    transform: Affine
    crs: CRS


def read_raster(layer: Layer, area: tuple[Frame, Bounds] | None, warn: Warn) -> gpd.GeoDataFrame:
    """Reads the part of a raster layer that lies in the area, or all of it, as patches with a `value` each."""
    band = _read_layer_band(layer, area)
    values = _meaning(band, layer, warn)

    pool_side = math.ceil(math.sqrt(values.size / _CELLS.get(layer.role, _OTHER_CELLS)))
    pool = np.sum if layer.role == "population" else np.max
    pooled = measure.block_reduce(np.nan_to_num(values), pool_side, pool)
    pooled_transform = Affine(*(_matrix(band.transform) * (pool_side, pool_side, 1)).ravel())
    shapes, numbers = _patches(pooled, pooled_transform, layer.role)
    if layer.density:
        numbers *= gpd.GeoSeries(shapes, crs=band.crs).to_crs(EQUAL_AREA).area.to_numpy() / 1e6 / pool_side**2

    table = pd.DataFrame({"value": numbers}, [f"patch {number}" for number in range(1, len(shapes) + 1)])
    patches = gpd.GeoDataFrame(table, geometry=list(shapes), crs=band.crs)
    height, width = band.values.shape
    patches.attrs["raster"] = {"width": width, "height": height}
    return patches


def raster_extent(layer: Layer) -> gpd.GeoDataFrame:
    """The outline of a raster layer, as one feature."""
    with _opened(layer.path) as file:
        corners = _matrix(file.transform) @ [[0, file.width, file.width, 0], [0, 0, file.height, file.height], [1] * 4]
        return gpd.GeoDataFrame(geometry=[shapely.Polygon(corners.T)], crs=_crs_of(file, layer, layer.path))


def _read_layer_band(layer: Layer, area: tuple[Frame, Bounds] | None) -> _Band:
    with _opened(layer.path) as file:
        crs = _crs_of(file, layer, layer.path)
        number = layer.band or 1
        if not 1 <= number <= file.count or (file.count > 1 and layer.band is None):
            raise InputError(f"{layer.path}: it has {file.count} bands. Choose one, from 1, in the band key.")
        window = windows.Window(0, 0, file.width, file.height)
        if area:
            window = _part_within(file, crs, *area) or windows.Window(0, 0, 1, 1)
        return _Band(_read_band(file, number, window, layer.path), file.window_transform(window), crs)


def _meaning(band: _Band, layer: Layer, warn: Warn) -> NDArray:
    """What the cells mean for the layer's role: heights, people, factors of cost, or ones where the thing is."""
    if layer.role == "buildings":
        return _heights(band, layer, warn)
    if layer.role in ("zones", "water", "airports"):
        return _mask(band.values, layer)
    values = _factors(band.values, layer, warn) if layer.role == "cost" and layer.classes else band.values
    if np.nanmin(values, initial=0) < 0:
        raise InputError(f"{layer.path}: it holds {np.nanmin(values):g}. If that marks gaps, declare it as nodata.")
    return values


def _crs_of(file: Any, layer: Layer, path: Path) -> CRS:
    stated = CRS.from_wkt(file.crs.to_wkt()) if file.crs else None
    return checked_crs(stated, layer.crs, np.array(file.bounds), path)


def _matrix(transform: Affine) -> NDArray:
    """The two rows of an affine map, which act on (x, y, 1)."""
    return np.array(transform).reshape(3, 3)[XY]


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Opens a GeoTIFF without the files beside it, which could point anywhere."""
    limits.require_file(path)
    try:
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with rasterio.open(path.resolve(), driver="GTiff") as file:
                if file.transform.is_identity:
                    raise InputError(f"{path}: it does not say where it lies. Export it as GeoTIFF with its crs.")
                yield file
    except RasterioError as error:
        raise InputError(f"{path}: not a GeoTIFF that can be opened ({error}). Export it again.") from error


def _part_within(file: Any, crs: CRS, frame: Frame, bounds: Bounds) -> windows.Window | None:
    """The columns and rows of a raster that cover a rectangle of some frame, if any do."""
    west, south, east, north = Transformer.from_crs(frame.crs, crs, always_xy=True).transform_bounds(*bounds)
    corners = _matrix(~file.transform) @ [[west, west, east, east], [south, north, south, north], [1, 1, 1, 1]]
    if not np.isfinite(corners).all():
        return None
    low = np.floor(corners.min(axis=1)).clip(0)
    high = np.minimum(np.ceil(corners.max(axis=1)), (file.width, file.height))
    return windows.Window(*map(int, low), *map(int, high - low)) if (high > low).all() else None


def _read_band(file: Any, band: int, window: windows.Window, path: Path) -> NDArray:
    limits.require_count(path, window.width * window.height, limits.RASTER_CELLS, "cells")
    values = file.read(band, window=window, masked=True).astype(np.float32).filled(np.nan)
    values[~(values > _GAP_BELOW) | np.isinf(values)] = np.nan
    return values * file.scales[band - 1] + file.offsets[band - 1]


def _heights(band: _Band, layer: Layer, warn: Warn) -> NDArray:
    """Metres above the ground. What is too low for a building is zero, and a gap has the default height."""
    surface = band.values
    if layer.terrain:
        surface = surface - _ground_under(band, layer, layer.terrain)
    elif np.nanmin(surface, initial=np.inf) > _LOWEST_M and not np.isnan(surface).any():
        warn(f"{layer.path}: nowhere is it near zero. If it is above the sea, give the ground's in the terrain key.")
    heights = surface * metres(1, layer.units or "m")
    gaps = np.isnan(surface)
    if gaps.any() and surface.size > 1:
        warn(f"{layer.path}: {gaps.mean():.1%} of it has no height, and is taken as {layer.default_height_m:g} m.")
    return np.where(gaps, layer.default_height_m, np.where(heights >= _LOWEST_M, heights, 0))


def _ground_under(surface: _Band, layer: Layer, terrain: Path) -> NDArray:
    """The terrain file's elevation at each cell of a surface, or NaN."""
    ground = np.full_like(surface.values, np.nan)
    with _opened(terrain) as file:
        crs = _crs_of(file, layer, terrain)
        bounds = rasterio.transform.array_bounds(*surface.values.shape, surface.transform)
        if window := _part_within(file, crs, Frame(surface.crs.to_wkt()), bounds):
            warp.reproject(
                _read_band(file, 1, window, terrain),
                ground,
                src_transform=file.window_transform(window),
                src_crs=crs.to_wkt(),
                src_nodata=np.nan,
                dst_transform=surface.transform,
                dst_crs=surface.crs.to_wkt(),
                dst_nodata=np.nan,
            )
    return ground


def _factors(codes: NDArray, layer: Layer, warn: Warn) -> NDArray:
    factors = np.full_like(codes, np.nan)
    for code, factor in layer.classes.items():
        factors[codes == code] = factor
    others = np.unique(codes[np.isnan(factors) & ~np.isnan(codes)])
    if len(others):
        listed = ", ".join(f"{code:g}" for code in others[:20])
        warn(f"{layer.path}: the classes {listed} are not in the classes key, so they leave the cost as it is.")
    return np.where(np.isnan(factors), 1, factors)


def _mask(codes: NDArray, layer: Layer) -> NDArray:
    wanted = pd.to_numeric(pd.Series(np.ravel(layer.where.get("value", []))), errors="coerce")
    is_ambiguous = not len(wanted) and len(np.unique(codes[codes > 0])) > 1
    if layer.where.keys() - {"value"} or wanted.isna().any() or is_ambiguous:
        raise InputError(f"{layer.path}: say which of its values are {layer.role}, such as where = {{ value = [11] }}.")
    return (np.isin(codes, wanted) if len(wanted) else codes > 0).astype(np.float32)


def _patches(values: NDArray, transform: Affine, role: str) -> tuple[NDArray, NDArray]:
    """The outlines of patches of like cells, and the greatest value in each. People are counted cell by cell."""
    filled = values > 0
    if role == "population":
        labels = np.cumsum(filled).reshape(values.shape) * filled
    else:
        if role == "buildings":
            levels = np.ceil(values / _STEP_M)
        else:
            _, ranks = np.unique(values, return_inverse=True)
            levels = ranks.reshape(values.shape) + 1
        labels = measure.label(np.where(filled, levels, 0).astype(int), connectivity=1)
    outlines = []
    numbers = []
    for outline, label in features.shapes(labels.astype(np.int32), labels > 0, transform=transform):
        shell, *holes = outline["coordinates"]
        outlines.append(shapely.Polygon(shell, holes))
        numbers.append(int(label))
    return np.array(outlines, object), np.array(ndimage.maximum(values, labels, numbers) if numbers else [], float)
