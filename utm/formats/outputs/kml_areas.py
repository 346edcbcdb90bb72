"""KML of areas that reach from the ground up to a height, as authorities ask for with an application."""

import re
from collections.abc import Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import shapely

# What XML cannot hold at all.
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Area(NamedTuple):
    """An `outline` in longitude and latitude that reaches `top_m` above the ground. `colour` is KML's aabbggrr."""

    name: str
    outline: shapely.Geometry
    top_m: float
    colour: str


def kml_text(name: str, note: str, facts: dict[str, object], areas: Sequence[Area]) -> str:
    """A document of some areas, with facts about them all. `note` is ours, since viewers show it as HTML."""
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    _add(document, "name", name)
    _add(document, "description", note)
    data = SubElement(document, "ExtendedData")
    for key, value in facts.items():
        _add(SubElement(data, "Data", name=key), "value", "" if value is None else value)
    for area in areas:
        placemark = SubElement(document, "Placemark")
        _add(placemark, "name", area.name)
        _add(SubElement(SubElement(placemark, "Style"), "PolyStyle"), "color", area.colour)
        polygon = SubElement(placemark, "Polygon")
        _add(polygon, "extrude", int(area.top_m > 0))
        _add(polygon, "altitudeMode", "relativeToGround" if area.top_m else "clampToGround")
        for number, ring in enumerate(shapely.get_rings(shapely.orient_polygons(area.outline))):
            boundary = SubElement(polygon, "innerBoundaryIs" if number else "outerBoundaryIs")
            corners = (f"{lon:.7f},{lat:.7f},{area.top_m:.1f}" for lon, lat in ring.coords)
            _add(SubElement(boundary, "LinearRing"), "coordinates", " ".join(corners))
    indent(root)
    return tostring(root, encoding="unicode", xml_declaration=True)


def _add(parent: Element, tag: str, value: object) -> None:
    SubElement(parent, tag).text = _CONTROL.sub("", str(value))
