"""Splits traced expressions into tables that NumPy fills, and the sums and products that the kernel forms of them.

Every number, sine and gridded field ends up in a table over only the axes it depends on. So the kernel calls no
library function, and one compilation serves all parameters and grids.
"""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from reach.dynamics.game import Game, Template, state_symbols
from reach.errors import ReachError
from reach.grid import Grid
from reach.kernel.layout import SLACK, Layout
from reach.kernel.program import Value

# A sum whose terms are this many times its size would lose too many digits in the kernel.
_MOST_CANCELLATION = 100
_PROBES = 64


class Coefficients:
    """The tables of one kernel: which there are, over which axes, and their numbers on a grid.

    The first are scalars that the solve supplies: the inverse spacing of each axis, then the discount.
    """

    def __init__(self, template: Template, whole_sums: frozenset[sympy.Expr]) -> None:
        ndim = template.ndim
        self._template = template
        self._whole_sums = whole_sums
        self._symbols = state_symbols(ndim)
        self._expressions: list[sympy.Expr] = []
        self._known: dict[sympy.Expr, Value] = {}
        self.axes: list[tuple[int, ...]] = [()] * (ndim + 1)
        *self.inverse_spacing, self.discount = (Value("table", index) for index in range(ndim + 1))

    def value(self, expression: sympy.Expr) -> Value:
        """How the kernel gets an expression: from one table, or as the sum or product of several smaller ones."""
        axes = self._axes_of(expression)
        if len(axes) < 2 or not (expression.is_Add or expression.is_Mul) or expression in self._whole_sums:
            return self._table(expression, axes)

        parts_by_axes = defaultdict(list)
        for part in expression.args:
            parts_by_axes[self._axes_of(part)].append(part)
        values: list[Value] = []
        for shared_axes, parts in parts_by_axes.items():
            if len(shared_axes) > 1:
                values += [self.value(part) for part in parts]
            else:
                values.append(self.value(expression.func(*parts)))
        return reduce(operator.add if expression.is_Add else operator.mul, values)

    def offsets(self, shape: tuple[int, ...]) -> NDArray:
        """Where each table starts, followed by their total length."""
        return _offsets(tuple(self.axes), shape)

    def fill(
        self,
        grid: Grid,
        layout: Layout,
        parameters: tuple[float, ...],
        discount: float,
        times: Sequence[float] | NDArray = (0.0,),
    ) -> NDArray:
        """All tables end to end, in a row for each time."""
        offsets = self.offsets(grid.shape)
        rows = np.zeros((len(times), offsets[-1] + SLACK), layout.dtype)
        rows[:, : grid.ndim + 1] = [*(1 / grid.spacing), discount]
        entries = self._numeric(np.reshape(times, (-1,) + (1,) * grid.ndim), *grid.coordinates, *parameters)
        for index, entry in enumerate(entries, grid.ndim + 1):
            shape = [count if axis in self.axes[index] else 1 for axis, count in enumerate(grid.shape)]
            table = layout.inner_last(np.broadcast_to(entry, (len(times), *shape)))
            if not np.abs(table).max() <= np.finfo(layout.dtype).max:
                raise ReachError(
                    f"The dynamics' term {self._expressions[index - grid.ndim - 1]} is NaN or infinite on the grid. "
                    "Move the grid off the singularity, or guard the term with reach.maximum."
                )
            rows[:, offsets[index] : offsets[index + 1]] = table.reshape(len(times), -1)
        return rows

    @cached_property
    def _numeric(self) -> Callable[..., list[Any]]:
        return self._template.vectorised(self._expressions)

    def _axes_of(self, expression: sympy.Expr) -> tuple[int, ...]:
        present = expression.free_symbols
        return tuple(axis for axis, symbol in enumerate(self._symbols) if symbol in present)

    def _table(self, expression: sympy.Expr, axes: tuple[int, ...]) -> Value:
        # Numbers that happen to be equal stay apart, or they would call for a kernel of their own.
        if expression.is_Number or expression not in self._known:
            self._known[expression] = Value("table", len(self.axes))
            self._expressions.append(expression)
            self.axes.append(axes)
        return self._known[expression]


@lru_cache(maxsize=128)
def _offsets(table_axes: tuple[tuple[int, ...], ...], shape: tuple[int, ...]) -> NDArray:
    return np.cumsum([0, *(math.prod(shape[axis] for axis in axes) for axes in table_axes)])


@lru_cache(maxsize=128)
def cancelling_sums(game: Game, grid: Grid, start: float, end: float) -> frozenset[sympy.Expr]:
    """The sums whose terms nearly cancel on the grid between two clock times, as they do far from the origin.

    NumPy must form those in double precision.
    """
    found = set()
    for total, terms_of in _sums(game.template):
        times = np.linspace(start, end, _PROBES)
        terms = np.array(np.broadcast_arrays(*terms_of(times, *grid.probes(_PROBES).T, *game.values), times)[:-1])
        if np.abs(terms).max() > _MOST_CANCELLATION * np.abs(terms.sum(axis=0)).max():
            found.add(total)
    return frozenset(found)


@lru_cache(maxsize=64)
def _sums(template: Template) -> list[tuple[sympy.Expr, Callable[..., list[Any]]]]:
    """Each sum that might be taken apart, and a function that gives its terms."""
    pending = [term for branch in template.every_branch for term in branch.terms]
    sums = {}
    while pending:
        expression = pending.pop()
        if expression.is_Add or expression.is_Mul:
            pending += expression.args
        if expression.is_Add and expression not in sums and expression.has(*state_symbols(template.ndim)):
            sums[expression] = template.vectorised(expression.args)
    return list(sums.items())
