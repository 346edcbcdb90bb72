"""What a lead point must be able to stop before: the outlines of zones and tall buildings, and rising ground."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from reach.runtime.compiled import inlined, uncounted
from utm.avoidance.holonomic import coasting_miss
from utm.model import Airspace, Band, Policy, Prisms, Terrain
from utm.routing.pads import ZONE_HEADROOM_M
from utm.routing.relief import Ground, boxes_round, extremes, ground_of, relief_in

_CELL_M = 64.0
_CELLS_PER_COLUMN = 1 << 24
# A closure is kept out of this long before it opens, if it is known by then.
_NOTICE_S = 60
# A limit that counts from the ground is taken for the ground within this distance of its wall.
_BESIDE_WALL_M = 20.0
_OVER_UNKNOWN_GROUND_M = -1e4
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
    ground: Ground
    band: Band


class Gathered(NamedTuple):
    """What an aircraft must mind: the first `count_near` of `Walls.near`, and perhaps the ground."""

    count_near: int
    minds_ground: bool


def build_walls(airspace: Airspace, policy: Policy) -> Walls:
    """The walls of the buildings that reach the cruise, of the zones and closures, and of the mapped area."""
    terrain = airspace.terrain
    clearance = float(policy.clearance_m)
    band = policy.band(has_terrain=terrain is not None)
    buildings = airspace.buildings
    lowest_cruise = band.lowest if band else min(policy.altitudes_m)
    # On a slope, a roof stands higher over the ground below it than its building is tall.
    tall = np.flatnonzero((buildings.upper + max(clearance, 1) > lowest_cruise) | (terrain is not None))
    of_buildings, owners = _outlines(buildings.shapes[tall], clearance=clearance)
    _set_heights(of_buildings, buildings, tall[owners], terrain, beyond=clearance)

    area = shapely.box(*airspace.bounds)
    closures = airspace.closures
    zones = airspace.zones.plus(closures)
    lasting = len(airspace.zones.shapes)
    of_zones, owners = _outlines(
        shapely.intersection(zones.shapes, area.buffer(1000)),
        clearance=0,
        since=[-np.inf] * lasting + [max(each.known, each.opens - _NOTICE_S) for each in closures],
        until=[np.inf] * lasting + [each.closes for each in closures],
    )
    _set_heights(of_zones, zones, owners, terrain, beyond=ZONE_HEADROOM_M)
    # Only the lead point need stay in the mapped area: the layers reach beyond it.
    of_area, _ = _outlines(np.array([area.buffer(1, join_style="mitre") - area]), clearance=-np.inf)

    walls = np.concatenate([of_buildings, of_zones, of_area], dtype=_WALL)
    keys = (walls["x"] // _CELL_M).astype(np.int64) * _CELLS_PER_COLUMN + (walls["y"] // _CELL_M).astype(np.int64)
    order = np.argsort(keys, kind="stable")
    return Walls(
        segments=walls[order],
        keys=keys[order],
        near=np.empty(len(keys), np.int64),
        clearance=clearance,
        any_closure=bool(closures),
        ground=ground_of(terrain),
        band=band or Band(-np.inf, np.inf),
    )


def _set_heights(walls: NDArray, prisms: Prisms, owners: NDArray, terrain: Terrain | None, beyond: float) -> None:
    """Gives some walls the true heights of the prisms that they belong to, and `beyond` more above and below."""
    starts = np.column_stack([walls["x"], walls["y"]])
    ends = np.column_stack([walls["end_x"], walls["end_y"]])
    relief = relief_in(terrain, boxes_round(starts, ends, _BESIDE_WALL_M))
    walls["lower"] = prisms.bottoms(relief.lowest, owners) - beyond
    walls["upper"] = prisms.tops(relief.highest, owners) + beyond


def _outlines(shapes: NDArray, **fields: ArrayLike) -> tuple[NDArray, NDArray]:
    """The walls round some polygons, and each one's polygon.

    A field has one value for each polygon or for all, and a limit that is left out is infinite.
    """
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
    return walls, owners


@uncounted
def gather(walls: Walls, craft: Any, reach: float, now: float, closures_only: bool) -> Gathered:
    """Lists in `walls.near` those within `reach` of an aircraft that face it and count now."""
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
    return Gathered(count, walls.ground.elevations.size > 0 and not closures_only)


@uncounted
def room(walls: Walls, gathered: Gathered, run: Segment, craft: Any) -> float:
    """By how much an aircraft's straight, level run keeps clear. Negative by more the further it cuts in."""
    margin = craft.margin
    least = _room_in_band(walls, run, craft) if gathered.minds_ground else np.inf
    for k in range(gathered.count_near):
        wall = walls.segments[walls.near[k]]
        gap = min(_distance(wall, run.x, run.y), _distance(wall, run.end_x, run.end_y))
        gap = min(gap, _distance(run, wall.x, wall.y), _distance(run, wall.end_x, wall.end_y))
        depth = _left_of(wall, run.end_x, run.end_y)
        if depth > 0 and _left_of(run, wall.x, wall.y) * _left_of(run, wall.end_x, wall.end_y) < 0:
            gap = -depth / math.hypot(wall.end_x - wall.x, wall.end_y - wall.y)
        least = min(least, gap - max(wall.clearance + margin, 0.0))
    return least


@uncounted
def _room_in_band(walls: Walls, run: Segment, craft: Any) -> float:
    west, east = min(run.x, run.end_x) - craft.margin, max(run.x, run.end_x) + craft.margin
    south, north = min(run.y, run.end_y) - craft.margin, max(run.y, run.end_y) + craft.margin
    lowest, highest = extremes(walls.ground, west, south, east, north)
    if highest == np.inf:
        return _OVER_UNKNOWN_GROUND_M - math.hypot(run.end_x - run.x, run.end_y - run.y)
    return min(craft.z - highest - walls.band.lowest, lowest + walls.band.highest - craft.z)


@inlined
def _left_of(line: Any, x: float, y: float) -> float:
    """How far a point is to the left of a wall or a segment, times that line's length."""
    return (line.end_x - line.x) * (y - line.y) - (line.end_y - line.y) * (x - line.x)


@inlined
def _distance(line: Any, x: float, y: float) -> float:
    """From a point to a wall or a segment."""
    return coasting_miss(line.x - x, line.y - y, line.end_x - line.x, line.end_y - line.y, 1.0)
