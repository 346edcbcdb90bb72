"""The formats that GDAL reads for us.

GDAL picks a driver by content, and some drivers open other files or the network. So a file reaches it only after its
first bytes show it to be of one of these few kinds.
"""

import re
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import pandas as pd
import pyogrio

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.packing import unpacked
from utm.formats.maps.osm import read_osm
from utm.formats.maps.source import Source

SIGNATURES = {
    ".gpkg": rb"SQLite format 3\0",
    ".shp": rb"\0\0\x27\x0a",
    ".fgb": rb"fgb.fgb",
    ".pbf": rb"\0\0\0.{1,4}OSMHeader",
    ".osm": rb"(\xef\xbb\xbf)?\s*(<\?xml[^>]*>)?\s*<osm\b",
}


class _StoredLayer(NamedTuple):
    file: Path
    name: str


def read_gis(source: Source, warn: Warn) -> gpd.GeoDataFrame:
    """Reads a GeoPackage, a shapefile, FlatGeobuf, an OpenStreetMap extract, or a zip archive of such files."""
    path = source.path
    if path.suffix.lower() == ".gz":
        with tempfile.TemporaryDirectory() as scratch:
            file = Path(scratch, path.stem)
            with file.open("wb") as plain:
                plain.writelines(unpacked(path, limits.UNPACKED_BYTES))
            return _read_files([file], source, warn)
    if path.suffix.lower() != ".zip":
        return _read_files([path], source, warn)
    with limits.opened_archive(path) as archive, tempfile.TemporaryDirectory() as scratch:
        archive.extractall(scratch, [name for name in archive.namelist() if "__MACOSX" not in name])
        files = sorted(each for each in Path(scratch).rglob("*") if each.suffix.lower() in SIGNATURES)
        if not files:
            raise InputError(f"{path}: the archive holds no shapefile or GeoPackage. Unpack it, and give the file.")
        return _read_files(files, source, warn)


def _read_files(files: list[Path], source: Source, warn: Warn) -> gpd.GeoDataFrame:
    """Reads the source's own file, or those that it unpacked to."""
    for file in files:
        _require_kind(file, source.path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what cannot be mended comes back without geometry, and is reported
            if len(files) == 1 and files[0].suffix.lower() in (".pbf", ".osm"):
                return read_osm(files[0], source, warn)
            layers = [_StoredLayer(file, name) for file in files for name, kind in pyogrio.list_layers(file) if kind]
            chosen = _chosen(layers, source, warn)
            parts = [_read_layer(each, source) for each in chosen]
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{source.path}: not a vector file that can be opened ({error}). Export it again.") from error
    if len(parts) == 1:
        return parts[0]
    if len({part.crs is None for part in parts}) > 1:
        raise InputError(f"{source.path}: only some layers state their CRS. List them one by one, with a crs key.")
    crs = parts[0].crs
    return pd.concat(
        (part.to_crs(crs) if crs else part).set_axis(f"layer {layer.name}, " + part.index)
        for layer, part in zip(chosen, parts, strict=True)
    )


def _require_kind(file: Path, path: Path) -> None:
    limits.require_file(file)
    with file.open("rb") as opened:
        start = opened.read(4096)
    signature = SIGNATURES[file.suffix.lower()]
    leading_text, _, _ = start.partition(b"\0")
    may_point_elsewhere = re.search(rb"<OGR|<!DOCTYPE|gdal_streamed_alg", leading_text)
    if not re.match(signature, start, re.DOTALL) or may_point_elsewhere:
        raise InputError(f"{path}: not a vector file of the kind that {file.suffix} stands for. Export it again.")
    if file.suffix.lower() == ".shp":
        beside = {each.suffix.lower() for each in file.parent.iterdir() if each.stem == file.stem}
        if missing := sorted({".shx", ".dbf"} - beside):
            raise InputError(f"{path}: the shapefile's {' and '.join(missing)} is missing. Keep its files together.")


def _chosen(layers: list[_StoredLayer], source: Source, warn: Warn) -> list[_StoredLayer]:
    """The layers that the source names. If it names none of several, that which is called like its role."""
    if not layers:
        raise InputError(
            f"{source.path}: the file has no geometry. Give a file of shapes, such as GeoPackage or GeoJSON."
        )
    if source.layer == "*" or (source.layer is None and len(layers) == 1):
        return layers
    listing = f"{source.path}: the file has the layers {', '.join(repr(each.name) for each in layers)}."
    named = [each for each in layers if each.name.lower() == (source.layer or source.role).lower()]
    if not named:
        raise InputError(f'{listing} Name one in the layer key, or give layer = "*" for all.')
    if source.layer is None:
        warn(f"{listing} Only {named[0].name!r} is read. The layer key chooses another.")
    return named


def _read_layer(layer: _StoredLayer, source: Source) -> gpd.GeoDataFrame:
    count = pyogrio.read_info(layer.file, layer.name)["features"]
    limits.require_count(source.path, count, limits.FEATURES, "features")
    options = {"encoding": source.encoding} if layer.file.suffix.lower() == ".shp" else {}
    features = pyogrio.read_dataframe(layer.file, layer.name, on_invalid="fix", datetime_as_string=True, **options)
    return numbered(features)


def numbered(features: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Features with an index that names their places in the file: "feature 1" and so on."""
    return features.set_axis([f"feature {number}" for number in range(1, len(features) + 1)])
