"""OpenAir, with its extended records. Distances are nautical miles, and heights feet above the sea unless stated."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from utm.errors import InputError
from utm.formats.common.frame import EARTH, Frame, around_centre, circle
from utm.formats.common.lengths import limit
from utm.formats.common.tables import angle
from utm.formats.zones import schedules
from utm.formats.zones.volumes import Outlined, Volume, as_features, kind_of, make_volume
from utm.model.geometry import X

_MILE_M = 1852.0
_CLASSES = {"P": "prohibited", "GP": "prohibited", "R": "restricted", "Q": "danger", "D": "class_d"}
_CLASSES |= {letter: f"class_{letter.lower()}" for letter in "ABCEFG"}
# Labels, pens, radio details and terrain outlines.
_IGNORED = {"AT", "AF", "AG", "AX", "AI", "AM", "SP", "SB", "TO", "TC"}
_POSITION = re.compile(r"(?P<lat>[\d:.°'\" ]{1,30}[NS])[\s,;]*(?P<lon>[\d:.°'\" ]{1,30}[EW])", re.IGNORECASE)
_ARC_STEP_DEG = 1.0
# An outline of two points is a cable. Its position is given to a second of arc, which is this far.
_CABLE_WIDTH_M = 31.0


@dataclass
class _Airspace:
    """One airspace as its records are read, from its AC record on `line`.

    `centre`, `clockwise` and `width` are the variables that V records set for the records after them.
    """

    line: int
    records: dict[str, str] = field(default_factory=dict)
    times: list[str] = field(default_factory=list)
    outline: list[tuple[float, float]] = field(default_factory=list)
    airway: list[tuple[float, float]] = field(default_factory=list)
    circles: list[shapely.Geometry] = field(default_factory=list)
    centre: tuple[float, float] | None = None
    clockwise: bool = True
    width: float = 0.0


def read_openair(text: str, path: Path) -> gpd.GeoDataFrame:
    """The airspaces of an OpenAir text, as features with volumes."""
    found: list[_Airspace] = []
    terrain = False
    for number, line in enumerate(text.split("\n"), 1):
        key, value = _record(line)
        terrain = key in ("TO", "TC") or (terrain and key != "AC")
        if not key or key.startswith(("*", "#")) or key in _IGNORED or terrain:
            continue
        try:
            if key == "AC":
                found.append(_Airspace(number))
            if not found:
                raise ValueError("it comes before any AC record")
            _take(found[-1], key, value)
        except ValueError as error:
            raise InputError(
                f"{path}, line {number}: {line.strip()[:80]!r} is not understood: {error}. Mend it."
            ) from error
    if not found:
        raise InputError(f"{path}: there is no AC record, so this is not OpenAir. Check the file's kind.")
    return as_features(
        [Outlined(f"line {each.line}", _shape(each), _volume(number, each)) for number, each in enumerate(found, 1)]
    )


def _record(line: str) -> tuple[str, str]:
    """The key of a line and its value. A star starts a comment, except in a name."""
    if not line.strip():
        return "", ""
    key, *rest = line.strip().split(maxsplit=1)
    key = key.upper()
    value = "".join(rest)
    if key != "AN":
        value, _, _ = value.partition("*")
    return key, value.strip()


def _take(airspace: _Airspace, key: str, value: str) -> None:
    """Adds one record to an airspace."""
    if key in ("AC", "AN", "AY", "AL", "AH"):
        if key in airspace.records:
            raise ValueError(f"this airspace already has an {key} record, so an AC record may be missing")
        airspace.records[key] = value
    elif key == "AA":
        airspace.times.append(value)
    elif key == "DP":
        airspace.outline.append(_position(value))
    elif key == "DY":
        airspace.airway.append(_position(value))
    elif key == "V":
        variable, _, setting = value.upper().partition("=")
        _set(airspace, variable.strip(), setting.strip())
    elif key not in ("DC", "DA", "DB"):
        raise ValueError("OpenAir has no such record")
    elif airspace.centre is None:
        raise ValueError("no V X= record gives its centre")
    elif key == "DC":
        airspace.circles.append(circle(airspace.centre, _MILE_M * _number(value)))
    else:
        airspace.outline += _arc(airspace, key, value)


def _set(airspace: _Airspace, name: str, value: str) -> None:
    if name == "X":
        airspace.centre = _position(value)
    elif name == "D" and value in ("+", "-"):
        airspace.clockwise = value == "+"
    elif name == "W":
        airspace.width = _MILE_M * _number(value)
    elif name != "Z":
        raise ValueError("OpenAir has no such variable or value")


def _number(text: str) -> float:
    if not re.fullmatch(r"\s*-?(\d{1,4}\.?\d*|\.\d+)\s*(NM)?", text, re.IGNORECASE | re.ASCII):
        raise ValueError(f"{text.strip()[:20]!r} is not a number")
    return float(text.upper().removesuffix("NM"))


def _position(text: str) -> tuple[float, float]:
    match = _POSITION.fullmatch(text.strip())
    lat, lon = (angle(match["lat"], "NS"), angle(match["lon"], "EW")) if match else (None, None)
    if lat is None or lon is None or abs(lat) > 90 or abs(lon) > 180:
        raise ValueError("a position is written like 46:51:30 N 007:29:12 E")
    return lon, lat


def _arc(airspace: _Airspace, key: str, value: str) -> list[tuple[float, float]]:
    """The points of an arc round the centre: by a radius and two bearings for DA, and by its two ends for DB."""
    assert airspace.centre
    if key == "DA":
        if value.count(",") != 2:
            raise ValueError("an arc has a radius and two bearings")
        miles, first_bearing, last_bearing = map(_number, value.split(","))
        first_radius = last_radius = _MILE_M * miles
    else:
        ends = [_position(match.group()) for match in _POSITION.finditer(value)]
        if len(ends) != 2:
            raise ValueError("an arc has two ends")
        first_end, last_end = ends
        first_bearing, _, first_radius = EARTH.inv(*airspace.centre, *first_end)
        last_bearing, _, last_radius = EARTH.inv(*airspace.centre, *last_end)
    if not (0 < first_radius < 5e6 and 0 < last_radius < 5e6):
        raise ValueError("its radius cannot be right")
    if airspace.clockwise:
        sweep = (last_bearing - first_bearing) % 360 or 360
    else:
        sweep = -((first_bearing - last_bearing) % 360 or 360)
    count = int(abs(sweep) / _ARC_STEP_DEG) + 2
    bearings = first_bearing + np.linspace(0, sweep, count)
    points = around_centre(airspace.centre, bearings, np.linspace(first_radius, last_radius, count))
    return [(lon, lat) for lon, lat in points.tolist()]


def _shape(airspace: _Airspace) -> shapely.Geometry | None:
    parts = list(airspace.circles)
    outline = np.array(airspace.outline)
    airway = np.array(airspace.airway)
    if len(outline) == 1 or (len(airway) and (len(airway) < 2 or airspace.width <= 0)):
        return None
    if len(np.unique(outline, axis=0)) == 2:
        parts.append(_corridor(outline, _CABLE_WIDTH_M))
    elif len(outline):
        outline[:, X] = np.unwrap(outline[:, X], period=360)  # across the date line
        parts.append(shapely.Polygon(outline) if len(outline) > 2 else _corridor(outline, _CABLE_WIDTH_M))
    if len(airway):
        parts.append(_corridor(airway, airspace.width))
    if not parts:
        return None
    return parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)


def _corridor(line: np.ndarray, width: float) -> shapely.Geometry:
    lon, lat = line[0]
    frame = Frame(f"+proj=aeqd +lon_0={lon} +lat_0={lat} +datum=WGS84")
    return shapely.transform(shapely.LineString(frame.project(line)).buffer(1.005 * width / 2), frame.lonlat)


def _volume(number: int, airspace: _Airspace) -> Volume:
    records = airspace.records
    kind = _kind(records["AC"].upper(), records.get("AY", "").upper())
    lower, upper = (limit(records.get(key), "ft", "AMSL") for key in ("AL", "AH"))
    periods: tuple[schedules.Period, ...] | None
    try:
        # A lone NONE means that the times are announced later, which is no reason to think it inactive.
        pairs = [each.upper().replace("NONE", "").split("/") for each in airspace.times]
        periods = tuple(schedules.period(start, end) for start, end in pairs)
    except (ValueError, OverflowError):
        periods = None
    return make_volume(number, records.get("AN", ""), kind, lower, upper, periods)


def _kind(airspace_class: str, airspace_type: str) -> str:
    """The kind of a zone from its AC and AY records. The type goes first, unless it says no more than "controlled"."""
    if airspace_type in ("P", "R", "Q"):
        return _CLASSES[airspace_type]
    if kind_of(airspace_type) not in ("controlled", "other"):
        return kind_of(airspace_type)
    return _CLASSES.get(airspace_class) or kind_of(airspace_class, airspace_type)
