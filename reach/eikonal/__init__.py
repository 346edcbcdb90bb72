"""Cheapest paths by fast marching: `|grad V| = cost`, with `V = 0` at the sources."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.eikonal.boundaries import level_of, seeds_round
from reach.errors import ReachError
from reach.grid import Grid
from reach.sets import GridSet
from reach.shapes import Shape


@dataclass(frozen=True, eq=False)
class CostField:
    """A solved Eikonal equation: `values` is the cost of the cheapest path from one of the `sources` to each node.

    It is infinite where no path was found. If the source was a set, `sources` are points on its boundary.
    """

    grid: Grid
    values: NDArray = field(repr=False)
    sources: NDArray = field(repr=False)

    def value(self, states: ArrayLike, *, fill: float | None = None) -> NDArray:
        """The cost at states of shape `(..., ndim)`. Off the grid it raises, unless given `fill`."""
        return self.grid.interpolate(self.values, states, fill)

    def path(self, destination: ArrayLike) -> NDArray:
        """The cheapest path from a source to `destination`, by descent.

        Between its two end points it stays within half a cell, along each axis, of nodes that are not blocked.
        """
        at_destination = self.values[_around(self.grid, destination, 0)]
        if at_destination.min() == np.inf:
            raise ReachError(f"No path leads to {np.asarray(destination).tolist()}. Check what blocks it.")
        if not at_destination.any():  # it lies within a set of sources
            return np.array([destination, destination], float)
        start = np.maximum((np.asarray(destination) - self.grid.lower) / self.grid.spacing, 0)
        from reach.eikonal.fast_marching import descend

        cells = descend(self.values.ravel(), self.grid.shape, _strides(self.grid.shape), self.grid.spacing, start)
        points = cells[::-1] * self.grid.spacing + self.grid.lower
        ends_in_a_set = not self.values[tuple(np.rint(cells[-1]).astype(int))]
        if ends_in_a_set and (outside := self.value(points) > 0).any():  # there the descent has nothing to go by
            points = points[outside]
        source = self.sources[np.square(self.sources - points[0]).sum(axis=1).argmin()]
        if np.isfinite(self.values[_around(self.grid, source, 1)]).all():
            # The descent ends on a node, which may lie beyond the source.
            points = points[(np.abs(points - source) > self.grid.spacing).any(axis=1)]
        return np.concatenate([[source], points, [destination]])


def eikonal(
    grid: Grid, cost: ArrayLike, sources: ArrayLike | Shape | GridSet, *, until: ArrayLike | None = None
) -> CostField:
    """The cost of the cheapest path from some sources to every node, to second order.

    `cost` is per unit length, positive, and infinite or masked at blocked nodes.

    `sources` is one point or several, or a set: a shape, a `GridSet`, or values on the grid that are negative inside.
    The cost is then counted from its boundary, which is placed within the cells, and is zero inside.

    With `until`, marching stops once those points are settled.

    >>> field = eikonal(Grid([0, 0], [10, 10], 101), 2.0, [1, 1])
    >>> round(float(field.value([4, 5])), 1)
    10.0
    """
    if grid.periodic:
        raise ReachError("Fast marching does not wrap round. Use a grid without periodic axes, or time_to_reach.")
    if np.ma.is_masked(cost):
        cost = np.ma.asarray(cost, float).filled(np.inf)
    if np.shape(cost) not in ((), grid.shape) or not np.min(cost) > 0:
        raise ReachError(f"Give a positive cost with no NaN, as one number or in the grid's shape {grid.shape}.")
    from reach.eikonal.fast_marching import BORDER, march

    shape = [count + 2 * BORDER for count in grid.shape]
    inner = (slice(BORDER, -BORDER),) * grid.ndim
    costs = np.full(shape, np.inf)
    values = np.full(shape, np.inf)
    wanted = np.zeros(shape, bool)
    costs[inner] = cost
    level = level_of(sources, grid)
    if level is None:
        starts = np.atleast_2d(np.asarray(sources, float))
        for source in starts:
            _seed(grid, costs[inner], source, values[inner])
    else:
        values[inner], starts = seeds_round(level, costs[inner], grid)
        inside = (level <= 0) & np.isfinite(costs[inner])
        costs[inner][inside] = np.inf
    if until is not None:
        for point in np.atleast_2d(np.asarray(until, float)):
            wanted[inner][_around(grid, point, 1)] = True
    wanted &= np.isfinite(costs)
    costs[np.isfinite(values)] = np.inf  # keeps the march from revising the seeds
    settled = march(values.ravel(), costs.ravel(), wanted.ravel(), _strides(shape), grid.spacing)
    found = settled.reshape(shape)[inner].copy()
    if level is not None:
        found[inside] = 0.0
    return CostField(grid, found, starts)


def _strides(shape: Sequence[int]) -> tuple[int, ...]:
    """How far apart neighbours along each axis lie in a flattened array."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def _around(grid: Grid, point: ArrayLike, rings: int) -> tuple[slice, ...]:
    """The nodes of the cell that holds `point`, and some rings of nodes round them."""
    cells = ((point - np.array(grid.lower)) / grid.spacing).tolist() if np.shape(point) == (grid.ndim,) else []
    # `cell_of` deals with the edge and with mistakes, but for one point it takes as long as a small march.
    if not cells or not all(0 <= cell < count - 1 for cell, count in zip(cells, grid.shape, strict=True)):
        cells = grid.cell_of(point).tolist()
    return tuple(slice(max(int(cell) - rings, 0), int(cell) + 2 + rings) for cell in cells)


def _seed(grid: Grid, costs: NDArray, source: NDArray, values: NDArray) -> None:
    """Straight-line costs near the source, where the front is too curved for differences."""
    block = _around(grid, source, 3)
    if not costs[block].max() < min(1.1 * costs[block].min(), np.inf):
        block = _around(grid, source, 0)
    if np.isinf(costs[block]).all():
        raise ReachError(f"The source {source.tolist()} is blocked. Move it, or refine the grid.")
    offsets = (
        np.arange(*part.indices(count)) * cell + (low - at)
        for part, count, cell, low, at in zip(block, grid.shape, grid.spacing, grid.lower, source, strict=True)
    )
    distance = np.maximum(np.sqrt(reduce(np.add.outer, (offset * offset for offset in offsets))), 1e-300)
    values[block] = np.minimum(values[block], distance * costs[block])
