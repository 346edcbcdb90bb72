"""Runs the user's Python function on symbols and brings the result into the form of a `Template`."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import sympy

from reach.dynamics.game import CONTROL, DISTURBANCE, TIME, Branch, Push, Template, Vector, state_symbols
from reach.dynamics.inputs import Choice, InputSet, Round
from reach.dynamics.operations import as_number
from reach.dynamics.traced import Traced, expression_of, on_every_path, traced_array
from reach.errors import ReachError, TracingError

Dynamics = Callable[[Any, Any, Any, Any], Any]
Factors = list[Round | Choice]

HOW_TO_TRACE = (
    "Use numpy.sin or reach.sin and the like in place of the math module's, reach.where(condition, a, b) in place of a "
    "loop or a lookup by the state, and reach.Field for tables. Build arrays with numpy.array([...]) or "
    "numpy.zeros_like(x), without dtype=float."
)
_ZERO = sympy.Integer(0)


class _InputBall(NamedTuple):
    """A ball of one player's inputs, with the symbols that stand for them."""

    player: int
    slots: tuple[int, ...]
    radius: sympy.Expr
    symbols: tuple[sympy.Symbol, ...]


class _Recorded(NamedTuple):
    """What the dynamics return for one pair of finite choices, with the running cost last."""

    rates: Vector
    centers: tuple[Vector, Vector]
    balls: tuple[_InputBall, ...]


def trace(rates: Dynamics, ndim: int, sets: Sequence[InputSet | None], parameters: int = 0) -> Template:
    """The template of some `rates`, which end with the running cost. `sets` is the control's and the disturbance's.

    Functions that record alike get the same template, and with it all that was compiled for it.
    Raises `TracingError`, with the remedy, for Python that has no such form.
    """
    with explained():
        controls, disturbances = (_options(_factors(part, ndim)) for part in sets)
        recorded = tuple(tuple(_record(rates, ndim, (u, d)) for d in disturbances) for u in controls)
    return _template(recorded, ndim, parameters)


@contextmanager
def explained() -> Iterator[None]:
    """Turns what a user's function raises on traced values into a `TracingError`."""
    try:
        yield
    except ReachError:
        raise
    except IndexError as error:
        raise TracingError(
            f"The dynamics index past the end of x, u or d, or by a state ({error}). Check ndim and the sizes of the "
            "input sets. For a table, use reach.Field."
        ) from error
    except (TypeError, AttributeError, ValueError, NotImplementedError) as error:
        raise TracingError(f"The dynamics cannot be traced ({error}). {HOW_TO_TRACE}") from error


@lru_cache(maxsize=64)
def _template(recorded: tuple[tuple[_Recorded, ...], ...], ndim: int, parameters: int) -> Template:
    branches = tuple(tuple(map(_branch, row)) for row in recorded)
    for row in branches:
        if len({tuple(push for push in branch.pushes if push.player == CONTROL) for branch in row}) > 1:
            raise TracingError(
                "A finite disturbance changes the effect of a continuous control, so the control would have to know "
                "it in advance. Give the control as a reach.Finite set too."
            )
    return Template(ndim, branches, parameters)


def _factors(inputs: InputSet | None, ndim: int) -> Factors:
    """An input set's factors, with their centres and radii as expressions."""
    if inputs is None:
        return []
    factors: Factors = []

    def numbers() -> list[sympy.Expr]:
        factors[:] = inputs.factors(traced_array(state_symbols(ndim)), Traced(TIME))
        balls = (factor for factor in factors if isinstance(factor, Round))
        return [_expression(entry) for ball in balls for entry in (*ball.center, ball.radius)]

    merged = iter(on_every_path(numbers))
    return [
        Round(tuple(next(merged) for _ in factor.center), next(merged)) if isinstance(factor, Round) else factor
        for factor in factors
    ]


def _options(factors: Factors) -> list[Factors]:
    """Every way of fixing each finite factor at one of its points."""
    alternatives: list[Factors] = [
        [Choice((point,)) for point in factor.points] if isinstance(factor, Choice) else [factor] for factor in factors
    ]
    return [list(option) for option in itertools.product(*alternatives)]


def _record(rates: Dynamics, ndim: int, options: tuple[Factors, Factors]) -> _Recorded:
    """Calls the rates with each player's finite inputs fixed, and symbols for the rest."""
    inputs: tuple[list[Any], list[Any]] = [], []
    centers: tuple[list[Any], list[Any]] = [], []
    balls = []
    for player, letter in (CONTROL, "u"), (DISTURBANCE, "d"):
        for factor in options[player]:
            if isinstance(factor, Choice):
                (point,) = factor.points
                inputs[player].extend(point)
                centers[player].extend(map(_expression, point))
                continue
            first_slot = len(inputs[player])
            slots = tuple(range(first_slot, first_slot + len(factor.center)))
            symbols = tuple(sympy.Symbol(f"{letter}[{slot}]", real=True) for slot in slots)
            inputs[player].extend(symbols)
            centers[player].extend(factor.center)
            balls.append(_InputBall(player, slots, factor.radius, symbols))

    def once() -> list[sympy.Expr]:
        x, u, d = map(traced_array, (state_symbols(ndim), *inputs))
        return [_expression(rate) for rate in rates(x, u, d, Traced(TIME))]

    return _Recorded(tuple(on_every_path(once)), (tuple(centers[CONTROL]), tuple(centers[DISTURBANCE])), tuple(balls))


def _branch(recorded: _Recorded) -> Branch:
    """Parts the rates into a drift, and a push for each ball of inputs."""
    center_of = {
        symbol: recorded.centers[ball.player][slot]
        for ball in recorded.balls
        for slot, symbol in zip(ball.slots, ball.symbols, strict=True)
    }
    rows = [_affine(rate, set(center_of)) for rate in recorded.rates]
    drift = tuple(sympy.Add(*(weight * center_of.get(key, 1) for key, weight in row.items())) for row in rows)
    pushes = []
    for ball in recorded.balls:
        columns = tuple(tuple(ball.radius * row.get(symbol, _ZERO) for row in rows) for symbol in ball.symbols)
        pushes.append(Push(ball.player, ball.slots, ball.radius, columns))
    return Branch(recorded.centers, drift, tuple(push for push in pushes if push.rows))


def _expression(value: Any) -> sympy.Expr:
    """A number or a traced value as a finite SymPy expression."""
    expression = as_number(expression_of(value))
    if not isinstance(expression, sympy.Expr):
        raise TypeError(f"{value} is not a number")
    if expression.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise TracingError("The dynamics contain NaN or infinity. Check their constants.")
    return _ZERO if expression.is_Number and expression.is_zero else expression


def _affine(expression: sympy.Expr, inputs: set[sympy.Symbol]) -> dict[sympy.Symbol | None, sympy.Expr]:
    """The weight of each input in `expression`, with the remainder under None."""
    involved = expression.free_symbols & inputs
    if not involved:
        return {None: expression}
    if expression.is_Symbol:
        return {expression: sympy.Integer(1)}
    keys = [None, *sorted(involved, key=str)]
    if expression.is_Add:
        terms = [_affine(term, inputs) for term in expression.args]
        return {key: sympy.Add(*(term.get(key, _ZERO) for term in terms)) for key in keys}
    if expression.is_Mul:
        scale, rest = expression.as_independent(*involved, as_Add=False)
        if not rest.is_Mul:
            return {key: scale * weight for key, weight in _affine(rest, inputs).items()}
    if isinstance(expression, sympy.Piecewise) and not any(test.free_symbols & inputs for _, test in expression.args):
        cases = [(_affine(case, inputs), test) for case, test in expression.args]
        return {key: sympy.Piecewise(*((case.get(key, _ZERO), test) for case, test in cases)) for key in keys}
    raise TracingError(
        f"The term {expression} is not affine in the continuous inputs, so its optimum has no closed form. "
        "Sample the input with reach.Finite([...]), make it a state whose rate is the input, or take the term "
        "itself as the input (a speed and heading become a reach.Ball of velocities)."
    )
