"""Bends a guide round the obstacles of one altitude, by fine Eikonal solves where it is blocked."""

import numpy as np
from numpy.typing import NDArray

import reach
from reach.runtime.compiled import compiled, uncounted
from utm.model import CostMap, Tracker
from utm.model.geometry import Point, X, Y
from utm.routing.course import Course, build_course
from utm.routing.level import Level
from utm.routing.lines import densified, runs, simplified, stations, without_repeats
from utm.routing.rasters import cell_of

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
    blocked = np.flatnonzero(level.blocked_legs(points))
    near = (along[1:, None] > along[blocked] - _LEAD_M) & (along[:-1, None] < along[blocked + 1] + _LEAD_M)
    stretches = runs(near.any(axis=1)).tolist()

    pieces = []
    done = 0
    while stretches:
        first, last = stretches.pop(0)
        # The guide may cross a courtyard that cannot be flown into: then the detour passes it by.
        while stretches and not level.connects(points[first], points[last]):
            _, last = stretches.pop(0)
        detour = _detour(points[first : last + 1], level, cost_map)
        if detour is None:
            return None
        pieces += [points[done:first], detour]
        done = last + 1
    return without_repeats(simplified(np.concatenate([*pieces, points[done:]]), 1e-3))


def _detour(stretch: NDArray, level: Level, cost_map: CostMap) -> NDArray | None:
    """A clear way between the ends of a blocked stretch, sought in ever larger windows round it."""
    for margin, cells in _SEARCHES:
        south_west, north_east = level.corners
        low = np.maximum(stretch.min(axis=0) - margin, south_west)
        high = np.minimum(stretch.max(axis=0) + margin, north_east)
        grid, blocked = level.cells.window(low, high, max(high - low) / cells)
        cell = cell_of(grid)
        start, end = (_free_node_near(point, grid, blocked, level) for point in stretch[[0, -1]])
        if start is None or end is None:
            continue
        offset = grid.lower[X] - cost_map.corner[X], grid.lower[Y] - cost_map.corner[Y]
        cost = _window_costs(blocked, cell, offset, cost_map.values, float(cost_map.cell))
        field = reach.eikonal(grid, cost, start, until=end)
        if np.isinf(field.values[_nearest_node(grid, end)]):
            continue
        path = np.concatenate([stretch[:1], field.path(end), stretch[-1:]])
        for tolerance in 1.0, 0.5, 0.2, 0.0:
            thinned = simplified(path, tolerance * cell)
            if level.misses(thinned):
                return thinned
    return None


@compiled
def _window_costs(blocked: NDArray, cell: float, offset: Point, costs: NDArray, cost_cell: float) -> NDArray:
    """The cost map's nearest values, up to half as much again near what is blocked, and infinite on it.

    The window's first node lies at `offset` from the cost map's.
    """
    width, height = blocked.shape
    elbow_room = _ELBOW_ROOM_M + cell
    span = int(elbow_room / cell)
    gaps = np.full(blocked.shape, elbow_room)
    for i in range(width):
        for j in range(height):
            if blocked[i, j] and not _is_enclosed(blocked, i, j):
                for x in range(max(i - span, 0), min(i + span + 1, width)):
                    for y in range(max(j - span, 0), min(j + span + 1, height)):
                        gaps[x, y] = min(gaps[x, y], cell * np.sqrt((x - i) ** 2 + (y - j) ** 2))

    found = np.empty(blocked.shape)
    for i in range(width):
        x = min(max(round((offset[X] + i * cell) / cost_cell), 0), costs.shape[X] - 1)
        for j in range(height):
            y = min(max(round((offset[Y] + j * cell) / cost_cell), 0), costs.shape[Y] - 1)
            found[i, j] = np.inf if blocked[i, j] else costs[x, y] * (1.5 - 0.5 * gaps[i, j] / elbow_room)
    return found


@uncounted
def _is_enclosed(blocked: NDArray, i: int, j: int) -> bool:
    """Whether a node's four neighbours are all blocked."""
    width, height = blocked.shape
    if not (0 < i < width - 1 and 0 < j < height - 1):
        return False
    return blocked[i - 1, j] and blocked[i + 1, j] and blocked[i, j - 1] and blocked[i, j + 1]


def _nearest_node(grid: reach.Grid, point: NDArray) -> tuple[int, ...]:
    return tuple(round(cells) for cells in ((point - grid.lower) / grid.spacing).tolist())


def _free_node_near(point: NDArray, grid: reach.Grid, blocked: NDArray, level: Level) -> NDArray | None:
    """The nearest free node in plain sight: a legal point may lie in a cell that an obstacle touches."""
    width, height = grid.shape
    i, j = _nearest_node(grid, point)
    nearest = grid.spacing * (i, j) + grid.lower
    is_free = 0 <= i < width and 0 <= j < height and not blocked[i, j]
    if is_free and level.misses(np.array([point, nearest])):
        return nearest

    first_i, first_j = max(i - 4, 0), max(j - 4, 0)
    free = np.argwhere(~blocked[first_i : i + 5, first_j : j + 5]) + np.array([first_i, first_j])
    nodes = free * grid.spacing + grid.lower
    nearest_first = nodes[np.argsort(np.hypot(*(nodes - point).T), kind="stable")]
    return next((node for node in nearest_first if level.misses(np.array([point, node]))), None)
