"""The compiled loops of `eikonal`. Nodes are numbered as in a flattened array."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted

BORDER = 2
# A tuple, so that the loops over axes are unrolled.
PerAxis = tuple[int, ...]
_NOT_IN_HEAP = -1
_BETWEEN_NODES = -1
# Rows of the scratch space in which the axes are ranked.
_LEVEL, _WEIGHT = 0, 1


class _Heap(NamedTuple):
    """The front, as a binary heap of `nodes` by their `keys`. `slots` says where each node is in it."""

    nodes: NDArray
    keys: NDArray
    slots: NDArray


@uncounted
def _put(heap: _Heap, slot: int, node: int, key: float) -> None:
    heap.nodes[slot] = node
    heap.keys[slot] = key
    heap.slots[node] = slot


@uncounted
def _sift_up(heap: _Heap, slot: int, node: int, key: float) -> None:
    while slot and heap.keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        _put(heap, slot, heap.nodes[parent], heap.keys[parent])
        slot = parent
    _put(heap, slot, node, key)


@uncounted
def _replace_top(heap: _Heap, size: int, node: int, key: float) -> None:
    slot = 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += heap.keys[child + 1] < heap.keys[child]  # the slot past the end still holds `key`
        if heap.keys[child] >= key:
            break
        _put(heap, slot, heap.nodes[child], heap.keys[child])
        slot = child
    _put(heap, slot, node, key)


@uncounted
def _upwind(settled: NDArray, node: int, stride: int) -> tuple[float, float]:
    """The level of the lower neighbour along an axis, and its weight. Second order where two in a row are settled."""
    behind = settled[np.uint64(node - stride)]
    ahead = settled[np.uint64(node + stride)]
    near = min(behind, ahead)
    far = settled[np.uint64(node + (2 * stride if ahead < behind else -2 * stride))]
    second_order = far <= near < np.inf
    level = near + (near - far) * (1 / 3) if second_order else near
    weight = 2.25 if second_order else 1.0
    return level, weight


@uncounted
def _rank_axes(settled: NDArray, node: int, strides: PerAxis, per_cell: NDArray, ranked: NDArray) -> None:
    """Writes each axis's upwind level and weight into `ranked`, lowest level first, by an insertion sort."""
    for axis in range(len(strides)):
        level, weight = _upwind(settled, node, strides[axis])
        ranked[_LEVEL, axis] = level
        ranked[_WEIGHT, axis] = weight * per_cell[axis]
        for slot in range(axis, 0, -1):
            first = ranked[_LEVEL, slot - 1]
            second = ranked[_LEVEL, slot]
            first_weight = ranked[_WEIGHT, slot - 1]
            second_weight = ranked[_WEIGHT, slot]
            swap = first > second
            ranked[_LEVEL, slot - 1] = min(first, second)
            ranked[_LEVEL, slot] = max(first, second)
            ranked[_WEIGHT, slot - 1] = second_weight if swap else first_weight
            ranked[_WEIGHT, slot] = first_weight if swap else second_weight


@uncounted
def _arrival(ranked: NDArray, cost: float, ndim: int) -> float:
    """A node's value. It takes in the ranked axes from the lowest level up, for as long as they are upwind."""
    lowest = ranked[_LEVEL, 0]
    rise = cost / np.sqrt(ranked[_WEIGHT, 0])
    # The rise above the lowest level solves a rise^2 - 2 b rise + c = 0.
    a = ranked[_WEIGHT, 0]
    b = 0.0
    c = -cost * cost
    for slot in range(1, ndim):
        above = ranked[_LEVEL, slot] - lowest
        if rise <= above:
            break
        weight = ranked[_WEIGHT, slot]
        a += weight
        b += weight * above
        c += weight * above * above
        rise = (b + np.sqrt(max(b * b - a * c, 0.0))) / a
    return lowest + rise


@uncounted
def _arrival_in_plane(settled: NDArray, node: int, strides: PerAxis, per_cell: NDArray, cost: float) -> float:
    """The same for two axes, which can be ranked in registers and with no branch."""
    first, first_weight = _upwind(settled, node, strides[0])
    second, second_weight = _upwind(settled, node, strides[-1])
    first_weight *= per_cell[0]
    second_weight *= per_cell[1]
    lowest = min(first, second)
    above = max(first, second) - lowest
    low_weight = second_weight if first > second else first_weight
    weight = first_weight if first > second else second_weight
    a = low_weight + weight
    b = weight * above
    c = -cost * cost + weight * above * above
    along_one = cost / np.sqrt(low_weight)
    along_both = (b + np.sqrt(max(b * b - a * c, 0.0))) / a
    return lowest + (along_one if along_one <= above else along_both)


@compiled
def march(values: NDArray, costs: NDArray, wanted: NDArray, strides: PerAxis, cell: NDArray) -> NDArray:
    """The settled values, from the finite ones given. It ends early once all `wanted` nodes are settled.

    The arrays have a border of `BORDER` nodes of infinite cost.
    """
    count = len(values)
    settled = np.full(count, np.inf)
    heap = _Heap(np.empty(count, np.int64), np.empty(count), np.full(count, _NOT_IN_HEAP, np.int32))
    size = waiting = 0
    for node in range(count):
        waiting += wanted[node]
        if values[node] < np.inf:
            _sift_up(heap, size, node, values[node])
            size += 1

    per_cell = 1 / (cell * cell)
    ranked = np.empty((2, len(strides)))
    while size:
        node = heap.nodes[0]
        size -= 1
        _replace_top(heap, size, heap.nodes[size], heap.keys[size])
        settled[node] = values[node]
        costs[node] = np.inf
        if wanted[node]:
            waiting -= 1
            if not waiting:
                break
        for stride in strides:
            for other in node - stride, node + stride:
                if costs[np.uint64(other)] == np.inf:
                    continue
                if len(strides) == 2:
                    value = _arrival_in_plane(settled, other, strides, per_cell, costs[other])
                else:
                    _rank_axes(settled, other, strides, per_cell, ranked)
                    value = _arrival(ranked, costs[other], len(strides))
                if value < values[other]:
                    values[other] = value
                    if heap.slots[other] == _NOT_IN_HEAP:
                        heap.slots[other] = size
                        size += 1
                    _sift_up(heap, heap.slots[other], other, value)
    return settled


@uncounted
def _probe(values: NDArray, shape: PerAxis, strides: PerAxis, at: NDArray, slope: NDArray) -> tuple[float, int]:
    """The interpolated value, infinite beside a blocked node, and the cell's lowest node. Fills in `slope`."""
    ndim = len(shape)
    total = 0.0
    lowest = -1
    slope[:] = 0.0
    for corner in range(1 << ndim):
        node = 0
        weight = 1.0
        for axis in range(ndim):
            first = min(int(at[axis]), shape[axis] - 2)
            upper = corner >> axis & 1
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


@uncounted
def _lowest_around(values: NDArray, shape: PerAxis, strides: PerAxis, node: int) -> int:
    """The lowest of a node and its neighbours."""
    best = node
    for axis in range(len(shape)):
        index = node // strides[axis] % shape[axis]
        for side in -1, 1:
            other = node + side * strides[axis]
            if 0 <= index + side < shape[axis] and values[other] < values[best]:
                best = other
    return best


@compiled
def descend(values: NDArray, shape: PerAxis, strides: PerAxis, cell: NDArray, start: NDArray) -> NDArray:
    """The way down from `start`, as fractional indices.

    It takes half-cell steps down the gradient, and steps from node to node wherever those fail to descend.
    """
    ndim = len(shape)
    at, trial = start.copy(), start.copy()
    slope, trial_slope = np.empty(ndim), np.empty(ndim)
    level, lowest = _probe(values, shape, strides, at, slope)
    node = _BETWEEN_NODES
    trail = []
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
            at, trial = trial, at
            slope, trial_slope = trial_slope, slope
            level, lowest = trial_level, trial_lowest
            node = _BETWEEN_NODES
        else:
            best = lowest if node == _BETWEEN_NODES else _lowest_around(values, shape, strides, node)
            if best == node:
                break
            node = best
            for axis in range(ndim):
                at[axis] = node // strides[axis] % shape[axis]
            level, lowest = _probe(values, shape, strides, at, slope)
        for axis in range(ndim):
            trail.append(at[axis])
    return np.array(trail).reshape(-1, ndim)
