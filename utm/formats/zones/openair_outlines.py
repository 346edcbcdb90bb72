"""The outline of an OpenAir airspace, from its points, arcs, circles and airways. Distances are nautical miles."""

import re
from dataclasses import dataclass, field

import numpy as np
import shapely

from utm.formats.common.frame import EARTH, Frame, around_centre, circle
from utm.formats.common.lengths import distance
from utm.formats.maps.broken import Broken
from utm.model.geometry import Point, X

_ARC_STEP_DEG = 1.0
# An outline of two points is a cable. Its position is given to a second of arc, which is this far.
_CABLE_WIDTH_M = 31.0
_ANGLE = r"\d[\d:.,°º'\"\u2032\u2033 ]{0,30}?"
_POSITIONS = (
    re.compile(rf"(?P<lat>{_ANGLE})(?P<north>[NS])[\s,;.]*(?P<lon>{_ANGLE})(?P<east>[EW])"),
    re.compile(rf"(?P<north>[NS]) ?(?P<lat>{_ANGLE})[\s,;]*(?P<east>[EW]) ?(?P<lon>\d[\d:.°'\"]*)"),
)
_COMMENT = re.compile(r"[*;(#]|//")


def _degrees(text: str, degree_digits: int) -> float:
    """An angle as degrees, minutes and seconds, of which the last that is given may have decimals."""
    text = text.replace(",", ".").strip(" .:'\"°º\u2032\u2033")
    separators = r"[:°º'\"\u2032\u2033 ]+"
    parts = re.split(separators if re.search(separators, text) or text.count(".") < 2 else r"\.", text)
    if len(parts) == 1 and (packed := re.fullmatch(rf"(\d{{{degree_digits}}})(\d\d)(\d\d(?:\.\d+)?)", text)):
        parts = list(packed.groups())
    numbers = [float(part) for part in parts]
    if len(numbers) > 3 or max(numbers[1:], default=0) > 60 or any(each % 1 for each in numbers[:-1]):
        raise ValueError("minutes and seconds go up to 60")
    return round(sum(each / 60**place for place, each in enumerate(numbers)), 10)


def _positions(text: str, count: int) -> list[Point]:
    """So many longitudes and latitudes. A remark may follow them."""
    found = []
    rest = text.upper()
    for _ in range(count):
        rest = rest.lstrip(" \t,;:=")
        match = next(filter(None, (pattern.match(rest) for pattern in _POSITIONS)), None)
        if not match:
            raise ValueError("a position is written like 46:51:30 N 007:29:12 E")
        lat, lon = _degrees(match["lat"], 2), _degrees(match["lon"], 3)
        if lat > 90 or lon > 180:
            raise ValueError("the position is not on Earth")
        found.append((lon if match["east"] == "E" else -lon, lat if match["north"] == "N" else -lat))
        rest = rest[match.end() :]
    if has_position(_COMMENT.split(rest)[0]):
        raise ValueError("it has a position too many")
    return found


def has_position(text: str) -> bool:
    """Whether a text seems to hold a latitude or a longitude."""
    return bool(re.search(r"\d[:°]\d\d[\d:.'\" ]{0,15}[NSEW](?![A-Z])", text.upper()))


def _vicinity(text: str) -> shapely.Geometry | None:
    """Where a garbled position lies, by the degrees and any minutes that can still be made out."""
    spans: list[tuple[float, float]] = []
    for sides, most in ("NS", 90), ("EW", 180):
        match = re.search(
            rf"(?:^|[\s=,NS])(\d{{1,3}})[:°](?:([0-5]\d)[:'])?[^\sNSEW]{{0,12}} ?([{sides}])", text.upper()
        )
        if not match or int(match[1]) >= most:
            spans.append((-most, most))
            continue
        start = int(match[1]) + int(match[2] or 0) / 60
        sign = 1 if match[3] in "NE" else -1
        spans.append((sign * start, sign * (start + (1 / 60 if match[2] else 1))))
    (south, north), (west, east) = map(sorted, spans)
    return None if (north, east) == (90, 180) else shapely.box(west, south, east, north)


def _length(text: str) -> float:
    number = _COMMENT.split(text)[0].lstrip(" \t:=").rstrip(" \t.,").replace(",", ".")
    metres = distance(f"0{number}", "nm")
    if not 0 < metres < 5e6:
        raise ValueError(f"{text.strip()[:20]!r} is not a number of miles")
    return metres


@dataclass
class Outline:
    """An outline as its records are read.

    `centre`, `clockwise` and `width` are the variables that V records set for the records after them. The centre is an
    area if its record was garbled, and is `inherited` if it was set for an earlier airspace. `fault` says what was
    first not understood, and `vicinities` where such records lie.
    """

    centre: Point | shapely.Geometry | None = None
    inherited: bool = False
    used_inherited: bool = False
    clockwise: bool = True
    width: float = 0.0
    points: list[Point] = field(default_factory=list)
    airway: list[Point] = field(default_factory=list)
    circles: list[shapely.Geometry] = field(default_factory=list)
    arcs: list[tuple[Point, float]] = field(default_factory=list)
    vicinities: list[shapely.Geometry] = field(default_factory=list)
    fault: str = ""

    @property
    def is_begun(self) -> bool:
        """Whether any record has drawn something, or tried to."""
        return bool(self.points or self.airway or self.circles or self.fault)

    def take(self, key: str, value: str, line: int) -> None:
        """Adds one record. One that is not understood is noted as the `fault`."""
        try:
            self._take(key, value)
        except ValueError as error:
            self.fault = self.fault or f"line {line}, {f'{key} {value}'.strip()[:60]!r}, is not understood: {error}"
            is_round = key in ("DC", "DA", "DB")
            centre = shapely.Point(self.centre) if isinstance(self.centre, tuple) else self.centre
            self.vicinities += filter(None, [_vicinity(value), centre if is_round else None])

    def _take(self, key: str, value: str) -> None:
        if key == "DP":
            self.points += _positions(value, 1)
        elif key == "DY":
            self.airway += _positions(value, 1)
        elif key == "V":
            name, _, setting = value.upper().partition("=")
            self._set(name.strip(), setting.strip())
        elif key not in ("DC", "DA", "DB"):
            raise ValueError("OpenAir has no such record")
        elif not isinstance(self.centre, tuple):
            raise ValueError("no V X= record gives its centre")
        else:
            self.used_inherited |= self.inherited
            if key == "DC":
                self.circles.append(circle(self.centre, _length(value)))
            else:
                self.points += self._arc(self.centre, key, value)

    def _set(self, name: str, value: str) -> None:
        if name == "X":
            self.centre, self.inherited = _vicinity(value), False  # so that a garbled one leaves no other in force
            (self.centre,) = _positions(value, 1)
        elif name == "D" and value[:1] in ("+", "-"):
            self.clockwise = value.startswith("+")
        elif name == "W":
            self.width = _length(value)
        elif name != "Z":
            raise ValueError("OpenAir has no such variable or value")

    def _arc(self, centre: Point, key: str, value: str) -> list[Point]:
        """The points of an arc: by a radius and two bearings for DA, and by its two ends for DB."""
        if key == "DA":
            parts = re.split(r"\s*,\s*|\s+", _COMMENT.split(value)[0].strip(" ,"))
            if len(parts) != 3 or not all(re.fullmatch(r"-?\d{1,3}\.?\d*", each) for each in parts[1:]):
                raise ValueError("an arc has a radius and two bearings")
            first_radius = last_radius = _length(parts[0])
            first_bearing, last_bearing = map(float, parts[1:])
        else:
            first_end, last_end = _positions(value, 2)
            first_bearing, _, first_radius = EARTH.inv(*centre, *first_end)
            last_bearing, _, last_radius = EARTH.inv(*centre, *last_end)
        if not (0 < first_radius < 5e6 and 0 < last_radius < 5e6):
            raise ValueError("its radius cannot be right")
        self.arcs.append((centre, max(first_radius, last_radius)))
        if self.clockwise:
            sweep = (last_bearing - first_bearing) % 360 or 360
        else:
            sweep = -((first_bearing - last_bearing) % 360 or 360)
        count = int(abs(sweep) / _ARC_STEP_DEG) + 2
        bearings = first_bearing + np.linspace(0, sweep, count)
        points = around_centre(centre, bearings, np.linspace(first_radius, last_radius, count))
        return [(lon, lat) for lon, lat in points.tolist()]

    def shape(self) -> shapely.Geometry | Broken:
        """The outline. With a `fault` it is a generous cover of what could be read, if that shows its size."""
        points = np.array(self.points)
        airway = np.array(self.airway)
        if len(points) == 1 and not self.circles:
            self.fault = self.fault or "it has only one point"
        if len(airway) and (len(airway) < 2 or self.width <= 0):
            self.fault = self.fault or "its airway lacks a width or a second point"
        if self.fault:
            return self._cover()
        parts = list(self.circles)
        if len(points) > 1:
            points[:, X] = np.unwrap(points[:, X], period=360)  # across the date line
            has_area = len(np.unique(points, axis=0)) > 2
            parts.append(shapely.Polygon(points) if has_area else _corridor(points, _CABLE_WIDTH_M))
        if len(airway):
            parts.append(_corridor(airway, self.width))
        return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)

    def _cover(self) -> shapely.Geometry | Broken:
        """What was read, with whole circles for arcs, and grown by its own size."""
        drawn = [*map(shapely.Point, self.points + self.airway), *self.circles, *(circle(*arc) for arc in self.arcs)]
        hull = shapely.GeometryCollection(drawn).convex_hull
        # A vicinity that is a whole degree or more adds nothing to what the other records say.
        precise = [each for each in self.vicinities if each.length < 1]
        known = shapely.GeometryCollection([hull, *precise] if drawn else self.vicinities).convex_hull
        if hull.area == 0 or self.airway:
            return Broken(self.fault, known)
        west, south, east, north = known.bounds
        width, height = east - west, north - south
        return shapely.box(west - width, max(south - height, -90), east + width, min(north + height, 90))


def _corridor(line: np.ndarray, width: float) -> shapely.Geometry:
    lon, lat = line[0]
    frame = Frame(f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")
    return shapely.transform(shapely.LineString(frame.project(line)).buffer(1.005 * width / 2), frame.lonlat)
