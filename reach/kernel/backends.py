"""Chooses where a solve runs."""

from typing import Any

from reach.errors import BackendError
from reach.grid import Grid
from reach.kernel.cpu import CpuEngine


def choose_engine(backend: str, grid: Grid, updates: int, footprint: int) -> Any:
    if backend == "cuda":
        raise BackendError('This release has no CUDA back end. Use backend="cpu".')
    return CpuEngine
