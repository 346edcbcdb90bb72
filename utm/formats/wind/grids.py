"""Forecasts on a grid: GRIB, as GFS and HRRR come, and NetCDF, as ERA5 does."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from rasterio.errors import RasterioError
from scipy import ndimage

from utm.errors import InputError
from utm.formats.common import limits
from utm.formats.common.frame import LONLAT
from utm.formats.maps.raster_files import matrix
from utm.formats.wind.readings import Part, Reading, metres_a_second

_GRIB_PARTS: dict[str, Part] = {"UGRD": "u", "VGRD": "v", "WIND": "speed", "WDIR": "from", "GUST": "gust"}
_GRIB_PARTS |= {"WINDSPD": "speed", "WINDDIR": "from", "WINDGUST": "gust", "10U": "u", "10V": "v"}
# A NetCDF variable's name, or its standard name. A number in it is the height.
_NETCDF_PARTS: dict[str, Part] = {
    r"i?10fg|fg10|.*gust.*": "gust",
    r"u\d+m?|\d+u|ugrd.*ground|uas|u-component_of_wind_height.*|eastward_wind|x_wind": "u",
    r"v\d+m?|\d+v|vgrd.*ground|vas|v-component_of_wind_height.*|northward_wind|y_wind": "v",
    r"wind_speed.*|si\d+": "speed",
    r"wind_direction_from.*|wind_from_direction|wdir\d+": "from",
}
_USUAL_HEIGHT_M = 10.0
_METRES_A_DEGREE = 111_000
_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
# In a GRIB2 grid's section: by template, the place of the flags, and the flag for winds along the grid's own axes.
_GRIB_FLAGS_AT = {0: 54, 1: 54, 10: 46, 20: 46, 30: 46, 40: 54}
_ALONG_THE_GRID = 0x08


@dataclass(frozen=True)
class _Grid:
    """The grid of a file, or of one variable in it. `source` is the name that GDAL opens it by."""

    path: Path
    source: str
    driver: str
    crs: CRS
    transform: Any
    width: int

    @property
    def cell_m(self) -> float:
        size = abs(self.transform.e)
        return size * _METRES_A_DEGREE if self.crs.is_geographic else size

    def values(self, band: int, part: Part, scale: float, lonlat: NDArray) -> NDArray:
        """A band, interpolated between the middles of its cells. NaN beyond the grid."""
        with _opened(self.path, self.source, self.driver) as file:
            cells = file.read(band, masked=True).astype(float).filled(np.nan)
            cells = cells * file.scales[band - 1] + file.offsets[band - 1]
        x, y = self._into.transform(*lonlat.T)
        if self.crs.is_geographic:
            x = (x - self.transform.c) % 360 + self.transform.c
        columns, rows = matrix(~self.transform) @ [x, y, np.ones(len(x))]
        goes_round = self.crs.is_geographic and self.width * self.transform.a > 359.99
        padded = np.pad(cells, ((0, 0), (1, 1)), "wrap" if goes_round else "edge")

        def between(table: NDArray) -> NDArray:
            return ndimage.map_coordinates(table, [rows - 0.5, columns + 0.5], order=1, mode="nearest")

        if part == "from":  # halfway from 350 to 10 degrees lies north, not south
            found = np.degrees(np.arctan2(between(np.sin(np.radians(padded))), between(np.cos(np.radians(padded)))))
        else:
            found = scale * between(padded)
        inside = (rows >= 0) & (rows <= len(cells)) & (columns >= 0) & (columns <= self.width)
        return np.where(inside, found, np.nan)

    def up(self, lonlat: NDArray) -> NDArray:
        """The places a little further along the grid's own north."""
        x, y = self._into.transform(*lonlat.T)
        return np.column_stack(self._into.transform(x, y + abs(self.transform.e) / 100, direction="INVERSE"))

    @cached_property
    def _into(self) -> Transformer:
        # A weather model's sphere takes longitudes and latitudes as they are.
        return Transformer.from_crs(self.crs.geodetic_crs, self.crs, always_xy=True)


def read_grib(path: Path) -> list[Reading]:
    """The winds at heights above the ground, and the gusts. Those on levels of pressure are left out."""
    readings = []
    with _opened(path, str(path.resolve()), "GRIB") as file:
        grid = _grid_of(file, path, "GRIB")
        up = grid.up if _is_along_the_grid(path) and not grid.crs.is_geographic else None
        for band in file.indexes:
            tags = file.tags(band)
            part = _GRIB_PARTS.get(tags.get("GRIB_ELEMENT", "").upper())
            level, _, kind = tags.get("GRIB_SHORT_NAME", "").rpartition("-")
            is_above_ground = kind == "HTGL" and re.fullmatch(r"\d+(\.\d+)?", level)
            if part and (is_above_ground or (kind == "SFC" and part == "gust")):
                time = float(tags["GRIB_VALID_TIME"].split()[0])
                readings.append(
                    Reading(part, time, float(level), partial(grid.values, band, part, 1.0), grid.cell_m, up)
                )
    return readings


def read_netcdf(path: Path) -> list[Reading]:
    """The variables that are winds near the ground, by their usual names."""
    with _opened(path, str(path.resolve()), "netCDF") as file:
        sources = file.subdatasets or [file.name]
    readings = []
    for source in sources:
        with _opened(path, source, "netCDF") as file:
            readings += _variable(file, path) if file.count else []
    return readings


def _variable(file: Any, path: Path) -> list[Reading]:
    tags = file.tags(1)
    name, standard_name = tags.get("NETCDF_VARNAME", ""), tags.get("standard_name", "")
    names = name.lower(), standard_name.lower()
    parts = (part for pattern, part in _NETCDF_PARTS.items() for each in names if re.fullmatch(pattern, each))
    part = next(parts, None)
    axes = [key.removeprefix("NETCDF_DIM_") for key in tags if key.startswith("NETCDF_DIM_")]
    units = {axis: file.tags().get(f"{axis}#units", "") for axis in axes}
    time_axis = next((axis for axis in axes if " since " in units[axis]), None)
    height_axis = next((axis for axis in axes if units[axis] == "m"), None)
    if part is None or set(axes) - {time_axis, height_axis}:  # such as levels of pressure
        return []
    place = f"{path}, variable {name}"
    if time_axis is None:
        raise InputError(
            f"{place}: it has no axis of time with units such as 'hours since 2024-01-01'. Export it again."
        )

    grid = _grid_of(file, path, "netCDF")
    scale = 1.0 if part == "from" else metres_a_second(tags.get("units", ""), place)
    is_turned = not grid.crs.is_geographic and "ward_wind" not in standard_name
    in_name = re.search(r"\d+", name)
    readings = []
    for band in file.indexes:
        where = file.tags(band)
        time = _seconds_since_1970(where[f"NETCDF_DIM_{time_axis}"], units[time_axis], place)
        height = float(where.get(f"NETCDF_DIM_{height_axis}") or (in_name.group() if in_name else _USUAL_HEIGHT_M))
        values = partial(grid.values, band, part, scale)
        readings.append(Reading(part, time, height, values, grid.cell_m, grid.up if is_turned else None))
    return readings


def _seconds_since_1970(count: str, units: str, place: str) -> float:
    unit, _, epoch = units.partition(" since ")
    try:
        return pd.to_datetime(epoch, utc=True).timestamp() + float(count) * _SECONDS[unit.lower().removesuffix("s")]
    except (KeyError, ValueError) as error:
        raise InputError(f"{place}: its times, in {units!r}, are not understood. Give hours since a date.") from error


def _grid_of(file: Any, path: Path, driver: str) -> _Grid:
    limits.require_count(path, file.width * file.height, limits.RASTER_CELLS, "cells")
    looks_like_degrees = (np.abs(file.bounds) <= [361, 91, 361, 91]).all()
    if file.transform.is_identity or not (file.crs or looks_like_degrees):
        raise InputError(f"{path}: it does not say where it lies. Export a regular grid of at least 2 by 2 points.")
    crs = CRS.from_wkt(file.crs.to_wkt()) if file.crs else CRS(LONLAT)
    if crs.is_derived and crs.is_geographic:
        raise InputError(f"{path}: a grid with a rotated pole is not read. Export it in longitude and latitude.")
    return _Grid(path, file.name, driver, crs, file.transform, file.width)


def _is_along_the_grid(path: Path) -> bool:
    """Whether a GRIB file's winds count along its grid's axes, as HRRR's do. That is the rule where it does not say."""
    with path.open("rb") as file:
        head = file.read(1 << 16)
    start = head.find(b"GRIB")
    if head[start + 7] != 2:
        return True
    section = start + 16
    while section + 5 <= len(head) and head[section + 4] != 3:
        section += max(int.from_bytes(head[section : section + 4]), 5)
    flags_at = _GRIB_FLAGS_AT.get(int.from_bytes(head[section + 12 : section + 14]))
    return flags_at is None or section + flags_at >= len(head) or bool(head[section + flags_at] & _ALONG_THE_GRID)


@contextmanager
def _opened(path: Path, source: str, driver: str) -> Iterator[Any]:
    """Opens it without the files beside it, which could point anywhere."""
    try:
        with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR", GDAL_PAM_ENABLED="NO"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with rasterio.open(source, driver=driver) as file:
                yield file
    except RasterioError as error:
        raise InputError(f"{path}: this {driver} file is damaged or cut short ({error}). Download it again.") from error
