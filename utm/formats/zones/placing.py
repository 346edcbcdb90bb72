"""From zones as published to what the planner keeps out of: heights above this ground, and seconds of this run."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from utm.errors import Warn
from utm.formats.lengths import Limit
from utm.formats.zones.schedules import spans
from utm.formats.zones.volumes import Volume
from utm.model import Closure, Prisms

# How far the weather can move a flight level, the geoid lie from the ellipsoid, and dry land lie below the sea.
_WEATHER_M, _GEOID_M, _LOWEST_LAND_M = 300.0, 110.0, -430.0
# Stands in for the start of a closure that has always been in force.
_LONG_AGO_S = -(10**11)


@dataclass(frozen=True)
class Setting:
    """The ground's elevation and the moment of second zero, if known, and the seconds in which flights may be up."""

    ground_m: float | None = None
    geoid_m: float | None = None
    start: datetime | None = None
    seconds: tuple[float, float] = (0, 0)
    open_kinds: tuple[str, ...] = ()


def place_zones(
    shapes: NDArray,
    volumes: Sequence[Volume],
    names: NDArray,
    places: Sequence[str],
    path: object,
    setting: Setting,
    warn: Warn,
) -> tuple[Prisms, list[Closure]]:
    """The zones that are closed all through the run, and those that come and go."""
    lasting, closures, notes, first_at = [], [], Counter[str](), dict[str, str]()

    def note(message: str, place: str) -> None:
        notes[message] += 1
        first_at.setdefault(message, place)

    for shape, volume, name, place in zip(shapes, volumes, names, places, strict=True):
        if volume.kind in setting.open_kinds:
            continue
        if volume.doubt:
            note(volume.doubt, place)
        if setting.ground_m is None and volume.lower.reference != "AGL" and volume.lower.metres > 0:
            note("its floor is above the sea, so without ground_elevation_m it is closed down to the ground", place)
        lower, upper = _above_ground(volume.lower, setting, -1), _above_ground(volume.upper, setting, 1)
        if upper <= 0:
            note("its top is below ground_elevation_m, which cannot be right, so it is closed at all heights", place)
            upper = math.inf
        lower = lower if 0 < lower < upper else -math.inf
        times, (first, last) = [(-math.inf, math.inf)], setting.seconds
        if volume.periods and setting.start is None:
            note("it has a schedule, but without start_time it is closed at all times", place)
        elif volume.periods and setting.start:
            zero = setting.start.timestamp()
            times = [(a - zero, b - zero) for a, b in spans(volume.periods, zero + first - 1, zero + last + 1)]
        if any(start <= first and last <= end for start, end in times):
            lasting.append((shape, lower, upper, name))
            continue
        if not any(start < last and first < end for start, end in times):
            note("it is not in force during this run. Check start_time, and that the file is current", place)
        for start, end in times:
            opens, closes = math.floor(max(start, _LONG_AGO_S)), end if end == math.inf else math.ceil(end)
            closures.append(Closure(name, shape, _LONG_AGO_S, opens, closes, lower, upper))
    for message, count in notes.items():
        warn(f"{path}, {first_at[message]} ({count:,} in all): {message}.")
    shapes, lowers, uppers, names = (np.fromiter((row[k] for row in lasting), object) for k in range(4))
    return Prisms(shapes, lowers.astype(float), uppers.astype(float), names), closures


def _above_ground(limit: Limit, setting: Setting, outward: int) -> float:
    """What is not known moves a floor down and a top up."""
    if limit.reference == "AGL":
        return limit.metres
    above_sea = limit.metres + outward * _WEATHER_M * (limit.reference == "FL")
    if limit.reference == "WGS84":
        above_sea += outward * _GEOID_M if setting.geoid_m is None else -setting.geoid_m
    if setting.ground_m is None:
        return above_sea - _LOWEST_LAND_M if outward > 0 else -math.inf
    return above_sea - setting.ground_m
