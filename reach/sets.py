"""A set on a grid: slices, projections and volume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError, require_choice, require_unmasked
from reach.grid import Grid


@dataclass(frozen=True, eq=False)
class GridSet:
    """A set, given by its `values` at the nodes of a grid: it is where they are not positive."""

    grid: Grid
    values: NDArray = field(repr=False)

    def __post_init__(self) -> None:
        require_unmasked(self.values, "set")

    def value(self, states: ArrayLike, *, fill: float | None = None) -> NDArray:
        """The value at states of shape `(..., ndim)`. Off the grid it raises, unless given `fill`."""
        return self.grid.interpolate(self.values, states, fill)

    def slice(self, fixed: Mapping[int, float]) -> "GridSet":
        """The cross-section where each axis in `fixed` has the given coordinate."""
        if len(fixed) >= self.grid.ndim:
            raise ReachError("A slice must leave an axis free. Use value() for a single state.")
        values = self.values
        for axis in sorted(fixed, reverse=True):
            (nodes,), weights = self.grid.subgrid([axis]).stencil([fixed[axis]])
            values = np.tensordot(weights, values.take(nodes, axis=axis), (0, axis))
        return GridSet(self.grid.subgrid([axis for axis in range(self.grid.ndim) if axis not in fixed]), values)

    def project(self, dims: Sequence[int], how: str = "any") -> "GridSet":
        """The points in the axes `dims` that are inside for "any" or for "all" values of the other axes."""
        require_choice("how", how, ("any", "all"))
        grid = self.grid.subgrid(dims)
        kept_first = np.moveaxis(self.values, dims, range(len(dims)))
        extreme = np.min if how == "any" else np.max
        return GridSet(grid, extreme(kept_first, axis=tuple(range(len(dims), self.grid.ndim))))

    def volume(self) -> float:
        """The volume within the grid, counting the part of each node's cell that lies inside."""
        change = sum(np.gradient(self.values, axis=axis) ** 2 for axis in range(self.grid.ndim))
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(change > 0, np.clip(0.5 - self.values / np.sqrt(change), 0, 1), self.values <= 0)
        for axis in reversed(range(self.grid.ndim)):
            share = share.sum(axis=-1) if axis in self.grid.periodic else np.trapezoid(share, axis=-1)
        return float(share * self.grid.spacing.prod())
