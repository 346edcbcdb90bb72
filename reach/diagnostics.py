"""Checks that a grid fits the machine and the problem."""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reach.errors import GridWarning, ReachError
from reach.grid import Grid


def require_memory(grid: Grid, needed: int, available: int | None = None, where: str = "memory") -> None:
    if available is None:
        if needed < 1 << 26:
            return
        available = free_memory()
    if needed > available:
        raise ReachError(
            f"A grid of shape {grid.shape} needs {needed / 1e9:,.1f} GB of {where}, and {available / 1e9:,.1f} GB is "
            "free. Use fewer nodes, keep fewer times, or lower the accuracy."
        )


def free_memory() -> int:
    import psutil

    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, if there is one
        free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return free


def warn_if_unseen(region: NDArray, name: str) -> None:
    if region.min() > 0:
        _warn(f"No node of the grid lies in the {name}, so the solver cannot see it. Refine the grid, or enlarge it.")


def warn_if_cut_off(grid: Grid, values: NDArray, target: NDArray) -> None:
    """A target that does not vary along an axis is meant to span it, so that axis is left out."""
    touching = [
        axis
        for axis in range(grid.ndim)
        if axis not in grid.periodic and values.take([0, -1], axis=axis).min() <= 0 and np.ptp(target, axis=axis).any()
    ]
    if touching:
        _warn(
            f"The set touches the grid's edge along axes {touching}, so it is cut off and may be wrong near there. "
            "Extend the grid along them, mark an angle as periodic, or pass warn=False if this is intended."
        )


def _warn(message: str) -> None:
    warnings.warn(message, GridWarning, stacklevel=5)
