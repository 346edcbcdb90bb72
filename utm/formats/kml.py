"""KML and KMZ: every placemark of every folder. A solid keeps its lowest and highest point."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from defusedxml import DefusedXmlException, ElementTree
from shapely.errors import ShapelyError

from utm.errors import InputError, Warn
from utm.formats import limits
from utm.formats.frame import LONLAT
from utm.formats.lengths import GROUND, Limit
from utm.formats.text import decode, read_text

# The column that holds a solid's floor and top, or `FLAT` for a sheet in the air, which could be either.
SOLID, FLAT = "kml solid", "flat"
_REFERENCES = {"absolute": "AMSL", "relativeToGround": "AGL", "relativeToSeaFloor": "AGL"}


def read_kml(path: Path, warn: Warn, encoding: str | None) -> gpd.GeoDataFrame:
    """What cannot be read, such as a link to another file, comes back as a feature without geometry."""
    if path.suffix.lower() == ".kmz":
        with limits.opened_archive(path, limits.TEXT_BYTES) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml") and "__MACOSX" not in name]
            texts = [decode(archive.read(name), path, warn, encoding) for name in names]
    else:
        names, texts = [], [read_text(path, warn, encoding)]
    inside = {PurePosixPath(name).name for name in names}
    rows = [row for text in texts for row in _placemarks(_parse(text, path), [], inside, path)]
    places = [f"{row.pop('kml tag')} {number}" for number, row in enumerate(rows, 1)]
    shapes = gpd.GeoSeries([row.pop("geometry") for row in rows], places)
    return gpd.GeoDataFrame(pd.DataFrame(rows, places, dtype=object), geometry=shapes, crs=LONLAT)


def _parse(text: str, path: Path) -> Element:
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text), forbid_dtd=True)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: this is not plain KML ({error}). Export it again.") from error
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ("kml", "Document", "Folder", "Placemark"):
        raise InputError(f"{path}: this is not KML: it starts with <{root.tag}>. Export it again.")
    return root


def _placemarks(element: Element, folders: list[str], inside: set[str], path: Path) -> Iterator[dict[str, Any]]:
    limits.require_count(path, len(folders), limits.NESTING, "levels of nesting")
    name = (element.findtext("name") or "").strip()
    row: dict[str, Any] = {"name": name, "folder": "/".join(filter(None, folders)), "geometry": None}
    if element.tag == "Placemark":
        fields: dict[Any, Any] = {
            each.get("name"): each.findtext("value") or each.text for each in element.iter() if "Data" in each.tag
        }
        fields.pop(None, None)
        yield {
            **fields,
            **row,
            "description": element.findtext("description"),
            **_shape(element),
            "kml tag": "placemark",
        }
    elif element.tag == "NetworkLink":
        if PurePosixPath((element.findtext(".//href") or "").strip()).name not in inside:
            yield row | {"kml tag": "the network link (never followed) at item"}
    else:
        for child in element:
            yield from _placemarks(child, [*folders, name if element.tag == "Folder" else ""], inside, path)


def _shape(placemark: Element) -> dict[str, Any]:
    faces, lines, points, levels = [], [], [], []
    try:
        for element in placemark.iter():
            if element.tag in ("Model", "Track"):
                return {}
            if element.tag == "Polygon":
                (shell,) = (_coordinates(each) for each in element.findall("outerBoundaryIs//coordinates"))
                holes = [_coordinates(each)[:, :2] for each in element.findall("innerBoundaryIs//coordinates")]
                faces.append(shapely.Polygon(shell[:, :2], holes))
            elif element.tag == "LineString" or (
                element.tag == "LinearRing" and not _bounds_a_face(element, placemark)
            ):
                shell = _coordinates(element.find("coordinates"))
                lines.append(shapely.LineString(shell[:, :2]))
            else:
                if element.tag == "Point":
                    points.append(shapely.Point(_coordinates(element.find("coordinates"))[0, :2]))
                continue
            reference = _REFERENCES.get((element.findtext("altitudeMode") or "").strip())
            extruded = (element.findtext("extrude") or "").strip() in ("1", "true")
            levels.append((reference, extruded, shell[:, 2].min(), shell[:, 2].max()))
    except (ValueError, IndexError, ShapelyError):
        return {}
    if len(faces) > 1 or (faces and lines) or (faces and not faces[0].is_valid):
        # Seen from above a wall is a line, and walls without a roof still enclose their solid.
        flat = shapely.get_parts(shapely.make_valid(np.array(faces + lines), method="structure"))
        areas, walls = list(flat[shapely.area(flat) > 0]), shapely.union_all(flat[shapely.area(flat) == 0])
        roofed = shapely.union_all(areas)
        whole = roofed if roofed.buffer(1e-7).covers(walls) or walls.is_empty else None
        if whole is None:
            whole = shapely.union_all([roofed, walls, *shapely.get_parts(shapely.polygonize(shapely.get_parts(walls)))])
    else:
        shapes = faces or lines or points  # a point beside a shape is its label
        whole = shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)
    return {"geometry": whole, SOLID: _limits(levels)}


def _bounds_a_face(ring: Element, placemark: Element) -> bool:
    return ring not in placemark.findall("LinearRing") + placemark.findall(".//MultiGeometry/LinearRing")


def _limits(levels: list[tuple[str | None, bool, float, float]]) -> tuple[Limit, Limit] | str | None:
    references = {level[0] for level in levels}
    if not references - {None} or not any(level[3] for level in levels):
        return None
    reference, low, high = levels[0][0], min(level[2] for level in levels), max(level[3] for level in levels)
    extruded = all(level[1] for level in levels)
    if len(references) > 1 or reference is None or not (extruded or (low < high and len(levels) > 1)):
        return FLAT
    return GROUND if any(level[1] for level in levels) else Limit(float(low), reference), Limit(float(high), reference)


def _coordinates(element: Element | None) -> np.ndarray:
    tuples = re.sub(r"\s*,\s*", ",", "" if element is None else element.text or "").split()
    numbers = [each.rstrip(",").split(",") for each in tuples]
    points = np.array([each + ["0"] * (len(each) == 2) for each in numbers], float)
    if points.ndim != 2 or points.shape[1] != 3 or not (np.abs(points) < 1e9).all():
        raise ValueError("not a list of positions")
    return points
