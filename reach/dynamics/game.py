"""Traced dynamics in the one form that the Hamiltonian, the optimal inputs and the dissipation derive from.

For each pair of finite choices, a branch is

    x' = drift(x, t) + sum over pushes of columns(x, t) @ v,    |v| <= 1,

so its Hamiltonian is `p . drift +- |columns^T p|` summed over pushes, the sign being that of the push's player.
One row more than the state has holds the running cost, whose costate is 1.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray
from sympy.printing.numpy import NumPyPrinter

CONTROL, DISTURBANCE = 0, 1
TIME = sympy.Symbol("t", real=True)
Vector = tuple[sympy.Expr, ...]


class Play(NamedTuple):
    """The Hamiltonian at some states, and the inputs that attain it."""

    hamiltonian: NDArray
    control: NDArray
    disturbance: NDArray


def state_symbols(ndim: int) -> tuple[sympy.Symbol, ...]:
    """The symbols that stand for the states in traced dynamics."""
    return sympy.symbols(f"x:{ndim}", real=True)


def parameter_symbols(count: int) -> tuple[sympy.Symbol, ...]:
    """The symbols that stand for a system's parameters."""
    return tuple(sympy.Symbol(f"p{number}", real=True) for number in range(count))


class _Printer(NumPyPrinter):
    """Prints expressions whose parts need only broadcast against each other, and numbers with all of their digits."""

    def _chained(self, function: str, parts: Sequence[Any]) -> str:
        first, *rest = parts
        if not rest:
            return self._print(first)
        return f"{self._module_format(f'numpy.{function}')}({self._print(first)}, {self._chained(function, rest)})"

    def _print_And(self, expression: Any) -> str:
        return self._chained("logical_and", expression.args)

    def _print_Or(self, expression: Any) -> str:
        return self._chained("logical_or", expression.args)

    def _print_ITE(self, expression: Any) -> str:
        return self._print(expression.to_nnf())

    def _print_Float(self, expression: Any) -> str:
        return repr(float(expression))


def vectorised(expressions: Sequence[Any], ndim: int, parameters: int = 0) -> Callable[..., list[Any]]:
    """A NumPy function `(t, *x, *parameters)` that returns the list of expressions."""
    # Asking for "numpy" by name would import all of NumPy's subpackages, which takes longer than a small solve.
    printer = _Printer({"fully_qualified_modules": False, "inline": True, "allow_unknown_functions": True})
    symbols = [TIME, *state_symbols(ndim), *parameter_symbols(parameters)]
    function = sympy.lambdify(symbols, list(expressions), [{}], printer, docstring_limit=0)

    def quietly(*arguments: Any) -> list[Any]:
        # where() evaluates both sides; callers check what comes out.
        with np.errstate(all="ignore"):
            return function(*(np.asarray(argument, float) for argument in arguments))

    return quietly


@dataclass(frozen=True)
class Push:
    """What one ball of inputs can add to the rates.

    `slots` are its places in the player's input vector. Each has a column: the rates that it adds at the ball's radius.
    """

    player: int
    slots: tuple[int, ...]
    radius: sympy.Expr
    columns: tuple[Vector, ...]

    @property
    def rows(self) -> set[int]:
        """The rates that it acts on."""
        return {row for column in self.columns for row, entry in enumerate(column) if entry != 0}


class Pull(NamedTuple):
    """A push at some states: its `radius`, and the `gains` in the Hamiltonian from each input at that radius."""

    push: Push
    radius: NDArray
    gains: NDArray


@dataclass(frozen=True)
class Branch:
    """The dynamics for one pair of finite choices.

    `centers` are the control and the disturbance at the centres of their balls, and `drift` is the rates there.
    """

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

    @property
    def terms(self) -> list[sympy.Expr]:
        """Every expression in the rates."""
        return [*self.drift, *(entry for push in self.pushes for column in push.columns for entry in column)]

    def substituted(self, numbers: dict[sympy.Symbol, sympy.Expr]) -> "Branch":
        """The branch with numbers in place of some symbols."""

        def each(vectors: Sequence[Vector]) -> Any:
            return tuple(tuple(entry.xreplace(numbers) for entry in vector) for vector in vectors)

        pushes = (
            replace(push, radius=push.radius.xreplace(numbers), columns=each(push.columns)) for push in self.pushes
        )
        (drift,) = each([self.drift])
        return Branch(each(self.centers), drift, tuple(pushes))

    @cached_property
    def _numeric(self) -> list[Callable[..., list[Any]]]:
        vectors: list[Sequence[Any]] = [*self.centers, self.drift]
        vectors += [[push.radius, *(entry for column in push.columns for entry in column)] for push in self.pushes]
        return [vectorised(vector, len(self.drift) - 1) for vector in vectors]

    def pulls(self, x: NDArray, t: ArrayLike, costate: NDArray) -> list[Pull]:
        """How strongly each of the pushes can change the Hamiltonian."""
        _, _, _, *functions = self._numeric
        pulls = []
        for push, function in zip(self.pushes, functions, strict=True):
            numbers = evaluate(function, x, t)
            columns = numbers[..., 1:].reshape(*x.shape[:-1], len(push.slots), len(self.drift))
            pulls.append(Pull(push, numbers[..., :1], (columns * costate[..., None, :]).sum(axis=-1)))
        return pulls

    def play(self, x: NDArray, t: ArrayLike, costate: NDArray, signs: Sequence[int]) -> Play:
        """The optimum for players who maximise (+1), minimise (-1) or rest (0), as their entries in `signs` say."""
        control, disturbance, drift = (evaluate(function, x, t) for function in self._numeric[:3])
        inputs = control, disturbance
        hamiltonian = (costate * drift).sum(axis=-1)
        for push, radius, pull in self.pulls(x, t, costate):
            size = np.linalg.norm(pull, axis=-1, keepdims=True)
            sign = signs[push.player]
            hamiltonian = hamiltonian + sign * size.squeeze(-1)
            inputs[push.player][..., push.slots] += sign * radius * pull / np.where(size > 0, size, 1)
        return Play(hamiltonian, control, disturbance)


@dataclass(frozen=True, eq=False)
class Template:
    """Traced dynamics, with a symbol for each of so many `parameters`. Kernels are made for it, whatever their values.

    `branches[i][j]` holds for the control's finite choice `i` and the disturbance's answer `j`.
    """

    ndim: int
    branches: tuple[tuple[Branch, ...], ...]
    parameters: int = 0

    @property
    def every_branch(self) -> list[Branch]:
        """The branches as one list."""
        return [branch for row in self.branches for branch in row]

    @cached_property
    def time_varying(self) -> bool:
        """Whether the rates depend on the time."""
        return any(term.has(TIME) for branch in self.every_branch for term in branch.terms)

    def vectorised(self, expressions: Sequence[Any]) -> Callable[..., list[Any]]:
        """A NumPy function `(t, *x, *parameters)` that returns the list of expressions."""
        return vectorised(expressions, self.ndim, self.parameters)


@dataclass(frozen=True)
class Game:
    """Traced dynamics: a `template`, and the `values` of its parameters."""

    template: Template
    values: tuple[float, ...] = ()

    @property
    def ndim(self) -> int:
        """The number of states."""
        return self.template.ndim

    @property
    def time_varying(self) -> bool:
        """Whether the rates depend on the time."""
        return self.template.time_varying

    @cached_property
    def branches(self) -> tuple[tuple[Branch, ...], ...]:
        """Those of the template, with the values put in."""
        if not self.values:
            return self.template.branches
        numbers = dict(zip(parameter_symbols(len(self.values)), map(sympy.Float, self.values), strict=True))
        return tuple(tuple(branch.substituted(numbers) for branch in row) for row in self.template.branches)

    @property
    def every_branch(self) -> list[Branch]:
        """The branches as one list."""
        return [branch for row in self.branches for branch in row]

    def play(self, states: ArrayLike, t: ArrayLike, gradient: ArrayLike, maximise: bool) -> Play:
        """The Hamiltonian, the optimal control and the disturbance that opposes it."""
        x, p = np.broadcast_arrays(np.asarray(states, float), np.asarray(gradient, float))
        costate = np.concatenate([p, np.ones_like(p[..., :1])], axis=-1)
        sign = 1 if maximise else -1
        answered = []
        for row in self.branches:
            answers = [branch.play(x, t, costate, (sign, -sign)) for branch in row]
            answered.append(_best(answers, -sign))
        return _best(answered, sign)


def evaluate(function: Callable[..., list[Any]], x: NDArray, t: ArrayLike) -> NDArray:
    """The result of a `vectorised` function at a batch of states, stacked along the last axis."""
    entries = function(t, *np.moveaxis(x, -1, 0))
    stacked = np.empty((*x.shape[:-1], len(entries)))
    for place, entry in enumerate(entries):
        stacked[..., place] = entry
    return stacked


def _best(plays: list[Play], sign: int) -> Play:
    """At each state, the play with the greatest (+1) or least (-1) Hamiltonian. The first wins a tie."""
    best, *others = plays
    for other in others:
        better = np.asarray(sign * other.hamiltonian > sign * best.hamiltonian)
        best = Play(
            np.where(better, other.hamiltonian, best.hamiltonian),
            np.where(better[..., None], other.control, best.control),
            np.where(better[..., None], other.disturbance, best.disturbance),
        )
    return best
