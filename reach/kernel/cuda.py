"""Runs schedules on an NVIDIA GPU through CuPy. The values stay on the device for the whole solve."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.errors import BackendError
from reach.kernel.cuda_source import BLOCK, EXTEND, OPTIONS, stage_source
from reach.kernel.layout import Layout
from reach.kernel.program import Program
from reach.kernel.schedule import Schedule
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
        devices, detail = cupy.cuda.runtime.getDeviceCount(), "the driver lists none"
    except RuntimeError as error:
        devices, detail = 0, str(error)
    if not devices:
        raise BackendError(
            f'No CUDA device was found ({detail}). Check the driver with nvidia-smi, or use the back end "cpu".'
        )
    return cupy


def free_device_memory() -> int:
    cupy = require_cupy()
    return cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()


@cache
def _kernels(cupy: Any, program: Program, order: tuple[int, ...]) -> tuple[Any, Any]:
    """CuPy compiles each on its first launch, and keeps it on disk."""
    stage = cupy.RawKernel(stage_source(program, order), "stage", options=OPTIONS)
    return stage, cupy.RawKernel(EXTEND, "extend", options=OPTIONS)


class CudaEngine:
    name = "cuda"

    def __init__(self, stage: Stage, layout: Layout, buffers: int, slices: int) -> None:
        self.xp = xp = require_cupy()
        self.layout = layout
        self.buffers = xp.zeros((buffers, layout.length), np.float32)
        self.history = xp.empty((slices, *layout.shape), np.float32)
        self._stage, self._extend = _kernels(xp, stage.program, layout.order)
        self._geometry = self.upload(layout.geometry(stage.coefficients.offsets(layout.grid_shape)))
        rows, faces, count = layout.rows.ravel(), layout.faces, layout.shape[-1]
        self._lines = len(rows) + len(faces) * count
        self._edges = (
            *(self.upload(rows), self.upload(faces)),
            *map(np.uint32, (len(rows), len(faces), count)),
            *map(np.int32, (layout.ghosts, layout.inner in layout.periodic)),
        )

    def load(self, values: NDArray) -> None:
        self.layout.interior(self.buffers[0])[...] = self.upload(values)
        _launch(self._extend, self._lines, self.buffers[0], *self._edges)

    def keep_only(self, buffer: int) -> None:
        """The buffers are one block here, so there is nothing to free."""

    def upload(self, array: NDArray) -> Any:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Any) -> NDArray:
        return self.xp.asnumpy(array)

    def run(self, schedule: Schedule) -> None:
        layout, buffers = self.layout, list(self.buffers)
        for slots, scalars in zip(schedule.slots.tolist(), schedule.scalars, strict=True):
            source, base, result, tables, target, obstacle, record = slots
            _launch(
                self._stage,
                layout.size,
                *(buffers[source], buffers[base], buffers[result], schedule.tables[tables]),
                schedule.targets[target] if target >= 0 else buffers[source],  # not read
                schedule.obstacles[obstacle] if obstacle >= 0 else buffers[source],
                self._geometry,
                *(np.int32(target >= 0), np.int32(obstacle >= 0), *scalars, np.uint32(layout.size)),
            )
            _launch(self._extend, self._lines, buffers[result], *self._edges)
            if record >= 0:
                self.history[record] = layout.inner_last(layout.interior(buffers[result]))
        # Otherwise the whole solve would be queued at once, beyond the reach of Ctrl-C and the progress bar.
        self.xp.cuda.get_current_stream().synchronize()


def _launch(kernel: Any, threads: int, *arguments: Any) -> None:
    kernel((-(-threads // BLOCK),), (BLOCK,), arguments)
