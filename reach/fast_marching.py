"""The compiled loops of `eikonal`."""

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, uncounted

BORDER = 2
# A tuple, so that the loops over axes are unrolled.
PerAxis = tuple[int, ...]


@uncounted
def _sift_up(nodes: NDArray, keys: NDArray, slots: NDArray, slot: int, node: int, key: float) -> None:
    while slot and keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        nodes[slot], keys[slot], slots[nodes[parent]] = nodes[parent], keys[parent], slot
        slot = parent
    nodes[slot], keys[slot], slots[node] = node, key, slot


@uncounted
def _replace_top(nodes: NDArray, keys: NDArray, slots: NDArray, size: int, node: int, key: float) -> None:
    slot = 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += keys[child + 1] < keys[child]  # the slot past the end still holds `key`
        if keys[child] >= key:
            break
        nodes[slot], keys[slot], slots[nodes[child]] = nodes[child], keys[child], slot
        slot = child
    nodes[slot], keys[slot], slots[node] = node, key, slot


@uncounted
def _upwind(settled: NDArray, node: int, stride: int) -> tuple[float, float]:
    """The level of the lower neighbour along an axis, and its weight. Second order where two in a row are settled."""
    behind, ahead = settled[np.uint64(node - stride)], settled[np.uint64(node + stride)]
    near, far = min(behind, ahead), settled[np.uint64(node + (2 * stride if ahead < behind else -2 * stride))]
    second = far <= near < np.inf
    return near + (near - far) * (1 / 3) if second else near, 2.25 if second else 1.0


@uncounted
def _arrival(settled: NDArray, node: int, cost: float, strides: PerAxis, per_cell: NDArray, ranked: NDArray) -> float:
    """Takes in the axes from the lowest level up, for as long as they are upwind."""
    for axis in range(len(strides)):
        level, weight = _upwind(settled, node, strides[axis])
        ranked[0, axis], ranked[1, axis] = level, weight * per_cell[axis]
        for slot in range(axis, 0, -1):
            low, high, first, second = ranked[0, slot - 1], ranked[0, slot], ranked[1, slot - 1], ranked[1, slot]
            swap = low > high
            ranked[0, slot - 1], ranked[0, slot] = min(low, high), max(low, high)
            ranked[1, slot - 1], ranked[1, slot] = second if swap else first, first if swap else second
    rise, a, b, c = cost / np.sqrt(ranked[1, 0]), ranked[1, 0], 0.0, -cost * cost
    for slot in range(1, len(strides)):
        above, weight = ranked[0, slot] - ranked[0, 0], ranked[1, slot]
        if rise <= above:
            break
        a, b, c = a + weight, b + weight * above, c + weight * above * above
        rise = (b + np.sqrt(max(b * b - a * c, 0.0))) / a
    return ranked[0, 0] + rise


@compiled
def march(values: NDArray, costs: NDArray, wanted: NDArray, strides: PerAxis, cell: NDArray) -> NDArray:
    """The settled values, from the finite ones given. The arrays have a border of `BORDER` nodes of infinite cost."""
    settled = np.full(len(values), np.inf)
    # The front is a binary heap of nodes and their values. `slots` says where each node is in it.
    nodes, keys, slots = np.empty(len(values), np.int64), np.empty(len(values)), np.full(len(values), -1, np.int32)
    size = waiting = 0
    for node in range(len(values)):
        waiting += wanted[node]
        if values[node] < np.inf:
            _sift_up(nodes, keys, slots, size, node, values[node])
            size += 1
    per_cell, scratch = 1 / (cell * cell), np.empty((2, len(strides)))
    while size:
        node, size = nodes[0], size - 1
        _replace_top(nodes, keys, slots, size, nodes[size], keys[size])
        settled[node], costs[node] = values[node], np.inf
        if wanted[node]:
            waiting -= 1
            if not waiting:
                break
        for stride in strides:
            for other in node - stride, node + stride:
                if costs[np.uint64(other)] < np.inf:
                    value = _arrival(settled, other, costs[other], strides, per_cell, scratch)
                    if value < values[other]:
                        values[other] = value
                        if slots[other] < 0:
                            slots[other], size = size, size + 1
                        _sift_up(nodes, keys, slots, slots[other], other, value)
    return settled


@uncounted
def _probe(values: NDArray, shape: PerAxis, strides: PerAxis, at: NDArray, slope: NDArray) -> tuple[float, int]:
    """The interpolated value, infinite beside a blocked node, and the cell's lowest node. Fills in `slope`."""
    ndim = len(shape)
    total, lowest = 0.0, -1
    slope[:] = 0.0
    for corner in range(1 << ndim):
        node, weight = 0, 1.0
        for axis in range(ndim):
            first, upper = min(int(at[axis]), shape[axis] - 2), corner >> axis & 1
            node += (first + upper) * strides[axis]
            weight *= at[axis] - first if upper else 1 - at[axis] + first
        if lowest < 0 or values[node] < values[lowest]:
            lowest = node
        if values[node] == np.inf:
            total = np.inf
            continue
        total += weight * values[node]
        for axis in range(ndim):
            index = node // strides[axis] % shape[axis]
            behind = values[node] - values[node - strides[axis]] if index else -np.inf
            ahead = values[node] - values[node + strides[axis]] if index < shape[axis] - 1 else -np.inf
            # Upwind differences: central ones would be thrown by the steep wall of a costly region.
            slope[axis] += weight * (max(behind, 0.0) if behind > ahead else -max(ahead, 0.0))
    return total, lowest


@compiled
def descend(values: NDArray, shape: PerAxis, strides: PerAxis, cell: NDArray, start: NDArray) -> NDArray:
    """Half-cell steps down the gradient, and steps from node to node wherever those fail to descend."""
    ndim = len(shape)
    at, trial, slope, trial_slope = start.copy(), start.copy(), np.empty(ndim), np.empty(ndim)
    level, lowest = _probe(values, shape, strides, at, slope)
    trail = [0.0][:0]
    node = -1
    while True:
        longest = 0.0
        for axis in range(ndim):
            longest = max(longest, abs(slope[axis]) / cell[axis] ** 2)
        trial_level, trial_lowest = np.inf, lowest
        if longest > 0 and level < np.inf:
            for axis in range(ndim):
                trial[axis] = min(max(at[axis] - 0.5 * slope[axis] / cell[axis] ** 2 / longest, 0), shape[axis] - 1)
            trial_level, trial_lowest = _probe(values, shape, strides, trial, trial_slope)
        if trial_level < level * (1 - 1e-9):
            at, trial, slope, trial_slope = trial, at, trial_slope, slope
            level, lowest, node = trial_level, trial_lowest, -1
        else:
            best = lowest if node < 0 else node
            for move in range(2 * ndim if node >= 0 else 0):
                axis, side = move >> 1, 2 * (move & 1) - 1
                other = node + side * strides[axis]
                if 0 <= node // strides[axis] % shape[axis] + side < shape[axis] and values[other] < values[best]:
                    best = other
            if best == node:
                break
            node = best
            for axis in range(ndim):
                at[axis] = node // strides[axis] % shape[axis]
            level, lowest = _probe(values, shape, strides, at, slope)
        for axis in range(ndim):
            trail.append(at[axis])
    return np.array(trail).reshape(-1, ndim)
