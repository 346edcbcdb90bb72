"""The formats that GDAL reads for us.

GDAL picks a driver by content, and some drivers open other files or the network. So a file reaches it only after its
first bytes show it to be of one of these few kinds.
"""

import re
import tempfile
import warnings
from collections.abc import Collection
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyogrio

from utm.errors import InputError, Warn
from utm.formats import limits
from utm.formats.osm import read_osm

SIGNATURES = {
    ".gpkg": rb"SQLite format 3\0",
    ".shp": rb"\0\0\x27\x0a",
    ".fgb": rb"fgb.fgb",
    ".pbf": rb"\0\0\0.{1,4}OSMHeader",
    ".osm": rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>)?\s*<osm\b",
}


def read_gis(
    path: Path, layer: str | None, role: str, encoding: str | None, tags: Collection[str], warn: Warn
) -> gpd.GeoDataFrame:
    """`tags` are the columns that the layer's keys name. `layer` may be "*" for all."""
    if path.suffix.lower() != ".zip":
        return _read_files([path], path, layer, role, encoding, tags, warn)
    with limits.opened_archive(path) as archive, tempfile.TemporaryDirectory() as scratch:
        archive.extractall(scratch, [name for name in archive.namelist() if "__MACOSX" not in name])
        files = sorted(each for each in Path(scratch).rglob("*") if each.suffix.lower() in SIGNATURES)
        if not files:
            raise InputError(f"{path}: the archive holds no shapefile or GeoPackage. Unpack it, and give the file.")
        return _read_files(files, path, layer, role, encoding, tags, warn)


def _read_files(
    files: list[Path], path: Path, layer: str | None, role: str, encoding: str | None, tags: Collection[str], warn: Warn
) -> gpd.GeoDataFrame:
    for file in files:
        _require_kind(file, path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what cannot be mended comes back without geometry, and is reported
            if files[0].suffix.lower() in (".pbf", ".osm") and len(files) == 1:
                return read_osm(files[0], path, layer, role, tags, warn)
            layers = [(file, name) for file in files for name, kind in pyogrio.list_layers(file) if kind]
            parts = [_read_layer(*each, path, encoding) for each in _chosen(layers, path, layer, role, warn)]
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path}: not a vector file that can be opened ({error}). Export it again.") from error
    if len(parts) == 1:
        return parts[0][1]
    if len({each.crs is None for _, each in parts}) > 1:
        raise InputError(f"{path}: only some layers state their CRS. List them one by one, with a crs key.")
    crs = parts[0][1].crs
    return pd.concat(
        (each.to_crs(crs) if crs else each).set_axis(f"layer {name}, " + each.index) for name, each in parts
    )


def _require_kind(file: Path, path: Path) -> None:
    limits.require_file(file)
    with file.open("rb") as opened:
        start = opened.read(4096)
    signature = SIGNATURES[file.suffix.lower()]
    if not re.match(signature, start, re.DOTALL) or re.search(
        rb"<OGR|<!DOCTYPE|gdal_streamed_alg", start.split(b"\0")[0]
    ):
        raise InputError(f"{path}: not a vector file of the kind that {file.suffix} stands for. Export it again.")
    if file.suffix.lower() == ".shp":
        beside = {each.suffix.lower() for each in file.parent.iterdir() if each.stem == file.stem}
        if missing := sorted({".shx", ".dbf"} - beside):
            raise InputError(f"{path}: the shapefile's {' and '.join(missing)} is missing. Keep its files together.")


def _chosen(
    layers: list[tuple[Path, str]], path: Path, layer: str | None, role: str, warn: Warn
) -> list[tuple[Path, str]]:
    if not layers:
        raise InputError(f"{path}: the file has no geometry. Give a file of shapes, such as GeoPackage or GeoJSON.")
    if layer == "*" or (layer is None and len(layers) == 1):
        return layers
    listing = f"{path}: the file has the layers {', '.join(repr(name) for _, name in layers)}."
    named = [each for each in layers if each[1].lower() == (layer or role).lower()]
    if not named:
        raise InputError(f'{listing} Name one in the layer key, or give layer = "*" for all.')
    if layer is None:
        warn(f"{listing} Only {named[0][1]!r} is read. The layer key chooses another.")
    return named


def _read_layer(file: Path, name: str, path: Path, encoding: str | None) -> tuple[str, gpd.GeoDataFrame]:
    limits.require_count(path, pyogrio.read_info(file, name)["features"], limits.FEATURES, "features")
    options = {"encoding": encoding} if file.suffix.lower() == ".shp" else {}
    return name, numbered(pyogrio.read_dataframe(file, name, on_invalid="fix", datetime_as_string=True, **options))


def numbered(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    return features.set_axis([f"feature {number}" for number in range(1, len(features) + 1)])
