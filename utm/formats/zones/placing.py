"""From zones as published to what the planner keeps out of: heights above this ground, and seconds of this run."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from utm.errors import Warn
from utm.formats.common.lengths import Limit
from utm.formats.zones.schedules import Span, spans
from utm.formats.zones.volumes import Outlined, Volume
from utm.model import Closure, Prisms

# How far the weather can move a flight level, the geoid lie from the ellipsoid, and dry land lie below the sea.
_WEATHER_M = 300.0
_GEOID_M = 110.0
_LOWEST_LAND_M = -430.0
# Stands in for the start of a closure that has always been in force.
_LONG_AGO_S = -(10**11)
_ALWAYS = Span(-math.inf, math.inf)
_DOWN, _UP = -1, 1


@dataclass(frozen=True)
class Setting:
    """Where and when a run takes place, as far as that is known.

    `ground_m` is the ground's height above the sea, and `geoid_m` the sea's above the ellipsoid. `start` is the moment
    of second zero, and flights may be up between the two `seconds`. Zones of the `open_kinds` may be entered.
    """

    ground_m: float | None = None
    geoid_m: float | None = None
    start: datetime | None = None
    seconds: tuple[float, float] = (0, 0)
    open_kinds: tuple[str, ...] = ()


def place_zones(
    zones: Iterable[Outlined], names: Iterable[str], path: Path, setting: Setting, warn: Warn
) -> tuple[Prisms, list[Closure]]:
    """The zones of one file that are closed all through the run, and those that come and go.

    Each kind of doubt gets one warning, which says where it first arose and how often.
    """
    first, last = setting.seconds
    lasting = []
    closures = []
    places_of_doubt = defaultdict(list)
    for zone, name in zip(zones, names, strict=True):
        if zone.volume.kind in setting.open_kinds:
            continue
        doubts = [zone.volume.doubt] if zone.volume.doubt else []
        lower, upper = _heights(zone.volume, setting, doubts.append)
        times = _times(zone.volume, setting, doubts.append)
        if any(span.start <= first and last <= span.end for span in times):
            lasting.append(Closure(name, zone.shape, _LONG_AGO_S, _LONG_AGO_S, math.inf, lower, upper))
        else:
            if not any(span.start < last and first < span.end for span in times):
                doubts.append("it is not in force during this run. Check start_time, and that the file is current")
            for span in times:
                opens = math.floor(max(span.start, _LONG_AGO_S))
                closes = span.end if span.end == math.inf else math.ceil(span.end)
                closures.append(Closure(name, zone.shape, _LONG_AGO_S, opens, closes, lower, upper))
        for doubt in doubts:
            places_of_doubt[doubt].append(zone.place)
    for doubt, places in places_of_doubt.items():
        warn(f"{path}, {places[0]} ({len(places):,} in all): {doubt}.")
    return Prisms().plus(lasting), closures


def _heights(volume: Volume, setting: Setting, doubt: Warn) -> tuple[float, float]:
    """A volume's floor and top, in metres above the ground."""
    if setting.ground_m is None and volume.lower.reference != "AGL" and volume.lower.metres > 0:
        doubt("its floor is above the sea, so without ground_elevation_m it is closed down to the ground")
    lower = _above_ground(volume.lower, setting, _DOWN)
    upper = _above_ground(volume.upper, setting, _UP)
    if upper <= 0:
        doubt("its top is below ground_elevation_m, which cannot be right, so it is closed at all heights")
        upper = math.inf
    return lower if 0 < lower < upper else -math.inf, upper


def _above_ground(limit: Limit, setting: Setting, outward: int) -> float:
    """A limit in metres above the ground. What is not known moves it `outward`: a floor down and a top up."""
    if limit.reference == "AGL":
        return limit.metres
    above_sea = limit.metres
    if limit.reference == "FL":
        above_sea += outward * _WEATHER_M
    if limit.reference == "WGS84":
        above_sea += outward * _GEOID_M if setting.geoid_m is None else -setting.geoid_m
    if setting.ground_m is None:
        return above_sea - _LOWEST_LAND_M if outward == _UP else -math.inf
    return above_sea - setting.ground_m


def _times(volume: Volume, setting: Setting, doubt: Warn) -> list[Span]:
    """When a volume is in force, in seconds of the run."""
    if not volume.periods:
        return [_ALWAYS]
    if setting.start is None:
        doubt("it has a schedule, but without start_time it is closed at all times")
        return [_ALWAYS]
    zero = setting.start.timestamp()
    first, last = setting.seconds
    in_force = spans(volume.periods, zero + first - 1, zero + last + 1)
    return [Span(span.start - zero, span.end - zero) for span in in_force]
