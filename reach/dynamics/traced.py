"""The values that dynamics are called with while they are traced. They act as numbers do, and record an expression.

Whatever they cannot record raises `TypeError`, so that no Python is ever taken for something else.
"""

import operator
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partialmethod, reduce
from typing import Any

import numpy as np
import sympy
from numpy.lib.mixins import NDArrayOperatorsMixin

from reach.dynamics import operations

_MOST_PATHS = 256
# NumPy applies these to an array of objects by calling each object's method of the same name.
_METHODS = (
    "sin cos tan arcsin arccos arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh exp exp2 expm1 log log2 log10 "
    "log1p sqrt cbrt hypot fabs rint deg2rad rad2deg radians degrees conjugate"
)


class Traced(NDArrayOperatorsMixin):
    """A number or a condition that depends on the states, the inputs or the time, as a SymPy `expression`."""

    __hash__ = None  # type: ignore[assignment]  # a lookup in a dict would silently miss
    _op_priority = 100.0  # makes SymPy leave mixed arithmetic to this class

    def __init__(self, expression: Any) -> None:
        self.expression = expression

    def __repr__(self) -> str:
        return str(self.expression)

    def _sympy_(self) -> Any:
        return self.expression

    def __bool__(self) -> bool:
        condition = operations.as_condition(self.expression)
        if condition in (sympy.true, sympy.false):
            return bool(condition)
        return _path.get().decide(condition)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)

    def __floor__(self) -> "Traced":
        return self._apply(np.floor)

    def __ceil__(self) -> "Traced":
        return self._apply(np.ceil)

    def __round__(self, digits: int = 0) -> "Traced":
        return (self * 10**digits)._apply(np.rint) / 10**digits

    def _apply(self, ufunc: np.ufunc, *others: Any) -> "Traced":
        return ufunc(self, *others)

    @property
    def real(self) -> "Traced":
        """Itself, as for a float."""
        return self

    def astype(self, _kind: type) -> "Traced":
        """A condition as 1 or 0."""
        if not operations.is_condition(self.expression) and np.dtype(_kind).kind != "f":
            raise TypeError("a traced number is always a float")
        return Traced(operations.as_number(self.expression))


for _name in _METHODS.split():
    setattr(Traced, _name, partialmethod(Traced._apply, getattr(np, _name)))
# As for floats, `a += b` makes a new value.
for _name in "add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "xor":
    setattr(Traced, f"__i{_name}__", getattr(Traced, f"__{_name}__"))


class TracedArray(np.ndarray):
    """An array of traced values and plain numbers."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return _function(function, arguments, options)


def traced_array(entries: Sequence[Any]) -> TracedArray:
    """A vector of expressions and numbers, as dynamics get it."""
    values = [Traced(entry) if isinstance(entry, sympy.Basic) else entry for entry in entries]
    return np.array(values, object).view(TracedArray)


def is_traced(value: Any) -> bool:
    """Whether a value is traced, or is an array that may hold such values."""
    return isinstance(value, Traced | sympy.Basic) or (isinstance(value, np.ndarray) and value.dtype == object)


def expression_of(value: Any) -> Any:
    """A number or a traced value, as SymPy holds it."""
    if isinstance(value, Traced):
        return value.expression
    if np.ma.is_masked(value):
        raise TypeError("a masked entry has no value")
    return sympy.sympify(value.item() if isinstance(value, np.ndarray | np.generic) else value, strict=True)


def elementwise(symbolic: Callable[..., Any], *arguments: Any) -> Any:
    """Applies a function of expressions to traced values, or to each entry of arrays of them."""
    if any(np.ma.is_masked(argument) for argument in arguments):
        raise TypeError("a masked entry has no value")
    if not any(isinstance(argument, np.ndarray | list | tuple) for argument in arguments):
        return Traced(symbolic(*map(expression_of, arguments)))
    entries = np.broadcast(*(np.asarray(argument, object) for argument in arguments))
    results = [elementwise(symbolic, *each) for each in entries]
    return traced_array(results).reshape(entries.shape)[()]


def _plain(value: Any) -> Any:
    """A value that NumPy will treat as an ordinary array of objects."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return np.asarray(value, object) if isinstance(value, Traced | TracedArray) else value


def _wrapped(result: Any) -> Any:
    if isinstance(result, np.ndarray) and result.dtype == object:
        return result.view(TracedArray) if result.ndim else result.item()
    return result


def _ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Any], options: dict[str, Any]) -> Any:
    outputs = options.pop("out", ())
    if method == "__call__" and not ufunc.signature and not options:
        result = elementwise(lambda *each: operations.applied(ufunc, *each), *inputs)
    elif method == "reduce" and inputs[0].ndim == 1 and inputs[0].size and _reduces_plainly(options):
        result = reduce(ufunc, inputs[0])
    else:
        result = _wrapped(getattr(ufunc, method)(*_plain(inputs), **options))
    for output in outputs:
        output[...] = result
        return output
    return result


def _reduces_plainly(options: dict[str, Any]) -> bool:
    return not options.get("keepdims") and "initial" not in options and options.get("where", True) is True


def _function(function: Any, arguments: Sequence[Any], options: dict[str, Any]) -> Any:
    if function in _FUNCTIONS:
        return _FUNCTIONS[function](*arguments, **options)
    return _wrapped(function._implementation(*_plain(arguments), **options))


def _clip(value: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for bound, limit in (a_min, np.maximum), (min, np.maximum), (a_max, np.minimum), (max, np.minimum):
        if bound is not None:
            value = limit(value, bound)
    return value


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    nodes, values = (tuple(np.asarray(each, float).tolist()) for each in (xp, fp))
    return elementwise(operations.interpolation(nodes, values, left=left, right=right, period=period), x)


def _inverse(matrix: Any) -> TracedArray:
    """By the adjugate, which needs no pivot that might be zero somewhere."""
    square = sympy.Matrix([[expression_of(entry) for entry in row] for row in matrix])
    return traced_array(list(square.adjugate() / square.det("berkowitz"))).reshape(square.shape).view(TracedArray)


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: lambda condition, yes, no: elementwise(operations.choice, condition, yes, no),
    np.clip: _clip,
    np.interp: _interp,
    np.linalg.inv: _inverse,
    np.linalg.solve: lambda matrix, vector: operator.matmul(_inverse(matrix), vector),
}


@dataclass
class _Path:
    """One way through a function's `if`s: the `answers` that it gives to the `conditions` that it meets."""

    answers: list[bool]
    conditions: list[Any] = field(default_factory=list)

    def decide(self, condition: Any) -> bool:
        if condition not in self.conditions:
            self.conditions.append(condition)
        if len(self.conditions) > len(self.answers):
            self.answers.append(True)
        if len(self.answers) > _MOST_PATHS // 8:
            raise TypeError("a loop or a chain of conditions depends on the state")
        return self.answers[self.conditions.index(condition)]


_path: ContextVar[_Path] = ContextVar("path")


def on_every_path(function: Callable[[], list[sympy.Expr]]) -> list[sympy.Expr]:
    """The expressions that a function returns, whichever way its `if`s go. It is called once for each way."""
    calls = 0

    def explore(given: list[bool]) -> list[sympy.Expr]:
        nonlocal calls
        calls += 1
        if calls > _MOST_PATHS:
            raise TypeError(f"there are over {_MOST_PATHS} ways through its conditions")
        path = _Path(list(given))
        token = _path.set(path)
        try:
            results = function()
        finally:
            _path.reset(token)
        for place in reversed(range(len(given), len(path.answers))):
            others = explore([*path.answers[:place], False])
            pairs = zip(results, others, strict=True)
            results = [yes if yes == no else operations.choice(path.conditions[place], yes, no) for yes, no in pairs]
        return results

    return explore([])
