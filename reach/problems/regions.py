"""Targets and obstacles, in the forms that users give them, as arrays on the grid."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ClockWarning, ReachError, require_unmasked, warn_caller
from reach.grid import Grid
from reach.shapes import Shape

# A moving set is followed until, from one look to the next, it moves no more than so many cells.
_CELLS_BETWEEN_LOOKS = 2
_MOST_SPLITS = 8


class Sampled:
    """A moving set, given as arrays on the grid at clock times that rise or fall. It is linear in between.

    The solver steps onto each of the times, and takes many steps without returning to Python. The times should cover
    the solve's clock, which is negative backward. Beyond their ends the set is held, and unless `hold` says that this
    is meant, a solve warns of it, or refuses if it would see nothing else.
    """

    def __init__(self, times: ArrayLike, values: ArrayLike, *, hold: bool = False) -> None:
        for each in values if isinstance(values, list | tuple) else [values]:
            require_unmasked(each, "moving set")
        self.times = np.asarray(times, float)
        self.values = np.asarray(values)
        self.hold = hold
        matched = self.times.shape == self.values.shape[:1] and self.times.ndim == 1 and self.times.size
        if matched and self.times[0] > self.times[-1]:
            self.times, self.values = self.times[::-1], self.values[::-1]
        if not (matched and np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()):
            raise ReachError("Give Sampled increasing or decreasing times, and one array of values for each of them.")

    def check_covers(self, first: float, last: float, name: str) -> None:
        """Warns unless the times cover the clock from `first` to `last`, and raises if they miss it altogether."""
        slack = 1e-6 * (last - first)
        earliest, latest = self.times[[0, -1]]
        if self.hold or len(self.times) == 1 or not slack or (earliest <= first + slack and latest >= last - slack):
            return
        found = f"The {name}'s times run from {earliest:g} to {latest:g}, and the clock from {first:g} to {last:g}."
        remedy = "Backward, the clock is negative: give -tau. To hold the set beyond its times, pass hold=True."
        if earliest >= last - slack or latest <= first + slack:
            raise ReachError(f"{found} {remedy}")
        warn_caller(f"{found} {remedy}", ClockWarning)

    def __call__(self, t: float) -> NDArray:
        """The array at clock time `t`."""
        return self.at(np.array([t]))[0]

    def at(self, times: NDArray) -> NDArray:
        """A stack with the array at each of some clock times."""
        place = np.interp(times, self.times, np.arange(len(self.times))).round(9)
        before = place.astype(int)
        share = (place - before).reshape(-1, *(1,) * (self.values.ndim - 1))
        share = share.astype(np.result_type(self.values.dtype, np.float32))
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


def sample(region: Any, grid: Grid, times: ArrayLike, name: str, dtype: str = "float32") -> NDArray:
    """A region on the grid, as a stack with an array for each time. One that does not move gives just one array.

    `name` is what an error calls it.
    """
    if isinstance(region, Sampled):
        stack = region.at(np.asarray(times))
    elif moves(region):
        arrays = [_array(region(float(t)), grid, name, dtype) for t in np.asarray(times)]
        stack = np.stack(arrays) if len(arrays) > 1 else arrays[0][None]
    else:
        stack = _array(region, grid, name, dtype)[None]
    if stack.dtype.kind not in "fiu":
        raise ReachError(
            f"The {name} has values of type {stack.dtype}. Give a shape (reach.shapes.union joins several) or an "
            "array of numbers that is negative inside, such as a signed distance."
        )
    if stack.shape[1:] != grid.shape:
        raise ReachError(f"The {name} has shape {stack.shape[1:]}. Give it the grid's shape, {grid.shape}.")
    if not -1e18 < stack.min() <= stack.max() < 1e18:  # squares must fit float32
        raise ReachError(f"The {name} has values that are NaN, infinite or beyond 1e18. Give finite ones.")
    return stack.astype(dtype, copy=False)


def _array(region: Any, grid: Grid, name: str, dtype: str) -> NDArray:
    if isinstance(region, Shape):  # as a view, which takes no memory along the axes that the shape ignores
        return np.broadcast_to(np.asarray(region.level(grid.coordinates, grid.periods), dtype), grid.shape)
    require_unmasked(region, name)
    return np.asarray(region)


def cell_change(values: NDArray) -> float:
    """How much values typically change across one cell, where they change at all."""
    steepest = np.zeros(values.shape, values.dtype)
    for axis in range(values.ndim):
        last = values.take([-1], axis)
        np.maximum(steepest, np.abs(np.diff(values, axis=axis, append=last)), out=steepest)
    return float(np.median(steepest[steepest > 0])) if steepest.any() else 0.0


def change_at_boundary(values: NDArray) -> float:
    """How much values typically change across a cell that their zero level crosses, along the steepest axis."""
    inside = values <= 0
    typical = [0.0]
    for axis in range(values.ndim):
        along, sides = np.moveaxis(values, axis, 0), np.moveaxis(inside, axis, 0)
        crosses = sides[1:] != sides[:-1]
        if crosses.any():
            typical.append(float(np.median(np.abs(along[1:][crosses] - along[:-1][crosses]))))
    return max(typical) or cell_change(values)


def times_to_follow(region: Any, grid: Grid, times: NDArray, name: str) -> NDArray:
    """The clock times, besides the given ones, at which a function's set must be seen so that it never leaps."""

    def look(t: float) -> NDArray:
        (values,) = sample(region, grid, [t], name)
        # Along an axis that a shape ignores, one node tells all.
        return values[tuple(slice(None) if stride else slice(1) for stride in values.strides)]

    def leaps(before: NDArray, after: NDArray) -> bool:
        inside = (before <= 0) | (after <= 0)
        return bool((inside & (np.abs(after - before) > allowed)).any())

    def between(start: float, end: float, before: NDArray, after: NDArray, splits: int) -> list[float]:
        # The first look is off the middle, which a period may share with the ends.
        inner = start + (0.5 if splits else 0.382) * (end - start)
        seen = look(inner)
        if splits == _MOST_SPLITS or not (leaps(before, seen) or leaps(seen, after) or leaps(before, after)):
            return []
        return [*between(start, inner, before, seen, splits + 1), inner, *between(inner, end, seen, after, splits + 1)]

    allowed = _CELLS_BETWEEN_LOOKS * max(cell_change(look(t)) for t in times[:: len(times) // 4])
    found = []
    for (start, before), (end, after) in pairwise((t, look(t)) for t in times):
        if inner := between(start, end, before, after, 0):
            found += [start, *inner, end]
    return np.array(found)
