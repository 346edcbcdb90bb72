"""GeoJSON, read here because GDAL skips what it does not know in silence, and follows a CRS that is a link."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from shapely.errors import ShapelyError

from utm.formats.common.frame import circle
from utm.formats.maps.broken import Broken, with_broken
from utm.formats.maps.json_records import Records
from utm.model.geometry import XY

_POSITION = re.compile(r"\[\s*(-?\d+\.?\d*)\s*,\s*(-?\d+\.?\d*)\s*[,\]]")


def read_geojson(records: Records) -> gpd.GeoDataFrame:
    """The features of some records. One whose geometry is unusable comes back without any."""
    cells, shapes, broken = [], [], []
    for record in records.by_place.values():
        geometry = record
        properties = {}
        if isinstance(record, dict) and not {"coordinates", "geometries"} & record.keys():
            geometry = record.get("geometry")
            # A plain list, as openAIP's, has its facts beside the geometry.
            properties = record.get("properties", {} if record.get("type") == "Feature" else record)
        cells.append(properties if isinstance(properties, dict) else {})
        shapes.append(shape_of(geometry))
        broken.append(remains_of(geometry) if shapes[-1] is None else None)
    places = list(records.by_place)
    table = pd.DataFrame(cells, places, dtype=object).drop(columns="geometry", errors="ignore")
    return with_broken(gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes, places), crs=records.crs), broken)


def remains_of(geometry: Any) -> Broken:
    """Whatever positions can still be made out in an unusable geometry, or in its text."""
    positions = np.array(_POSITION.findall(str(geometry)), float)
    return Broken(known=shapely.multipoints(positions) if len(positions) else None)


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
