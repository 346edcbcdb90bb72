"""Warnings that a grid is too coarse or too small for its problem."""

import warnings

import numpy as np
from numpy.typing import NDArray

from reach.errors import GridWarning
from reach.grid import Grid


def warn_if_unseen(region: NDArray, name: str) -> None:
    """Warns if a target or an obstacle, given by its values on the grid, holds no node."""
    if region.min() > 0:
        _warn(f"No node of the grid lies in the {name}, so the solver cannot see it. Refine the grid, or enlarge it.")


def warn_if_cut_off(grid: Grid, values: NDArray, target: NDArray) -> None:
    """Warns if the set `values <= 0` touches the grid's edge.

    A target that does not vary along an axis is meant to span it, so that axis is left out.
    """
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
