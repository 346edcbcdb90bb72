"""Targets and obstacles, in the forms that users give them, as arrays on the grid."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError
from reach.grid import Grid
from reach.shapes import Shape


class Sampled:
    """A moving set, given as arrays on the grid at increasing clock times. Linear in between, held beyond the ends.

    The solver steps onto each of the times, and takes many steps without returning to Python.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
        self.times = np.asarray(times, float)
        self.values = np.asarray(values)
        if self.times.shape != self.values.shape[:1] or not self.times.size or not (np.diff(self.times) > 0).all():
            raise ReachError("Give Sampled increasing times, and one array of values for each of them.")

    def __call__(self, t: float) -> NDArray:
        """The array at clock time `t`."""
        return self.at(np.array([t]))[0]

    def at(self, times: NDArray) -> NDArray:
        """A stack with the array at each of some clock times."""
        place = np.interp(times, self.times, np.arange(len(self.times))).round(9)
        before = place.astype(int)
        share = (place - before).reshape(-1, *(1,) * (self.values.ndim - 1)).astype(np.float32)
        if share.any():
            after = np.minimum(before + 1, len(self.times) - 1)
            return (1 - share) * self.values[before] + share * self.values[after]
        if len(before) > 1 and (before[1:] - before[:-1] == 1).all():
            return self.values[before[0] : before[-1] + 1]  # a view, which spares the copy
        return self.values[before]


Region = Shape | NDArray | Callable[[float], Any]


def moves(region: Region | None) -> bool:
    """Whether a target or an obstacle is a function of time."""
    return callable(region) and not isinstance(region, Shape)


def sample(region: Any, grid: Grid, times: ArrayLike, name: str) -> NDArray:
    """A region on the grid, as a stack with an array for each time. One that does not move gives just one array.

    `name` is what an error calls it.
    """
    if isinstance(region, Sampled):
        stack = region.at(np.asarray(times))
    elif moves(region):
        stack = np.stack([_array(region(float(t)), grid) for t in np.asarray(times)])
    else:
        stack = _array(region, grid)[None]
    if stack.dtype.kind not in "fiu":
        raise ReachError(
            f"The {name} has values of type {stack.dtype}. Give a shape (reach.shapes.union joins several) or an "
            "array of numbers that is negative inside, such as a signed distance."
        )
    if stack.shape[1:] != grid.shape:
        raise ReachError(f"The {name} has shape {stack.shape[1:]}. Give it the grid's shape, {grid.shape}.")
    if not -1e18 < stack.min() <= stack.max() < 1e18:  # squares must fit float32
        raise ReachError(f"The {name} has values that are NaN, infinite or beyond 1e18. Give finite ones.")
    return stack.astype(np.float32, copy=False)


def _array(region: Any, grid: Grid) -> NDArray:
    if isinstance(region, Shape):  # as a view, which takes no memory along the axes that the shape ignores
        return np.broadcast_to(np.asarray(region.level(grid.coordinates, grid.periods), np.float32), grid.shape)
    return np.asarray(region)
