"""OpenStreetMap extracts, with the tags that matter as columns."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely

from utm.errors import InputError, Warn
from utm.formats.common.frame import LONLAT
from utm.formats.maps.source import Source

# What a role means, unless the `where` key says otherwise.
_ROLES = {
    "buildings": "building IS NOT NULL AND building != 'no' OR other_tags LIKE '%\"building:part\"%'",
    "water": "natural = 'water' OR natural = 'bay' OR landuse = 'reservoir' OR other_tags LIKE '%\"riverbank\"%'",
    "airports": "aeroway = 'aerodrome' OR aeroway = 'heliport'",
}
_HEIGHT_TAGS = ("height", "building:levels", "roof:levels", "building:part", "building:levels:underground", "location")
_MASTS = "man_made IN ('mast', 'tower', 'crane', 'chimney', 'communications_tower', 'antenna')"
_TAG = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
# In WKB, what stands before the points of a multipolygon's first ring.
_RING_START = 22
_POINT_BYTES = 16
_SLIVER_DEG = 1e-6


def read_osm(file: Path, source: Source, warn: Warn) -> gpd.GeoDataFrame:
    """Reads the features of the source's role from an extract, which is in `file`.

    Buildings come with those of their parts that state a height, since a tower is often only a part. So do
    the masts, cranes and chimneys that are mapped as points, with a height.
    """
    role = source.role
    if source.layer is None and not source.columns and role not in _ROLES:
        raise InputError(
            f'{source.path}: say which of its features are {role}, such as where = {{ landuse = "military" }}.'
        )
    chosen_by_role = source.layer is None and (role == "buildings" or not source.columns)
    features = _read(file, source.layer or "multipolygons", _ROLES.get(role) if chosen_by_role else None, source, warn)
    if role != "buildings" or source.layer:
        return features
    # GDAL files a closed way under lines if it has no other tag.
    ways = _read(file, "lines", "other_tags LIKE '%\"building:part\"%'", source, warn)
    outlines = [
        shapely.Polygon(way.coords) if len(way.coords) > 2 else way.buffer(_SLIVER_DEG) for way in ways.geometry
    ]
    features = pd.concat([features, ways.set_geometry(gpd.GeoSeries(outlines, ways.index, LONLAT))])
    is_solid = features["building"].notna() | features["height"].notna() | features["building:levels"].notna()
    masts = _read(file, "points", f"({_MASTS}) AND other_tags LIKE '%\"height\"%'", source, warn)
    return pd.concat([features[is_solid], masts])


def _read(file: Path, layer: str, where: str | None, source: Source, warn: Warn) -> gpd.GeoDataFrame:
    facts, _, blobs, fields = pyogrio.raw.read(file, layer=layer, where=where)
    table = pd.DataFrame(dict(zip(facts["fields"], fields, strict=True)), dtype=object)
    others = [dict(_TAG.findall(text)) if isinstance(text, str) else {} for text in table.pop("other_tags")]
    for tag in sorted({*_HEIGHT_TAGS, *source.columns} - {*table.columns}):
        table[tag] = pd.Series([each.get(tag) for each in others], dtype=object)
    ids = zip(table["osm_id"], table.get("osm_way_id", table["osm_id"]), strict=True)
    table.index = pd.Index([f"OSM object {way if isinstance(way, str) else other}" for other, way in ids])
    shapes = shapely.from_wkb(blobs, on_invalid="fix")
    # A ring that the extract's edge has cut to a point or two is no polygon, but its points are still there.
    unread = np.flatnonzero(shapely.is_missing(shapes))
    cut = [row for row in unread if (len(blobs[row] or b"") - _RING_START) % _POINT_BYTES == 0]
    for row in cut:
        points = np.frombuffer(blobs[row], "<f8", offset=_RING_START).reshape(-1, 2)
        shapes[row] = shapely.multipoints(points).convex_hull.buffer(_SLIVER_DEG, quad_segs=1)
    if cut:
        warn(
            f"{source.path}, {table.index[cut[0]]} ({len(cut)} in all): the extract's edge cuts it, so only a sliver "
            "is known. Use an extract that reaches well beyond the flights."
        )
    return gpd.GeoDataFrame(table, geometry=list(shapes), crs=LONLAT)
