"""Runs the user's Python function on symbols and brings the result into the form of a `Game`."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy

from reach.dynamics.game import CONTROL, DISTURBANCE, TIME, Branch, Game, Push, Vector, state_symbols, vectorised
from reach.dynamics.inputs import Choice, InputSet, Round
from reach.errors import OffGridError, ReachError, TracingError

Dynamics = Callable[[Any, Any, Any, Any], Any]
Factors = list[Round | Choice]

_HOW_TO_TRACE = (
    "Use reach.sin, reach.sqrt and the like in place of math or numpy functions, reach.where(condition, a, b) with "
    "<, <=, > or >= in place of `if`, reach.minimum and reach.maximum in place of min and max, "
    "and reach.Field for tables."
)
_ZERO = sympy.Integer(0)


def trace(dynamics: Dynamics, ndim: int, sets: Sequence[InputSet | None], running_cost: Dynamics | None = None) -> Game:
    """The game of some dynamics, where `sets` holds the control's input set and then the disturbance's.

    Raises `TracingError`, with the remedy, for Python that has no such form.
    """
    x = np.array(state_symbols(ndim), object)

    def rates(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        result = np.ravel(np.asarray(dynamics(x, u, d, t), object)).tolist()
        if len(result) != ndim or any(entry is None for entry in result):
            raise TracingError(f"The dynamics returned {result}. Return a list of ndim={ndim} rates.")
        return [*result, running_cost(x, u, d, t) if running_cost else 0]

    try:
        controls, disturbances = (_options(part.factors(x, TIME) if part else []) for part in sets)
        branches = tuple(tuple(_branch(rates, x, (u, d)) for d in disturbances) for u in controls)
    except ReachError:
        raise
    except IndexError as error:
        raise TracingError(
            f"The dynamics index past the end of x, u or d ({error}). Check ndim and the sizes of the input sets."
        ) from error
    except (TypeError, AttributeError, ValueError) as error:
        raise TracingError(f"The dynamics cannot be traced ({error}). {_HOW_TO_TRACE}") from error
    for row in branches:
        if len({tuple(push for push in branch.pushes if push.player == CONTROL) for branch in row}) > 1:
            raise TracingError(
                "A finite disturbance changes the effect of a continuous control, so the control would have to know "
                "it in advance. Give the control as a reach.Finite set too."
            )
    game = Game(ndim, branches)
    for branch in game.every_branch:
        _compare_with_numbers(rates, branch, ndim)
    return game


def _options(factors: Factors) -> list[Factors]:
    """Every way of fixing each finite factor at one of its points."""
    alternatives: list[Factors] = [
        [Choice((point,)) for point in factor.points] if isinstance(factor, Choice) else [factor] for factor in factors
    ]
    return [list(option) for option in itertools.product(*alternatives)]


class _InputBall(NamedTuple):
    """A ball of one player's inputs, with the symbols that stand for them."""

    player: int
    slots: tuple[int, ...]
    radius: sympy.Expr
    symbols: list[sympy.Symbol]


def _branch(rates: Dynamics, x: np.ndarray, options: tuple[Factors, Factors]) -> Branch:
    """Traces the rates with each player's finite inputs fixed, and symbols for the rest."""
    inputs: tuple[list[Any], list[Any]] = [], []
    center_of: dict[sympy.Symbol, sympy.Expr] = {}
    balls = []
    for player, letter in (CONTROL, "u"), (DISTURBANCE, "d"):
        for factor in options[player]:
            if isinstance(factor, Choice):
                (point,) = factor.points
                inputs[player].extend(point)
                continue
            first_slot = len(inputs[player])
            slots = tuple(range(first_slot, first_slot + len(factor.center)))
            symbols = [sympy.Symbol(f"{letter}[{slot}]", real=True) for slot in slots]
            inputs[player].extend(symbols)
            center_of.update(zip(symbols, map(_expression, factor.center), strict=True))
            balls.append(_InputBall(player, slots, _expression(factor.radius), symbols))

    traced = rates(x.copy(), np.array(inputs[CONTROL], object), np.array(inputs[DISTURBANCE], object), TIME)
    rows = [_affine(_expression(rate), set(center_of)) for rate in traced]
    drift = tuple(sympy.Add(*(weight * center_of.get(key, 1) for key, weight in row.items())) for row in rows)
    pushes = []
    for ball in balls:
        columns = tuple(tuple(ball.radius * row.get(symbol, _ZERO) for row in rows) for symbol in ball.symbols)
        pushes.append(Push(ball.player, ball.slots, ball.radius, columns))
    control, disturbance = (tuple(_expression(center_of.get(entry, entry)) for entry in part) for part in inputs)
    return Branch((control, disturbance), drift, tuple(push for push in pushes if push.rows))


def _expression(value: Any) -> sympy.Expr:
    """A number or a traced value as a finite SymPy expression."""
    expression = sympy.sympify(value.item() if isinstance(value, np.ndarray | np.generic) else value, strict=True)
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


def _compare_with_numbers(rates: Dynamics, branch: Branch, ndim: int) -> None:
    """Catches what tracing takes silently down one path, such as `if x[0] == 0` or a random number."""
    vectors: list[Vector] = [*branch.centers, branch.drift]
    control, disturbance, drift = (vectorised(vector, ndim) for vector in vectors)
    for t, *x in (np.zeros(ndim + 1), np.ones(ndim + 1), np.linspace(-0.37, 0.81, ndim + 1)):
        try:
            with np.errstate(all="ignore"):
                u = np.array(control(t, *x), float)
                d = np.array(disturbance(t, *x), float)
                direct = np.array(rates(np.array(x), u, d, t), float)
                traced = np.array(drift(t, *x), float)
        except (OffGridError, ZeroDivisionError):
            continue
        comparable = np.isfinite(direct) & np.isfinite(traced)
        if not np.allclose(direct[comparable], traced[comparable], rtol=1e-5, atol=1e-8):
            raise TracingError(
                f"At x={np.array(x).tolist()} the dynamics give {direct[:ndim].tolist()}, but their trace gives "
                f"{traced[:ndim].tolist()}. {_HOW_TO_TRACE}"
            )
