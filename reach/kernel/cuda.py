"""Runs schedules on an NVIDIA GPU through CuPy. The values stay on the device for the whole solve."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.errors import BackendError
from reach.kernel.cuda_source import BLOCK, OPTIONS, extend_source, stage_source
from reach.kernel.layout import Layout
from reach.kernel.program import Program
from reach.kernel.schedule import NONE, Schedule
from reach.kernel.stage import Stage

MOST_NODES = 2**31


def require_cupy() -> Any:
    """The `cupy` module, if it is installed and sees a device."""
    try:
        import cupy
    except ImportError as error:
        raise BackendError(
            'The CUDA back end needs CuPy. Install this project with the extra "cuda12" or "cuda13", whichever '
            'nvidia-smi shows, or use the back end "cpu".'
        ) from error
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
        detail = "the driver lists none"
    except RuntimeError as error:
        devices = 0
        detail = str(error)
    if not devices:
        raise BackendError(
            f'No CUDA device was found ({detail}). Check the driver with nvidia-smi, or use the back end "cpu".'
        )
    return cupy


def free_device_memory() -> int:
    """The bytes that are free on the GPU, within any limit on CuPy's pool."""
    cupy = require_cupy()
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()  # idle blocks may be too small to use
    free, _total = cupy.cuda.runtime.memGetInfo()
    limit = pool.get_limit()
    return min(free, limit - pool.used_bytes()) if limit else free


@cache
def _kernels(cupy: Any, program: Program, order: tuple[int, ...], dtype: str) -> tuple[Any, Any]:
    """The kernels `stage` and `extend`, compiled. CuPy keeps them on disk."""
    stage = cupy.RawKernel(stage_source(program, order, dtype), "stage", options=OPTIONS)
    extend = cupy.RawKernel(extend_source(dtype), "extend", options=OPTIONS)
    try:
        stage.compile()
        extend.compile()
    except Exception as error:  # CuPy's errors for a missing NVRTC, missing headers and an old driver share no base
        raise BackendError(
            f'CuPy cannot compile for this GPU ({error}). Install the extra "cuda12" or "cuda13", whichever nvidia-smi '
            'shows, or use the back end "cpu".'
        ) from error
    return stage, extend


class CudaEngine:
    """Holds a solve's values in `buffers` and its stored times in `history`, and advances them on the GPU.

    `xp` is the module of its arrays. `CpuEngine` has the same members.
    """

    name = "cuda"

    def __init__(self, stage: Stage, layout: Layout, buffers: int, slices: int) -> None:
        self.xp = xp = require_cupy()
        self.layout = layout
        self.buffers = [xp.zeros(layout.length, layout.dtype) for _ in range(buffers)]
        self.history = xp.empty((slices, *layout.shape), layout.dtype)
        self._stage, self._extend = _kernels(xp, stage.program, layout.order, layout.dtype)
        self._geometry = self.upload(layout.geometry(stage.coefficients.offsets(layout.grid_shape)))
        self._active_rows = self.upload(np.zeros(1, np.uint32))  # unread, unless it is sparse
        self._is_sparse = False
        self._nodes = layout.size
        rows = layout.rows.ravel()
        faces = layout.faces
        count = layout.shape[-1]
        self._lines = len(rows) + len(faces) * count
        # The arguments of `extend`, after the values.
        self._edges = (
            self.upload(rows),
            self.upload(faces),
            np.uint32(len(rows)),
            np.uint32(len(faces)),
            np.uint32(count),
            np.int32(layout.ghosts),
            np.int32(layout.inner in layout.periodic),
        )

    def restrict(self, is_active: NDArray) -> None:
        """From now on, updates only the rows that are flagged."""
        self._active_rows = self.upload(np.flatnonzero(is_active).astype(np.uint32))
        self._is_sparse = True
        self._nodes = len(self._active_rows) * self.layout.shape[-1]

    def load(self, values: Any, buffer: int) -> None:
        """Puts values that are on the device, in the grid's shape, into a buffer, and fills its ghost cells."""
        self.layout.interior(self.buffers[buffer])[...] = values
        _launch(self._extend, self._lines, self.buffers[buffer], *self._edges)

    def keep_only(self, buffer: int) -> None:
        """Frees the other buffers, so that the result's copy does not add to the peak of memory."""
        self.buffers = [self.buffers[buffer]] * len(self.buffers)

    def upload(self, array: NDArray) -> Any:
        """Copies a NumPy array to the device."""
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Any) -> NDArray:
        """Copies an array from the device."""
        return self.xp.asnumpy(array)

    def run(self, schedule: Schedule) -> None:
        """Carries out every stage of a schedule."""
        layout = self.layout
        buffers = self.buffers
        data = schedule.data
        for slots, scalars in zip(schedule.slots.tolist(), schedule.scalars, strict=True):
            source, base, result, tables, target, obstacle, record = slots
            unread = buffers[source]  # stands in for a mask that is absent
            _launch(
                self._stage,
                self._nodes,
                buffers[source],
                buffers[base],
                buffers[result],
                data.tables[tables],
                unread if target == NONE else data.targets[target],
                unread if obstacle == NONE else data.obstacles[obstacle],
                self._geometry,
                self._active_rows,
                np.int32(self._is_sparse),
                np.int32(target != NONE),
                np.int32(obstacle != NONE),
                *scalars,
                np.uint32(self._nodes),
            )
            _launch(self._extend, self._lines, buffers[result], *self._edges)
            if record != NONE:
                self.history[record] = layout.inner_last(layout.interior(buffers[result]))
        # Otherwise the whole solve would be queued at once, beyond the reach of Ctrl-C and the progress bar.
        self.xp.cuda.get_current_stream().synchronize()


def _launch(kernel: Any, threads: int, *arguments: Any) -> None:
    blocks = math.ceil(threads / BLOCK)
    kernel((blocks,), (BLOCK,), arguments)
