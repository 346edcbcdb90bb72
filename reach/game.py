"""Traced dynamics in the one form that the Hamiltonian, the optimal inputs and the dissipation derive from.

For each pair of finite choices, a branch is

    x' = drift(x, t) + sum over pushes of columns(x, t) @ v,    |v| <= 1,

so its Hamiltonian is `p . drift +- |columns^T p|` summed over pushes, the sign being that of the push's player.
One row more than the state has holds the running cost, whose costate is 1.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray
from sympy.printing.numpy import NumPyPrinter

CONTROL, DISTURBANCE = 0, 1
TIME = sympy.Symbol("t", real=True)
Vector = tuple[sympy.Expr, ...]


def state_symbols(ndim: int) -> tuple[sympy.Symbol, ...]:
    return sympy.symbols(f"x:{ndim}", real=True)


def vectorised(expressions: Sequence[Any], ndim: int) -> Callable[..., list[Any]]:
    """A NumPy function `(t, *x)` that returns the list of expressions."""
    # Asking for "numpy" by name would import all of NumPy's subpackages, which takes longer than a small solve.
    printer = NumPyPrinter({"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True})
    function = sympy.lambdify([TIME, *state_symbols(ndim)], list(expressions), [{}], printer, docstring_limit=0)

    def quietly(*arguments: Any) -> list[Any]:
        # where() evaluates both sides; callers check what comes out.
        with np.errstate(all="ignore"):
            return function(*(np.asarray(argument, float) for argument in arguments))

    return quietly


@dataclass(frozen=True)
class Push:
    """What one ball of inputs can add to the rates. `slots` are its places in the player's input vector."""

    player: int
    slots: tuple[int, ...]
    radius: sympy.Expr
    columns: tuple[Vector, ...]

    @property
    def rows(self) -> set[int]:
        return {row for column in self.columns for row, entry in enumerate(column) if entry != 0}


@dataclass(frozen=True)
class Branch:
    centers: tuple[Vector, Vector]
    drift: Vector
    pushes: tuple[Push, ...]

    def speeds(self, axis: int, split: bool) -> list[sympy.Expr]:
        """Terms whose magnitudes add up to the greatest rate along an axis, over all inputs.

        With `split`, the drift comes apart into terms of fewer states, whose sum can only be greater.
        """
        drifts = defaultdict(list)
        for term in sympy.Add.make_args(self.drift[axis]):
            drifts[frozenset(term.free_symbols - {TIME}) if split else None].append(term)
        pushes = (push for push in self.pushes if axis in push.rows)
        reaches = [sympy.sqrt(sum(column[axis] ** 2 for column in push.columns), evaluate=False) for push in pushes]
        return [*(sympy.Add(*terms) for terms in drifts.values()), *reaches]

    @cached_property
    def _numeric(self) -> list[Callable[..., list[Any]]]:
        vectors: list[Sequence[Any]] = [*self.centers, self.drift]
        vectors += [[push.radius, *(entry for column in push.columns for entry in column)] for push in self.pushes]
        return [vectorised(vector, len(self.drift) - 1) for vector in vectors]

    def play(self, x: NDArray, t: ArrayLike, costate: NDArray, signs: Sequence[int]) -> tuple[NDArray, ...]:
        """The Hamiltonian, control and disturbance, for players who maximise (+1) or minimise (-1)."""
        control, disturbance, drift, *pushes = (evaluate(function, x, t) for function in self._numeric)
        inputs = control, disturbance
        hamiltonian = (costate * drift).sum(axis=-1)
        for push, numbers in zip(self.pushes, pushes, strict=True):
            columns = numbers[..., 1:].reshape(*x.shape[:-1], len(push.slots), len(self.drift))
            pull = (columns * costate[..., None, :]).sum(axis=-1)
            size = np.linalg.norm(pull, axis=-1, keepdims=True)
            sign = signs[push.player]
            hamiltonian = hamiltonian + sign * size[..., 0]
            inputs[push.player][..., push.slots] += sign * numbers[..., :1] * pull / np.where(size > 0, size, 1)
        return hamiltonian, control, disturbance


@dataclass(frozen=True, eq=False)
class Game:
    """`branches[i][j]` holds for the control's finite choice `i` and the disturbance's answer `j`."""

    ndim: int
    branches: tuple[tuple[Branch, ...], ...]

    @property
    def every_branch(self) -> list[Branch]:
        return [branch for row in self.branches for branch in row]

    @cached_property
    def time_varying(self) -> bool:
        return any(
            entry.has(TIME)
            for branch in self.every_branch
            for vector in (branch.drift, *(column for push in branch.pushes for column in push.columns))
            for entry in vector
        )

    def play(self, states: ArrayLike, t: ArrayLike, gradient: ArrayLike, maximise: bool) -> tuple[NDArray, ...]:
        """The Hamiltonian, the optimal control and the disturbance that opposes it."""
        x, p = np.broadcast_arrays(np.asarray(states, float), np.asarray(gradient, float))
        costate = np.concatenate([p, np.ones_like(p[..., :1])], axis=-1)
        sign = 1 if maximise else -1
        answers = [_best([b.play(x, t, costate, (sign, -sign)) for b in row], -sign) for row in self.branches]
        return _best(answers, sign)


def evaluate(function: Callable[..., list[Any]], x: NDArray, t: ArrayLike) -> NDArray:
    """The result of a `vectorised` function at a batch of states, stacked along the last axis."""
    entries = function(t, *np.moveaxis(x, -1, 0))
    stacked = np.empty((*x.shape[:-1], len(entries)))
    for place, entry in enumerate(entries):
        stacked[..., place] = entry
    return stacked


def _best(outcomes: list[tuple[NDArray, ...]], sign: int) -> tuple[NDArray, ...]:
    value, *inputs = outcomes[0]
    for other_value, *other_inputs in outcomes[1:]:
        better = np.asarray(sign * other_value > sign * value)
        value = np.where(better, other_value, value)
        inputs = [np.where(better[..., None], new, old) for new, old in zip(other_inputs, inputs, strict=True)]
    return value, *inputs
