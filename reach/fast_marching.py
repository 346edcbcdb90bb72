"""The compiled loops of `eikonal`."""

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, uncounted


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


@compiled
def march(values: NDArray, costs: NDArray, wanted: NDArray, shape: NDArray, strides: NDArray, cell: NDArray) -> None:
    ndim = len(shape)
    settled = np.zeros(len(values), np.bool_)
    # The front is a binary heap of nodes and their values. `slots` says where each node is in it.
    nodes, keys, slots = np.empty(len(values), np.int64), np.empty(len(values)), np.full(len(values), -1)
    size = waiting = 0
    for node in range(len(values)):
        waiting += wanted[node]
        if values[node] < np.inf:
            _sift_up(nodes, keys, slots, size, node, values[node])
            size += 1
    per_cell = 1 / (cell * cell)
    place, levels, weights = np.empty(ndim, np.int64), np.empty(ndim), np.empty(ndim)
    while size:
        node, size = nodes[0], size - 1
        _replace_top(nodes, keys, slots, size, nodes[size], keys[size])
        settled[node] = True
        if wanted[node]:
            waiting -= 1
            if not waiting:
                break
        rest = node
        for axis in range(ndim - 1):
            place[axis] = np.uint32(rest) // np.uint32(strides[axis])
            rest -= place[axis] * strides[axis]
        place[ndim - 1] = rest
        for move in range(2 * ndim):
            along, side = move >> 1, 2 * (move & 1) - 1
            other = node + side * strides[along]
            if not 0 <= place[along] + side < shape[along] or settled[other] or costs[other] == np.inf:
                continue
            # The upwind neighbour along each axis, sorted by value; second order where two in a row are settled.
            count = 0
            for axis in range(ndim):
                at = place[axis] + (side if axis == along else 0)
                nearest, level, weight = np.inf, 0.0, 0.0
                for way in -1, 1:
                    near = other + way * strides[axis]
                    if 0 <= at + way < shape[axis] and settled[near] and values[near] < nearest:
                        nearest = values[near]
                        level, weight = nearest, 1.0
                        far = near + way * strides[axis]
                        if 0 <= at + 2 * way < shape[axis] and settled[far] and values[far] <= nearest:
                            level, weight = nearest + (nearest - values[far]) * (1 / 3), 2.25
                if weight:
                    slot = count
                    while slot and levels[slot - 1] > level:
                        levels[slot], weights[slot] = levels[slot - 1], weights[slot - 1]
                        slot -= 1
                    levels[slot], weights[slot] = level, weight * per_cell[axis]
                    count += 1
            rise, a, b, c = costs[other] / np.sqrt(weights[0]), weights[0], 0.0, -costs[other] * costs[other]
            for slot in range(1, count):
                above = levels[slot] - levels[0]
                if rise <= above:
                    break
                a, b, c = a + weights[slot], b + weights[slot] * above, c + weights[slot] * above * above
                rise = (b + np.sqrt(max(b * b - a * c, 0.0))) / a
            if levels[0] + rise < values[other]:
                values[other] = levels[0] + rise
                if slots[other] < 0:
                    slots[other], size = size, size + 1
                _sift_up(nodes, keys, slots, slots[other], other, values[other])
    for node in range(len(values)):
        if not settled[node]:
            values[node] = np.inf


@uncounted
def _probe(values: NDArray, shape: NDArray, strides: NDArray, at: NDArray, slope: NDArray) -> tuple[float, int]:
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
def descend(values: NDArray, shape: NDArray, strides: NDArray, cell: NDArray, start: NDArray) -> NDArray:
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
