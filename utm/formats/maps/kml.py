"""KML and KMZ: every placemark of every folder. A solid keeps its lowest and highest point."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from defusedxml import DefusedXmlException, ElementTree
from shapely.errors import ShapelyError

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.frame import LONLAT
from utm.formats.common.lengths import GROUND, Limit
from utm.formats.common.text import decode, read_text
from utm.model.geometry import XY, Z

# The column that holds a `Solid`, or `FLAT` for a sheet in the air, which could be either.
SOLID = "kml solid"
FLAT = "flat"
_REFERENCES = {"absolute": "AMSL", "relativeToGround": "AGL", "relativeToSeaFloor": "AGL"}


class Solid(NamedTuple):
    """The floor and the top of a placemark that encloses a volume."""

    lower: Limit
    upper: Limit


class _Heights(NamedTuple):
    """The heights of one outline of a placemark. One that is `extruded` has walls down to the ground."""

    reference: str | None
    extruded: bool
    low: float
    high: float


def read_kml(path: Path, warn: Warn, encoding: str | None) -> gpd.GeoDataFrame:
    """Reads a KML or KMZ file. What cannot be read, such as a link to another file, comes back without geometry."""
    if path.suffix.lower() == ".kmz":
        with limits.opened_archive(path, limits.TEXT_BYTES) as archive:
            names = [name for name in archive.namelist() if name.lower().endswith(".kml") and "__MACOSX" not in name]
            texts = [decode(archive.read(name), path, warn, encoding) for name in names]
    else:
        names = []
        texts = [read_text(path, warn, encoding)]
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
    """A row for each placemark under an element, which is in `folders`. `inside` are the archive's files."""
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
    """A placemark's "geometry" and its `SOLID`, or nothing if any part of it cannot be read."""
    faces = []
    lines = []
    points = []
    heights = []
    try:
        for element in placemark.iter():
            if element.tag in ("Model", "Track"):
                return {}
            if element.tag == "Polygon":
                (shell,) = (_coordinates(each) for each in element.findall("outerBoundaryIs//coordinates"))
                holes = [_coordinates(each)[:, XY] for each in element.findall("innerBoundaryIs//coordinates")]
                faces.append(shapely.Polygon(shell[:, XY], holes))
                heights.append(_heights(element, shell))
            elif _is_line(element, placemark):
                line = _coordinates(element.find("coordinates"))
                lines.append(shapely.LineString(line[:, XY]))
                heights.append(_heights(element, line))
            elif element.tag == "Point":
                points.append(shapely.Point(_coordinates(element.find("coordinates"))[0, XY]))
    except (ValueError, IndexError, ShapelyError):
        return {}
    if faces and (len(faces) > 1 or lines or not faces[0].is_valid):
        whole = _footprint(faces + lines)
    else:
        shapes = faces or lines or points  # a point beside a shape is its label
        whole = shapes[0] if len(shapes) == 1 else shapely.GeometryCollection(shapes)
    return {"geometry": whole, SOLID: _solid(heights)}


def _is_line(element: Element, placemark: Element) -> bool:
    """Whether an element is a line, or a ring that bounds no face."""
    if element.tag == "LinearRing":
        return element in placemark.findall("LinearRing") + placemark.findall(".//MultiGeometry/LinearRing")
    return element.tag == "LineString"


def _heights(element: Element, points: np.ndarray) -> _Heights:
    return _Heights(
        reference=_REFERENCES.get((element.findtext("altitudeMode") or "").strip()),
        extruded=(element.findtext("extrude") or "").strip() in ("1", "true"),
        low=float(points[:, Z].min()),
        high=float(points[:, Z].max()),
    )


def _footprint(parts: list[shapely.Geometry]) -> shapely.Geometry:
    """A solid seen from above, where a wall is a line. Walls without a roof still enclose it."""
    flat = shapely.get_parts(shapely.make_valid(np.array(parts), method="structure"))
    roofed = shapely.union_all(list(flat[shapely.area(flat) > 0]))
    walls = shapely.union_all(flat[shapely.area(flat) == 0])
    if walls.is_empty or roofed.buffer(1e-7).covers(walls):
        return roofed
    enclosed = shapely.get_parts(shapely.polygonize(shapely.get_parts(walls)))
    return shapely.union_all([roofed, walls, *enclosed])


def _solid(outlines: list[_Heights]) -> Solid | str | None:
    """The floor and top of some outlines: `FLAT` if they enclose no volume, and None if they lie on the ground."""
    references = {each.reference for each in outlines}
    if not references - {None} or not any(each.high for each in outlines):
        return None
    reference = outlines[0].reference
    low = min(each.low for each in outlines)
    high = max(each.high for each in outlines)
    has_volume = all(each.extruded for each in outlines) or (low < high and len(outlines) > 1)
    if len(references) > 1 or reference is None or not has_volume:
        return FLAT
    floor = GROUND if any(each.extruded for each in outlines) else Limit(low, reference)
    return Solid(floor, Limit(high, reference))


def _coordinates(element: Element | None) -> np.ndarray:
    tuples = re.sub(r"\s*,\s*", ",", "" if element is None else element.text or "").split()
    numbers = [each.rstrip(",").split(",") for each in tuples]
    points = np.array([[*each, "0"] if len(each) == 2 else each for each in numbers], float)
    if points.ndim != 2 or points.shape[1] != 3 or not (np.abs(points) < 1e9).all():
        raise ValueError("not a list of positions")
    return points
