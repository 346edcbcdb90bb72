"""A value put together, on demand, from solutions over a few axes each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from reach.grid import Grid
from reach.scaling.estimate import Estimate, Question
from reach.scaling.structure import Dims
from reach.solution import Solution

# The parts' stored times together may take this many bytes.
_BUDGET, _MOST_TIMES = 600e6, 81


@dataclass(frozen=True, eq=False)
class Part:
    dims: Dims
    solution: Solution


def kept_times(horizon: float, nodes: int, sweeps: bool) -> NDArray:
    """Many if the value is a least over time, and otherwise enough to steer by."""
    return np.linspace(0, -horizon, int(np.clip(_BUDGET / 4 / nodes, 3, _MOST_TIMES if sweeps else 21)))


class Composite(Estimate):
    """The control picks the best of some `plans`, each a list of parts that must all succeed.

    If it `sweeps`, it also picks the best of the stored times. With `basis`, the parts are over `basis @ state`.
    """

    def __init__(
        self,
        question: Question,
        grid: Grid,
        guarantee: str,
        why: str,
        plans: Sequence[Sequence[Part]],
        sweeps: bool = False,
        basis: NDArray | None = None,
    ) -> None:
        super().__init__(question, grid, guarantee, why)
        self.plans, self._sweeps = plans, sweeps
        self.basis = np.eye(grid.ndim) if basis is None else basis
        self._sign = 1 if question.aim == "reach" else -1

    @property
    def parts(self) -> list[Part]:
        return list(dict.fromkeys(part for plan in self.plans for part in plan))

    def _times(self, t: float) -> list[float]:
        stored = self.plans[0][0].solution.times
        return [*stored[stored > t].tolist(), t] if self._sweeps else [t]

    def _costs(self, part: Part, states: NDArray, t: float) -> NDArray:
        """At each of the times, its value with the sign that makes less better for the control."""
        solution, own = part.solution, states[:, part.dims]
        earlier = solution.history[: len(self._times(t)) - 1]
        return self._sign * np.vstack([solution.grid.interpolate_each(earlier, own), solution.value(own, t)])

    def _best(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        """The least cost, and which plan at which time gives it."""
        costs = {part: self._costs(part, states, t) for part in self.parts}
        options = np.vstack([np.max([costs[part] for part in plan], axis=0) for plan in self.plans])
        return options.min(axis=0), options.argmin(axis=0)

    def _values(self, states: NDArray, t: float) -> NDArray:
        return self._sign * self._best(states @ self.basis.T, t)[0]

    def _gradients(self, states: NDArray, t: float) -> NDArray:
        return self._sum_of_gradients(states, t, every_part=False)

    def _steering(self, states: NDArray, t: float) -> NDArray:
        """Each part steers its own inputs, also while another sets the value."""
        return self._sum_of_gradients(states, t, every_part=True)

    def _sum_of_gradients(self, states: NDArray, t: float, every_part: bool) -> NDArray:
        states, options = states @ self.basis.T, list(product(self.plans, self._times(t)))
        choice, total = self._best(states, t)[1], np.zeros(states.shape)
        for number in np.unique(choice).tolist():
            (plan, when), rows = options[number], np.flatnonzero(choice == number)
            worst = np.argmax(
                [self._sign * part.solution.value(states[np.ix_(rows, part.dims)], when) for part in plan], axis=0
            )
            for k, part in enumerate(plan):
                block = np.ix_(rows if every_part else rows[worst == k], part.dims)
                total[block] += part.solution.gradient(states[block], when)
        return total @ self.basis
