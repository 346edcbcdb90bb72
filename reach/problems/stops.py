"""Conditions that end a solve before its horizon. They run where the values are, so only a number leaves a GPU."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from reach.errors import ReachError
from reach.problems.problem import Problem
from reach.problems.regions import Region, moves, sample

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

    With `band`, only values within that distance of zero count.
    """

    tolerance: float = 1e-3
    window: float = 0.25
    band: float | None = None
    reason: ClassVar[str] = "converged"

    def __post_init__(self) -> None:
        if not (self.tolerance >= 0 and self.window > 0 and (self.band is None or self.band > 0)):
            raise ReachError(f"Give {self} a tolerance that is not negative, and a positive window and band.")

    def interval(self, problem: Problem) -> float:
        """The window: nothing can be told sooner."""
        return self.window

    def start(self, problem: Problem, xp: Any) -> Test:
        """A test that compares the values with those of a window before."""
        if not problem.autonomous:
            raise ReachError("A problem that changes with time can pause without having converged. Solve to a horizon.")
        since, before = 0.0, None

        def test(elapsed: float, values: Any) -> bool:
            nonlocal since, before
            if before is not None and elapsed - since < self.window:
                return False
            settled = False
            if before is not None:
                change = abs(values - before)
                if self.band is not None:
                    change *= (xp.minimum(abs(values), abs(before)) <= self.band) | (values * before <= 0)
                settled = float(change.max()) <= self.tolerance * (elapsed - since)
            since = elapsed
            before = values.copy()
            return settled

        return test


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

        if moves(self.region):
            return lambda elapsed, values: bool((inside(elapsed) & (values <= 0)).any())
        fixed = inside(0.0)
        if not fixed.any():
            raise ReachError("The set to meet contains no node of the grid. Enlarge it, or refine the grid.")
        return lambda elapsed, values: bool((fixed & (values <= 0)).any())
