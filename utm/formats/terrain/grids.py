"""Files of gridded elevations: GeoTIFF, SRTM's .hgt, Esri's ASCII grid, and Terrarium's web tiles."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from PIL import Image
from pyproj import CRS
from pyproj.exceptions import CRSError

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.frame import LONLAT, Frame, checked_crs
from utm.formats.common.lengths import FOOT_M
from utm.formats.common.text import read_text
from utm.formats.maps.raster_files import (
    Raster,
    cells_over,
    chosen_band,
    crs_of,
    opened,
    part_within,
    read_part,
    regridded,
)
from utm.formats.terrain.ascii_grid import read_ascii_grid
from utm.model import Layer
from utm.model.geometry import Bounds

GRID_SUFFIXES = frozenset((".tif", ".tiff", ".hgt", ".asc", ".png"))
# Interpolation at the edge of an area needs the cells beyond it.
_MARGIN_CELLS = 2
_WEB_MERCATOR = "EPSG:3857"
_EQUATOR_M = 2 * math.pi * 6_378_137
_LARGEST_TILE = 4096
_TILE_NAME = re.compile(r"(?<!\d)(?P<zoom>\d{1,2})[/_-](?P<x>\d+)[/_-](?P<y>\d+)(?:@2x)?\.png$", re.IGNORECASE)
_HGT_NAME = re.compile(r"[NS]\d\d[EW]\d\d\d", re.IGNORECASE)
# A grid with no CRS is in degrees if its cells are smaller than this, and its coordinates could be.
_COARSEST_DEG = 0.02
_HIGHEST_LAND_M = 9000


class Area(NamedTuple):
    """The `window` of the local `frame` in which the ground matters."""

    frame: Frame
    window: Bounds


def read_grid(path: Path, place: str, layer: Layer, area: Area | None, warn: Warn) -> Iterator[Raster]:
    """The elevations in metres of one file, if it reaches into the area. `place` names the file in messages."""
    suffix = path.suffix.lower()
    if suffix == ".png":
        raster = _terrarium(path, place, area)
    elif suffix == ".asc":
        raster = _ascii_grid(path, place, layer, area, warn)
    else:
        raster = _by_window(path, place, layer, area)
    if raster:
        yield raster


def _by_window(path: Path, place: str, layer: Layer, area: Area | None) -> Raster | None:
    is_srtm = path.suffix.lower() == ".hgt"
    if is_srtm and not _HGT_NAME.match(path.name):
        raise InputError(f"{place}: an SRTM tile is placed by its name. Give it back its own, such as N42E001.hgt.")
    with opened(path, "SRTMHGT" if is_srtm else "GTiff", place) as file:
        crs = crs_of(file, layer, place)
        band = chosen_band(file, layer, place)
        window = part_within(file, crs, *area, _MARGIN_CELLS) if area else None
        if area and window is None:
            return None
        raster = read_part(file, band, window, crs, place)
        return _in_metres(raster, file.units[band - 1], layer, place)


def _ascii_grid(path: Path, place: str, layer: Layer, area: Area | None, warn: Warn) -> Raster | None:
    values, transform = read_ascii_grid(path, place, warn)
    stated = _crs_beside(path, place, warn)
    raster = Raster(values, transform, CRS(LONLAT))
    if stated is None and not layer.crs and transform.a < _COARSEST_DEG:
        warn(f"{place}: it states no crs. Its coordinates look like longitude and latitude, and are taken as those.")
        stated = raster.crs
    raster = raster._replace(crs=checked_crs(stated, layer.crs, np.array(raster.bounds), place))
    part = _cut(raster, area)
    return _in_metres(part, None, layer, place) if part else None


def _crs_beside(path: Path, place: str, warn: Warn) -> CRS | None:
    """The CRS in the .prj file that has the same name, if there is one."""
    for file in path.with_suffix(".prj"), path.with_suffix(".PRJ"):
        if file.is_file():
            try:
                return CRS.from_wkt(read_text(file, warn))
            except CRSError:
                warn(f"{place}: the CRS in {file.name} is not understood, so only the crs key counts.")
    return None


def _terrarium(path: Path, place: str, area: Area | None) -> Raster | None:
    name = _TILE_NAME.search(path.as_posix())
    zoom, x, y = map(int, name.groups()) if name else (0, 1, 1)
    if max(x, y) >= 2**zoom:
        raise InputError(f"{place}: a Terrarium tile is placed by its name. Call it ZOOM_X_Y.png, or ZOOM/X/Y.png.")
    side = _EQUATOR_M / 2**zoom
    west, north = x * side - _EQUATOR_M / 2, _EQUATOR_M / 2 - y * side
    crs = CRS(_WEB_MERCATOR)
    if _cut(Raster(np.empty((256, 256)), Affine(side / 256, 0, west, 0, -side / 256, north), crs), area) is None:
        return None

    red, green, blue, opacity = np.moveaxis(_pixels(path, place), -1, 0)
    values = np.where(opacity > 0, 256 * red + green + blue / 256 - 32768, np.nan)
    if not (np.abs(values) < 11_000).any():
        raise InputError(f"{place}: its colours are no elevations in Terrarium's encoding. Convert it to GeoTIFF.")
    pixel = side / len(values)
    return Raster(values.astype(np.float32), Affine(pixel, 0, west, 0, -pixel, north), crs)


def _pixels(path: Path, place: str) -> Any:
    limits.require_file(path)
    try:
        with Image.open(path, formats=["PNG"]) as image:
            if image.width == image.height <= _LARGEST_TILE:
                return np.asarray(image.convert("RGBA"), float)
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise InputError(f"{place}: not a PNG file that can be opened ({error}). Download it again.") from error
    raise InputError(f"{place}: a Terrarium tile is square, and at most {_LARGEST_TILE} pixels wide. Check the file.")


def _cut(raster: Raster, area: Area | None) -> Raster | None:
    """The part of a raster that covers an area, if any does."""
    if area is None:
        return raster
    cells = cells_over(raster.transform, raster.crs, *area) + np.array([[-_MARGIN_CELLS], [_MARGIN_CELLS]])
    (first_column, first_row), (end_column, end_row) = np.nan_to_num(cells).clip(0, 1e9).astype(int).tolist()
    values = raster.values[first_row:end_row, first_column:end_column]
    transform = regridded(raster.transform, first_column, first_row)
    return Raster(values, transform, raster.crs) if values.size else None


def _in_metres(raster: Raster, stated_unit: str | None, layer: Layer, place: str) -> Raster:
    """A raster with the layer's own mark for gaps taken out, in the unit that the layer or else the file gives."""
    values = raster.values
    if layer.nodata is not None:
        values = np.where(values == np.float32(layer.nodata), np.nan, values)
    unit_of_axis = {axis.direction: axis.unit_name for axis in raster.crs.axis_info}
    unit = layer.units or stated_unit or unit_of_axis.get("up")
    if unit is None and "foot" in unit_of_axis.get("east", ""):
        raise InputError(f'{place}: its coordinates are in feet, so its elevations may be. Give units = "ft" or "m".')
    if re.search(r"f(oo|ee)?t", unit or "", re.IGNORECASE):
        values = values * FOOT_M
    if np.nanmedian(np.append(values[::8, ::8], 0)) > _HIGHEST_LAND_M:
        raise InputError(f'{place}: no land is that high in metres. If it is in feet, give units = "ft".')
    return raster._replace(values=values)
