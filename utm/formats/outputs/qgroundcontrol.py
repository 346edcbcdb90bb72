"""A flight as a mission of QGroundControl, for a PX4 multirotor."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from utm.formats.common.frame import Frame
from utm.model import FlightPlan, Tracker
from utm.model.geometry import XY, Z

TIMING_NOTE = (
    "A mission file carries the route but not the timing that separation rests on. "
    "Vehicles that fly these missions are not kept apart."
)
# The straight legs between waypoints stay this near the plan: on the map, and in height.
_ROUTE_TOLERANCE_M = 0.5
_HEIGHT_TOLERANCE_M = 0.4
# MAVLink's numbers.
_WAYPOINT = 16
_LAND = 21
_TAKE_OFF = 22
_CHANGE_SPEED = 178
_GROUND_SPEED = 1
_SAME_THROTTLE = -1
_NO_POSITION = 2
_RELATIVE_TO_HOME = 3
_PX4 = 12
_QUADROTOR = 2


def mission(planned: FlightPlan, frame: Frame, tracker: Tracker, sea_level: float) -> dict[str, Any]:
    """The content of a `.plan` file. Heights are relative to the origin pad. `sea_level` is a true height."""
    reference = planned.reference
    home_height = float(reference.points[0, Z])
    rows = reference.phases.cruise + _corners(reference.cruise)
    route = reference.points[[*rows, -1]]
    ground_speeds = np.hypot(*reference.velocities.T)
    commands = [_TAKE_OFF, *[_WAYPOINT] * (len(route) - 2), _LAND]
    places = frame.lonlat(route).round(8).tolist()

    items = []
    speed = None
    for number, (command, (lon, lat)) in enumerate(zip(commands, places, strict=True)):
        wanted = speed
        if command == _WAYPOINT:
            planned_speed = ground_speeds[rows[number - 1] : rows[number] + 1].max()
            wanted = _speed_on(route[number] - route[number - 1], planned_speed, tracker)
        if wanted != speed:
            speed = wanted
            items.append(_item(_CHANGE_SPEED, _NO_POSITION, [_GROUND_SPEED, speed, _SAME_THROTTLE, 0, 0, 0, 0]))
        height = round(float(route[number, Z]) - home_height, 2)
        item = _item(command, _RELATIVE_TO_HOME, [0, 0, 0, None, lat, lon, height])
        items.append(item | {"Altitude": height, "AltitudeMode": 1, "AMSLAltAboveTerrain": None})

    home_lon, home_lat = places[0]
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "reach-utm",
        "mission": {
            "version": 2,
            "firmwareType": _PX4,
            "vehicleType": _QUADROTOR,
            "cruiseSpeed": round(tracker.cruise_speed_m_s, 2),
            "hoverSpeed": round(tracker.cruise_speed_m_s, 2),
            "globalPlanAltitudeMode": 1,
            "plannedHomePosition": [home_lat, home_lon, round(home_height - sea_level, 2)],
            "items": [item | {"doJumpId": number} for number, item in enumerate(items, 1)],
        },
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }


def _item(command: int, frame: int, params: list[Any]) -> dict[str, Any]:
    return {"type": "SimpleItem", "command": command, "frame": frame, "autoContinue": True, "params": params}


def _speed_on(leg: NDArray, planned_speed: float, tracker: Tracker) -> float:
    """The cruise speed, or on a leg that is too steep for it, the whole number at which the climb keeps up.

    The command is a speed over the ground. So in a known wind, the leg's own planned speed stands for the cruise speed.
    """
    cruise = max(round(planned_speed), 1.0) if tracker.known_wind else tracker.cruise_speed_m_s
    length = math.hypot(*leg[XY])
    climbing_s = abs(leg[Z]) / tracker.vehicle.climb_rate_m_s
    if length == 0 or length >= climbing_s * cruise:
        return round(float(cruise), 2)
    return float(max(math.floor(length / climbing_s), 1))


def _corners(points: NDArray) -> NDArray:
    """The fewest rows, by Douglas and Peucker's rule, whose straight legs keep within the tolerances of a motion."""
    scaled = points / [_ROUTE_TOLERANCE_M, _ROUTE_TOLERANCE_M, _HEIGHT_TOLERANCE_M]
    kept = {0, len(points) - 1}
    spans = [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        leg = scaled[last] - scaled[first]
        offsets = scaled[first : last + 1] - scaled[first]
        shares = np.clip(offsets @ leg / max(leg @ leg, 1e-12), 0, 1)
        misses = np.linalg.norm(offsets - np.outer(shares, leg), axis=1)
        if misses.max() > 1:
            furthest = first + int(misses.argmax())
            kept.add(furthest)
            spans += [(first, furthest), (furthest, last)]
    return np.array(sorted(kept))
