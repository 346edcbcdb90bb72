"""GeoTIFF, turned into features with a `value` each, so that the rest treats it like any other layer."""

import math
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio import features, windows
from scipy import ndimage
from skimage import measure

from utm.errors import InputError, Warn
from utm.formats.common.frame import EQUAL_AREA, Frame
from utm.formats.common.lengths import metres
from utm.formats.maps.raster_files import Raster, chosen_band, crs_of, matrix, opened, part_within, read_part, regridded
from utm.model import Layer
from utm.model.geometry import Bounds

# Larger rasters are pooled to about this many cells: by the greatest value, or for people by the sum.
_CELLS = {"buildings": 1_000_000, "population": 60_000}
_OTHER_CELLS = 500_000
# Lower things are not buildings. Neighbouring cells within one step of height become one, as tall as the tallest.
_LOWEST_M = 2.0
_STEP_M = 4.0


def read_raster(layer: Layer, area: tuple[Frame, Bounds] | None, warn: Warn) -> gpd.GeoDataFrame:
    """Reads the part of a raster layer that lies in the area, or all of it, as patches with a `value` each."""
    band = _read_layer_band(layer, area)
    values = _meaning(band, layer, warn)

    pool_side = math.ceil(math.sqrt(values.size / _CELLS.get(layer.role, _OTHER_CELLS)))
    pool = np.sum if layer.role == "population" else np.max
    pooled = measure.block_reduce(np.nan_to_num(values), pool_side, pool)
    pooled_transform = regridded(band.transform, 0, 0, pool_side)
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
    with opened(layer.path) as file:
        corners = matrix(file.transform) @ [[0, file.width, file.width, 0], [0, 0, file.height, file.height], [1] * 4]
        return gpd.GeoDataFrame(geometry=[shapely.Polygon(corners.T)], crs=crs_of(file, layer, layer.path))


def _read_layer_band(layer: Layer, area: tuple[Frame, Bounds] | None) -> Raster:
    with opened(layer.path) as file:
        crs = crs_of(file, layer, layer.path)
        window = (part_within(file, crs, *area) or windows.Window(0, 0, 1, 1)) if area else None
        return read_part(file, chosen_band(file, layer, layer.path), window, crs, layer.path)


def _meaning(band: Raster, layer: Layer, warn: Warn) -> NDArray:
    """What the cells mean for the layer's role: heights, people, factors of cost, or ones where the thing is."""
    if layer.role == "buildings":
        return _heights(band, layer, warn)
    if layer.role in ("zones", "water", "airports"):
        return _mask(band.values, layer)
    values = _factors(band.values, layer, warn) if layer.role == "cost" and layer.classes else band.values
    if np.nanmin(values, initial=0) < 0:
        raise InputError(f"{layer.path}: it holds {np.nanmin(values):g}. If that marks gaps, declare it as nodata.")
    return values


def _heights(band: Raster, layer: Layer, warn: Warn) -> NDArray:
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


def _ground_under(surface: Raster, layer: Layer, terrain: Path) -> NDArray:
    """The terrain file's elevation at each cell of a surface, or NaN."""
    with opened(terrain) as file:
        crs = crs_of(file, layer, terrain)
        window = part_within(file, crs, Frame(surface.crs.to_wkt()), surface.bounds)
        if window is None:
            return np.full_like(surface.values, np.nan)
        return read_part(file, 1, window, crs, terrain).on_cells_of(surface)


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
