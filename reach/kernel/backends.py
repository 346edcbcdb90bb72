"""Chooses where a solve runs."""

import warnings
from collections.abc import Callable
from typing import Any

from reach.errors import BackendError
from reach.grid import Grid
from reach.kernel.cpu import CpuEngine
from reach.kernel.cuda import MOST_NODES, CudaEngine, free_device_memory
from reach.runtime.memory import require_memory

# An estimate: smaller grids cannot fill a GPU, and shorter solves take less time than starting one does.
GPU_FROM_NODES = 200_000
GPU_FROM_UPDATES = 500_000_000
_verdicts: dict[Callable[[], None], bool] = {}


def choose_engine(backend: str, grid: Grid, updates: int, footprint: int, self_check: Callable[[], None]) -> Any:
    """The class of engine that a solve runs on: `CpuEngine` or `CudaEngine`.

    `updates` is nodes times stages, and `footprint` bytes. `self_check` raises if the GPU cannot be trusted.
    """
    if backend == "cuda":
        require_memory(grid.shape, footprint, free_device_memory(), "GPU memory")
        if grid.size > MOST_NODES:
            raise BackendError(f'The CUDA back end takes up to {MOST_NODES:,} nodes. Use fewer, or the back end "cpu".')
        return CudaEngine
    if backend == "cpu" or not GPU_FROM_NODES <= grid.size <= MOST_NODES or updates < GPU_FROM_UPDATES:
        return CpuEngine
    try:
        fits = footprint <= free_device_memory()
    except (BackendError, RuntimeError):
        return CpuEngine
    return CudaEngine if fits and _passes(self_check) else CpuEngine


def _passes(self_check: Callable[[], None]) -> bool:
    if self_check not in _verdicts:
        try:
            self_check()
            _verdicts[self_check] = True
        except Exception as error:  # a broken driver or compiler can raise anything
            _verdicts[self_check] = False
            warnings.warn(
                f"The GPU failed its self-check, so the CPU is used ({error}). Run `python -m reach.gpu` for details.",
                RuntimeWarning,
                stacklevel=2,
            )
    return _verdicts[self_check]
