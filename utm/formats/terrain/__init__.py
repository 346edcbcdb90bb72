"""Terrain in any of its formats. Each reader gives rasters of elevations, and `mosaic` makes one of them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.maps.raster_files import Raster
from utm.formats.terrain.cleaning import cleaned
from utm.formats.terrain.contours import read_contours
from utm.formats.terrain.grids import GRID_SUFFIXES, Area, read_grid
from utm.formats.terrain.mosaic import as_terrain, mosaic
from utm.model import Layer, Terrain
from utm.model.geometry import Bounds


def read_terrain(layers: Sequence[Layer], area: Area, warn: Warn) -> Terrain:
    """The ground of an area, from some layers of terrain. Where they overlap, the one with the finest cells counts."""
    by_layer = [read_rasters(layer, area, warn) for layer in layers]
    used = [layer for layer, rasters in zip(layers, by_layer, strict=True) if rasters]
    if not used:
        raise InputError(
            f"{layers[0].path}: this terrain has no elevation near the flights, so none could fly. Give the tile that "
            "covers them, or check the layer's crs key and the order of longitude and latitude."
        )
    surfaces = [layer for layer in used if layer.surface]
    if surfaces and len(surfaces) < len(used):
        warn(
            f"{surfaces[0].path}: this surface is mixed with bare ground. Where that is finer, its roofs and trees are "
            'not avoided. To avoid them, give the surface as role = "buildings", with the ground in its terrain key.'
        )
    whole = mosaic([raster for rasters in by_layer for raster in rasters], area, used[0].path, warn)
    terrain = as_terrain(whole, area, surface=bool(surfaces))
    _report_unknown_ground(terrain, area.window, used[0].path, warn)
    return terrain


def read_rasters(layer: Layer, area: Area | None, warn: Warn) -> list[Raster]:
    """One layer's elevations in metres, within an area or everywhere: a raster for each file that has some."""
    rasters = (cleaned(raster, layer, warn) for raster in _as_given(layer, area, warn))
    return [raster for raster in rasters if not np.isnan(raster.values).all()]


def _as_given(layer: Layer, area: Area | None, warn: Warn) -> Iterator[Raster]:
    path = layer.path
    if path.is_dir():
        yield from _grids_in(path, layer, area, warn)
    elif path.suffix.lower() in GRID_SUFFIXES:
        yield from read_grid(path, str(path), layer, area, warn)
    elif path.suffix.lower() == ".zip" and _holds_grids(path):
        yield from _unpacked(path, layer, area, warn)
    else:
        yield from read_contours(layer, area, warn)


def _holds_grids(path: Path) -> bool:
    with limits.opened_archive(path) as archive:
        suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
    return bool(suffixes & GRID_SUFFIXES) and not suffixes & {".shp", ".gpkg"}


def _unpacked(path: Path, layer: Layer, area: Area | None, warn: Warn) -> Iterator[Raster]:
    with TemporaryDirectory() as scratch:
        with limits.opened_archive(path) as archive:
            archive.extractall(scratch, [name for name in archive.namelist() if "__MACOSX" not in name])
        for file in _files_in(Path(scratch), GRID_SUFFIXES):
            yield from read_grid(file, f"{path}, {file.relative_to(scratch).as_posix()}", layer, area, warn)


def _grids_in(folder: Path, layer: Layer, area: Area | None, warn: Warn) -> Iterator[Raster]:
    files = _files_in(folder, GRID_SUFFIXES | {".zip"})
    if not files:
        raise InputError(f"{folder}: the folder holds no terrain tiles. Give one of .tif, .hgt, .asc or .png files.")
    for file in files:
        if file.suffix.lower() == ".zip":
            yield from _unpacked(file, layer, area, warn)
        else:
            yield from read_grid(file, str(file), layer, area, warn)


def _files_in(folder: Path, suffixes: frozenset[str]) -> list[Path]:
    files = sorted(each for each in folder.rglob("*") if each.suffix.lower() in suffixes and each.name[0] != ".")
    limits.require_count(folder, len(files), limits.MEMBERS, "tiles")
    return files


def _report_unknown_ground(terrain: Terrain, window: Bounds, path: Path, warn: Warn) -> None:
    x, y = np.linspace(window.south_west, window.north_east, 300).T
    places = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    share = np.isnan(terrain.elevation_at(places)).mean()
    if share:
        warn(
            f"{path}: the terrain leaves the ground unknown in {max(share, 0.001):.1%} of the area round the flights. "
            "None is planned over that. A further terrain layer can fill it."
        )
