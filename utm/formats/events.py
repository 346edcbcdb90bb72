"""A scenario's events, in the local frame."""

import math
from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, suggest
from utm.formats.frame import Frame
from utm.formats.layers import read_airspace
from utm.model import Airspace, Closure, Event, Fault, Flight, Intruder, Layer, Scenario, Traffic, Urgent
from utm.model.event_keys import EventTable, FaultEvent, IntruderEvent, TrafficEvent, ZoneEvent
from utm.model.interception_keys import InterceptionKeys

_FASTEST_TRAFFIC_M_S, _LONGEST_TRACK_S = 350, 86_400


def read_event(
    table: EventTable, place: str, scenario: Scenario, airspace: Airspace, warn: Callable[[str], None]
) -> Event:
    frame = Frame(airspace.crs)
    if isinstance(table, ZoneEvent):
        shape = read_area(table, place, airspace, warn)
        lower, upper, closes = table.floor_m or -math.inf, table.height_m or math.inf, table.until_s
        known = table.at_s - table.notice_s
        return Closure(
            f'zone "{table.name}"', shape, known, table.at_s, math.inf if closes is None else closes, lower, upper
        )
    if isinstance(table, TrafficEvent):
        times, lon, lat, heights = np.array(table.track, float).T
        corners = np.column_stack([_project(frame, np.column_stack([lon, lat]), f"{place}.track"), heights])
        gaps = np.diff(times)
        if (gaps <= 0).any() or (np.hypot(*np.diff(corners[:, :2], axis=0).T) > _FASTEST_TRAFFIC_M_S * gaps).any():
            raise InputError(
                f"{place}.track: the times do not increase, or the aircraft is faster than {_FASTEST_TRAFFIC_M_S} m/s. "
                "Give rows of [seconds, longitude, latitude, height]."
            )
        if gaps.sum() > _LONGEST_TRACK_S or not shapely.linestrings(corners).dwithin(
            shapely.box(*airspace.bounds), 5e4
        ):
            raise InputError(f"{place}.track lasts over a day or is far from the flights. Check the columns' order.")
        seconds = np.arange(times[0], times[-1] + 1)
        points = np.column_stack([np.interp(seconds, times, axis) for axis in corners.T])
        known_at = -math.inf if table.notice_s is None or not table.announced else times[0] - table.notice_s
        return Traffic(table.name, float(known_at), int(times[0]), points, table.radius_m, table.announced)
    if isinstance(table, FaultEvent):
        return Fault(table.at_s, table.flight)
    if isinstance(table, IntruderEvent):
        if table.duration_s > scenario.policy.intruder_s:
            warn(f"{place} lasts longer than policy.intruder_s, so flights that evade it may meet others or obstacles.")
        position = locate(table.position, f"{place}.position", airspace)
        return Intruder(table.name, table.at_s, table.duration_s, position, table.altitude_m, table.speed_m_s)
    flight = make_flight(
        scenario, airspace, place, table.id, table.origin, table.destination, table.at_s, table.vehicle
    )
    return Urgent(table.at_s, flight)


def read_area(
    table: ZoneEvent | InterceptionKeys, place: str, airspace: Airspace, warn: Callable[[str], None]
) -> shapely.Geometry:
    frame = Frame(airspace.crs)
    if table.path:
        layer = Layer(role="zones", path=table.path, radius_m=table.radius_m)  # only its outlines count
        shape = shapely.union_all(read_airspace([layer], frame, airspace.bounds, 3000, warn).zones.shapes)
    else:
        centre = _project(frame, [table.center], f"{place}.center")[0]
        shape = shapely.Point(centre).buffer(1.003 * (table.radius_m or 0))  # sides outside the true circle
    if not shape.intersects(shapely.box(*airspace.bounds)):
        raise InputError(f"{place}: the zone lies outside the flights' area. Check that longitude comes first.")
    return shape


def locate(lonlat: tuple[float, float], place: str, airspace: Airspace) -> tuple[float, float]:
    x, y = _project(Frame(airspace.crs), [lonlat], place)[0].tolist()
    if not shapely.contains_xy(shapely.box(*airspace.bounds), x, y):
        raise InputError(f"{place} lies outside the flights' area. Check that longitude comes first.")
    return x, y


def make_flight(
    scenario: Scenario,
    airspace: Airspace,
    place: str,
    name: str,
    origin: tuple[float, float],
    destination: tuple[float, float],
    departure: float,
    vehicle: str | None,
) -> Flight:
    """A flight between two pads given as longitude and latitude, which must lie in the mapped area."""
    pads = _project(Frame(airspace.crs), [origin, destination], place)
    if not shapely.contains_xy(shapely.box(*airspace.bounds), *pads.T).all():
        raise InputError(f"{place}: a pad is outside the mapped area. Give longitude first, or raise area.margin_m.")
    vehicle = vehicle or scenario.default_vehicle or ""
    if vehicle not in scenario.vehicles:
        raise InputError(
            f"{place}: the vehicle {vehicle!r} is not in the scenario. {suggest(vehicle, scenario.vehicles)}"
        )
    return Flight(name, tuple(pads[0].tolist()), tuple(pads[1].tolist()), float(departure), vehicle=vehicle)


def _project(frame: Frame, lonlat: object, place: str) -> NDArray:
    points = frame.project(np.array(lonlat, float))
    if not np.isfinite(points).all():
        raise InputError(f"{place}: these coordinates are nowhere near the flights. Give longitude, then latitude.")
    return points
