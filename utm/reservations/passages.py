"""The compiled loops of a corridor, over its steps, lags and lanes."""

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.control.interpolation import bilinear
from utm.model.geometry import X, Y, Z

# A path is traced at least this deep inside the reachable set, in metres.
DEPTH = 1.0


@compiled
def may_pass(room: NDArray, starts: NDArray, can_land: NDArray, lag_every: int, lane_every: int) -> bool:
    """Whether a landing can be reached by moving from node to node: a lag, or a lane, once in so many steps."""
    steps, lags, lanes = room.shape
    reached = np.zeros(lags, np.int64)  # a bit for each lane
    for lag, lane in np.argwhere(starts):
        reached[lag] |= 1 << lane
    for k in range(steps):
        for lag in range(lags - 1, -1, -1):
            bits = reached[lag] | (reached[lag - 1] if lag and k % lag_every == 0 else 0)
            if k % lane_every == 0:
                bits |= bits << 1 | bits >> 1
            free = 0
            for lane in range(lanes if bits else 0):
                free |= int(room[k, lag, lane] > 0) << lane
            reached[lag] = bits & free
    for lag in range(lags):  # noqa: SIM110
        if can_land[lag] and reached[lag] >> lanes // 2 & 1:
            return True
    return False


@compiled
def nodes_beside(controls: NDArray, heights: NDArray, left: NDArray, sides: NDArray) -> NDArray:
    """The point `[k, lane]` that lies `sides[lane]` metres to the `left` of each control point, at its height."""
    nodes = np.empty((len(controls), len(sides), 3))
    for k in range(len(controls)):
        for lane in range(len(sides)):
            nodes[k, lane, X] = controls[k, X] + left[k, X] * sides[lane]
            nodes[k, lane, Y] = controls[k, Y] + left[k, Y] * sides[lane]
            nodes[k, lane, Z] = heights[k]
    return nodes


@compiled
def room_beside(shut: NDArray, sides: NDArray) -> NDArray:
    """The metres from each lane to the last open one on the nearer side. The course itself always counts as open."""
    room = np.empty(shut.shape)
    middle = len(sides) // 2
    for k in range(len(shut)):
        leftmost, rightmost = np.inf, -np.inf
        for out in range(middle, 0, -1):
            if shut[k, middle + out]:
                leftmost = sides[middle + out - 1]
            if shut[k, middle - out]:
                rightmost = sides[middle - out + 1]
        for lane in range(len(sides)):
            room[k, lane] = min(leftmost - sides[lane], sides[lane] - rightmost) + 4 * DEPTH
    return room


@compiled
def trace_back(values: NDArray, final_lag: int, lag_rate: float, lane_rate: float) -> NDArray:
    """The `(lag, lane)` at each step of a way through the reachable set `values`, that ends on course at `final_lag`.

    It keeps to the course and to full speed for as long as the set allows.
    """
    steps, _, lanes = values.shape
    path = np.empty((steps, 2))
    lag = float(final_lag)
    lane = float(lanes // 2)
    middle = lanes // 2
    for k in range(steps - 1, -1, -1):
        path[k] = lag, lane
        home = min(max(middle - lane, -lane_rate), lane_rate)
        least = np.inf
        best = (lag, lane)
        if not k:
            break
        for lag_before in lag, max(lag - lag_rate, 0.0):
            for sidestep in home, 0.0, -lane_rate, lane_rate:
                lane_before = min(max(lane + sidestep, 0.0), lanes - 1.0)
                value = max(bilinear(values[k - 1], lag_before, lane_before), -DEPTH)
                if value < least:
                    least = value
                    best = lag_before, lane_before
        lag, lane = best
    return path
