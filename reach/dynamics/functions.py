"""Mathematics for dynamics. Each function takes traced values, numbers and arrays alike, as NumPy's own do."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.operations import opaque
from reach.dynamics.traced import elementwise, is_traced
from reach.errors import OffGridError, ReachError
from reach.grid import Grid


def _traceable(numeric: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy's function, which now also takes arrays that mix traced values with plain numbers."""

    def function(*arguments: Any) -> Any:
        return numeric(*(elementwise(lambda same: same, each) if is_traced(each) else each for each in arguments))

    function.__name__ = numeric.__name__
    function.__doc__ = f"`numpy.{numeric.__name__}` that can be traced."
    return function


sin = _traceable(np.sin)
cos = _traceable(np.cos)
tan = _traceable(np.tan)
arcsin = _traceable(np.arcsin)
arccos = _traceable(np.arccos)
arctan = _traceable(np.arctan)
arctan2 = _traceable(np.arctan2)
tanh = _traceable(np.tanh)
exp = _traceable(np.exp)
log = _traceable(np.log)
sqrt = _traceable(np.sqrt)
sign = _traceable(np.sign)
minimum = _traceable(np.minimum)
maximum = _traceable(np.maximum)
clip = _traceable(np.clip)
where = _traceable(np.where)


class Field:
    """Gridded data, such as wind, that dynamics can call: `wind(x[0], x[1])`. Time may be one of its axes.

    `fill` is its value off the grid and at masked nodes. "nearest" holds the values at the edge. Without one, both
    are errors.

    >>> Field(Grid([0], [2], 3), [0.0, 10.0, 0.0])(0.5)
    np.float64(5.0)
    """

    def __init__(self, grid: Grid, values: ArrayLike, fill: float | str | None = None) -> None:
        if isinstance(fill, str) and fill != "nearest":
            raise ReachError(f'fill={fill!r} is not known. Give a number, or "nearest".')
        is_number = fill is not None and not isinstance(fill, str)
        if np.ma.is_masked(values) and not is_number:
            raise ReachError("Some of the Field's values are masked. Give it the number that they stand for, as fill=.")
        samples: NDArray = np.array(np.ma.asarray(values, float).filled(fill if is_number else 0))
        if samples.shape != grid.shape or not np.isfinite(samples).all():
            raise ReachError(f"Give a Field finite values in its grid's shape {grid.shape}; these are {samples.shape}.")
        samples.flags.writeable = False  # solves remember what they have worked out from them

        def lookup(*coordinates: ArrayLike) -> NDArray:
            return _filled(grid, samples, [np.asarray(each, float) for each in coordinates], fill)

        self.grid = grid
        self.values = samples
        self.fill = fill
        self._lookup = lookup
        self._symbol = opaque("field", lookup, knots=tuple(tuple(axis.tolist()) for axis in grid.axes))
        self._symbol.periods = grid.periods

    def __call__(self, *coordinates: Any) -> Any:
        """The data interpolated at one coordinate for each of the grid's axes."""
        if len(coordinates) != self.grid.ndim:
            raise ReachError(f"This Field has {self.grid.ndim} axes. Call it with one argument for each.")
        if any(map(is_traced, coordinates)):
            return elementwise(self._symbol, *coordinates)
        return self._lookup(*coordinates)


def _filled(grid: Grid, samples: NDArray, coordinates: list[NDArray], fill: float | str | None) -> NDArray:
    """Interpolates, with `fill` off the grid."""
    if fill is None:
        try:
            return _interpolate(grid, samples, coordinates)
        except OffGridError as error:
            raise OffGridError(
                f"A Field is called off its grid, which spans {grid.lower} to {grid.upper}. Backward, the clock is "
                'negative. Enlarge its grid, or make it with Field(..., fill=) and a number or "nearest".'
            ) from error
    lines = [grid.subgrid([axis]) for axis in range(grid.ndim)]
    held = [line.nearest(along[..., None])[..., 0] for line, along in zip(lines, coordinates, strict=True)]
    found = _interpolate(grid, samples, held)
    if fill != "nearest":
        for line, along in zip(lines, coordinates, strict=True):
            found = np.where(line.contains(along[..., None]), found, fill)[()]
    return found


def _interpolate(grid: Grid, samples: NDArray, coordinates: list[NDArray]) -> NDArray:
    """Interpolates at coordinates that broadcast against each other.

    Where each varies along an axis of its own, as in a solve, it takes one axis at a time. That is far cheaper.
    """
    shape = np.broadcast_shapes(*(each.shape for each in coordinates))
    varying = [np.flatnonzero(np.array(each.shape[::-1]) > 1) for each in coordinates]  # counted from the last axis
    places = np.concatenate(varying).tolist()
    if not places or max(map(len, varying)) > 1 or len(set(places)) < len(places):
        return grid.interpolate(samples, np.stack(np.broadcast_arrays(*coordinates), axis=-1))
    for axis in np.argsort([each.size for each in coordinates], kind="stable"):
        along = coordinates[axis].ravel()
        count = grid.shape[axis]
        if np.array_equal(along, grid.axes[axis]):
            continue
        line = grid.subgrid([axis])
        first = line.cell_of(along[:, None])[:, 0]
        share = np.clip(((along - line.axes[0][first]) / line.spacing + 0.5) % count - 0.5, 0, 1)
        before, after = (np.moveaxis(samples.take(nodes, axis), axis, -1) for nodes in (first, (first + 1) % count))
        samples = np.moveaxis(before + share * (after - before), -1, axis)
    return samples.squeeze().transpose(np.argsort(places)[::-1]).reshape(shape)
