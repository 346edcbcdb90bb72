"""Checks that a grid, and its floats, can hold a problem."""

import numpy as np
from numpy.typing import NDArray

from reach.errors import GridWarning, ReachError, warn_caller
from reach.grid import Grid

# The schemes square the differences of values. Below this, those squares vanish beside their guard against zero.
_SMALLEST_VALUES = 1e-10


def require_resolvable(target: NDArray) -> None:
    """Raises if all of a target's values are too small to compute with."""
    # One line of nodes nearly always settles it, and spares a pass over the grid.
    if (
        np.abs(target[(0,) * (target.ndim - 1)]).max() < _SMALLEST_VALUES
        and 0 < np.abs(target).max() < _SMALLEST_VALUES
    ):
        raise ReachError(
            f"All of the target's values are below {_SMALLEST_VALUES:g} in size. Multiply them by a large number, "
            "which leaves the set as it is, or use smaller units."
        )


def require_finite(values: NDArray) -> None:
    """Raises if a solve's values have run away."""
    if not np.isfinite([values.min(), values.max()]).all():
        raise ReachError(
            "The values became NaN or infinite during the solve. "
            "If the set touches the grid's edge, extend the grid. Otherwise rescale the target or the running cost "
            "to moderate numbers, or lower cfl."
        )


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
    warn_caller(message, GridWarning)
