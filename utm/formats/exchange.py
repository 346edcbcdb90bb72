"""Plans in the formats of other systems: ASTM F3548 operational intents, and QGroundControl missions."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.formats.frame import Frame
from utm.model import FlightPlan, Reference

TIMING_NOTE = (
    "A mission file carries the route but not the timing that separation rests on. "
    "Vehicles that fly these missions are not kept apart."
)
_VOLUME_S = 20
# Volumes need a height, and a track should lie strictly inside them. Metres.
_VERTICAL_MARGIN, _SIDEWAYS_MARGIN = 1.0, 0.5
_ROUTE_TOLERANCE_M = 0.5
_WAYPOINT, _LAND, _TAKE_OFF, _RELATIVE_TO_HOME = 16, 21, 22, 3


def operational_intent(
    planned: FlightPlan, frame: Frame, radius: float, ground_w84_m: float, start: datetime
) -> dict[str, Any]:
    """An `OperationalIntentDetails` whose volumes hold the vehicle wherever its tracking bound lets it be."""

    def altitude(metres: float) -> dict[str, Any]:
        return {"value": round(ground_w84_m + float(metres), 3), "reference": "W84", "units": "M"}

    def time(seconds: int) -> dict[str, str]:
        moment = (start + timedelta(seconds=planned.reference.start + seconds)).astimezone(UTC)
        return {"value": moment.isoformat().replace("+00:00", "Z"), "format": "RFC3339"}

    volumes = []
    for first, last in _pieces(planned.reference):
        points = planned.reference.points[first : last + 1]
        # 1.08 puts the polygon's sides outside the true arcs. A hull has no holes or crossing edges.
        outline = shapely.multipoints(points[:, :2]).convex_hull.buffer(1.08 * radius + _SIDEWAYS_MARGIN, quad_segs=3)
        corners = frame.lonlat(shapely.get_coordinates(outline.simplify(0.05))[:-1]).round(8)
        volume = {
            "outline_polygon": {"vertices": [{"lat": lat, "lng": lon} for lon, lat in corners.tolist()]},
            "altitude_lower": altitude(points[:, 2].min() - _VERTICAL_MARGIN),
            "altitude_upper": altitude(points[:, 2].max() + _VERTICAL_MARGIN),
        }
        volumes.append({"volume": volume, "time_start": time(first), "time_end": time(last)})
    return {"volumes": volumes, "off_nominal_volumes": [], "priority": round(planned.flight.priority)}


def _pieces(reference: Reference) -> Iterator[tuple[int, int]]:
    """Climbs and descents apart from level flight, which is cut into pieces of at most `_VOLUME_S`."""
    level = np.diff(reference.points[:, 2]) == 0
    for first, last in pairwise([0, *np.flatnonzero(np.diff(level)) + 1, reference.duration]):
        yield from pairwise([*range(int(first), int(last), _VOLUME_S), int(last)])


def mission(planned: FlightPlan, frame: Frame, speed: float, ground_elevation_m: float) -> dict[str, Any]:
    """A `.plan` for a multirotor. Heights are relative to the origin pad."""
    reference, home = planned.reference, planned.reference.points[0]
    route = _corners(reference.cruise)
    steps = [(_TAKE_OFF, route[0]), *((_WAYPOINT, point) for point in route[1:]), (_LAND, reference.points[-1])]
    items = []
    for number, (command, point) in enumerate(steps, 1):
        (lon, lat), height = frame.lonlat(point[None])[0].round(8).tolist(), round(float(point[2] - home[2]), 2)
        items.append(
            {"type": "SimpleItem", "command": command, "frame": _RELATIVE_TO_HOME, "doJumpId": number}
            | {"autoContinue": True, "params": [0, 0, 0, None, lat, lon, height]}
            | {"Altitude": height, "AltitudeMode": 1, "AMSLAltAboveTerrain": None}
        )
    return {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "reach-utm",
        "mission": {
            "version": 2,
            "firmwareType": 12,
            "vehicleType": 2,
            "cruiseSpeed": round(speed, 2),
            "hoverSpeed": round(speed, 2),
            "globalPlanAltitudeMode": 1,
            "plannedHomePosition": [*items[0]["params"][4:6], ground_elevation_m + float(home[2])],  # type: ignore[index]
            "items": items,
        },
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }


def _corners(points: NDArray) -> NDArray:
    """The points that straight legs need, with both ends of every change of height."""
    runs = np.split(points, np.flatnonzero(np.diff(points[:, 2])) + 1)
    kept = [
        shapely.get_coordinates(shapely.linestrings(run).simplify(_ROUTE_TOLERANCE_M), include_z=True)
        for run in runs
        if len(run) > 1
    ]
    corners = np.vstack([points[0], *kept, points[-1]])
    return corners[np.append(True, np.diff(corners, axis=0).any(axis=1))]
