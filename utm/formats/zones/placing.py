"""From zones as published to what the planner keeps out of: heights that suit this ground, and seconds of this run."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import shapely

from utm.errors import Warn
from utm.formats.common.doubts import Doubt, Doubts
from utm.formats.common.lengths import Limit
from utm.formats.terrain.placing import is_buried
from utm.formats.zones.schedules import Span, spans
from utm.formats.zones.volumes import Outlined, Volume
from utm.model import Closure, Prisms, Terrain
from utm.model.terrain import ABOVE_GROUND, ABOVE_SEA

# How far the weather can move a flight level, and dry land lie below the sea.
_WEATHER_M = 300.0
_LOWEST_LAND_M = -430.0
# Stands in for the start of a closure that has always been in force.
_LONG_AGO_S = -(10**11)
_ALWAYS = Span(-math.inf, math.inf)
_DOWN, _UP = -1, 1

_OPENED_BY_CLASS = Doubt(
    "it is of class G and nothing else is said against it, so flights may enter it",
    'To close it, leave "class_g" out of policy.enter_zones.',
)
_INFORMATION = Doubt(
    "it is a region of a flight information service, and is closed like any other zone",
    'To fly in it, add "information" to policy.enter_zones.',
)
_NOT_IN_FORCE = Doubt("it is not in force during this run", "Check start_time, and that the file is current.")
_NO_START = Doubt("it has a schedule, but without start_time it is closed at all times", "Set start_time.")
_BURIED = Doubt(
    "its top is below the ground, which cannot be right, so it is closed at all heights", "Check its reference."
)
_BELOW_FLAT_GROUND = Doubt(
    "its top is below ground_elevation_m, which cannot be right, so it is closed at all heights", "Check both."
)
_NO_GROUND = Doubt(
    "its floor is above the sea, so without terrain or ground_elevation_m it is closed down to the ground", "Give one."
)


@dataclass(frozen=True)
class Setting:
    """Where and when a run takes place, as far as that is known.

    Without `terrain`, `ground_m` is the flat ground's height above the sea. `geoid_m` is the sea's above the
    ellipsoid, to within `geoid_error_m`. `start` is the moment of second zero, and flights may be up between the two
    `seconds`. Zones of the `open_kinds` may be entered.
    """

    ground_m: float | None = None
    geoid_m: float = 0.0
    start: datetime | None = None
    seconds: tuple[float, float] = (0, 0)
    open_kinds: tuple[str, ...] = ()
    geoid_error_m: float = 110.0
    terrain: Terrain | None = None


class Heights(NamedTuple):
    """A zone's limits, each with the datum that it counts from."""

    lower: float
    upper: float
    lower_datum: float = ABOVE_GROUND
    upper_datum: float = ABOVE_GROUND


def place_zones(
    zones: Iterable[Outlined], names: Iterable[str], path: Path, setting: Setting, warn: Warn
) -> tuple[Prisms, list[Closure]]:
    """The zones of one file that are closed all through the run, and those that come and go.

    Each kind of doubt gets one warning, which says where it first arose and how often.
    """
    first, last = setting.seconds
    lasting = []
    closures = []
    all_doubts = Doubts(path)
    for zone, name in zip(zones, names, strict=True):
        if zone.volume.kind in setting.open_kinds:
            if zone.volume.kind == "class_g" and zone.volume.kind_from != "the kind key":
                all_doubts.add(zone.place, _OPENED_BY_CLASS)
            continue
        doubts = list(zone.volume.doubts)
        if zone.volume.kind == "information":
            doubts.append(_INFORMATION)
        heights = place_limits(zone.shape, zone.volume.lower, zone.volume.upper, setting, doubts.append)
        times = _times(zone.volume, setting, doubts.append)
        if any(span.start <= first and last <= span.end for span in times):
            lasting.append(Closure(name, zone.shape, _LONG_AGO_S, _LONG_AGO_S, math.inf, *heights))
        else:
            if not any(span.start < last and first < span.end for span in times):
                doubts.append(_NOT_IN_FORCE)
            for span in times:
                opens = math.floor(max(span.start, _LONG_AGO_S))
                closes = span.end if span.end == math.inf else math.ceil(span.end)
                closures.append(Closure(name, zone.shape, _LONG_AGO_S, opens, closes, *heights))
        all_doubts.add(zone.place, *doubts)
    all_doubts.report(warn)
    return Prisms().plus(lasting), closures


def place_limits(
    shape: shapely.Geometry, floor: Limit, top: Limit, setting: Setting, doubt: Callable[[Doubt], None]
) -> Heights:
    """A zone's limits as the planner takes them. Over flat ground, both count from that."""
    if setting.terrain:
        lower, lower_datum = _over_terrain(floor, setting, _DOWN)
        upper, upper_datum = _over_terrain(top, setting, _UP)
        if upper_datum == ABOVE_SEA and is_buried(shape, upper, setting.terrain):
            doubt(_BURIED)
            return Heights(-math.inf, math.inf)
        return Heights(-math.inf if floor.metres <= 0 else lower, upper, lower_datum, upper_datum)

    if setting.ground_m is None and floor.reference != "AGL" and floor.metres > 0:
        doubt(_NO_GROUND)
    lower = _above_flat_ground(floor, setting, _DOWN)
    upper = _above_flat_ground(top, setting, _UP)
    if upper <= 0:
        doubt(_BELOW_FLAT_GROUND)
        upper = math.inf
    return Heights(lower if 0 < lower < upper else -math.inf, upper)


def _over_terrain(limit: Limit, setting: Setting, outward: int) -> tuple[float, float]:
    """A limit, and its datum."""
    if limit.reference == "AGL":
        return limit.metres, ABOVE_GROUND
    return _above_sea(limit, setting, outward), ABOVE_SEA


def _above_flat_ground(limit: Limit, setting: Setting, outward: int) -> float:
    if limit.reference == "AGL":
        return limit.metres
    above_sea = _above_sea(limit, setting, outward)
    if setting.ground_m is None:
        return above_sea - _LOWEST_LAND_M if outward == _UP else -math.inf
    return above_sea - setting.ground_m


def _above_sea(limit: Limit, setting: Setting, outward: int) -> float:
    """A limit that is not above the ground. What is not known moves it `outward`: a floor down and a top up."""
    if limit.reference == "FL":
        return limit.metres + outward * _WEATHER_M
    if limit.reference == "WGS84":
        return limit.metres - setting.geoid_m + outward * setting.geoid_error_m
    return limit.metres


def _times(volume: Volume, setting: Setting, doubt: Callable[[Doubt], None]) -> list[Span]:
    """When a volume is in force, in seconds of the run."""
    if not volume.periods:
        return [_ALWAYS]
    if setting.start is None:
        doubt(_NO_START)
        return [_ALWAYS]
    zero = setting.start.timestamp()
    first, last = setting.seconds
    in_force = spans(volume.periods, zero + first - 1, zero + last + 1)
    return [Span(span.start - zero, span.end - zero) for span in in_force]
