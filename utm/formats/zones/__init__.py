"""Airspace zones in any of their formats, as features with a `Volume` in the column `VOLUME`."""

import re

import geopandas as gpd

from utm.errors import Warn
from utm.formats.common.packing import EUROCAE, JSON, OPENAIR, content_suffix
from utm.formats.common.text import read_text
from utm.formats.maps.geojson import read_geojson
from utm.formats.maps.json_records import looks_like_json, read_records
from utm.formats.maps.source import Source
from utm.formats.maps.vectors import read_vectors, with_crs
from utm.formats.zones.eurocae import is_eurocae, read_eurocae
from utm.formats.zones.openair import read_openair


def read_zone_file(source: Source, warn: Warn) -> gpd.GeoDataFrame:
    """Reads a file of zones by its format. But for OpenAir, `columns.with_volumes` must then add the volumes."""
    path = source.path
    suffix = content_suffix(path)
    if suffix not in (*JSON, *OPENAIR, *EUROCAE, ".txt"):
        return read_vectors(source, warn)
    text = read_text(path, warn, source.encoding)
    if suffix in JSON or looks_like_json(text):
        records = read_records(text, path, warn)
        return with_crs(read_eurocae(records) if is_eurocae(records) else read_geojson(records), source)
    if suffix != ".txt" or re.search(r"^[ \t]*(AC|AN|DP|DC)[ \t]+\S", text, re.MULTILINE | re.IGNORECASE):
        return with_crs(read_openair(text, path, warn), source)
    return read_vectors(source, warn, text)
