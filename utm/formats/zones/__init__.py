"""Airspace zones in any of their formats. Each reader gives features with a `Volume` in the column `VOLUME`."""

import re

import geopandas as gpd

from utm.errors import Warn
from utm.formats.common import limits
from utm.formats.common.text import read_text
from utm.formats.maps.source import Source
from utm.formats.maps.vectors import JSON, read_vectors, with_crs
from utm.formats.zones.eurocae import is_eurocae, read_eurocae
from utm.formats.zones.openair import read_openair

_OPENAIR = (".txt", ".air", ".openair", ".oa", ".sua")


def read_zone_file(source: Source, warn: Warn) -> gpd.GeoDataFrame:
    """Reads a file of zones by its format.

    A general format, such as GeoPackage, comes back without volumes. `columns.with_volumes` adds them.
    """
    path = source.path
    suffix = source.path.suffix.lower()
    if suffix not in (*JSON, *_OPENAIR, ".ed269", ".ed318"):
        return read_vectors(source, warn)
    text = read_text(path, warn, source.encoding)
    if suffix in JSON or text.lstrip()[:1] in ("{", "["):
        document = limits.parse_json(text, path)
        if is_eurocae(document):
            return with_crs(read_eurocae(document, path), source)
        return read_vectors(source, warn, document)
    if suffix != ".txt" or re.search(r"^[ \t]*(AC|AN|DP)[ \t]+\S", text, re.MULTILINE | re.IGNORECASE):
        return with_crs(read_openair(text, path), source)
    return read_vectors(source, warn)
