"""The outlines of zones and tall buildings, as short segments that a lead point must be able to stop before."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from reach.runtime.compiled import inlined, uncounted
from utm.avoidance.holonomic import coasting_miss
from utm.model import Airspace
from utm.routing.obstacles import ZONE_HEADROOM_M

_CELL_M = 64.0
_CELLS_PER_COLUMN = 1 << 24
# A closure is kept out of this long before it opens, if it is known by then.
_NOTICE_S = 60
# A wall runs from (x, y) to its end, with the open air on its right. It counts between two heights and two times.
_FIELDS = "x", "y", "end_x", "end_y", "clearance", "lower", "upper", "since", "until"
_WALL = np.dtype([(name, np.float64) for name in _FIELDS], align=True)


class Segment(NamedTuple):
    """A straight line from (x, y) to its end."""

    x: float
    y: float
    end_x: float
    end_y: float


class Walls(NamedTuple):
    """Every wall, sorted by `keys`: the cell in which it starts. `near` is scratch space for `gather`."""

    segments: NDArray
    keys: NDArray
    near: NDArray
    clearance: float
    any_closure: bool


def build_walls(airspace: Airspace, clearance: float, lowest_altitude: float) -> Walls:
    """The walls of the buildings that reach the cruise, of the zones and closures, and of the mapped area."""
    buildings = airspace.buildings
    closures = airspace.closures
    tall = buildings.upper + max(clearance, 1) > lowest_altitude
    of_buildings = _outlines(buildings.shapes[tall], clearance=clearance, upper=buildings.upper[tall] + clearance)

    area = shapely.box(*airspace.bounds)
    zones = airspace.zones.plus(closures)
    lasting = len(airspace.zones.shapes)
    of_zones = _outlines(
        shapely.intersection(zones.shapes, area.buffer(1000)),
        clearance=0,
        lower=zones.lower - ZONE_HEADROOM_M,
        upper=zones.upper + ZONE_HEADROOM_M,
        since=[-np.inf] * lasting + [max(each.known, each.opens - _NOTICE_S) for each in closures],
        until=[np.inf] * lasting + [each.closes for each in closures],
    )
    # Only the lead point need stay in the mapped area: the layers reach beyond it.
    of_area = _outlines(np.array([area.buffer(1, join_style="mitre") - area]), clearance=-np.inf)

    walls = np.concatenate([of_buildings, of_zones, of_area], dtype=_WALL)
    keys = (walls["x"] // _CELL_M).astype(np.int64) * _CELLS_PER_COLUMN + (walls["y"] // _CELL_M).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    return Walls(walls[order], keys[order], np.empty(len(keys), np.int64), float(clearance), bool(closures))


def _outlines(shapes: NDArray, **fields: ArrayLike) -> NDArray:
    """The walls round some polygons. A field has one value for each or for all, and a limit left out is infinite."""
    parts, shape_of_part = shapely.get_parts(shapely.segmentize(shapes, _CELL_M), return_index=True)
    rings, part_of_ring = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring_of_point) == 0)
    owners = shape_of_part[part_of_ring[ring_of_point[starts]]]

    walls = np.empty(len(starts), _WALL)
    walls["x"], walls["y"] = points[starts].T
    walls["end_x"], walls["end_y"] = points[starts + 1].T
    for name, values in ({"lower": -np.inf, "upper": np.inf, "since": -np.inf, "until": np.inf} | fields).items():
        walls[name] = np.broadcast_to(values, len(shapes))[owners]
    return walls


@uncounted
def gather(walls: Walls, craft: Any, reach: float, now: float, closures_only: bool) -> int:
    """Lists in `walls.near` those within `reach` of an aircraft that face it and count now. Returns their number."""
    span = reach + craft.margin + walls.clearance + _CELL_M
    count = 0
    for column in range(int((craft.x - span) // _CELL_M), int((craft.x + span) // _CELL_M) + 1):
        number = np.searchsorted(walls.keys, column * _CELLS_PER_COLUMN + int((craft.y - span) // _CELL_M))
        last_key = column * _CELLS_PER_COLUMN + int((craft.y + span) // _CELL_M)
        while number < len(walls.keys) and walls.keys[number] <= last_key:
            wall = walls.segments[number]
            in_force = wall.since <= now <= wall.until and not (closures_only and wall.since == -np.inf)
            at_its_height = wall.lower <= craft.high and craft.low < wall.upper
            if in_force and at_its_height and _left_of(wall, craft.x, craft.y) <= 0:
                walls.near[count] = number
                count += _distance(wall, craft.x, craft.y) < span - _CELL_M
            number += 1
    return count


@uncounted
def room(walls: Walls, gathered: int, run: Segment, margin: float) -> float:
    """By how much a straight run keeps clear of the gathered walls. Negative by more the further it cuts in."""
    least = np.inf
    for k in range(gathered):
        wall = walls.segments[walls.near[k]]
        gap = min(_distance(wall, run.x, run.y), _distance(wall, run.end_x, run.end_y))
        gap = min(gap, _distance(run, wall.x, wall.y), _distance(run, wall.end_x, wall.end_y))
        depth = _left_of(wall, run.end_x, run.end_y)
        if depth > 0 and _left_of(run, wall.x, wall.y) * _left_of(run, wall.end_x, wall.end_y) < 0:
            gap = -depth / math.hypot(wall.end_x - wall.x, wall.end_y - wall.y)
        least = min(least, gap - max(wall.clearance + margin, 0.0))
    return least


@inlined
def _left_of(line: Any, x: float, y: float) -> float:
    """How far a point is to the left of a wall or a segment, times that line's length."""
    return (line.end_x - line.x) * (y - line.y) - (line.end_y - line.y) * (x - line.x)


@inlined
def _distance(line: Any, x: float, y: float) -> float:
    """From a point to a wall or a segment."""
    return coasting_miss(line.x - x, line.y - y, line.end_x - line.x, line.end_y - line.y, 1.0)
