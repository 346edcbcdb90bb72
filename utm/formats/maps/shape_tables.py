"""Tables whose rows are shapes: points, WKT, runways or boxes."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from utm.errors import InputError, Warn, suggest
from utm.formats.common.frame import LONLAT, Frame
from utm.formats.common.tables import Table, read_table
from utm.formats.common.text import column_key
from utm.formats.maps.broken import Broken, with_broken
from utm.formats.maps.source import Source

_DEGREES = ("", "_deg", "deg", "_dd", "dd", "_dec", "dec", "_decimal", "_degrees", "_wgs84", "_dms")
# The names that each kind of coordinate goes by, the surest first.
_NAMES = {
    "lon": (
        *(lon + end for end in _DEGREES for lon in ("lon", "long", "lng", "longitude")),
        "decimallongitude",
        "dmslon",
    ),
    "lat": (*(lat + end for end in _DEGREES for lat in ("lat", "latitude")), "decimallatitude", "dmslat"),
    "x": ("x", "easting", "point_x", "x_coord", "xcoord"),
    "y": ("y", "northing", "point_y", "y_coord", "ycoord"),
    "wkt": ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "shape", "footprint"),
}
_RUNWAY = tuple((f"{end}_longitude_deg", f"{end}_latitude_deg") for end in ("le", "he"))
_BOX = ("posx", "posy", "posz", "halfsizex", "halfsizey", "halfsizez")
_KNOWN = {*sum(_NAMES.values(), ()), *sum(_RUNWAY, ()), *_BOX, "location"}
_DECIMAL_COMMA = re.compile(r"-?\d+,(\d\d?|\d{4,})")
_POINT_OF_THOUSANDS = r"^([1-9]\d{0,2})\.(\d{3}(?!\d))"
# The way that open-data portals end an address: latitude first.
_LOCATION = re.compile(r"\(\s*(?P<lat>-?\d+\.\d+),\s*(?P<lon>-?\d+\.\d+)\s*\)$")


def read_shape_table(source: Source, warn: Warn, text: str | None = None) -> gpd.GeoDataFrame:
    """Reads a table as features. A row without a position has no geometry. `text` is as for `read_table`."""
    known = _KNOWN | set(map(column_key, source.coordinates.values()))
    table = read_table(
        source.path,
        lambda columns: len(known.intersection(columns)),
        warn,
        encoding=source.encoding,
        sheet=source.layer,
        text=text,
    )
    roles = _roles(table, source)
    places = [table.place(line).split(", ")[-1] for line in table.rows]
    kept = [name for name in table.columns if name not in ("", "geometry", roles.get("wkt"))]
    cells = pd.DataFrame(list(table.rows.values()), places, kept)
    if any(_DECIMAL_COMMA.fullmatch(cell) for row in table.rows.values() for cell in row.values()):
        # Here a point may mark thousands. Written with a comma, such a length is known to be ambiguous.
        cells = cells.replace(_POINT_OF_THOUSANDS, r"\1,\2", regex=True)
    if source.value and column_key(source.value) in table.columns:
        column = column_key(source.value)
        cells[column] = [table.number(line, column, "its value", may_group=True) for line in table.rows]
    if set(_BOX) <= set(table.columns):
        return _boxes(table, cells)
    found, crs = _shapes(table, roles, source)
    shapes = [None if isinstance(each, Broken) else each for each in found]
    features = gpd.GeoDataFrame(cells, geometry=gpd.GeoSeries(shapes, places), crs=crs)
    return with_broken(features, [each if isinstance(each, Broken) else None for each in found])


def _roles(table: Table, source: Source) -> dict[str, str]:
    """The column of each kind of coordinate that a table has: those that the user names, or else the usual ones."""
    for name in source.coordinates.values():
        if column_key(name) not in table.columns:
            hint = suggest(name, table.columns)
            raise InputError(f"{table.path}: {source.coordinates_key} names {name!r}, which is not there. {hint}")
    usual = {role: name for role, names in _NAMES.items() for name in reversed(names) if name in table.columns}
    given = {role: column_key(name) for role, name in source.coordinates.items()}
    # One of a pair may be named, and the other be found.
    partners = {"lon": "lat", "lat": "lon", "x": "y", "y": "x"}
    return {role: name for role, name in usual.items() if not given or partners.get(role) in given} | given


def _shapes(table: Table, roles: dict[str, str], source: Source) -> tuple[Sequence[Any], str | None]:
    """The shape of each row, or None or a `Broken`; and the CRS if the columns tell it."""

    def lonlat(line: int, lon: str, lat: str) -> tuple[float, float] | None:
        row = table.rows[line]
        return (table.degrees(line, lon, "lon"), table.degrees(line, lat, "lat")) if row[lon] or row[lat] else None

    if "wkt" in roles:
        return _from_wkt([row[roles["wkt"]] for row in table.rows.values()])
    if {"lon", "lat"} <= roles.keys():
        points = [_point(table, line, roles["lon"], roles["lat"]) for line in table.rows]
        faults = [(line, each) for line, each in zip(table.rows, points, strict=True) if isinstance(each, Broken)]
        if faults and (not source.is_hazard or 2 * len(faults) > len(points)):
            lonlat(faults[0][0], roles["lon"], roles["lat"])  # raises, and says what to do
        return points, LONLAT
    if set(sum(_RUNWAY, ())) <= set(table.columns):
        ends = ([lonlat(line, *pair) for pair in _RUNWAY] for line in table.rows)
        return [shapely.LineString(each) if all(each) else None for each in ends], LONLAT
    if {"x", "y"} <= roles.keys():
        positions = ([table.number(line, roles[axis], "a coordinate") for axis in "xy"] for line in table.rows)
        return [shapely.Point(each) for each in positions], None
    if "location" in table.columns:
        found = (_LOCATION.search(row["location"]) for row in table.rows.values())
        return [shapely.Point(float(each["lon"]), float(each["lat"])) if each else None for each in found], LONLAT
    raise InputError(
        f"{table.path}: a table needs the columns lon and lat, or wkt, or x and y with a crs key. Name others with "
        f'{source.coordinates_key} = {{ lon = "...", lat = "..." }}. It has {", ".join(table.columns[:20])}.'
    )


def _point(table: Table, line: int, lon_column: str, lat_column: str) -> shapely.Point | Broken | None:
    """A row's position. If only one of its coordinates can be read, it lies somewhere along that line of the globe."""
    row = table.rows[line]
    if not (row[lon_column] or row[lat_column]):
        return None
    read = {}
    for axis, column in ("lon", lon_column), ("lat", lat_column):
        with suppress(InputError):
            read[axis] = table.degrees(line, column, axis)
    if len(read) == 2:
        return shapely.Point(read["lon"], read["lat"])
    along = shapely.LineString([(read.get("lon", 180 * end), read.get("lat", 90 * end)) for end in (-1, 1)])
    column = lat_column if "lon" in read else lon_column
    return Broken(f"{column} is {row[column][:60]!r}", along if read else None)


def _from_wkt(texts: list[str]) -> tuple[list[shapely.Geometry | Broken], str | None]:
    """Shapes and their CRS. Without an SRID that is longitude and latitude, which larger numbers then fail to be."""
    # Deep nesting would overflow the parser's stack.
    bare = [text.split(";")[-1] if text.upper().count("COLLECTION") < 10 else "" for text in texts]
    with np.errstate(invalid="ignore", over="ignore"):
        shapes = list(shapely.from_wkt(bare, on_invalid="fix")) if bare else []
    for row in (row for row, shape in enumerate(shapes) if shape is None):
        positions = np.array(re.findall(r"[(,]\s*(-?\d+\.?\d*)\s+(-?\d+\.?\d*)\s*[,)]", texts[row]), float)
        shapes[row] = Broken("its WKT is not understood", shapely.MultiPoint(positions) if len(positions) else None)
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
