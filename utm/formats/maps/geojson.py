"""GeoJSON, read here because GDAL skips what it does not know in silence, and follows a CRS that is a link."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

from utm.errors import InputError
from utm.formats.common.frame import LONLAT, circle
from utm.model.geometry import XY

_GEOMETRIES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon", "GeometryCollection")


def features_of(document: Any, path: Path) -> list[dict[str, Any]]:
    """The features of a collection or of a bare list. A lone feature or geometry counts as one."""
    kind = document.get("type") if isinstance(document, dict) else None
    if kind in _GEOMETRIES:
        return [{"type": "Feature", "geometry": document}]
    if kind == "Feature":
        return [document]
    listed = document.get("features") if isinstance(document, dict) else document
    if not isinstance(listed, list):
        raise InputError(f"{path}: this JSON holds no features. Give GeoJSON or, for zones, ED-269 or ED-318.")
    for number, feature in enumerate(listed, 1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise InputError(f'{path}, feature {number}: this is not GeoJSON. Each feature needs "type": "Feature".')
    return listed


def read_geojson(document: Any, path: Path) -> gpd.GeoDataFrame:
    """The features of a parsed document. One whose geometry is unusable comes back without any."""
    features = features_of(document, path)
    places = [f"feature {number}" for number in range(1, len(features) + 1)]
    cells: list[Any] = [each["properties"] if isinstance(each.get("properties"), dict) else {} for each in features]
    table = pd.DataFrame(cells, places, dtype=object).drop(columns="geometry", errors="ignore")
    shapes = [shape_of(each.get("geometry")) for each in features]
    return gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, places), crs=crs_of(document))


def crs_of(document: Any) -> CRS | None:
    """The CRS in a document's old `crs` member, or longitude and latitude. None if it cannot be understood."""
    member = document.get("crs") if isinstance(document, dict) else None
    try:
        properties = member["properties"] if member else {"name": LONLAT}
        return CRS.from_user_input(properties.get("name") or int(properties["code"]))
    except (CRSError, KeyError, TypeError, ValueError, AttributeError):
        return None


def shape_of(geometry: Any) -> shapely.Geometry | None:
    """A GeoJSON geometry as a shape, or None if any part is unusable.

    Open rings are closed. A point with an `extent` is a circle, as in ED-318.
    """
    try:
        kind = str(geometry["type"]).lower()
        coordinates = geometry.get("coordinates")
        if kind == "geometrycollection":
            parts = [shape_of(each) for each in geometry["geometries"]]
            return None if None in parts else shapely.GeometryCollection(parts)
        if kind.startswith("multi"):
            parts = [shape_of({"type": kind.removeprefix("multi"), "coordinates": each}) for each in coordinates]
            return None if None in parts else getattr(shapely, f"{kind}s")(parts)
        if kind == "polygon":
            shell, *holes = (shapely.linearrings(_positions(ring)) for ring in coordinates)
            return shapely.polygons(shell, holes or None)
        if kind == "point":
            (position,) = _positions([coordinates])
            extent = geometry.get("extent")
            return circle(position, float(extent["radius"])) if extent else shapely.points(position)
        return shapely.linestrings(_positions(coordinates)) if kind == "linestring" else None
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError, ShapelyError):
        return None


def _positions(positions: Any) -> np.ndarray:
    points = np.array([position[XY] for position in positions], float)
    if points.ndim != 2 or points.shape[1] != 2 or not (np.abs(points) < 1e9).all():
        raise ValueError("not a list of positions")
    return points
