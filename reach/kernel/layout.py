"""Where a grid's nodes lie in memory.

Values are padded with ghost cells, and stored in rows along the `inner` axis that are long enough for whole
vectors. Masks and tables are compact, in the same axis order.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Floats in a cache line, and in the widest vector.
_VECTOR = 16
# The most floats that a pass can overrun an array by.
SLACK = 64


def whole_vectors(count: int) -> int:
    """A count of floats, rounded up to whole vectors."""
    return -(-count // _VECTOR) * _VECTOR


@dataclass(frozen=True)
class Layout:
    """The storage of a grid of this shape, with so many ghost cells beyond each edge, in floats of a `dtype`.

    `rows_along` overrides the choice of the inner axis.
    """

    grid_shape: tuple[int, ...]
    periodic: tuple[int, ...]
    ghosts: int
    dtype: str = "float32"
    rows_along: int | None = None

    @property
    def size(self) -> int:
        """The number of nodes."""
        return math.prod(self.grid_shape)

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.grid_shape)

    def _pitch(self, count: int) -> int:
        """The floats from one row of `count` nodes to the next. A row's left ghosts end the row before it."""
        return max(whole_vectors(count), count + 2 * self.ghosts)

    @property
    def waste(self) -> list[float]:
        """For each axis, the work on a node if the rows ran along it, in nodes of an endless row."""
        return [(self._pitch(count) + _VECTOR / 2) / count for count in self.grid_shape]

    @cached_property
    def inner(self) -> int:
        """The axis that rows run along: the last, unless another wastes clearly fewer vector lanes."""
        if self.rows_along is not None:
            return self.rows_along
        waste = self.waste
        return int(np.argmin(waste)) if min(waste) < 0.85 * waste[-1] else self.ndim - 1

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The grid's axes in storage order."""
        return (*(axis for axis in range(self.ndim) if axis != self.inner), self.inner)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape in storage order."""
        return tuple(self.grid_shape[axis] for axis in self.order)

    @cached_property
    def padded_shape(self) -> tuple[int, ...]:
        """The shape with its ghost cells, in storage order."""
        *outer, count = self.shape
        return (*(each + 2 * self.ghosts for each in outer), self._pitch(count))

    @property
    def length(self) -> int:
        """The number of floats in a padded array."""
        return whole_vectors(math.prod(self.padded_shape)) + 2 * SLACK

    @cached_property
    def strides(self) -> tuple[int, ...]:
        """The floats from a node to its neighbour along each axis, in storage order."""
        return tuple(math.prod(self.padded_shape[place + 1 :]) for place in range(self.ndim))

    @property
    def origin(self) -> int:
        """The offset of the first node in a padded array."""
        return SLACK + self.ghosts * sum(self.strides[:-1])

    @cached_property
    def rows(self) -> NDArray:
        """The offset of each row's first node, in the shape of the outer axes."""
        steps = (np.arange(count) * stride for count, stride in zip(self.shape[:-1], self.strides, strict=False))
        return np.asarray(self.origin + sum(np.ix_(*steps)), np.int64)

    @cached_property
    def faces(self) -> NDArray:
        """`(offset, stride, count, periodic)` for each row at the lower end of an outer axis."""
        faces = [np.empty((0, 4), np.int64)]
        for place, axis in enumerate(self.order[:-1]):
            first = np.ravel(self.rows.take(0, axis=place))
            rest = self.strides[place], self.shape[place], axis in self.periodic
            faces.append(np.stack(np.broadcast_arrays(first, *rest), axis=-1))
        return np.concatenate(faces)

    def geometry(self, table_offsets: NDArray) -> NDArray:
        """What a kernel reads at run time: shape and strides in storage order, the origin, the tables' offsets."""
        return np.array([*self.shape, *self.strides, self.origin, *table_offsets], np.int64)

    def inner_last(self, array: Any) -> Any:
        """A view of arrays in the grid's shape, or a stack of them, in storage order."""
        lead = array.ndim - self.ndim
        return array.transpose(*range(lead), *(lead + axis for axis in self.order))

    def as_grid(self, array: Any) -> Any:
        """The inverse of `inner_last`."""
        lead = array.ndim - self.ndim
        return array.transpose(*range(lead), *(lead + self.order.index(axis) for axis in range(self.ndim)))

    def interior(self, padded: Any) -> Any:
        """A view of a padded array's nodes, in the grid's shape."""
        block = padded[SLACK : SLACK + math.prod(self.padded_shape)].reshape(self.padded_shape)
        without_ghosts = (slice(self.ghosts, -self.ghosts),) * (self.ndim - 1)
        return self.as_grid(block[(*without_ghosts, slice(self.shape[-1]))])

    def compact(self, stack: NDArray) -> NDArray:
        """A stack of arrays on the grid as rows that a kernel can read."""
        rows = np.zeros((len(stack), self.size + SLACK), self.dtype)
        rows[:, :-SLACK].reshape(len(stack), *self.shape)[...] = self.inner_last(stack)
        return rows


# Many small solves share a few shapes, and with them what a layout has worked out.
layout_of = lru_cache(maxsize=128)(Layout)
