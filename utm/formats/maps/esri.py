"""Esri JSON, which ArcGIS servers send unless they are asked for GeoJSON."""

from typing import Any

import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError

# Esri's own codes begin here.
_FIRST_ESRI_CODE = 33_000


def is_esri(document: Any, records: list[Any]) -> bool:
    """Whether a document with these records is Esri JSON."""
    has_attributes = any(
        isinstance(each, dict) and "attributes" in each and "type" not in each for each in records[:10]
    )
    return has_attributes or (isinstance(document, dict) and "geometryType" in document)


def crs_of(document: Any, records: list[Any]) -> CRS | None:
    """The document's spatial reference, or else that of its first record. None if there is none that is known."""
    try:
        own = document.get("spatialReference") if isinstance(document, dict) else None
        reference = own or records[0]["geometry"]["spatialReference"]
        code = reference.get("latestWkid") or reference.get("wkid")
        if not code:
            return CRS.from_wkt(reference["wkt"])
        return CRS.from_authority("EPSG" if int(code) < _FIRST_ESRI_CODE else "ESRI", code)
    except (CRSError, KeyError, IndexError, TypeError, ValueError, AttributeError):
        return None


def as_feature(record: Any) -> Any:
    """An Esri record as a GeoJSON feature. A geometry that cannot be converted, such as a curve, is left as it is."""
    if not isinstance(record, dict):
        return record
    geometry = record.get("geometry")
    try:
        geometry = _geometry(geometry)
    except (KeyError, TypeError, ValueError, IndexError, ShapelyError):
        geometry = {"coordinates": list(geometry.values())} if isinstance(geometry, dict) else None
    return {"type": "Feature", "properties": record.get("attributes"), "geometry": geometry}


def _geometry(geometry: Any) -> dict[str, Any]:
    if "rings" in geometry:
        return {"type": "MultiPolygon", "coordinates": _polygons(geometry["rings"])}
    if "paths" in geometry:
        return {"type": "MultiLineString", "coordinates": geometry["paths"]}
    if "points" in geometry:
        return {"type": "MultiPoint", "coordinates": geometry["points"]}
    return {"type": "Point", "coordinates": [geometry["x"], geometry["y"]]}


def _polygons(rings: list[Any]) -> list[list[Any]]:
    """The rings as shells with their holes. A hole runs anticlockwise, within a shell that runs clockwise."""
    areas = [shapely.Polygon([position[:2] for position in ring]) for ring in rings]
    shells = [number for number, area in enumerate(areas) if not area.exterior.is_ccw]
    polygons = {number: [ring] for number, ring in enumerate(rings)}
    for number in sorted(polygons.keys() - set(shells)):
        around = [shell for shell in shells if shapely.make_valid(areas[shell]).covers(areas[number].exterior)]
        if around:
            polygons[min(around, key=lambda shell: areas[shell].area)] += polygons.pop(number)
    return list(polygons.values())
