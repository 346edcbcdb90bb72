"""A traced system as `x' = A x + c + sum of G v`, with each `|v| <= 1`, if it is one."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.core.relational import Relational

from reach.dynamics.game import state_symbols, vectorised
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.scaling.structure import states_in


@dataclass(frozen=True, eq=False)
class Matrices:
    """A linear system at one time: `A`, `c`, and a pair for each ball of inputs.

    The pair is its player, `CONTROL` or `DISTURBANCE`, and its `G`, which has a column for each of the ball's axes.
    """

    a: NDArray
    c: NDArray
    pushes: list[tuple[int, NDArray]]


class Linear:
    """The matrices of a system as functions of time. Raises if it is not linear."""

    def __init__(self, system: System) -> None:
        self.game = system.game
        self.ndim = ndim = system.ndim
        branch, *others = self.game.every_branch  # there is one for each choice from a finite set of inputs
        symbols = state_symbols(ndim)
        drift = sympy.Matrix(branch.drift[:ndim])
        slopes = list(drift.jacobian(symbols))
        columns = [entry for push in branch.pushes for column in push.columns for entry in column[:ndim]]
        # A step has no slope, so the slopes alone would not show it.
        steps = drift.atoms(Relational, sympy.sign, sympy.floor, sympy.ceiling)
        if others or states_in([*slopes, *columns, *steps], ndim):
            raise ReachError(
                "The dynamics are not linear in the state, or an input is a Finite set or scaled by the state. "
                "Linearise them, or use reach.solve."
            )
        self._numeric = vectorised([*slopes, *drift.subs(dict.fromkeys(symbols, 0)), *columns], ndim)
        self._pushes = branch.pushes

    def at(self, t: float) -> Matrices:
        """The matrices at clock time `t`."""
        ndim = self.ndim
        rows = np.array(self._numeric(t, *np.zeros(ndim)), float).reshape(-1, ndim)
        a = rows[:ndim]
        c = rows[ndim]
        columns = rows[ndim + 1 :]
        spans = pairwise(np.cumsum([0, *(len(push.columns) for push in self._pushes)]))
        pushes = [(push.player, columns[start:end].T) for push, (start, end) in zip(self._pushes, spans, strict=True)]
        return Matrices(a, c, pushes)

    def augmented(self, t: float) -> NDArray:
        """One square matrix at clock time `t`, for the state followed by a 1 and by inputs that are held."""
        matrices = self.at(t)
        rows = np.column_stack([matrices.a, matrices.c, *(gain for _, gain in matrices.pushes)])
        return np.pad(rows, [(0, rows.shape[1] - self.ndim), (0, 0)])
