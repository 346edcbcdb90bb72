"""Sets as implicit functions, negative inside. Combine them with `|`, `&`, `-` and `~`.

>>> ring = ball([0, 0], 2) - ball([0, 0], 1)
>>> ring([[0, 0], [1.5, 0], [3, 0]])
array([ 1. , -0.5,  1. ])
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError, require_unmasked
from reach.grid import Grid

Coordinates = Sequence[NDArray]
Periods = Mapping[int, float]


@dataclass(frozen=True, eq=False)
class Rounded:
    """The points within `radius` of a box in the axes `dims`."""

    lower: NDArray
    upper: NDArray
    radius: float
    dims: Sequence[int] | None

    def padded(self, ndim: int) -> tuple[NDArray, NDArray, float, list[int]]:
        """The lower and upper corner among `ndim` axes, infinite along the others; the radius; and its own axes."""
        axes = list(_axes(self.dims, len(self.lower), [self.lower] * ndim))
        low, high = np.full(ndim, -np.inf), np.full(ndim, np.inf)
        low[axes], high[axes] = self.lower, self.upper
        return low, high, self.radius, axes


@dataclass(frozen=True)
class Shape:
    """The set where `level(coordinates, periods) <= 0`.

    The other fields tell methods that work without a full grid how it was made: as an "intersection" or a "union" of
    `pieces`, or as one ball or box.
    """

    level: Callable[[Coordinates, Periods], NDArray]
    joined: str = ""
    pieces: tuple["Shape", ...] = ()
    rounded: Rounded | None = field(default=None, compare=False)

    def on(self, grid: Grid) -> NDArray:
        """The function at every node. Balls and boxes wrap round periodic axes."""
        return np.broadcast_to(self.level(grid.coordinates, grid.periods), grid.shape).astype(np.float32, order="C")

    def __call__(self, states: ArrayLike) -> NDArray:
        """The function at states of shape `(..., ndim)`."""
        return self.level(list(np.moveaxis(np.asarray(states, float), -1, 0)), {})

    def offset(self, distance: float) -> "Shape":
        """The set grown by `distance`, or shrunk if that is negative."""
        return offset(self, distance)

    def __or__(self, other: "Shape") -> "Shape":
        return union(self, other)

    def __and__(self, other: "Shape") -> "Shape":
        return intersection(self, other)

    def __sub__(self, other: "Shape") -> "Shape":
        return self & ~other

    def __invert__(self) -> "Shape":
        return complement(self)


def ball(center: ArrayLike, radius: float, dims: Sequence[int] | None = None) -> Shape:
    """A ball in the axes `dims`, and a cylinder along the others."""
    middle = np.atleast_1d(np.asarray(center, float))
    if not radius >= 0:
        raise ReachError(f"A ball's radius is {radius}. Give one that is not negative.")

    def level(x: Coordinates, periods: Periods) -> NDArray:
        axes = _axes(dims, len(middle), x)
        return np.sqrt(sum(_gap(x, axis, at, periods) ** 2 for axis, at in zip(axes, middle, strict=True))) - radius

    return Shape(level, rounded=Rounded(middle, middle, radius, dims))


def box(lower: ArrayLike, upper: ArrayLike, dims: Sequence[int] | None = None) -> Shape:
    """The box from the corner `lower` to `upper` in the axes `dims`, as a signed distance. Bounds may be infinite."""
    low = np.atleast_1d(np.asarray(lower, float))
    high = np.atleast_1d(np.asarray(upper, float))
    if low.shape != high.shape or not (low <= high).all():
        raise ReachError(f"A box runs from {low} to {high}. Give lower <= upper, with one entry per axis.")

    def level(x: Coordinates, periods: Periods) -> NDArray:
        sides = zip(_axes(dims, len(low), x), low, high, strict=True)
        excess = [_beyond(x, axis, start, end, periods) for axis, start, end in sides]
        outside = np.sqrt(sum(np.maximum(each, 0) ** 2 for each in excess))
        inside = np.minimum(reduce(np.maximum, excess), 0)
        return outside + inside

    sides = zip(low, high, range(len(low)) if dims is None else dims, strict=False)
    slabs = tuple(box(a, b, [axis]) for a, b, axis in sides if np.isfinite([a, b]).any()) if len(low) > 1 else ()
    return Shape(level, "intersection" if slabs else "", slabs, Rounded(low, high, 0.0, dims))


def half_space(normal: ArrayLike, limit: float = 0.0, dims: Sequence[int] | None = None) -> Shape:
    """The states with `normal . x <= limit`."""
    weights = np.atleast_1d(np.asarray(normal, float))
    if not weights.any():
        raise ReachError("A half-space's normal is zero. Give the direction that points out of the set.")

    def level(x: Coordinates, periods: Periods) -> NDArray:
        along = sum(w * x[axis] for axis, w in zip(_axes(dims, len(weights), x), weights, strict=True))
        return (along - limit) / np.linalg.norm(weights)

    return Shape(level)


def polygon(geometry: Any, dims: Sequence[int] = (0, 1)) -> Shape:
    """The signed distance to a shapely polygon or multipolygon, or to the polygon with the given vertices."""
    import shapely

    area = geometry if isinstance(geometry, shapely.Geometry) else shapely.Polygon(geometry)
    if area.geom_type not in ("Polygon", "MultiPolygon") or area.is_empty or not area.is_valid:
        raise ReachError("Give a valid polygon that is not empty: buffer() a line or point, or use shapely.make_valid.")

    def level(x: Coordinates, periods: Periods) -> NDArray:
        east, north = np.broadcast_arrays(*(x[axis] for axis in _axes(dims, 2, x)))
        distance = shapely.distance(area.boundary, shapely.points(np.stack([east, north], axis=-1)))
        return np.where(shapely.contains_xy(area, east, north), -distance, distance)

    return Shape(level)


def implicit(function: Callable[[Coordinates], ArrayLike]) -> Shape:
    """The states with `function(x) <= 0`, where `x[i]` is an array of coordinates along axis `i`."""

    def level(x: Coordinates, periods: Periods) -> NDArray:
        values = function(x)
        require_unmasked(values, "implicit shape")
        return np.asarray(values, float)

    return Shape(level)


def union(*shapes: Shape) -> Shape:
    """The states that are in any of the shapes."""
    return Shape(lambda x, periods: reduce(np.minimum, (shape.level(x, periods) for shape in shapes)), "union", shapes)


def intersection(*shapes: Shape) -> Shape:
    """The states that are in all of the shapes."""
    return Shape(
        lambda x, periods: reduce(np.maximum, (shape.level(x, periods) for shape in shapes)), "intersection", shapes
    )


def complement(shape: Shape) -> Shape:
    """The states that are outside the shape."""
    opposite = {"union": "intersection", "intersection": "union", "": ""}[shape.joined]
    return Shape(lambda x, periods: -shape.level(x, periods), opposite, tuple(map(complement, shape.pieces)))


def offset(shape: Shape, distance: float) -> Shape:
    """The shape grown by `distance`, or shrunk if that is negative.

    This is exact where the function is a distance. Outside an intersection's corners it grows the set by more.
    """
    return Shape(lambda x, periods: shape.level(x, periods) - distance)


def _axes(dims: Sequence[int] | None, count: int, x: Coordinates) -> Sequence[int]:
    """The axes that a shape with `count` coordinates lies in, checked against the state's."""
    axes = range(len(x)) if dims is None else dims
    if len(axes) != count or any(axis not in range(len(x)) for axis in axes):
        raise ReachError(
            f"A shape has {count} coordinates and the state has {len(x)}. "
            f"Pass dims= with the {count} axes that it lies in, such as dims={list(range(min(count, len(x))))}."
        )
    return axes


def _beyond(x: Coordinates, axis: int, start: float, end: float, periods: Periods) -> NDArray:
    """The signed distance to an interval along one axis."""
    if np.isfinite(end - start):
        return _gap(x, axis, (start + end) / 2, periods) - (end - start) / 2
    return np.maximum(start - x[axis], x[axis] - end)


def _gap(x: Coordinates, axis: int, center: float, periods: Periods) -> NDArray:
    """The distance from `center` along one axis, the short way round if that is periodic."""
    difference = x[axis] - center
    if axis in periods:
        difference = (difference + periods[axis] / 2) % periods[axis] - periods[axis] / 2
    return np.abs(difference)
