"""GeoTIFF, turned into features with a `value` each, so that the rest treats it like any other layer."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
from utm.formats import limits
from utm.formats.frame import EQUAL_AREA, Frame, checked_crs
from utm.formats.lengths import metres
from utm.model import Layer
from utm.model.airspace import Bounds

# Larger rasters are pooled to about this many cells: by the greatest value, or for people by the sum.
_CELLS = {"buildings": 1_000_000, "population": 60_000}
_OTHER_CELLS = 500_000
# Lower things are not buildings. Neighbouring cells within one step of height become one, as tall as the tallest.
_LOWEST_M, _STEP_M = 2.0, 4.0
# No height or count is this low, so it marks a gap even if the file does not say so.
_GAP_BELOW = -9000


def read_raster(layer: Layer, area: tuple[Frame, Bounds] | None, warn: Warn) -> gpd.GeoDataFrame:
    """The part that lies in the area, or all of it."""
    with _opened(layer.path) as file:
        crs = checked_crs(file.crs and CRS.from_wkt(file.crs.to_wkt()), layer.crs, np.array(file.bounds), layer.path)
        if not 1 <= (band := layer.band or 1) <= file.count or (file.count > 1 and layer.band is None):
            raise InputError(f"{layer.path}: it has {file.count} bands. Choose one, from 1, in the band key.")
        window = windows.Window(0, 0, file.width, file.height)
        if area:
            window = _part_within(file, crs, *area) or windows.Window(0, 0, 1, 1)
        limits.require_count(layer.path, window.width * window.height, limits.RASTER_CELLS, "cells")
        values, transform = _read_band(file, band, window), file.window_transform(window)
    if layer.role == "buildings":
        values = _heights(values, transform, crs, layer, warn)
    elif layer.role == "cost" and layer.classes:
        values = _factors(values, layer, warn)
    elif layer.role in ("zones", "water", "airports"):
        values = _mask(values, layer)
    if layer.role in ("population", "cost") and np.nanmin(values, initial=0) < 0:
        raise InputError(f"{layer.path}: it holds {np.nanmin(values):g}. If that marks gaps, declare it as nodata.")
    size = math.ceil(math.sqrt(values.size / _CELLS.get(layer.role, _OTHER_CELLS)))
    pool = np.sum if layer.role == "population" else np.max
    values = measure.block_reduce(np.nan_to_num(values), size, pool)
    shapes, numbers = _cells(values, Affine(*(np.reshape(transform, (3, 3)) * (size, size, 1))[:2].ravel()), layer.role)
    if layer.density:
        numbers *= gpd.GeoSeries(shapes, crs=crs).to_crs(EQUAL_AREA).area.to_numpy() / 1e6 / size**2
    table = pd.DataFrame({"value": numbers}, [f"patch {number}" for number in range(1, len(shapes) + 1)])
    found = gpd.GeoDataFrame(table, geometry=list(shapes), crs=crs)
    found.attrs["raster"] = {"width": int(window.width), "height": int(window.height)}
    return found


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """Without the files beside it, which could point anywhere."""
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
    west, south, east, north = Transformer.from_crs(frame.crs, crs, always_xy=True).transform_bounds(*bounds)
    corners = (np.reshape(~file.transform, (3, 3)) @ [[west, west, east, east], [south, north] * 2, [1] * 4])[:2]
    if not np.isfinite(corners).all():
        return None
    low, high = np.floor(corners.min(axis=1)).clip(0), np.minimum(np.ceil(corners.max(axis=1)), file.shape[::-1])
    return windows.Window(*map(int, low), *map(int, high - low)) if (high > low).all() else None


def _read_band(file: Any, band: int, window: windows.Window) -> NDArray:
    values = file.read(band, window=window, masked=True).astype(np.float32).filled(np.nan)
    values[~(values > _GAP_BELOW) | np.isinf(values)] = np.nan
    return values * file.scales[band - 1] + file.offsets[band - 1]


def _heights(surface: NDArray, transform: Affine, crs: CRS, layer: Layer, warn: Warn) -> NDArray:
    if layer.terrain:
        ground = np.full_like(surface, np.nan)
        with _opened(layer.terrain) as file:
            own = checked_crs(
                file.crs and CRS.from_wkt(file.crs.to_wkt()), layer.crs, np.array(file.bounds), layer.terrain
            )
            bounds = rasterio.transform.array_bounds(*surface.shape, transform)
            if window := _part_within(file, own, Frame(crs.to_wkt()), bounds):
                limits.require_count(layer.terrain, window.width * window.height, limits.RASTER_CELLS, "cells")
                warp.reproject(
                    *(_read_band(file, 1, window), ground),
                    **{"src_transform": file.window_transform(window), "src_crs": own.to_wkt(), "src_nodata": np.nan},
                    **{"dst_transform": transform, "dst_crs": crs.to_wkt(), "dst_nodata": np.nan},
                )
        surface = surface - ground
    elif np.nanmin(surface, initial=np.inf) > _LOWEST_M and not np.isnan(surface).any():
        warn(f"{layer.path}: nowhere is it near zero. If it is above the sea, give the ground's in the terrain key.")
    heights, gaps = surface * metres(1, layer.units or "m"), np.isnan(surface)
    if gaps.any() and surface.size > 1:
        warn(f"{layer.path}: {gaps.mean():.1%} of it has no height, and is taken as {layer.default_height_m:g} m.")
    return np.where(gaps, layer.default_height_m, np.where(heights >= _LOWEST_M, heights, 0))


def _factors(codes: NDArray, layer: Layer, warn: Warn) -> NDArray:
    factors = np.full_like(codes, np.nan)
    for code, factor in layer.classes.items():
        factors[codes == code] = factor
    if len(others := np.unique(codes[np.isnan(factors) & ~np.isnan(codes)])):
        listed = ", ".join(f"{code:g}" for code in others[:20])
        warn(f"{layer.path}: the classes {listed} are not in the classes key, so they leave the cost as it is.")
    return np.where(np.isnan(factors), 1, factors)


def _mask(codes: NDArray, layer: Layer) -> NDArray:
    wanted = pd.to_numeric(pd.Series(np.ravel(layer.where.get("value", []))), errors="coerce")
    if (
        layer.where.keys() - {"value"}
        or wanted.isna().any()
        or (not len(wanted) and len(np.unique(codes[codes > 0])) > 1)
    ):
        raise InputError(f"{layer.path}: say which of its values are {layer.role}, such as where = {{ value = [11] }}.")
    return (np.isin(codes, wanted) if len(wanted) else codes > 0).astype(np.float32)


def _cells(values: NDArray, transform: Affine, role: str) -> tuple[NDArray, NDArray]:
    """Patches of like cells, and the greatest value in each. People are counted cell by cell."""
    if role == "population":
        labels = np.cumsum(values > 0).reshape(values.shape) * (values > 0)
    else:
        levels = np.ceil(values / _STEP_M) if role == "buildings" else np.unique(values, return_inverse=True)[1] + 1
        labels = measure.label(np.where(values > 0, levels.reshape(values.shape), 0).astype(int), connectivity=1)
    found = list(features.shapes(labels.astype(np.int32), labels > 0, transform=transform))
    shapes = np.array([shapely.Polygon(each["coordinates"][0], each["coordinates"][1:]) for each, _ in found], object)
    return shapes, np.array(ndimage.maximum(values, labels, [int(label) for _, label in found]) if found else [], float)
