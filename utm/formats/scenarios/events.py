"""A scenario's events, turned from their keys into the model's types, in the local frame."""

import math
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn, suggest
from utm.formats.common.frame import Frame
from utm.formats.common.lengths import UNLIMITED, Limit
from utm.formats.layers import read_airspace
from utm.formats.maps.areas import CIRCLE_ALLOWANCE
from utm.formats.zones.placing import Setting, place_limits
from utm.model import Airspace, Closure, Event, Fault, Flight, Intruder, Layer, Scenario, Traffic, Urgent
from utm.model.event_keys import EventTable, FaultEvent, IntruderEvent, TrafficEvent, ZoneEvent
from utm.model.geometry import XY, Point, Z
from utm.model.interception_keys import InterceptionKeys

_FASTEST_TRAFFIC_M_S = 350
_LONGEST_TRACK_S = 86_400
_FURTHEST_TRACK_M = 50_000
_USUAL_VERTICAL_RADIUS_M = 15.0
# A zone's file is read this far beyond the flights' area.
_SURROUND_M = 3000


def read_event(table: EventTable, place: str, scenario: Scenario, airspace: Airspace, warn: Warn) -> Event:
    """The event that one `[[events]]` table describes. `place` names the table in messages."""
    if isinstance(table, ZoneEvent):
        return _closure(table, place, scenario, airspace, warn)
    if isinstance(table, TrafficEvent):
        return _traffic(table, place, scenario, airspace)
    if isinstance(table, FaultEvent):
        return Fault(table.at_s, table.flight, table.kind)
    if isinstance(table, IntruderEvent):
        if table.duration_s > scenario.policy.intruder_s:
            warn(f"{place} lasts longer than policy.intruder_s, so flights that evade it may meet others or obstacles.")
        position = locate(table.position, f"{place}.position", airspace)
        ((*_, altitude),) = airspace.following_ground(np.array([[*position, table.altitude_m]])).tolist()
        return Intruder(
            name=table.name,
            known=table.at_s,
            duration=table.duration_s,
            position=position,
            altitude=altitude,
            speed=table.speed_m_s,
            radius=table.radius_m,
            vertical_radius=_vertical_radius(table),
        )
    asked = Flight(table.id, table.origin, table.destination, float(table.at_s), vehicle=table.vehicle or "")
    return Urgent(table.at_s, local_flight(asked, place, scenario, airspace))


def read_area(table: ZoneEvent | InterceptionKeys, place: str, airspace: Airspace, warn: Warn) -> shapely.Geometry:
    """The area that a table gives, by a file of shapes or by a centre and a radius."""
    if table.path:
        layer = Layer(role="zones", path=table.path, radius_m=table.radius_m)  # only its outlines count
        zones = read_airspace([layer], Frame(airspace.crs), airspace.bounds, _SURROUND_M, warn).zones
        shape = shapely.union_all(zones.shapes)
    else:
        (centre,) = _project([table.center], f"{place}.center", airspace)
        shape = shapely.Point(centre).buffer(CIRCLE_ALLOWANCE * (table.radius_m or 0))
    if not shape.intersects(shapely.box(*airspace.bounds)):
        raise InputError(f"{place}: the zone lies outside the flights' area. Check that longitude comes first.")
    return shape


def locate(lonlat: tuple[float, float], place: str, airspace: Airspace) -> Point:
    """A longitude and latitude as a point of the local frame, which must lie in the mapped area."""
    ((x, y),) = _project([lonlat], place, airspace).tolist()
    if not shapely.contains_xy(shapely.box(*airspace.bounds), x, y):
        raise InputError(f"{place} lies outside the flights' area. Check that longitude comes first.")
    return x, y


def local_flight(asked: Flight, place: str, scenario: Scenario, airspace: Airspace) -> Flight:
    """A flight whose pads were given as longitude and latitude, with those in the local frame.

    The pads must lie in the mapped area. A flight that names no vehicle gets the scenario's default one.
    """
    pads = _project([asked.origin, asked.destination], place, airspace)
    if not shapely.contains_xy(shapely.box(*airspace.bounds), *pads.T).all():
        raise InputError(f"{place}: a pad is outside the mapped area. Give longitude first, or raise area.margin_m.")
    vehicle = asked.vehicle or scenario.default_vehicle or ""
    if vehicle not in scenario.vehicles:
        raise InputError(
            f"{place}: the vehicle {vehicle!r} is not in the scenario. {suggest(vehicle, scenario.vehicles)}"
        )
    origin, destination = pads.tolist()
    return replace(asked, origin=tuple(origin), destination=tuple(destination), vehicle=vehicle)


def _closure(table: ZoneEvent, place: str, scenario: Scenario, airspace: Airspace, warn: Warn) -> Closure:
    shape = read_area(table, place, airspace, warn)
    floor = Limit(table.floor_m, table.reference)
    top = Limit(table.height_m, table.reference) if table.height_m else UNLIMITED
    setting = Setting(ground_m=scenario.ground_elevation_m, terrain=airspace.terrain)
    heights = place_limits(shape, floor, top, setting, lambda doubt: warn(f"{place}: {doubt.what}. {doubt.remedy}"))
    return Closure(
        name=f'zone "{table.name}"',
        shape=shape,
        known=table.at_s - table.notice_s,
        opens=table.at_s,
        closes=math.inf if table.until_s is None else table.until_s,
        **heights._asdict(),
    )


def _traffic(table: TrafficEvent, place: str, scenario: Scenario, airspace: Airspace) -> Traffic:
    times, lon, lat, heights = np.array(table.track, float).T
    corners = np.column_stack([_project(np.column_stack([lon, lat]), f"{place}.track", airspace), heights])
    durations = np.diff(times)
    lengths = np.hypot(*np.diff(corners[:, XY], axis=0).T)
    if (durations <= 0).any() or (lengths > _FASTEST_TRAFFIC_M_S * durations).any():
        raise InputError(
            f"{place}.track: the times do not increase, or the aircraft is faster than {_FASTEST_TRAFFIC_M_S} m/s. "
            "Give rows of [seconds, longitude, latitude, height]."
        )
    is_near = shapely.linestrings(corners).dwithin(shapely.box(*airspace.bounds), _FURTHEST_TRACK_M)
    if durations.sum() > _LONGEST_TRACK_S or not is_near:
        raise InputError(f"{place}.track lasts over a day or is far from the flights. Check the columns' order.")

    start = times[0]
    seconds = np.arange(start, times[-1] + 1)
    points = np.column_stack([np.interp(seconds, times, axis) for axis in corners.T])
    if table.reference == "AGL":
        points = airspace.following_ground(points)
    elif airspace.terrain is None:
        if scenario.ground_elevation_m is None:
            raise InputError(f"{place}: heights above the sea need a terrain layer, or ground_elevation_m. Add either.")
        points[:, Z] -= scenario.ground_elevation_m
    known = -math.inf if table.notice_s is None or not table.announced else start - table.notice_s
    return Traffic(
        table.name, float(known), int(start), points, table.radius_m, table.announced, _vertical_radius(table)
    )


def _vertical_radius(table: TrafficEvent | IntruderEvent) -> float:
    if table.vertical_radius_m is None:
        return min(table.radius_m, _USUAL_VERTICAL_RADIUS_M)
    return table.vertical_radius_m


def _project(lonlat: object, place: str, airspace: Airspace) -> NDArray:
    points = Frame(airspace.crs).project(np.array(lonlat, float))
    if not np.isfinite(points).all():
        raise InputError(f"{place}: these coordinates are nowhere near the flights. Give longitude, then latitude.")
    return points
