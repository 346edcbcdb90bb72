"""A flight as an operational intent of ASTM F3548."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from utm.formats.common.frame import Frame
from utm.model import FlightPlan, Reference
from utm.model.geometry import XY, Z

_VOLUME_S = 20
# Volumes need a height, and a track should lie strictly inside them.
_VERTICAL_MARGIN_M = 1.0
_SIDEWAYS_MARGIN_M = 0.5


def operational_intent(
    planned: FlightPlan, frame: Frame, radius: float, ground_w84_m: float, start: datetime
) -> dict[str, Any]:
    """An `OperationalIntentDetails` whose volumes hold the vehicle wherever it is within `radius` of its reference.

    `ground_w84_m` is the ground's height above the WGS 84 ellipsoid, and `start` the moment of second 0.
    """

    def altitude(metres: float) -> dict[str, Any]:
        return {"value": round(ground_w84_m + float(metres), 3), "reference": "W84", "units": "M"}

    def time(seconds: int) -> dict[str, str]:
        moment = (start + timedelta(seconds=planned.reference.start + seconds)).astimezone(UTC)
        return {"value": moment.isoformat().replace("+00:00", "Z"), "format": "RFC3339"}

    volumes = []
    for first, last in _pieces(planned.reference):
        points = planned.reference.points[first : last + 1]
        hull = shapely.multipoints(points[:, XY]).convex_hull  # which has no holes or crossing edges
        # 1.08 puts the polygon's sides outside the true arcs.
        outline = hull.buffer(1.08 * radius + _SIDEWAYS_MARGIN_M, quad_segs=3)
        corners = frame.lonlat(shapely.get_coordinates(outline.simplify(0.05))[:-1]).round(8)
        volume = {
            "outline_polygon": {"vertices": [{"lat": lat, "lng": lon} for lon, lat in corners.tolist()]},
            "altitude_lower": altitude(points[:, Z].min() - _VERTICAL_MARGIN_M),
            "altitude_upper": altitude(points[:, Z].max() + _VERTICAL_MARGIN_M),
        }
        volumes.append({"volume": volume, "time_start": time(first), "time_end": time(last)})
    return {"volumes": volumes, "off_nominal_volumes": [], "priority": round(planned.flight.priority)}


def _pieces(reference: Reference) -> Iterator[tuple[int, int]]:
    """The first and last row of each volume. Level flight is kept apart from climbs and descents."""
    level = np.diff(reference.points[:, Z]) == 0
    for first, last in pairwise([0, *np.flatnonzero(np.diff(level)) + 1, reference.duration]):
        yield from pairwise([*range(int(first), int(last), _VOLUME_S), int(last)])
