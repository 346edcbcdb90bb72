"""Tables whose rows are shapes: points, WKT, runways or boxes."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from utm.errors import InputError, Warn
from utm.formats.common.frame import LONLAT, Frame
from utm.formats.common.tables import Table, read_table
from utm.formats.common.text import column_key
from utm.formats.maps.source import Source

_LONS = ("lon", "long", "lng", "longitude", "longitude_deg")
_LATS = ("lat", "latitude", "latitude_deg")
_GRID_PAIRS = (("x", "y"), ("easting", "northing"))
_WKT = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "shape", "footprint")
_RUNWAY = tuple((f"{end}_longitude_deg", f"{end}_latitude_deg") for end in ("le", "he"))
_BOX = ("posx", "posy", "posz", "halfsizex", "halfsizey", "halfsizez")
_KNOWN = {*_LONS, *_LATS, *sum(_GRID_PAIRS + _RUNWAY, ()), *_WKT, *_BOX, "location"}
# The way that open-data portals end an address: latitude first.
_LOCATION = re.compile(r"\(\s*(?P<lat>-?\d+\.\d+),\s*(?P<lon>-?\d+\.\d+)\s*\)$")


def read_shape_table(source: Source, warn: Warn) -> gpd.GeoDataFrame:
    """Reads a table as features. A row without a position comes back without geometry."""
    table = read_table(
        source.path,
        lambda columns: len(_KNOWN.intersection(columns)),
        warn,
        encoding=source.encoding,
        sheet=source.layer,
    )
    places = [table.place(line).split(", ")[-1] for line in table.rows]
    cells = pd.DataFrame(list(table.rows.values()), places, [name for name in table.columns if name not in ("", *_WKT)])
    if source.value and column_key(source.value) in table.columns:
        column = column_key(source.value)
        cells[column] = [table.number(line, column, "its value", may_group=True) for line in table.rows]
    if set(_BOX) <= set(table.columns):
        return _boxes(table, cells)
    shapes, crs = _shapes(table)
    return gpd.GeoDataFrame(cells, geometry=gpd.GeoSeries(shapes, places), crs=crs)


def _shapes(table: Table) -> tuple[list[shapely.Geometry | None], str | None]:
    """The shape of each row, and the CRS if the columns tell it."""

    def first(names: tuple[str, ...]) -> str:
        return next((name for name in names if name in table.columns), "")

    def lonlat(line: int, lon: str, lat: str) -> tuple[float, float] | None:
        row = table.rows[line]
        return (table.degrees(line, lon, "lon"), table.degrees(line, lat, "lat")) if row[lon] or row[lat] else None

    if column := first(_WKT):
        return _from_wkt([row[column] for row in table.rows.values()])
    if first(_LONS) and first(_LATS):
        points = (lonlat(line, first(_LONS), first(_LATS)) for line in table.rows)
        return [shapely.Point(each) if each else None for each in points], LONLAT
    if set(sum(_RUNWAY, ())) <= set(table.columns):
        ends = ([lonlat(line, *pair) for pair in _RUNWAY] for line in table.rows)
        return [shapely.LineString(each) if all(each) else None for each in ends], LONLAT
    for pair in _GRID_PAIRS:
        if set(pair) <= set(table.columns):
            positions = ([table.number(line, name, "a coordinate") for name in pair] for line in table.rows)
            return [shapely.Point(each) for each in positions], None
    if "location" in table.columns:
        found = (_LOCATION.search(row["location"]) for row in table.rows.values())
        return [shapely.Point(float(each["lon"]), float(each["lat"])) if each else None for each in found], LONLAT
    raise InputError(f"{table.path}: a table needs the columns lon and lat, or wkt, or x and y with a crs key.")


def _from_wkt(texts: list[str]) -> tuple[list[shapely.Geometry | None], str | None]:
    """Shapes and their CRS. Without an SRID that is longitude and latitude, which larger numbers then fail to be."""
    # Deep nesting would overflow the parser's stack.
    bare = [text.split(";")[-1] if text.upper().count("COLLECTION") < 10 else "" for text in texts]
    with np.errstate(invalid="ignore", over="ignore"):
        shapes = list(shapely.from_wkt(bare, on_invalid="fix")) if bare else []
    codes = {code for text in texts for code in re.findall(r"^SRID=(\d+);", text)}
    if not codes:
        return shapes, LONLAT
    return shapes, f"EPSG:{codes.pop()}" if len(codes) == 1 else None


def _boxes(table: Table, cells: pd.DataFrame) -> gpd.GeoDataFrame:
    """Boxes, by centres and half sizes in metres north, east and up from the origin that the first line gives."""
    origin = re.search(r"lat0\s+(?P<lat>-?\d+\.?\d*)\W+lon0\s+(?P<lon>-?\d+\.?\d*)", table.title)
    if not origin or abs(float(origin["lat"])) > 84 or abs(float(origin["lon"])) > 180:
        raise InputError(f"{table.path}: boxes need their origin. Start the file with: lat0 37.79, lon0 -122.39")
    lonlat = np.array([[float(origin["lon"]), float(origin["lat"])]])
    frame = Frame.around(lonlat, [str(table.path)])
    numbers = [[table.number(line, name, "metres") for name in _BOX] for line in table.rows]
    north, east, up, half_north, half_east, half_up = np.reshape(numbers, (-1, len(_BOX))).T
    ((origin_x, origin_y),) = frame.project(lonlat)
    x = origin_x + east
    y = origin_y + north
    shapes = shapely.box(x - half_east, y - half_north, x + half_east, y + half_north)
    return gpd.GeoDataFrame(cells.assign(height=up + half_up), geometry=list(shapes), crs=frame.crs)
