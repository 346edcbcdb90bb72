"""What each of NumPy's functions means for SymPy expressions."""

import operator
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import Any

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

# Nodes such as 0.1 + 0.2 must still equal the 0.3 that a user wrote.
_EQUAL_WITHIN = 1e-12
_serial = count()


def opaque(name: str, numeric: Callable[..., Any], knots: tuple[tuple[float, ...], ...] = ()) -> Any:
    """A symbolic function that SymPy knows nothing of, and that `numeric` evaluates on arrays.

    If it interpolates in a table, `knots` has the table's nodes along each argument.
    """
    # lambdify finds the numeric form under `_imp_`.
    return sympy.Function(f"{name}{next(_serial)}", real=True, _imp_=staticmethod(numeric), knots=knots)


def is_condition(expression: Any) -> bool:
    """Whether an expression is true or false, and not a number."""
    return isinstance(expression, Boolean) and not isinstance(expression, sympy.Expr)


def as_number(expression: Any) -> sympy.Expr:
    """A condition counts as 1 or 0, as in Python."""
    return sympy.Piecewise((1, expression), (0, True)) if is_condition(expression) else expression


def as_condition(expression: Any) -> Boolean:
    """A number counts as true unless it is 0, as in Python."""
    return expression if is_condition(expression) else sympy.Ne(expression, 0)


def choice(condition: Any, yes: Any, no: Any) -> sympy.Expr:
    """`yes` where the condition holds, and `no` elsewhere."""
    return sympy.Piecewise((as_number(yes), as_condition(condition)), (as_number(no), True))


def _equal(left: sympy.Expr, right: sympy.Expr) -> Boolean:
    return sympy.Abs(left - right) <= _EQUAL_WITHIN * sympy.Abs(right)


_OF_NUMBERS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": lambda left, right: sympy.floor(left / right),
    "remainder": lambda left, right: left - right * sympy.floor(left / right),
    "power": operator.pow,
    "float_power": operator.pow,
    "negative": operator.neg,
    "positive": operator.pos,
    "conjugate": operator.pos,
    "square": lambda value: value**2,
    "reciprocal": lambda value: 1 / value,
    "absolute": sympy.Abs,
    "fabs": sympy.Abs,
    "sign": sympy.sign,
    "floor": sympy.floor,
    "ceil": sympy.ceiling,
    "sqrt": sympy.sqrt,
    "hypot": lambda left, right: sympy.sqrt(left**2 + right**2),
    "exp": sympy.exp,
    "log": sympy.log,
    "sin": sympy.sin,
    "cos": sympy.cos,
    "tan": sympy.tan,
    "tanh": sympy.tanh,
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
    "arctan2": sympy.atan2,
    "deg2rad": lambda angle: angle * (np.pi / 180),
    "radians": lambda angle: angle * (np.pi / 180),
    "rad2deg": lambda angle: angle * (180 / np.pi),
    "degrees": lambda angle: angle * (180 / np.pi),
    "minimum": sympy.Min,
    "maximum": sympy.Max,
    "fmin": sympy.Min,
    "fmax": sympy.Max,
    "clip": lambda value, low, high: sympy.Min(sympy.Max(value, low), high),
    "heaviside": lambda value, at_zero: sympy.Piecewise((0, value < 0), (1, value > 0), (at_zero, True)),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": _equal,
    "not_equal": lambda left, right: sympy.Not(_equal(left, right)),
}
_OF_CONDITIONS: dict[str, Callable[..., Any]] = {
    "logical_and": sympy.And,
    "logical_or": sympy.Or,
    "logical_not": sympy.Not,
    "logical_xor": lambda left, right: (left & ~right) | (right & ~left),
}
_BITWISE = {
    "bitwise_and": "logical_and",
    "bitwise_or": "logical_or",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}


def applied(ufunc: np.ufunc, *arguments: Any) -> Any:
    """The expression for one of NumPy's or SciPy's element-wise functions of some expressions."""
    name = ufunc.__name__
    if name in _BITWISE and not all(map(is_condition, arguments)):
        raise TypeError("&, |, ^ and ~ join conditions, each in its own brackets: (x[0] > 0) & (x[1] < 1)")
    name = _BITWISE.get(name, name)
    if name in _OF_CONDITIONS:
        return _OF_CONDITIONS[name](*map(as_condition, arguments))
    if name in _OF_NUMBERS:
        return _OF_NUMBERS[name](*map(as_number, arguments))
    if ufunc.nout != 1 or not any(types.endswith("->d") for types in ufunc.types):
        raise TypeError(f"{name} does not return one real number")
    return _opaque_ufunc(ufunc)(*map(as_number, arguments))


@cache
def _opaque_ufunc(ufunc: np.ufunc) -> Any:
    return opaque(f"{ufunc.__name__}_", ufunc)


@cache
def interpolation(nodes: tuple[float, ...], values: tuple[float, ...], **options: Any) -> Any:
    """`numpy.interp` in one table, as a symbolic function."""
    knots = () if options.get("period") else (nodes,)
    return opaque("interp", lambda where: np.interp(where, nodes, values, **options), knots)
