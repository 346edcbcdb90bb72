"""A traced system as `x' = A x + c + sum of G v`, with each `|v| <= 1`, if it is one."""

from dataclasses import dataclass

import numpy as np
import sympy
from numpy.typing import NDArray

from reach.errors import ReachError
from reach.game import state_symbols, vectorised
from reach.scaling.structure import states_in
from reach.system import System


@dataclass(frozen=True, eq=False)
class Matrices:
    """`pushes` are each ball's player and its `G`."""

    a: NDArray
    c: NDArray
    pushes: list[tuple[int, NDArray]]


class Linear:
    def __init__(self, system: System) -> None:
        (branch, *others), ndim = system.game.every_branch, system.ndim
        symbols, drift = state_symbols(ndim), sympy.Matrix(branch.drift[:ndim])
        slopes = list(drift.jacobian(symbols))
        columns = [entry for push in branch.pushes for column in push.columns for entry in column[:ndim]]
        if others or states_in([*slopes, *columns], ndim):
            raise ReachError(
                "The dynamics are not linear in the state, or an input is a Finite set or scaled by the state. "
                "Linearise them, or use reach.solve."
            )
        self._numeric = vectorised([*slopes, *drift.subs(dict.fromkeys(symbols, 0)), *columns], ndim)
        self._ndim, self._pushes = ndim, branch.pushes

    def at(self, t: float) -> Matrices:
        rows, n = np.array(self._numeric(t, *np.zeros(self._ndim)), float).reshape(-1, self._ndim), self._ndim
        ends = n + 1 + np.cumsum([0, *(len(push.columns) for push in self._pushes)])
        return Matrices(
            rows[:n], rows[n], [(push.player, rows[ends[k] : ends[k + 1]].T) for k, push in enumerate(self._pushes)]
        )
