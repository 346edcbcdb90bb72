"""The clock times that steps must land on, so that nothing which the dynamics do in time is skipped."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray

from reach.dynamics.game import TIME, Game, Template, parameter_symbols, state_symbols
from reach.dynamics.intervals import Interval, enclosure
from reach.errors import ReachError
from reach.grid import Grid

# Between two marks, a term may change by this share of its range, or else of its magnitude.
_SHARE_OF_RANGE = 0.2
_SHARE_OF_MAGNITUDE = 0.05
# A span is flat if the term changes by less than this share of what it may.
_FLAT = 0.01
# So many halvings place a jump to within a ten-millionth of the horizon.
_HALVINGS = 24
_MOST_SPANS = 400_000
_MOST_PROBES = 512
_ENTRIES_AT_ONCE = 500_000


class TooFastError(ReachError):
    """Dynamics that change too often within the horizon to be followed."""


def table_times(game: Game, first: float, last: float) -> NDArray:
    """The clock times between two, at which a table that the dynamics read by the time has a node."""
    numbers = dict(zip(parameter_symbols(len(game.values)), map(sympy.Float, game.values), strict=True))
    found = [np.empty(0)]
    for call in _table_calls(game.template):
        for axis, knots in enumerate(call.func.knots):
            argument = call.args[axis].xreplace(numbers)
            slope = argument.diff(TIME) if argument.free_symbols == {TIME} and argument.is_polynomial(TIME) else None
            if slope is None or not slope.is_number:
                continue
            times = (np.array(knots) - float(argument.subs(TIME, 0))) / float(slope)
            if period := getattr(call.func, "periods", {}).get(axis):
                lap = abs(period / float(slope))
                laps = np.arange(math.floor(first / lap), math.ceil(last / lap))
                times = np.add.outer(times % lap, laps * lap).ravel()
            found.append(times)
    times = np.unique(np.concatenate(found))
    slack = 1e-9 * (last - first)
    return times[(times > first + slack) & (times < last - slack)]


@lru_cache(maxsize=32)
def time_marks(game: Game, grid: Grid | None, first: float, last: float) -> NDArray:
    """Clock times from `first` to `last`, between which every term of the dynamics changes only gently.

    Spans are halved until interval arithmetic shows that. It looks at up to 512 of the grid's nodes, and without a grid
    at the origin. Raises `TooFastError` if there would be too many.
    """
    knots = np.concatenate([[first], table_times(game, first, last), [last]])
    marks = [_Term(term, game, grid).marks(knots) for term in _clock_terms(game.template)]
    return np.unique(np.concatenate([knots, *marks]))


@lru_cache(maxsize=64)
def _clock_terms(template: Template) -> set[sympy.Expr]:
    """The functions of time that the rates are sums and products of."""

    def within(expression: sympy.Expr) -> Iterator[sympy.Expr]:
        if expression.is_Add or expression.is_Mul:
            for argument in expression.args:
                yield from within(argument)
        elif expression != TIME and expression.has(TIME):
            yield expression

    return {found for branch in template.every_branch for term in branch.terms for found in within(term)}


def _table_calls(template: Template) -> set[Any]:
    calls = (call for term in _clock_terms(template) for call in term.atoms(sympy.Function))
    return {call for call in calls if getattr(call.func, "knots", ())}


class _Term:
    """One function of time in the dynamics, at some nodes of the grid."""

    def __init__(self, expression: sympy.Expr, game: Game, grid: Grid | None) -> None:
        symbols = state_symbols(game.ndim)
        axes = [axis for axis, symbol in enumerate(symbols) if expression.has(symbol)]
        states = np.zeros((1, game.ndim))
        if axes and grid:
            own = grid.subgrid(axes)
            nodes = own.states.reshape(-1, own.ndim) if own.size <= _MOST_PROBES else own.probes(_MOST_PROBES)
            states = np.zeros((len(nodes), game.ndim))
            states[:, axes] = nodes
        fixed = zip([*symbols, *parameter_symbols(len(game.values))], [*states.T, *game.values], strict=True)
        self._given = {symbol: Interval(value, value) for symbol, value in fixed}
        self._expression = expression
        self._numeric = _numeric(game.template, expression)
        self._spans_at_once = _ENTRIES_AT_ONCE // len(states)
        # The least and the greatest value seen so far, at each node.
        self._least = np.full(len(states), np.nan)
        self._greatest = np.full(len(states), np.nan)

    def marks(self, knots: NDArray) -> NDArray:
        """The times that this term needs besides the `knots`, which begin and end the span."""
        starts, ends = knots[:-1], knots[1:]
        self._look_at(knots)
        if getattr(self._expression.func, "knots", ()) and self._linear_between_knots():
            return np.empty(0)
        changing = []
        for halvings in range(_HALVINGS + 1):
            self._look_at(starts + 0.382 * (ends - starts))  # off the middle, which a period may share with the ends
            change = self._change(starts, ends)
            allowed = self._allowed_change()
            rough = (change > allowed) & (halvings < _HALVINGS)
            kept = ~rough & (change > _FLAT * allowed)
            changing += [starts[kept], ends[kept]]
            middles = (starts[rough] + ends[rough]) / 2
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
            if len(starts) > _MOST_SPANS:
                raise TooFastError(
                    f"The dynamics' term {self._expression} changes too often within the horizon to be followed. "
                    "Shorten the horizon, bound the term as a disturbance, or give a max_step that resolves it."
                )
            if not len(starts):
                break
        return np.concatenate(changing)

    def _linear_between_knots(self) -> bool:
        """Whether this is a table that is read by the time itself, so that its knots say everything."""
        return all(argument == TIME for argument in self._expression.args if argument.has(TIME))

    def _batches(self, count: int) -> list[slice]:
        return [slice(start, start + self._spans_at_once) for start in range(0, count, self._spans_at_once)]

    def _look_at(self, times: NDArray) -> None:
        for batch in self._batches(len(times)):
            (values,) = self._numeric(times[batch, None], *(interval.low for interval in self._given.values()))
            finite = np.where(np.isfinite(values), values, np.nan)
            self._least = np.fmin(self._least, np.fmin.reduce(finite))
            self._greatest = np.fmax(self._greatest, np.fmax.reduce(finite))

    def _allowed_change(self) -> float:
        ranges = _SHARE_OF_RANGE * (self._greatest - self._least)
        magnitudes = _SHARE_OF_MAGNITUDE * np.abs([self._least, self._greatest])
        return float(np.nan_to_num([ranges, *magnitudes]).max())

    def _change(self, starts: NDArray, ends: NDArray) -> NDArray:
        """For each span, the most that the term can change in it at any node where it has a value."""
        changes = []
        for batch in self._batches(len(starts)):
            span = Interval(starts[batch, None], ends[batch, None])
            low, high = enclosure(self._expression, {**self._given, TIME: span})
            with np.errstate(invalid="ignore"):
                widths = np.where(np.isnan(self._least), 0, np.nan_to_num(high - low + 0 * span.low))
            changes.append(widths.max(axis=1))
        return np.concatenate(changes)


@lru_cache(maxsize=128)
def _numeric(template: Template, expression: sympy.Expr) -> Any:
    return template.vectorised([expression])
