"""Uniform grids of any dimension, and interpolation on them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import OffGridError, ReachError, require_unmasked

# In cells. Lets a float32 copy of an edge coordinate count as on the grid.
_EDGE_TOLERANCE = 1e-4


@dataclass(frozen=True, init=False)
class Grid:
    """Evenly spaced nodes from `lower` to `upper`, with the counts `shape`: one for each axis, or one for all.

    `periodic` lists the axes that wrap round. Such an axis leaves out its upper end.

    >>> Grid([0, 0], [1, 1], shape=(3, 4), periodic=[1]).axes
    (array([0. , 0.5, 1. ]), array([0.  , 0.25, 0.5 , 0.75]))
    """

    lower: tuple[float, ...]
    upper: tuple[float, ...]
    shape: tuple[int, ...]
    periodic: tuple[int, ...]

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, shape: int | Sequence[int], periodic: Sequence[int] = ()
    ) -> None:
        low = np.atleast_1d(np.asarray(lower, float))
        high = np.atleast_1d(np.asarray(upper, float))
        counts = np.full(low.shape, shape) if np.ndim(shape) == 0 else np.asarray(shape)
        if low.ndim != 1 or not low.size or not low.shape == high.shape == counts.shape:
            raise ReachError(f"Give one entry per axis in lower, upper and shape, not {low}, {high} and {shape}.")
        if not all(-math.inf < a < b < math.inf for a, b in zip(low.tolist(), high.tolist(), strict=True)):
            raise ReachError(f"Give finite bounds with lower < upper on every axis, not {low} and {high}.")
        if not all(count >= 3 and count % 1 == 0 for count in counts.tolist()):
            raise ReachError(f"Give every axis a whole number of nodes, at least 3, not {shape}.")
        if any(isinstance(axis, bool | np.bool_) or axis not in range(low.size) for axis in periodic):
            raise ReachError(f"periodic={periodic} must list axis numbers from 0 to {low.size - 1}.")
        object.__setattr__(self, "lower", tuple(low.tolist()))
        object.__setattr__(self, "upper", tuple(high.tolist()))
        object.__setattr__(self, "shape", tuple(int(count) for count in counts))
        object.__setattr__(self, "periodic", tuple(sorted({int(axis) for axis in periodic})))

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.shape)

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.shape)

    @cached_property
    def spacing(self) -> NDArray:
        """The distance between neighbouring nodes, along each axis."""
        cells = [count - (axis not in self.periodic) for axis, count in enumerate(self.shape)]
        return np.subtract(self.upper, self.lower) / cells

    @cached_property
    def axes(self) -> tuple[NDArray, ...]:
        """The node coordinates along each axis."""
        return tuple(
            np.linspace(self.lower[axis], self.upper[axis], count, endpoint=axis not in self.periodic)
            for axis, count in enumerate(self.shape)
        )

    @cached_property
    def coordinates(self) -> tuple[NDArray, ...]:
        """The axes, shaped so that they broadcast to the grid."""
        return tuple(axis.reshape([-1 if j == k else 1 for j in range(self.ndim)]) for k, axis in enumerate(self.axes))

    @property
    def states(self) -> NDArray:
        """Every node, in an array of shape `(*shape, ndim)`."""
        return np.stack(np.broadcast_arrays(*self.coordinates), axis=-1)

    @property
    def periods(self) -> dict[int, float]:
        """The length of each periodic axis, by its number."""
        return {axis: self.upper[axis] - self.lower[axis] for axis in self.periodic}

    def probes(self, count: int) -> NDArray:
        """So many nodes from all over the grid, always the same ones, as rows of states."""
        random = np.random.default_rng(0)
        spread = (random.permutation(np.linspace(0, len(axis) - 1, count).round().astype(int)) for axis in self.axes)
        return np.column_stack([axis[nodes] for axis, nodes in zip(self.axes, spread, strict=True)])

    def subgrid(self, dims: Sequence[int]) -> "Grid":
        """The grid that has only the axes `dims`, in that order."""
        if len(set(dims)) != len(dims) or any(axis not in range(self.ndim) for axis in dims):
            raise ReachError(f"dims={dims} must list different axis numbers from 0 to {self.ndim - 1}.")
        return Grid(
            [self.lower[axis] for axis in dims],
            [self.upper[axis] for axis in dims],
            [self.shape[axis] for axis in dims],
            [place for place, axis in enumerate(dims) if axis in self.periodic],
        )

    def contains(self, states: ArrayLike) -> NDArray:
        """Whether each state lies on the grid. Periodic axes cover every finite value."""
        return self._covers(self._in_cells(states))

    def nearest(self, states: ArrayLike) -> NDArray:
        """The nearest states that lie on the grid."""
        return np.where(self._wraps, states, np.clip(np.asarray(states, float), self.lower, self.upper))

    def interpolate(self, values: NDArray, states: ArrayLike, fill: float | None = None) -> NDArray:
        """Multilinear interpolation at states of shape `(..., ndim)`. Off the grid it raises, unless given `fill`."""
        cells, covered = self._locate(states, fill)
        return np.where(covered, self._blend(values, cells), np.nan if fill is None else fill)[()]

    def interpolate_each(self, stack: NDArray, states: ArrayLike) -> NDArray:
        """Interpolates in each of a stack of finite arrays, for the price of locating the states once."""
        cells, _ = self._locate(states, None)
        arrays: Any = stack  # the type checker cannot follow a starred index
        total: Any = sum(weight.astype(stack.dtype) * arrays[:, *node] for node, weight in self._corners(cells))
        return total

    def gradient(self, values: NDArray, states: ArrayLike, fill: float | None = None) -> NDArray:
        """The gradient of `values` at some states, by interpolated central differences, one-sided at the edges."""
        cells, covered = self._locate(states, fill)
        ahead = self._clamp(cells[..., None, :] + np.eye(self.ndim))
        behind = self._clamp(cells[..., None, :] - np.eye(self.ndim))
        run = np.diagonal(ahead - behind, axis1=-2, axis2=-1) * self.spacing
        slopes = (self._blend(values, ahead) - self._blend(values, behind)) / run
        return np.where(covered[..., None], slopes, np.nan if fill is None else fill)

    def cell_of(self, states: ArrayLike) -> NDArray:
        """The index of the node at the lower corner of each state's cell."""
        cells, _ = self._locate(states, None)
        return np.floor(cells).astype(np.intp) % self.shape

    def stencil(self, state: ArrayLike) -> tuple[tuple[NDArray, ...], NDArray]:
        """The nodes and weights with which `(values[nodes] * weights).sum(axis=-1)` interpolates at some states."""
        cells, _ = self._locate(state, None)
        nodes, weights = zip(*self._corners(cells), strict=True)
        return tuple(np.moveaxis(np.array(nodes), 0, -1)), np.moveaxis(np.array(weights), 0, -1)

    @cached_property
    def _wraps(self) -> NDArray:
        return np.array([axis in self.periodic for axis in range(self.ndim)])

    def _in_cells(self, states: ArrayLike) -> NDArray:
        """States as fractional indices."""
        require_unmasked(states, "array of states")
        points = np.atleast_1d(np.asarray(states, float))
        if points.shape[-1] != self.ndim:
            raise ReachError(f"States have shape {points.shape}. Give {self.ndim} coordinates along the last axis.")
        if not np.isfinite(points).all():
            raise ReachError("A state is NaN or infinite. Check how it was computed.")
        return (points - self.lower) / self.spacing

    def _covers(self, cells: NDArray) -> NDArray:
        return (np.abs(cells - self._clamp(cells)) <= _EDGE_TOLERANCE).all(axis=-1)

    def _clamp(self, cells: NDArray) -> NDArray:
        return np.where(self._wraps, cells, np.minimum(np.maximum(cells, 0), np.subtract(self.shape, 1)))

    def _locate(self, states: ArrayLike, fill: float | None) -> tuple[NDArray, NDArray]:
        """The states' fractional indices, held to the grid, and which lie on it. Without a `fill`, all must."""
        cells = self._in_cells(states)
        covered = self._covers(cells)
        if fill is None and not covered.all():
            state = cells[~covered][0] * self.spacing + self.lower
            raise OffGridError(
                f"The state {state.round(6).tolist()} is off the grid, which spans {self.lower} to {self.upper}. "
                "Enlarge the grid, or pass fill= with the answer that such states should get."
            )
        return self._clamp(cells), covered

    def _blend(self, values: NDArray, cells: NDArray) -> NDArray:
        if np.ma.is_masked(values):
            values = np.ma.asarray(values, float).filled(np.nan)
        total = np.zeros(cells.shape[:-1])
        for node, weight in self._corners(cells):
            total += weight * np.where(weight > 0, values[node], 0)  # 0 * inf would be NaN
        return total

    def _corners(self, cells: NDArray) -> Iterator[tuple[tuple[NDArray, ...], Any]]:
        """For each corner of the states' cells: its node, and its weight in the interpolation."""
        first = np.floor(cells)
        fraction = cells - first
        # Past a plain axis's last node the index wraps too, but there its weight is zero.
        nodes = first.astype(np.intp) % self.shape, (first.astype(np.intp) + 1) % self.shape
        weights = 1 - fraction, fraction
        for corner in itertools.product((0, 1), repeat=self.ndim):
            node = tuple(nodes[side][..., axis] for axis, side in enumerate(corner))
            yield node, math.prod(weights[side][..., axis] for axis, side in enumerate(corner))
