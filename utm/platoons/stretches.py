"""Finds where two courses fly the same way, so that one can follow the other."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted
from utm.model.geometry import X, Y

# The least time for which a follower is in its slot.
SHORTEST_S = 15
# Two courses share a lane where they are this close, and their velocities differ by less than this.
_SAME_LANE_M = 4.0
_SAME_VELOCITY_M_S = 1.5
# They must differ by less than this where a follower joins and leaves.
_STEADY_VELOCITY_M_S = 0.3
# Two rows are abreast within this share of a second's flight.
_ABREAST_S = 0.6
_NONE = -1


class Stretch(NamedTuple):
    """Where two courses fly the same way: the rows at which it begins and ends, in the follower's and in the other."""

    own_first: int
    own_last: int
    their_first: int
    their_last: int


def shared_stretch(own: NDArray, theirs: NDArray, first: int, last: int, slowest: float) -> Stretch | None:
    """The longest stretch, between two of their rows, on which both fly the same way. Its ends are above `slowest`."""
    if last - first < 2 * SHORTEST_S:
        return None
    stretch = Stretch(*_longest_shared(own, theirs, first, last, float(slowest)))
    return None if stretch.own_first == _NONE else stretch


@compiled
def _longest_shared(own: NDArray, theirs: NDArray, first: int, last: int, slowest: float) -> tuple[int, int, int, int]:
    fastest = 1e-9
    for row in range(first, last):
        fastest = max(fastest, _length(theirs[row + 1, X] - theirs[row, X], theirs[row + 1, Y] - theirs[row, Y]))

    beside = np.full(len(own), _NONE)
    is_steady = np.zeros(len(own), np.bool_)
    begin = longest_begin = longest_end = 0
    for k in range(len(own) - 1):
        # Once they are side by side, the next row is near the last.
        rows = (first, last) if begin == k else (max(beside[k - 1] - 1, first), min(beside[k - 1] + 4, last))
        row = _nearest_row(theirs, rows, (own[k, X], own[k, Y]), _ABREAST_S * fastest + _SAME_LANE_M, fastest)
        if row != _NONE:
            step_x, step_y = theirs[row + 1, X] - theirs[row, X], theirs[row + 1, Y] - theirs[row, Y]
            offset_x, offset_y = own[k, X] - theirs[row, X], own[k, Y] - theirs[row, Y]
            speed = max(_length(step_x, step_y), 1e-9)
            slip = _length(own[k + 1, X] - own[k, X] - step_x, own[k + 1, Y] - own[k, Y] - step_y)
            aside = abs(step_x * offset_y - step_y * offset_x) / speed
            is_abreast = _length(offset_x, offset_y) < _ABREAST_S * speed + _SAME_LANE_M
            if aside < _SAME_LANE_M and is_abreast and slip < _SAME_VELOCITY_M_S:
                beside[k] = row
                is_steady[k] = speed > slowest and slip < _STEADY_VELOCITY_M_S
        if beside[k] == _NONE:
            begin = k + 1
        elif k + 1 - begin > longest_end - longest_begin:
            longest_begin, longest_end = begin, k + 1

    steady = longest_begin + np.flatnonzero(is_steady[longest_begin:longest_end])
    if len(steady) < 2 * SHORTEST_S:
        return _NONE, _NONE, _NONE, _NONE
    return steady[1], steady[-2], beside[steady[1]], beside[steady[-2]]


@uncounted
def _nearest_row(
    path: NDArray, rows: tuple[int, int], point: tuple[float, float], within: float, fastest: float
) -> int:
    """The row of a path that is nearest to a point, if any is `within` a distance. Rows are at most `fastest` apart."""
    x, y = point
    nearest = _NONE
    row, end = rows
    while row < end:
        distance = math.sqrt((path[row, X] - x) ** 2 + (path[row, Y] - y) ** 2)
        if distance < within:
            nearest, within = row, distance
        row += max(int((distance - within) / fastest), 1)  # the rows between cannot be nearer
    return nearest


@uncounted
def _length(x: float, y: float) -> float:
    """As `math.hypot`, and several times as fast."""
    return math.sqrt(x * x + y * y)
