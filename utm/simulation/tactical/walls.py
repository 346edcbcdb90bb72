"""The outlines of zones and tall buildings, as short segments that a lead point must be able to stop before."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from reach.compiled import inlined, uncounted
from utm.avoidance.holonomic import coasting_miss
from utm.model import Airspace
from utm.routing.obstacles import ZONE_HEADROOM_M

_CELL_M, _COLUMNS = 64.0, 1 << 24
# A closure is kept out of this long before it opens, if it is known by then.
_NOTICE_S = 60
# A segment runs with the open air on its right. It counts between two heights and two times.
_CLEARANCE, _LOWER, _UPPER, _FROM, _UNTIL = range(4, 9)


class Walls(NamedTuple):
    """`keys` are the sorted cells of the segments' starts, and `near` is scratch space."""

    segments: NDArray
    keys: NDArray
    near: NDArray
    clearance: float
    any_closure: bool


def build_walls(airspace: Airspace, clearance: float, lowest_altitude: float) -> Walls:
    buildings, closures = airspace.buildings, airspace.closures
    tall, zones = buildings.upper + max(clearance, 1) > lowest_altitude, airspace.zones.plus(closures)
    times = np.tile([-np.inf, np.inf], (len(zones.shapes), 1))
    for row, each in enumerate(closures, len(airspace.zones.shapes)):
        times[row] = max(each.known, each.opens - _NOTICE_S), each.closes
    area = shapely.box(*airspace.bounds)
    unmapped = np.array([area.buffer(1, join_style="mitre") - area])
    segments = np.vstack(
        [
            _outlines(buildings.shapes[tall], clearance, -np.inf, buildings.upper[tall] + clearance, -np.inf, np.inf),
            _outlines(
                shapely.intersection(zones.shapes, area.buffer(1000)),
                *(0, zones.lower - ZONE_HEADROOM_M, zones.upper + ZONE_HEADROOM_M, *times.T),
            ),
            _outlines(unmapped, -np.inf, -np.inf, np.inf, -np.inf, np.inf),
        ]
    )
    keys = (segments[:, 0] // _CELL_M).astype(np.int64) * _COLUMNS + (segments[:, 1] // _CELL_M).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    return Walls(segments[order], keys[order], np.empty(len(keys), np.int64), float(clearance), bool(closures))


def _outlines(shapes: NDArray, *columns: Any) -> NDArray:
    parts, shape = shapely.get_parts(shapely.segmentize(shapes, _CELL_M), return_index=True)
    rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring) == 0)
    owners = shape[part[ring[starts]]]
    numbers = (np.broadcast_to(column, len(shapes))[owners] for column in columns)
    return np.column_stack([points[starts], points[starts + 1], *numbers]).astype(float)


@uncounted
def gather(walls: Walls, craft: Any, reach: float, now: float, closures_only: bool) -> int:
    """Lists in `walls.near` the segments within reach that face the vehicle, and returns their count."""
    count, span = 0, reach + craft.margin + walls.clearance + _CELL_M
    for column in range(int((craft.x - span) // _CELL_M), int((craft.x + span) // _CELL_M) + 1):
        first = np.searchsorted(walls.keys, column * _COLUMNS + int((craft.y - span) // _CELL_M))
        last = column * _COLUMNS + int((craft.y + span) // _CELL_M)
        while first < len(walls.keys) and walls.keys[first] <= last:
            wall = walls.segments[first]
            in_force = wall[_FROM] <= now <= wall[_UNTIL] and not (closures_only and wall[_FROM] == -np.inf)
            level = wall[_LOWER] <= craft.high and craft.low < wall[_UPPER]
            if in_force and level and _side(wall[0], wall[1], wall[2], wall[3], craft.x, craft.y) <= 0:
                walls.near[count] = first
                count += _gap(wall[0], wall[1], wall[2], wall[3], craft.x, craft.y) < span - _CELL_M
            first += 1
    return count


@uncounted
def room(walls: Walls, count: int, x: float, y: float, end_x: float, end_y: float, margin: float) -> float:
    """By how much a straight run keeps clear of the gathered segments. Negative by more the further it cuts in."""
    least = np.inf
    for k in range(count):
        wall = walls.segments[walls.near[k]]
        a, b, c, d = wall[0], wall[1], wall[2], wall[3]
        gap = min(_gap(a, b, c, d, x, y), _gap(a, b, c, d, end_x, end_y))
        gap = min(gap, _gap(x, y, end_x, end_y, a, b), _gap(x, y, end_x, end_y, c, d))
        if (
            _side(a, b, c, d, end_x, end_y) > 0
            and _side(x, y, end_x, end_y, a, b) * _side(x, y, end_x, end_y, c, d) < 0
        ):
            gap = -_side(a, b, c, d, end_x, end_y) / math.hypot(c - a, d - b)
        # Only the lead point need stay in the mapped area: the layers reach beyond it.
        least = min(least, gap - max(wall[_CLEARANCE] + margin, 0.0))
    return least


@inlined
def _side(a: float, b: float, c: float, d: float, x: float, y: float) -> float:
    return (c - a) * (y - b) - (d - b) * (x - a)


@inlined
def _gap(a: float, b: float, c: float, d: float, x: float, y: float) -> float:
    return coasting_miss(a - x, b - y, c - a, d - b, 1.0)
