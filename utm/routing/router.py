"""Bends a guide round the obstacles of one altitude, by fine Eikonal solves where it is blocked."""

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

import reach
from utm.model import CostMap, Tracker
from utm.model.airspace import bounds_around
from utm.routing.course import Course, build_course
from utm.routing.lines import densified, runs, simplified, stations, without_repeats
from utm.routing.obstacles import Level
from utm.routing.rasters import cost_at

# A detour leaves the guide this far before an obstacle, so that it can swing out gently.
_LEAD_M = 300.0
# Each try: how far round the blocked stretch to look, and with how many cells along the window's longer side.
_SEARCHES = ((150.0, 80), (400.0, 250), (1500.0, 500), (np.inf, 1000))
# Routes prefer to keep this far from what is blocked, to have room for rounding corners.
_ELBOW_ROOM_M = 12.0


def find_course(guide: NDArray, level: Level, cost_map: CostMap, tracker: Tracker) -> Course | None:
    """A flyable course near `guide` that keeps clear of `level`, or None if there is no way."""
    waypoints = clear_path(guide, level, cost_map)
    if waypoints is None:
        return None
    course = build_course(waypoints, level, tracker)
    return course if level.clears(course.points) else None


def clear_path(guide: NDArray, level: Level, cost_map: CostMap) -> NDArray | None:
    """`guide` with a detour round each thing in its way."""
    if level.misses(guide):
        return guide
    if not level.connects(guide[0], guide[-1]):
        return None
    points = densified(guide, _LEAD_M / 3)
    along = stations(points)
    legs = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
    blocked = np.flatnonzero(shapely.intersects(level.blocked, legs))
    near = (along[1:, None] > along[blocked] - _LEAD_M) & (along[:-1, None] < along[blocked + 1] + _LEAD_M)
    stretches = runs(near.any(axis=1)).tolist()

    pieces, done = [], 0
    while stretches:
        first, last = stretches.pop(0)
        # The guide may cross a courtyard that cannot be flown into: then the detour passes it by.
        while stretches and not level.connects(points[first], points[last]):
            last = stretches.pop(0)[1]
        detour = _detour(points[first : last + 1], level, cost_map)
        if detour is None:
            return None
        pieces += [points[done:first], detour]
        done = last + 1
    return without_repeats(simplified(np.concatenate([*pieces, points[done:]]), 1e-3))


def _detour(stretch: NDArray, level: Level, cost_map: CostMap) -> NDArray | None:
    limits = np.reshape(level.area.bounds, (2, 2))
    for margin, cells in _SEARCHES:
        corners = np.clip(np.reshape(bounds_around(stretch, margin), (2, 2)), *limits)
        grid, blocked = level.cells.window(corners, np.ptp(corners, axis=0).max() / cells)
        cell = grid.spacing[0]
        ends = [_way_out(end, grid, blocked, level) for end in stretch[[0, -1]]]
        if ends[0] is None or ends[1] is None:
            continue
        room = ndimage.distance_transform_edt(~blocked, cell) if blocked.any() else np.inf
        cost = cost_at(cost_map, *grid.coordinates) * (1 + 0.5 * np.clip(1 - room / (_ELBOW_ROOM_M + cell), 0, 1))
        field = reach.eikonal(grid, np.where(blocked, np.inf, cost), ends[0], until=ends[1])
        if np.isinf(field.values[_nearest_node(grid, ends[1])]):
            continue
        path = np.vstack([stretch[0], field.path(ends[1]), stretch[-1]])
        for tolerance in 1.0, 0.5, 0.2, 0.0:
            if level.misses(thinned := simplified(path, tolerance * cell)):
                return thinned
    return None


def _nearest_node(grid: reach.Grid, point: NDArray) -> tuple[int, ...]:
    return tuple(np.rint((point - grid.lower) / grid.spacing).astype(int))


def _way_out(point: NDArray, grid: reach.Grid, blocked: NDArray, level: Level) -> NDArray | None:
    """The nearest free node in plain sight: a legal point may lie in a cell that an obstacle touches."""
    center = np.array(_nearest_node(grid, point))
    nearest = center * grid.spacing + grid.lower
    if (
        min(center) >= 0
        and (center < grid.shape).all()
        and not blocked[tuple(center)]
        and level.misses(np.array([point, nearest]))
    ):
        return nearest
    low = np.maximum(center - 4, 0)
    free = np.argwhere(~blocked[low[0] : center[0] + 5, low[1] : center[1] + 5]) + low
    nodes = free * grid.spacing + grid.lower
    nearest_first = nodes[np.argsort(np.hypot(*(nodes - point).T), kind="stable")]
    return next((node for node in nearest_first if level.misses(np.array([point, node]))), None)
