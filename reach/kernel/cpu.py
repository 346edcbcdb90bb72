"""Runs schedules on the CPU."""

import ctypes
import os
from functools import cache
from threading import Thread

import numpy as np
from numpy.typing import NDArray

from reach.kernel import driver, llvm
from reach.kernel.layout import SLACK, Layout
from reach.kernel.schedule import BASE, NEUTRAL, NONE, OBSTACLE, RECORD, RESULT, SOURCE, TABLES, TARGET, Schedule
from reach.kernel.stage import Stage
from reach.kernel.tiles import plan_sparse_tiles, plan_sweep
from reach.runtime.cores import THREADS

# With fewer nodes each, threads gain little, and on a busy machine waiting for each other costs them dearly.
_NODES_PER_THREAD = 40_000
_NO_MASK = {dtype: np.full(SLACK, NEUTRAL, dtype) for dtype in ("float32", "float64")}
_Driver = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)


def threads_for(nodes: int) -> int:
    """How many threads a solve on so many nodes uses."""
    return max(min(THREADS, nodes // _NODES_PER_THREAD), 1)


class CpuEngine:
    """Holds a solve's values in `buffers` and its stored times in `history`, and advances them on the CPU's threads.

    `xp` is the module of its arrays. `CudaEngine` has the same members.
    """

    name = "cpu"
    xp = np

    def __init__(self, stage: Stage, layout: Layout, buffers: int, slices: int) -> None:
        self.layout = layout
        self.buffers = [_aligned(1, layout.length, layout.dtype)[0] for _ in range(buffers)]
        self.history = np.empty((slices, *layout.shape), layout.dtype)
        self._by_cells = stage.after_cells is not None
        self._threads = threads_for(layout.size)
        self._sweep = plan_sweep(layout, self._by_cells, self._jobs)
        self._scratch = _aligned(self._threads, self._sweep.scratch, layout.dtype)
        self._driver = _Driver(driver.driver_address(stage.accuracy, layout.dtype))
        self._kernel = llvm.kernel_address(stage.after_cells or stage.program, layout.order, layout.dtype)
        self._geometry = layout.geometry(stage.coefficients.offsets(layout.grid_shape))

    @property
    def _jobs(self) -> int:
        """More jobs than threads even out their speeds, but from four axes up each job starts with much to work out."""
        jobs_per_thread = 8 if self.layout.ndim < 4 else 3
        return 1 if self._threads == 1 else self._threads * jobs_per_thread

    def restrict(self, is_active: NDArray) -> None:
        """From now on, updates only the rows that are flagged. They must make up whole small tiles."""
        self._threads = min(threads_for(int(is_active.sum()) * self.layout.shape[-1]), len(self._scratch))
        self._sweep = plan_sparse_tiles(self.layout, self._by_cells).sweep(is_active, self._jobs)

    def load(self, values: NDArray, buffer: int) -> None:
        """Puts values, in the grid's shape, into a buffer."""
        self.layout.interior(self.buffers[buffer])[...] = values

    def keep_only(self, buffer: int) -> None:
        """Frees the other buffers, so that the result's copy does not add to the peak of memory."""
        self.buffers = [self.buffers[buffer]] * len(self.buffers)

    def upload(self, array: NDArray) -> NDArray:
        """A NumPy array as the engine reads it, which here is as it is."""
        return array

    def to_host(self, array: NDArray) -> NDArray:
        """One of the engine's arrays as a NumPy array, which here it is already."""
        return array

    def run(self, schedule: Schedule) -> None:
        """Carries out every stage of a schedule."""
        sweep, layout = self._sweep, self.layout
        stages = self._stages(schedule)
        counters = np.zeros(2 * driver.DONE, np.int64)
        settings = driver.Settings(
            stages=stages.ctypes.data,
            stage_count=len(stages),
            tasks=sweep.tasks.ctypes.data,
            task_width=sweep.tasks.shape[1],
            starts=sweep.starts.ctypes.data,
            jobs=len(sweep.starts) - 1,
            counters=counters.ctypes.data,
            kernel=self._kernel,
            row_length=layout.shape[-1],
            pitch=layout.padded_shape[-1],
            rows_wrap=layout.inner in layout.periodic,
            give_way=_yield_address(),
        )
        packed = np.array(settings, np.int64)

        def work(scratch: NDArray, *kept_alive: object) -> None:
            self._driver(packed.ctypes.data, scratch.ctypes.data)

        # After Ctrl-C a helper may outlive this call, so it holds on to everything that it reads.
        in_use = stages, counters, schedule, sweep, self.buffers
        own_scratch, *other_scratch = self._scratch[: self._threads]
        helpers = [Thread(target=work, args=(scratch, in_use)) for scratch in other_scratch]
        for helper in helpers:
            helper.start()
        work(own_scratch)
        for helper in helpers:
            helper.join()

    def _stages(self, schedule: Schedule) -> NDArray:
        """A row of `StageFields` for each stage of the schedule."""
        slots, data = schedule.slots, schedule.data
        buffers = np.array([each.ctypes.data for each in self.buffers])
        no_mask = _NO_MASK[self.layout.dtype].ctypes.data
        columns = driver.StageFields(
            source=buffers[slots[:, SOURCE]],
            base=buffers[slots[:, BASE]],
            result=buffers[slots[:, RESULT]],
            tables=_row_addresses(data.tables, slots[:, TABLES]),
            target=_row_addresses(data.targets, slots[:, TARGET], absent=no_mask),
            obstacle=_row_addresses(data.obstacles, slots[:, OBSTACLE], absent=no_mask),
            scalars=_row_addresses(schedule.scalars, np.arange(len(slots))),
            geometry=np.full(len(slots), self._geometry.ctypes.data),
            target_masked=slots[:, TARGET] != NONE,
            obstacle_masked=slots[:, OBSTACLE] != NONE,
            record=_row_addresses(self.history, slots[:, RECORD]),
        )
        return np.ascontiguousarray(np.array(columns, np.int64).T)


def _row_addresses(array: NDArray, rows: NDArray, absent: int = 0) -> NDArray:
    if not len(array):
        return np.full(len(rows), absent)
    return np.where(rows != NONE, array.ctypes.data + rows * array.strides[0], absent)


def _aligned(rows: int, length: int, dtype: str) -> NDArray:
    """Rows of zeros that start on a cache line."""
    storage = np.zeros(rows * length + SLACK, dtype)
    start = -storage.ctypes.data % 64 // storage.itemsize
    return storage[start : start + rows * length].reshape(rows, length)


@cache
def _yield_address() -> int:
    """The address of the system's function by which a thread gives up the processor."""
    function = ctypes.CDLL("kernel32").SwitchToThread if os.name == "nt" else ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
