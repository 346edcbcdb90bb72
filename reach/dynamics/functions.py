"""Mathematics for dynamics: each function takes traced values, numbers and arrays alike."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError
from reach.grid import Grid


def _is_traced(*arguments: Any) -> bool:
    return any(isinstance(argument, sympy.Basic) for argument in arguments)


def _either(symbolic: Callable[..., Any], numeric: Callable[..., Any]) -> Callable[..., Any]:
    """A function that calls `symbolic` on traced values, and `numeric` on numbers."""

    def function(*arguments: Any) -> Any:
        if any(isinstance(argument, np.ndarray) and argument.dtype == object for argument in arguments):
            return np.frompyfunc(function, len(arguments), 1)(*arguments)
        return symbolic(*arguments) if _is_traced(*arguments) else numeric(*arguments)

    function.__name__ = numeric.__name__
    function.__doc__ = f"`numpy.{numeric.__name__}` that can be traced."
    return function


sin = _either(sympy.sin, np.sin)
cos = _either(sympy.cos, np.cos)
tan = _either(sympy.tan, np.tan)
arcsin = _either(sympy.asin, np.arcsin)
arccos = _either(sympy.acos, np.arccos)
arctan = _either(sympy.atan, np.arctan)
arctan2 = _either(sympy.atan2, np.arctan2)
tanh = _either(sympy.tanh, np.tanh)
exp = _either(sympy.exp, np.exp)
log = _either(sympy.log, np.log)
sqrt = _either(sympy.sqrt, np.sqrt)
sign = _either(sympy.sign, np.sign)
minimum = _either(sympy.Min, np.minimum)
maximum = _either(sympy.Max, np.maximum)
clip = _either(lambda value, low, high: sympy.Min(sympy.Max(value, low), high), np.clip)
where = _either(lambda condition, yes, no: sympy.Piecewise((yes, condition), (no, True)), np.where)


class Field:
    """Gridded data, such as wind, that dynamics can call: `wind(x[0], x[1])`. Time may be one of its axes.

    >>> Field(Grid([0], [2], 3), [0.0, 10.0, 0.0])(0.5)
    np.float64(5.0)
    """

    _serial = itertools.count()

    def __init__(self, grid: Grid, values: ArrayLike) -> None:
        samples = np.array(values, float)
        if samples.shape != grid.shape or not np.isfinite(samples).all():
            raise ReachError(f"Give a Field finite values in its grid's shape {grid.shape}; these are {samples.shape}.")

        def lookup(*coordinates: ArrayLike) -> NDArray:
            return _interpolate(grid, samples, [np.asarray(each, float) for each in coordinates])

        self.grid = grid
        self.values = samples
        self._lookup = lookup
        # lambdify finds the numeric form under `_imp_`.
        self._symbol = sympy.Function(f"field{next(self._serial)}", real=True, _imp_=staticmethod(lookup))

    def __call__(self, *coordinates: Any) -> Any:
        """The data interpolated at one coordinate for each of the grid's axes."""
        if len(coordinates) != self.grid.ndim:
            raise ReachError(f"This Field has {self.grid.ndim} axes. Call it with one argument for each.")
        return self._symbol(*coordinates) if _is_traced(*coordinates) else self._lookup(*coordinates)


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
