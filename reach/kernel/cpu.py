"""Runs schedules on the CPU."""

import ctypes
import os
from functools import cache
from threading import Thread

import numpy as np
from numpy.typing import NDArray

from reach.kernel import driver, llvm
from reach.kernel.layout import SLACK, Layout
from reach.kernel.schedule import BASE, NEUTRAL, OBSTACLE, RECORD, RESULT, SOURCE, TABLES, TARGET, Schedule
from reach.kernel.stage import Stage
from reach.kernel.tiles import plan_sweep
from reach.threads import THREADS

# With fewer nodes each, threads gain little, and on a busy machine waiting for each other costs them dearly.
_NODES_PER_THREAD = 40_000
_NO_MASK = np.full(SLACK, NEUTRAL)
_Driver = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64)


class CpuEngine:
    name = "cpu"
    xp = np

    def __init__(self, stage: Stage, layout: Layout, buffers: int, slices: int) -> None:
        self.layout = layout
        self.buffers = [_aligned(1, layout.length)[0] for _ in range(buffers)]
        self.history = np.empty((slices, *layout.shape), np.float32)
        threads = max(min(THREADS, layout.size // _NODES_PER_THREAD), 1)
        # More jobs than threads even out their speeds, but from four axes up each job starts with much to work out.
        jobs = threads * (1 if threads == 1 else 8 if layout.ndim < 4 else 3)
        self._sweep = plan_sweep(layout, stage.after_cells is not None, jobs)
        self._scratch = _aligned(threads, self._sweep.scratch)
        self._driver = _Driver(driver.driver_address(stage.accuracy))
        self._kernel = llvm.kernel_address(stage.after_cells or stage.program, layout.order)
        self._geometry = layout.geometry(stage.coefficients.offsets(layout.grid_shape))

    def load(self, values: NDArray) -> None:
        self.layout.interior(self.buffers[0])[...] = values

    def keep_only(self, buffer: int) -> None:
        """Frees the others, so that the result's copy does not add to the peak."""
        self.buffers = [self.buffers[buffer]] * len(self.buffers)

    def upload(self, array: NDArray) -> NDArray:
        return array

    def to_host(self, array: NDArray) -> NDArray:
        return array

    def run(self, schedule: Schedule) -> None:
        sweep, layout, stages, counters = (
            self._sweep,
            self.layout,
            self._stages(schedule),
            np.zeros(2 * driver.DONE, np.int64),
        )
        given = {
            **{"stages": stages, "stage_count": len(stages), "tasks": sweep.tasks, "task_width": sweep.tasks.shape[1]},
            **{"starts": sweep.starts, "jobs": len(sweep.starts) - 1, "counters": counters},
            **{"kernel": self._kernel, "yield": _yield_address()},
            **{"count": layout.shape[-1], "pitch": layout.padded_shape[-1], "wraps": layout.inner in layout.periodic},
        }
        numbers = (given[name] for name in driver.SETTINGS)
        settings = np.array([each.ctypes.data if isinstance(each, np.ndarray) else each for each in numbers], np.int64)

        def work(scratch: NDArray, *kept_alive: object) -> None:
            self._driver(settings.ctypes.data, scratch.ctypes.data)

        # After Ctrl-C a helper may outlive this call, so it holds on to everything that it reads.
        helpers = [Thread(target=work, args=(each, given, schedule, self.buffers)) for each in self._scratch[1:]]
        for helper in helpers:
            helper.start()
        work(self._scratch[0])
        for helper in helpers:
            helper.join()

    def _stages(self, schedule: Schedule) -> NDArray:
        slots, buffers = schedule.slots, np.array([each.ctypes.data for each in self.buffers])

        def rows(array: NDArray, numbers: NDArray, absent: int = 0) -> NDArray:
            if not len(array):
                return np.full(len(numbers), absent)
            return np.where(numbers >= 0, array.ctypes.data + numbers * array.strides[0], absent)

        fields = {
            **{name: buffers[slots[:, k]] for name, k in (("source", SOURCE), ("base", BASE), ("result", RESULT))},
            "tables": rows(schedule.tables, slots[:, TABLES]),
            "target": rows(schedule.targets, slots[:, TARGET], _NO_MASK.ctypes.data),
            "obstacle": rows(schedule.obstacles, slots[:, OBSTACLE], _NO_MASK.ctypes.data),
            "scalars": rows(schedule.scalars, np.arange(len(slots))),
            "geometry": np.full(len(slots), self._geometry.ctypes.data),
            "target_masked": slots[:, TARGET] >= 0,
            "obstacle_masked": slots[:, OBSTACLE] >= 0,
            "record": rows(self.history, slots[:, RECORD]),
        }
        return np.ascontiguousarray(np.array([fields[name] for name in driver.FIELDS], np.int64).T)


def _aligned(rows: int, length: int) -> NDArray:
    storage = np.zeros(rows * length + SLACK, np.float32)
    start = -storage.ctypes.data // 4 % 16
    return storage[start : start + rows * length].reshape(rows, length)


@cache
def _yield_address() -> int:
    function = ctypes.CDLL("kernel32").SwitchToThread if os.name == "nt" else ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0
