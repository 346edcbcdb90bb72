"""Interval arithmetic: bounds on a traced expression over a span of time, which no event in it can slip through."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy

from reach.errors import OffGridError

# A function that nothing is known of is taken to have no peak within so short a range of its argument.
_SMOOTH_WITHIN = 0.25
_MONOTONE: dict[Any, Callable[[Any], Any]] = {
    sympy.exp: np.exp,
    sympy.tanh: np.tanh,
    sympy.atan: np.arctan,
    sympy.sign: np.sign,
    sympy.floor: np.floor,
    sympy.ceiling: np.ceil,
    sympy.log: lambda value: np.log(np.maximum(value, 0)),
    sympy.asin: lambda value: np.arcsin(np.clip(value, -1, 1)),
    sympy.acos: lambda value: np.arccos(np.clip(value, -1, 1)),
}
_MONOTONE_UFUNCS = "sinh arcsinh arccosh arctanh cbrt exp2 expm1 log2 log10 log1p rint trunc erf erfc expit"


class Interval(NamedTuple):
    """Bounds, as numbers or arrays. Those of a condition are whether it is surely true, and whether it may be."""

    low: Any
    high: Any


def enclosure(expression: Any, given: Mapping[sympy.Symbol, Interval]) -> Interval:
    """Bounds on an expression while each symbol keeps to its `given` interval. They are infinite if none are known."""
    with np.errstate(all="ignore"):
        return _enclosure(expression, given)


def _enclosure(expression: Any, given: Mapping[sympy.Symbol, Interval]) -> Interval:
    if expression.is_Symbol:
        return given[expression]
    if expression in (sympy.true, sympy.false):
        return Interval(np.bool_(bool(expression)), np.bool_(bool(expression)))
    if expression.is_Atom:
        return Interval(np.float64(expression), np.float64(expression))
    if isinstance(expression, sympy.Piecewise):
        return _cases([(_enclosure(case, given), _enclosure(test, given)) for case, test in expression.args])
    if isinstance(expression, sympy.ITE):
        return _enclosure(expression.to_nnf(), given)
    return _applied(expression.func, [_enclosure(argument, given) for argument in expression.args])


def _applied(function: Any, arguments: list[Interval]) -> Interval:
    if function in _IN_EACH_BOUND:
        lows, highs = zip(*arguments, strict=True)
        return Interval(reduce(_IN_EACH_BOUND[function], lows), reduce(_IN_EACH_BOUND[function], highs))
    if function in _RULES:
        return _RULES[function](*arguments)
    if function in _MONOTONE:
        return _over(_MONOTONE[function], arguments)
    if getattr(function, "knots", ()):
        return _tabulated(function, arguments)
    numeric = getattr(function, "_imp_", None) or _numeric(function, len(arguments))
    if numeric.__name__ in _MONOTONE_UFUNCS.split():
        return _over(numeric, arguments)
    too_wide = reduce(np.logical_or, (high - low > _SMOOTH_WITHIN for low, high in arguments))
    return _unknown_where(too_wide, _over(numeric, arguments))


def _numeric(function: Any, count: int) -> Callable[..., Any]:
    symbols = sympy.symbols(f"a:{count}")
    return sympy.lambdify(symbols, function(*symbols), "numpy")


def _over(function: Callable[..., Any], candidates: Sequence[Sequence[Any]]) -> Interval:
    """The least and greatest of a function, over each choice of one candidate for each argument."""
    values = [function(*choice) for choice in itertools.product(*candidates)]
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _unknown_where(condition: Any, otherwise: Interval) -> Interval:
    return Interval(np.where(condition, -np.inf, otherwise.low), np.where(condition, np.inf, otherwise.high))


def _tabulated(function: Any, arguments: list[Interval]) -> Interval:
    """A table is linear between its knots. So where an interval holds at most one, three points bound it."""
    candidates: list[Sequence[Any]] = []
    too_wide: Any = False
    for axis, (low, high) in enumerate(arguments):
        if low is high:
            candidates.append([low])
            continue
        knots = np.array(function.knots[axis])
        period = getattr(function, "periods", {}).get(axis)
        if period:
            laps = np.floor((low - knots[0]) / period) * period
            low, high = low - laps, high - laps
            knots = np.concatenate([knots, knots + period])
        following = np.searchsorted(knots, low, "right")
        too_wide = too_wide | (np.searchsorted(knots, high) > following + 1)
        knot = np.clip(knots[np.minimum(following, len(knots) - 1)], low, high)
        candidates.append([np.nan_to_num(each) for each in (low, knot, high)])
    try:
        return _unknown_where(too_wide, _over(function._imp_, candidates))
    except OffGridError:  # the bounds on an argument may be wider than its true range
        return Interval(-np.inf, np.inf)


def _cases(cases: list[tuple[Interval, Interval]]) -> Interval:
    """Bounds on the first of some values whose condition holds."""
    low: Any = np.inf
    high: Any = -np.inf
    undecided: Any = np.True_
    for value, (surely, maybe) in cases:
        low = np.where(undecided & maybe, np.fmin(low, value.low), low)
        high = np.where(undecided & maybe, np.fmax(high, value.high), high)
        undecided = undecided & ~surely
    return Interval(low, high)


def _magnitude(value: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(value.low, -value.high), 0), np.maximum(-value.low, value.high))


def _power(base: Interval, exponent: Interval) -> Interval:
    nearest_zero = np.clip(0, base.low, base.high)
    has_pole = (nearest_zero == 0) & (exponent.low < 0)
    return _unknown_where(has_pole, _over(np.power, [(*base, nearest_zero), exponent]))


def _passes(angle: Interval, phase: float, period: float) -> Any:
    """Whether an interval holds `phase` plus some whole number of periods."""
    return np.floor((angle.high - phase) / period) >= np.ceil((angle.low - phase) / period)


def _cosine(angle: Interval) -> Interval:
    low, high = _over(np.cos, [angle])
    return Interval(
        np.where(_passes(angle, np.pi, 2 * np.pi), -1, low), np.where(_passes(angle, 0, 2 * np.pi), 1, high)
    )


def _bearing(y: Interval, x: Interval) -> Interval:
    on_cut = (x.low <= 0) & (y.low < 0) & (y.high >= 0)
    low, high = _over(np.arctan2, [y, x])
    return Interval(np.where(on_cut, -np.pi, low), np.where(on_cut, np.pi, high))


def _less(left: Interval, right: Interval) -> Interval:
    return Interval(left.high < right.low, left.low < right.high)


def _negation(condition: Interval) -> Interval:
    return Interval(~condition.high, ~condition.low)


def _unequal(left: Interval, right: Interval) -> Interval:
    return _applied(sympy.Or, [_less(left, right), _less(right, left)])


# These rise with each argument, so they apply to the lower bounds and to the upper.
_IN_EACH_BOUND: dict[Any, Callable[[Any, Any], Any]] = {
    sympy.Add: np.add,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
    sympy.And: np.logical_and,
    sympy.Or: np.logical_or,
}
_RULES: dict[Any, Any] = {
    sympy.Mul: lambda *factors: reduce(lambda left, right: _over(np.multiply, [left, right]), factors),
    sympy.Pow: _power,
    sympy.Abs: _magnitude,
    sympy.cos: _cosine,
    sympy.sin: lambda angle: _cosine(Interval(angle.low - np.pi / 2, angle.high - np.pi / 2)),
    sympy.tan: lambda angle: _unknown_where(_passes(angle, np.pi / 2, np.pi), _over(np.tan, [angle])),
    sympy.atan2: _bearing,
    sympy.Not: _negation,
    sympy.Lt: _less,
    sympy.Gt: lambda left, right: _less(right, left),
    sympy.Ge: lambda left, right: _negation(_less(left, right)),
    sympy.Le: lambda left, right: _negation(_less(right, left)),
    sympy.Ne: _unequal,
    sympy.Eq: lambda left, right: _negation(_unequal(left, right)),
}
