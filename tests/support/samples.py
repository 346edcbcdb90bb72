"""Small files in each format, all over the starter scenario's Helsinki."""

import json
from itertools import pairwise

WEST, SOUTH, EAST, NORTH = 24.935, 60.165, 24.945, 60.175
RING = [[WEST, SOUTH], [EAST, SOUTH], [EAST, NORTH], [WEST, NORTH], [WEST, SOUTH]]
RING_M2 = 555.2 * 1114.15
POLYGON = {"type": "Polygon", "coordinates": [RING]}
HEADER = "id,origin_lon,origin_lat,dest_lon,dest_lat,departure"
PADS = "24.92,60.17,24.96,60.17"


def collection(*properties, geometry=POLYGON):
    features = [{"type": "Feature", "geometry": geometry, "properties": each} for each in properties]
    return json.dumps({"type": "FeatureCollection", "features": features})


def volume(lower=0, upper=120, unit="M", top="AGL", floor="AGL", outline=POLYGON):
    limits = {"lowerLimit": lower, "upperLimit": upper, "lowerVerticalReference": floor, "upperVerticalReference": top}
    return limits | {"uomDimensions": unit, "horizontalProjection": outline}


def ed269(*volumes, wrapper="features", **facts):
    zone = {"name": "Töölö", "restriction": "PROHIBITED", "geometry": list(volumes or [volume()])} | facts
    return json.dumps({wrapper: [zone]}, ensure_ascii=False, indent=1)


LAYER = {"lower": 50, "lowerReference": "AGL", "upper": 400, "upperReference": "AMSL", "uom": "ft"}
CIRCLE = {"type": "Point", "coordinates": [24.94, 60.17], "extent": {"subType": "Circle", "radius": 300}}
ED318 = collection(
    {"name": [{"text": "Satama", "lang": "fi"}, {"text": "Harbour", "lang": "en-GB"}], "type": "REQ_AUTHORIZATION"},
    geometry={"type": "GeometryCollection", "geometries": [POLYGON | {"layer": LAYER}, CIRCLE | {"layer": LAYER}]},
)
OPENAIR = """* A comment
AC R
AN Wedge * not a comment
AL GND
AH FL65
AF 118.600
V X=60:10:12 N 024:56:24 E
DP 60:10:12N 024:56:24E  * the tip
DA 1, 0, 90

AC UNC
AY Q
AN Round
AL 500ft AGL
AH 1,500 FT MSL
AA 2026-05-01T08:00Z/2026-05-01T09:00Z
V X=60:10.2 N 24:56.4 E
DC 0.5

AC D
AN Three quarters
AL 300m
AH UNL
V D=-
V X=60:10:12 N 024:56:24 E
DP 60:10:12 N 024:56:24 E
DB 60:11:11.84 N 024:56:24 E, 60:10:11.95 N 024:58:24.09 E
"""


def face(points, mode="", extrude=0):
    text = " ".join(",".join(map(str, point)) for point in points)
    ring = f"<outerBoundaryIs><LinearRing><coordinates>{text}</coordinates></LinearRing></outerBoundaryIs>"
    return f"<Polygon><extrude>{extrude}</extrude><altitudeMode>{mode}</altitudeMode>{ring}</Polygon>"


def kml(*bodies, folders=("PROHIBITED ZONES", "Restricted", "Restricted")):
    marks = (
        f"<Folder><name>{folder}</name><Placemark><name>Ζώνη</name>{body}</Placemark></Folder>"
        for folder, body in zip(folders, bodies, strict=False)
    )
    return f'<?xml version="1.0"?>\n<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{"".join(marks)}</Document></kml>'


WALLS = "".join(face([(*a, 80), (*b, 80), (*b, 200), (*a, 200), (*a, 80)], "absolute") for a, b in pairwise(RING))
KML = kml(
    face(RING),
    face([(*point, 90) for point in RING], "relativeToGround", extrude=1),
    f"<MultiGeometry><Point><coordinates>24.94,60.17</coordinates></Point>{WALLS}</MultiGeometry>",
)
