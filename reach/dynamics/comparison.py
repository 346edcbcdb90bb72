"""Compares a trace with what its function gives for plain numbers."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.game import Game, Template
from reach.dynamics.tracing import Dynamics
from reach.errors import OffGridError

# As a share of the largest rate met. Constants of single precision round differently in the two.
_TOLERANCE = 1e-5


def disagreement(rates: Dynamics, game: Game, states: NDArray, times: NDArray) -> str:
    """In words, where the `rates` differ from the game's at some states and times. Nothing if they agree.

    That catches a random number, a test of an argument's type, and a constant that has changed since the trace.
    """
    for function in _numeric(game.template):
        compared = [_both(rates, function, game.values, x, t) for x, t in zip(states, times, strict=True)]
        both = np.moveaxis(np.array(compared), 1, 0)
        direct, traced = np.where(np.isfinite(both).all(axis=0), both, 0)
        # Rounding leaves a rate that should be zero at a tiny share of the others.
        size = np.abs(direct).max(axis=0) + 1e-7 * np.abs(direct).max()
        for row in np.flatnonzero((np.abs(direct - traced) > _TOLERANCE * size).any(axis=1)):
            return (
                f"At x={states[row].tolist()} the dynamics give {direct[row, :-1].tolist()}, but their trace gives "
                f"{traced[row, :-1].tolist()}."
            )
    return ""


def _both(rates: Dynamics, function: Any, values: tuple[float, ...], x: NDArray, t: float) -> NDArray:
    """The rates by the user's function and by the trace. NaN where there are none."""
    try:
        with np.errstate(all="ignore"):
            u, d, traced = (np.array(vector, float) for vector in function(t, *x, *values))
            return np.array([np.array(rates(x.copy(), u, d, t), float), traced])
    except (OffGridError, ZeroDivisionError):
        return np.full((2, len(x) + 1), np.nan)


@lru_cache(maxsize=64)
def _numeric(template: Template) -> list[Any]:
    """For each branch, a function that gives a control and a disturbance off their centres, and the rates then."""
    share = 0.3
    functions = []
    for branch in template.every_branch:
        inputs = [list(center) for center in branch.centers]
        rates = list(branch.drift)
        for push in branch.pushes:
            for slot, column in zip(push.slots, push.columns, strict=True):
                inputs[push.player][slot] += share * push.radius
                rates = [rate + share * entry for rate, entry in zip(rates, column, strict=True)]
        functions.append(template.vectorised([*inputs, rates]))
    return functions
