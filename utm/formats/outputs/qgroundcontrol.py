"""A flight as a mission of QGroundControl, for a PX4 multirotor."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.formats.common.frame import Frame
from utm.model import FlightPlan
from utm.model.geometry import XY, Z

TIMING_NOTE = (
    "A mission file carries the route but not the timing that separation rests on. "
    "Vehicles that fly these missions are not kept apart."
)
_ROUTE_TOLERANCE_M = 0.5
# MAVLink's numbers.
_WAYPOINT = 16
_LAND = 21
_TAKE_OFF = 22
_RELATIVE_TO_HOME = 3
_PX4 = 12
_QUADROTOR = 2


def mission(planned: FlightPlan, frame: Frame, speed: float, ground_elevation_m: float) -> dict[str, Any]:
    """The content of a `.plan` file. Heights are relative to the origin pad."""
    reference = planned.reference
    home_height = reference.points[0, Z]
    route = np.vstack([_corners(reference.cruise), reference.points[-1]])
    commands = [_TAKE_OFF, *[_WAYPOINT] * (len(route) - 2), _LAND]
    places = frame.lonlat(route).round(8).tolist()

    items = []
    for number, (command, point, (lon, lat)) in enumerate(zip(commands, route, places, strict=True), 1):
        height = round(float(point[Z] - home_height), 2)
        item = {
            "type": "SimpleItem",
            "command": command,
            "frame": _RELATIVE_TO_HOME,
            "doJumpId": number,
            "autoContinue": True,
            "params": [0, 0, 0, None, lat, lon, height],
            "Altitude": height,
            "AltitudeMode": 1,
            "AMSLAltAboveTerrain": None,
        }
        items.append(item)

    home_lon, home_lat = places[0]
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "reach-utm",
        "mission": {
            "version": 2,
            "firmwareType": _PX4,
            "vehicleType": _QUADROTOR,
            "cruiseSpeed": round(speed, 2),
            "hoverSpeed": round(speed, 2),
            "globalPlanAltitudeMode": 1,
            "plannedHomePosition": [home_lat, home_lon, ground_elevation_m + float(home_height)],
            "items": items,
        },
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }


def _corners(points: NDArray) -> NDArray:
    """The points that straight legs need: both ends of every change of height, and each second of one on the move."""
    corners = [points[:1]]
    for run in np.split(points, np.flatnonzero(np.diff(points[:, Z])) + 1):
        if len(run) > 1:
            line = shapely.linestrings(run).simplify(_ROUTE_TOLERANCE_M)
            corners.append(shapely.get_coordinates(line, include_z=True))
        elif (run[0, XY] != corners[-1][-1, XY]).any():
            corners.append(run)
    route = np.vstack([*corners, points[-1]])
    return route[np.append(True, np.diff(route, axis=0).any(axis=1))]
