"""The least of the Hopf formula over all times of arrival, by branch and bound.

Any one `p` gives a lower bound on the formula at every time, and in each cell of the mesh that bound is a cubic. So
each solve rules out stretches of time, until none is left in which the value could be below the best found.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted
from reach.scaling.supports import Support, maximise

_TOLERANCE = 2e-4
_MOST_SOLVES = 400
_MOST_SPLITS = 4000


class Supports(NamedTuple):
    """A player's support function at each time of the mesh: that of the balls `first[k]` to `last[k]` of `whole`."""

    whole: Support
    first: NDArray
    last: NDArray


class Arrival(NamedTuple):
    """The least `value`, the `normal` that gives it, and when: at a `share` of the way through a `cell`."""

    value: float
    normal: NDArray
    cell: int
    share: float


@uncounted
def _blossom(points: NDArray, u: float, v: float, w: float) -> float:
    """De Casteljau's steps on a cubic's four Bezier points. With three equal shares, it is the cubic's value."""
    a = points[0] + u * (points[1] - points[0])
    b = points[1] + u * (points[2] - points[1])
    c = points[2] + u * (points[3] - points[2])
    early = a + v * (b - a)
    late = b + v * (c - b)
    return early + w * (late - early)


@uncounted
def _least_between(points: NDArray, start: float, end: float) -> float:
    """A lower bound on a cubic between two shares: the least of its Bezier points over that stretch."""
    at_ends = min(_blossom(points, start, start, start), _blossom(points, end, end, end))
    return min(at_ends, _blossom(points, start, start, end), _blossom(points, start, end, end))


@compiled
def _within(supports: Supports, cell: int, share: float) -> Support:
    """The support function within a cell, linear between those at its ends."""
    (rows, starts), first, last = supports
    offset = starts[first[cell]]
    blend = rows[offset : starts[last[cell + 1]]].copy()
    shared = first[cell] == first[cell + 1]
    for row in range(len(blend)):
        is_earlier = row < starts[last[cell]] - offset
        for i in range(blend.shape[1]):
            blend[row, i] *= (1.0 if shared else 1 - share) if is_earlier else share
    return Support(blend, starts[first[cell] : last[cell + 1] + 1] - offset)


@compiled
def _add_supports(supports: Supports, p: NDArray, sign: float, cubics: NDArray) -> None:
    """Adds the support at `p`, times `sign`, to the Bezier points of each cell."""
    (rows, starts), first, last = supports
    running = np.zeros(len(starts))
    for ball in range(len(starts) - 1):
        square = 0.0
        for row in range(starts[ball], starts[ball + 1]):
            along = 0.0
            for i in range(len(p)):
                along += rows[row, i] * p[i]
            square += along * along
        running[ball + 1] = running[ball] + math.sqrt(square)
    for cell in range(len(cubics)):
        before = running[last[cell]] - running[first[cell]]
        after = running[last[cell + 1]] - running[first[cell + 1]]
        for point in range(4):
            cubics[cell, point] += sign * (before + (after - before) * point / 3)


@compiled
def _solve_at(
    path: NDArray, towards: Supports, away: Supports, cell: int, share: float, normal: NDArray, cubics: NDArray
) -> None:
    """Solves at one time. Writes the `normal` found, and the lower bound that it gives in each cell as `cubics`."""
    size = len(normal)
    y = np.empty((1, size))
    for i in range(size):
        y[0, i] = _blossom(path[cell, i], share, share, share)
    _, normals = maximise(y, _within(towards, cell, share), _within(away, cell, share))
    for i in range(size):
        normal[i] = normals[0, i]
    for each in range(len(path)):
        for point in range(4):
            cubics[each, point] = 0.0
            for i in range(size):
                cubics[each, point] += normal[i] * path[each, i, point]
    _add_supports(towards, normal, -1.0, cubics)
    _add_supports(away, normal, 1.0, cubics)


@uncounted
def _greatest_bound(cubics: NDArray, cell: int, start: float, end: float) -> tuple[float, int]:
    """The best of the solves' lower bounds over a stretch of a cell, and which solve gave it."""
    greatest, which = -math.inf, 0
    for solve in range(len(cubics)):
        bound = _least_between(cubics[solve, cell], start, end)
        if bound > greatest:
            greatest, which = bound, solve
    return greatest, which


@compiled
def best_arrival(path: NDArray, towards: Supports, away: Supports, radius: float) -> Arrival:
    """The least value along a `path`, which has four Bezier points for each cell and axis.

    It is right to a small share of itself or of the target's `radius`. A search that runs out returns a lower bound.
    """
    cell_count, size, _ = path.shape
    # The first `p` is zero, which says that no value is negative.
    normals = np.zeros((_MOST_SOLVES, size))
    cubics = np.empty((_MOST_SOLVES, cell_count, 4))
    cubics[0] = 0.0
    solves = 1
    # The stretches of time: in which cell, from which share to which, and a lower bound on the value there.
    room = cell_count + _MOST_SPLITS
    cells, starts, ends, bounds = np.arange(room), np.zeros(room), np.ones(room), np.zeros(room)
    count = cell_count

    best = Arrival(math.inf, normals[0], 0, 0.0)
    enough = math.inf
    cell, share = 0, 0.0
    while True:
        known, _ = _greatest_bound(cubics[:solves], cell, share, share)
        if known < enough:
            _solve_at(path, towards, away, cell, share, normals[solves], cubics[solves])
            for k in range(count):
                bounds[k] = max(bounds[k], _least_between(cubics[solves, cells[k]], starts[k], ends[k]))
            solves += 1
            value, which = _greatest_bound(cubics[:solves], cell, share, share)
            if value < best.value:
                best = Arrival(value, normals[which], cell, share)
                enough = value - _TOLERANCE * max(value, radius)
        if solves == 2 and (cell, share) == (0, 0.0):  # the least is often at the very end
            cell, share = cell_count - 1, 1.0
            continue

        lowest = int(np.argmin(bounds[:count]))
        if bounds[lowest] >= enough:
            return best
        if solves == _MOST_SOLVES or count == room:
            return Arrival(bounds[lowest], best.normal, best.cell, best.share)
        cell, share = cells[lowest], (starts[lowest] + ends[lowest]) / 2
        cells[count], starts[count], ends[count] = cell, share, ends[lowest]
        ends[lowest] = share
        for half in lowest, count:
            bounds[half], _ = _greatest_bound(cubics[:solves], cell, float(starts[half]), float(ends[half]))
        count += 1
