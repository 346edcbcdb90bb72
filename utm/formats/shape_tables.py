"""Tables whose rows are shapes: points, WKT, runways or boxes."""

import re
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from utm.errors import InputError, Warn
from utm.formats.frame import LONLAT, Frame
from utm.formats.tables import Table, read_table
from utm.formats.text import column_key

_LONS, _LATS = ("lon", "long", "lng", "longitude", "longitude_deg"), ("lat", "latitude", "latitude_deg")
_GRID_PAIRS = (("x", "y"), ("easting", "northing"))
_WKT = ("wkt", "geometry", "geom", "the_geom", "wkt_geom", "shape", "footprint")
_RUNWAY = tuple((f"{end}_longitude_deg", f"{end}_latitude_deg") for end in ("le", "he"))
_BOX = ("posx", "posy", "posz", "halfsizex", "halfsizey", "halfsizez")
_KNOWN = {*_LONS, *_LATS, *sum(_GRID_PAIRS + _RUNWAY, ()), *_WKT, *_BOX, "location"}
# The way that open-data portals end an address: latitude first.
_LOCATION = re.compile(r"\(\s*(-?\d+\.\d+),\s*(-?\d+\.\d+)\s*\)$")


def read_shape_table(
    path: Path, sheet: str | None, encoding: str | None, value: str | None, warn: Warn
) -> gpd.GeoDataFrame:
    """`value` is a column of numbers. A row without a position comes back without geometry."""
    table = read_table(path, lambda columns: len(_KNOWN.intersection(columns)), warn, encoding=encoding, sheet=sheet)
    places = [table.place(line).rpartition(", ")[2] for line in table.rows]
    cells = pd.DataFrame(list(table.rows.values()), places, [name for name in table.columns if name not in ("", *_WKT)])
    if value and (column := column_key(value)) in table.columns:
        cells[column] = [table.number(line, column, "its value", may_group=True) for line in table.rows]
    if set(_BOX) <= set(table.columns):
        return _boxes(table, cells)
    shapes, crs = _shapes(table)
    return gpd.GeoDataFrame(cells, geometry=gpd.GeoSeries(shapes, places), crs=crs)


def _shapes(table: Table) -> tuple[list[shapely.Geometry | None], str | None]:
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
    for pair in (pair for pair in _GRID_PAIRS if set(pair) <= set(table.columns)):
        return [shapely.Point([table.number(line, name, "a coordinate") for name in pair]) for line in table.rows], None
    if "location" in table.columns:
        found = (_LOCATION.search(row["location"]) for row in table.rows.values())
        return [shapely.Point(float(each[2]), float(each[1])) if each else None for each in found], LONLAT
    raise InputError(f"{table.path}: a table needs the columns lon and lat, or wkt, or x and y with a crs key.")


def _from_wkt(texts: list[str]) -> tuple[list[shapely.Geometry | None], str | None]:
    """Without an SRID, WKT is taken as longitude and latitude, which larger numbers then fail to be."""
    codes = {match[1] for text in texts if (match := re.match(r"SRID=(\d+);", text))}
    bare = [text.rpartition(";")[2] if text.upper().count("COLLECTION") < 10 else "" for text in texts]
    with np.errstate(invalid="ignore", over="ignore"):
        shapes = shapely.from_wkt(bare, on_invalid="fix") if bare else []
    return list(shapes), LONLAT if not codes else f"EPSG:{codes.pop()}" if len(codes) == 1 else None


def _boxes(table: Table, cells: pd.DataFrame) -> gpd.GeoDataFrame:
    """Centres and half sizes in metres north, east and up from the origin that the first line gives."""
    origin = re.search(r"lat0\s+(-?\d+\.?\d*)\W+lon0\s+(-?\d+\.?\d*)", table.title)
    if not origin or abs(float(origin[1])) > 84 or abs(float(origin[2])) > 180:
        raise InputError(f"{table.path}: boxes need their origin. Start the file with: lat0 37.79, lon0 -122.39")
    lonlat = np.array([[float(origin[2]), float(origin[1])]])
    frame = Frame.around(lonlat, [str(table.path)])
    numbers = np.array([[table.number(line, name, "metres") for name in _BOX] for line in table.rows]).reshape(-1, 6)
    centres, halves = frame.project(lonlat) + numbers[:, [1, 0]], numbers[:, [4, 3]]
    shapes = shapely.box(*(centres - halves).T, *(centres + halves).T)
    return gpd.GeoDataFrame(cells.assign(height=numbers[:, 2] + numbers[:, 5]), geometry=list(shapes), crs=frame.crs)
