"""Runs schedules on the CPU. These loops are compiled once for all systems, and call the stage by its address."""

import os
from threading import Lock
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from reach.compiled import compiled, inlined, threaded
from reach.kernel import llvm
from reach.kernel.layout import SLACK, Layout
from reach.kernel.schedule import BASE, NEUTRAL, OBSTACLE, RECORD, RESULT, SOURCE, TABLES, TARGET, Schedule
from reach.kernel.stage import Stage

# Below this many nodes threads gain little, and on a busy machine waiting for each other costs them dearly.
_THREADED_FROM = 120_000
# Rows are swept in blocks of about this many nodes, so that their ghost cells are filled while still in cache.
_BLOCK = 4096
_NO_MASK = np.full(SLACK, NEUTRAL)
# Numba's thread pool may abort if two threads enter it, or if it is used after a fork.
_pool = Lock()
_pool_process: list[int] = []


class CpuEngine:
    name = "cpu"
    xp = np

    def __init__(self, stage: Stage, layout: Layout, buffers: int, slices: int) -> None:
        self.layout = layout
        storage = np.zeros(buffers * layout.length + SLACK, np.float32)
        aligned = -storage.ctypes.data // 4 % SLACK
        self.buffers = storage[aligned : aligned + buffers * layout.length].reshape(buffers, -1)
        self.history = np.empty((slices, *layout.shape), np.float32)
        self._kernel = llvm.kernel_address(stage.program, layout.order)
        self._geometry = layout.geometry(stage.coefficients.offsets(layout.grid))
        self._edges = layout.rows.ravel(), layout.faces, layout.shape[-1], layout.ghosts
        self._wraps = layout.inner in layout.grid.periodic

    def load(self, values: NDArray) -> None:
        self.layout.interior(self.buffers[0])[...] = values
        rows, faces, count, ghosts = self._edges
        _extend_rows(self.buffers[0], rows, count, ghosts, self._wraps)
        _extend_faces(self.buffers[0], faces, count, ghosts)

    def upload(self, array: NDArray) -> NDArray:
        return array

    def to_host(self, array: NDArray) -> NDArray:
        return array

    def run(self, schedule: Schedule) -> None:
        arrays = self.buffers, schedule.tables, schedule.targets, schedule.obstacles, _NO_MASK, self._geometry
        work = self._kernel, arrays, self._edges, self._wraps
        history = self.history.reshape(-1, self.layout.grid.size)
        if self.layout.grid.size < _THREADED_FROM or not _take_pool():
            _run_serially(*work, schedule.slots, schedule.scalars, history)
            return
        try:
            for slots, scalars in zip(schedule.slots, schedule.scalars, strict=True):
                _run_stage_threaded(self._kernel, *arrays, *self._edges, self._wraps, slots, scalars)
                if slots[RECORD] >= 0:
                    _record(self.buffers[slots[RESULT]], self._edges[0], self._edges[2], history[slots[RECORD]])
        finally:
            _pool.release()


def _take_pool() -> bool:
    if not _pool_process:
        _pool_process.append(os.getpid())
    return _pool_process[0] == os.getpid() and _pool.acquire(blocking=False)


@intrinsic
def _call(typing_context: Any, address: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        function = builder.inttoptr(values[0], llvm.SIGNATURE.as_pointer())
        builder.call(function, [builder.extract_value(values[1], k) for k in range(len(llvm.ARGUMENTS))])

    return numba.void(address, arguments), generate


@inlined
def _address(array: NDArray) -> int:
    return np.int64(array.ctypes.data)  # type: ignore[return-value]


@compiled
def _sweep(
    kernel: int, arrays: Any, edges: Any, wraps: bool, slots: NDArray, scalars: NDArray, first: int, end: int
) -> None:
    buffers, tables, targets, obstacles, no_mask, geometry = arrays
    rows, _, count, ghosts = edges
    target, obstacle, result = slots[TARGET], slots[OBSTACLE], buffers[slots[RESULT]]
    _call(  # type: ignore[call-arg]
        kernel,
        (
            _address(buffers[slots[SOURCE]]),
            _address(buffers[slots[BASE]]),
            _address(result),
            _address(tables[slots[TABLES]]),
            _address(targets[target] if target >= 0 else no_mask),
            _address(obstacles[obstacle] if obstacle >= 0 else no_mask),
            _address(scalars),
            _address(geometry),
            np.int64(target >= 0),
            np.int64(obstacle >= 0),
            first,
            end,
        ),
    )
    _extend_rows(result, rows[first:end], count, ghosts, wraps)


@compiled
def _run_serially(
    kernel: int, arrays: Any, edges: Any, wraps: bool, slots: NDArray, scalars: NDArray, history: NDArray
) -> None:
    rows, faces, count, ghosts = edges
    for stage in range(len(slots)):
        result = arrays[0][slots[stage, RESULT]]
        _sweep(kernel, arrays, edges, wraps, slots[stage], scalars[stage], np.int64(0), len(rows))  # type: ignore
        _extend_faces(result, faces, count, ghosts)
        if slots[stage, RECORD] >= 0:
            _record(result, rows, count, history[slots[stage, RECORD]])


@threaded
def _run_stage_threaded(
    kernel: int,
    buffers: NDArray,
    tables: NDArray,
    targets: NDArray,
    obstacles: NDArray,
    no_mask: NDArray,
    geometry: NDArray,
    rows: NDArray,
    faces: NDArray,
    count: int,
    ghosts: int,
    wraps: bool,
    slots: NDArray,
    scalars: NDArray,
) -> None:
    block = max(1, _BLOCK // count)
    for number in numba.prange((len(rows) + block - 1) // block):
        first: Any = np.int64(number) * block
        end = min(first + block, len(rows))
        arrays = buffers, tables, targets, obstacles, no_mask, geometry
        _sweep(kernel, arrays, (rows, faces, count, ghosts), wraps, slots, scalars, first, end)  # type: ignore
    for number in numba.prange((len(faces) + block - 1) // block):
        first = np.int64(number) * block
        _extend_faces(buffers[slots[RESULT]], faces[first : first + block], count, ghosts)


@inlined
def _beyond(edge: Any, inside: Any, distance: int) -> Any:
    """Extrapolates away from zero, so that no boundary of the set can come in from outside the grid."""
    return edge + np.float32(distance) * np.copysign(edge - inside, edge)


@compiled
def _extend_rows(values: NDArray, rows: NDArray, count: int, ghosts: int, wraps: bool) -> None:
    at = np.uint64  # unsigned indices spare the test for negative ones
    for first in rows:
        last = first + count - 1
        for k in range(1, ghosts + 1):
            if wraps:
                values[at(first - k)], values[at(last + k)] = values[at(last + 1 - k)], values[at(first - 1 + k)]
            else:
                values[at(first - k)] = _beyond(values[at(first)], values[at(first + 1)], k)
                values[at(last + k)] = _beyond(values[at(last)], values[at(last - 1)], k)


@compiled
def _extend_faces(values: NDArray, faces: NDArray, count: int, ghosts: int) -> None:
    at = np.uint64
    for face in range(len(faces)):
        first, last = faces[face, 0], faces[face, 0] + (faces[face, 2] - 1) * faces[face, 1]
        for edge, opposite, outward in (first, last, -faces[face, 1]), (last, first, faces[face, 1]):
            for k in range(1, ghosts + 1):
                ghost, twin = at(edge + k * outward), at(opposite + (k - 1) * outward)
                if faces[face, 3]:
                    for j in range(at(count)):
                        values[ghost + at(j)] = values[twin + at(j)]
                else:
                    for j in range(at(count)):
                        values[ghost + at(j)] = _beyond(values[at(edge) + at(j)], values[at(edge - outward) + at(j)], k)


@compiled
def _record(values: NDArray, rows: NDArray, count: int, compact: NDArray) -> None:
    at = np.uint64
    for row in range(len(rows)):
        to, start = at(row * count), at(rows[row])
        for j in range(at(count)):
            compact[to + at(j)] = values[start + at(j)]
