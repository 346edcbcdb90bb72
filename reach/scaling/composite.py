"""A value put together, on demand, from solutions over a few axes each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from reach.grid import Grid
from reach.scaling.estimate import Estimate, Question
from reach.scaling.structure import Dims
from reach.solutions.solution import Solution

# The parts' stored times together may take this many bytes.
_BUDGET = 600e6
_MOST_TIMES = 81


@dataclass(frozen=True, eq=False)
class Part:
    """A solution over the axes `dims` of the whole system."""

    dims: Dims
    solution: Solution


def kept_times(horizon: float, nodes: int, sweeps: bool) -> NDArray:
    """The clock times that parts with so many nodes in all should store.

    They are many if the value `sweeps`, that is, is a least over time. Otherwise they are enough to steer by.
    """
    affordable = _BUDGET / 4 / nodes
    return np.linspace(0, -horizon, int(np.clip(affordable, 3, _MOST_TIMES if sweeps else 21)))


class Composite(Estimate):
    """An estimate made of parts. The control picks the best of some `plans`, each a list of parts that must all
    succeed.

    If it `sweeps`, it also picks the best of the stored times. With `basis`, the parts are over `basis @ state`.
    """

    grid: Grid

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
        self.plans = plans
        self._sweeps = sweeps
        self.basis = np.eye(grid.ndim) if basis is None else basis
        self._sign = 1 if question.aim == "reach" else -1

    @property
    def parts(self) -> list[Part]:
        """Every part, once each."""
        return list(dict.fromkeys(part for plan in self.plans for part in plan))

    def _times(self, t: float) -> list[float]:
        stored = self.plans[0][0].solution.times  # every part has the same
        return [*stored[stored > t].tolist(), t] if self._sweeps else [t]

    def _costs(self, part: Part, states: NDArray, t: float) -> NDArray:
        """At each of the times, its value with the sign that makes less better for the control."""
        solution = part.solution
        own = states[:, part.dims]
        earlier = solution.history[: len(self._times(t)) - 1]
        return self._sign * np.vstack([solution.grid.interpolate_each(earlier, own), solution.value(own, t)])

    def _best(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        """The least cost, and which plan at which time gives it."""
        costs = {part: self._costs(part, states, t) for part in self.parts}
        options = np.vstack([np.max([costs[part] for part in plan], axis=0) for plan in self.plans])
        return options.min(axis=0), options.argmin(axis=0)

    def _values(self, states: NDArray, t: float) -> NDArray:
        least_cost, _ = self._best(states @ self.basis.T, t)
        return self._sign * least_cost

    def _gradients(self, states: NDArray, t: float) -> NDArray:
        return self._sum_of_gradients(states, t, every_part=False)

    def _steering(self, states: NDArray, t: float) -> NDArray:
        """Each part steers its own inputs, also while another sets the value."""
        return self._sum_of_gradients(states, t, every_part=True)

    def _sum_of_gradients(self, states: NDArray, t: float, every_part: bool) -> NDArray:
        """Over the parts of each state's best plan: all of them, or just the one that does worst."""
        states = states @ self.basis.T
        options = list(product(self.plans, self._times(t)))
        _, choice = self._best(states, t)
        total = np.zeros(states.shape)
        for number in np.unique(choice).tolist():
            plan, when = options[number]
            rows = np.flatnonzero(choice == number)
            costs = [self._sign * part.solution.value(states[np.ix_(rows, part.dims)], when) for part in plan]
            worst = np.argmax(costs, axis=0)
            for place, part in enumerate(plan):
                block = np.ix_(rows if every_part else rows[worst == place], part.dims)
                total[block] += part.solution.gradient(states[block], when)
        return total @ self.basis
