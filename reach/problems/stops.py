"""Conditions that end a solve before its horizon. They run where the values are, so only a number leaves a GPU."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.speeds import crossing_time
from reach.errors import ReachError
from reach.problems.problem import Problem
from reach.problems.regions import Region, Sampled, cell_change, moves, sample

Test = Callable[[float, Any], bool]


class Stop(ABC):
    """A condition that ends a solve. `reason` is what `Solution.reason` then says."""

    reason: ClassVar[str]

    @abstractmethod
    def start(self, problem: Problem, xp: Any) -> Test:
        """A test of the time solved so far and the values, which are arrays of the module `xp`."""

    def interval(self, problem: Problem) -> float:
        """How long the solver may run between tests."""
        return 0.0


@dataclass(frozen=True)
class Converged(Stop):
    """Stop when no value changes faster than `tolerance` per unit time, measured over `window`.

    Both default to the problem's own scales, so that units do not matter. At the default tolerance, the set would move
    less than half a cell in the whole horizon, or in ten crossings of the grid if that is longer. With `band`, only
    values within that distance of zero count.
    """

    tolerance: float | None = None
    window: float | None = None
    band: float | None = None
    reason: ClassVar[str] = "converged"

    def __post_init__(self) -> None:
        positive = all(each is None or each > 0 for each in (self.window, self.band))
        if not (positive and (self.tolerance is None or self.tolerance >= 0)):
            raise ReachError(f"Give {self} a tolerance that is not negative, and a positive window and band.")

    def interval(self, problem: Problem) -> float:
        """The window: nothing can be told sooner."""
        if self.window is not None:
            return self.window
        return min(crossing_time(problem.game, problem.grid) / 16, problem.horizon / 20)

    def start(self, problem: Problem, xp: Any) -> Test:
        """A test that compares the values with those of a window before."""
        if not problem.autonomous:
            raise ReachError("A problem that changes with time can pause without having converged. Solve to a horizon.")
        window = self.interval(problem)
        tolerance = self.tolerance
        since, before = 0.0, None

        def test(elapsed: float, values: Any) -> bool:
            nonlocal since, before, tolerance
            if before is not None and elapsed - since < window:
                return False
            settled = False
            if before is not None:
                change = abs(values - before)
                if self.band is not None:
                    change *= (xp.minimum(abs(values), abs(before)) <= self.band) | ((values <= 0) != (before <= 0))
                if self.tolerance is None:
                    tolerance = tolerance or _creep(problem, values if xp is np else xp.asnumpy(values))
                settled = float(change.max()) <= (tolerance or 0.0) * (elapsed - since)
            since = elapsed
            before = values.copy()
            return settled

        return test


def _creep(problem: Problem, values: NDArray) -> float:
    """The rate at which values move the set by half a cell in a long time."""
    (target,) = problem.sampled("target", [0.0])
    # A target that is the same everywhere, as with a running cost, has no scale of its own.
    cell = cell_change(target) or cell_change(values)
    return cell / 2 / max(problem.horizon, 10 * crossing_time(problem.game, problem.grid))


@dataclass(frozen=True, eq=False)
class Contains(Stop):
    """Stop as soon as the set contains `state`."""

    state: ArrayLike
    reason: ClassVar[str] = "contains"

    def start(self, problem: Problem, xp: Any) -> Test:
        """A test of the value interpolated at the state."""
        nodes, weights = problem.grid.stencil(self.state)
        nodes = tuple(map(xp.asarray, nodes))
        weights = xp.asarray(weights)
        return lambda elapsed, values: float((values[nodes] * weights).sum()) <= 0


@dataclass(frozen=True, eq=False)
class Meets(Stop):
    """Stop as soon as the set shares a node with `region`, which may move."""

    region: Region
    reason: ClassVar[str] = "meets"

    def start(self, problem: Problem, xp: Any) -> Test:
        """A test for a node that lies in both sets."""

        def inside(elapsed: float) -> Any:
            (values,) = sample(self.region, problem.grid, [problem.clock(elapsed)], "set to meet")
            return xp.asarray(values <= 0)

        if isinstance(self.region, Sampled):
            self.region.check_covers(*problem.span, "set to meet")
        if moves(self.region):
            return lambda elapsed, values: bool((inside(elapsed) & (values <= 0)).any())
        fixed = inside(0.0)
        if not fixed.any():
            raise ReachError("The set to meet contains no node of the grid. Enlarge it, or refine the grid.")
        return lambda elapsed, values: bool((fixed & (values <= 0)).any())
