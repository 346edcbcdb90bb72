"""Who avoids whom, step after step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from utm.avoidance.program import NOBODY, in_conflict, priorities, solve_matching

# With rewards scaled to at most 1, these put covering a conflict before any priority, and an urgent one before both.
_COVERED = 4.0
_URGENT = 64.0


class Conflict(NamedTuple):
    """A vehicle that could avoid another, and whether that is urgent."""

    avoider: int
    other: int
    urgent: bool


class Rule(ABC):
    """A way to decide who avoids whom, among `count` vehicles.

    A pair is in conflict when its safety level is at most `threshold`.
    """

    def __init__(self, count: int, threshold: float) -> None:
        self.count = count
        self.threshold = threshold

    def assign(self, levels: ArrayLike) -> NDArray:
        """Whom each vehicle avoids, or -1, given the level `levels[i, j]` that `i` can keep against `j`."""
        conflicts = in_conflict(levels, self.threshold)
        if len(conflicts) != self.count:
            raise ValueError(f"Give a matrix for all {self.count} vehicles, with infinity for those that have left.")
        avoiders, others = np.nonzero(conflicts)
        chosen = self.choose(avoiders, others, np.asarray(levels, float)[conflicts])
        targets = np.full(self.count, NOBODY)
        targets[avoiders[chosen]] = others[chosen]
        return targets

    @abstractmethod
    def choose(self, avoiders: NDArray, others: NDArray, levels: NDArray) -> NDArray:
        """The same for a list of conflicts: the positions in it of those that are acted on."""


class Uncoordinated(Rule):
    """The baseline: each vehicle avoids whichever other gives it the lowest level."""

    def choose(self, avoiders: NDArray, others: NDArray, levels: NDArray) -> NDArray:
        """The positions, in a list of conflicts, of each avoider's lowest."""
        order = np.lexsort((others, levels, avoiders))
        return order[np.diff(avoiders[order], prepend=-1) != 0]


class Coordinator(Rule):
    """Solves the integer program for each connected group of conflicts, and again only when its pattern changes.

    Priorities come from the vehicles' own numbers, not from their places in a group: renumbering would reverse the
    cycle that protects three vehicles. With `urgent`, a level, it covers as many conflicts as it can, those below that
    level first, and the priorities only break ties. That suits large fleets, which have no guarantee to lose.

    >>> levels = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    >>> Coordinator(3, threshold=1.5).assign(levels).tolist()
    [1, 2, 0]
    """

    def __init__(
        self,
        count: int,
        threshold: float,
        solver: Callable[[NDArray], NDArray] = solve_matching,
        urgent: float | None = None,
    ) -> None:
        super().__init__(count, threshold)
        self._solver = solver
        self._urgent = urgent
        self._solved: dict[frozenset[Conflict], list[Conflict]] = {}
        self.solves = 0

    def choose(self, avoiders: NDArray, others: NDArray, levels: NDArray) -> NDArray:
        """The positions, in a list of conflicts, of those that the program assigns."""
        urgent = levels < (-np.inf if self._urgent is None else self._urgent)
        conflicts = map(Conflict, avoiders.tolist(), others.tolist(), urgent.tolist())
        places = {conflict: place for place, conflict in enumerate(conflicts)}
        self._solved = {group: self._solved.get(group) or self._solve(group) for group in _groups(list(places))}
        return np.array([places[duty] for duties in self._solved.values() for duty in duties], int)

    def _solve(self, group: frozenset[Conflict]) -> list[Conflict]:
        conflicts = sorted(group)
        if len(conflicts) == 1:
            return conflicts
        self.solves += 1
        avoiders, others, urgent = np.array(conflicts).T
        worth = priorities(avoiders, others, self.count).astype(float) ** 2
        if self._urgent is not None:
            worth = worth / float(self.count) ** 4 + np.where(urgent, _URGENT, _COVERED)
        members = np.array(sorted({*avoiders.tolist(), *others.tolist()}))
        if len(members) == 2:  # a pair, of which just one avoids
            return [conflicts[worth.argmax()]]
        rows = members.searchsorted(avoiders)
        columns = members.searchsorted(others)
        reward = np.full((len(members), len(members)), -1.0)
        reward[rows, columns] = worth
        return [conflicts[k] for k in np.flatnonzero(self._solver(reward)[rows] == columns)]


def _groups(conflicts: list[Conflict]) -> list[frozenset[Conflict]]:
    """The connected groups of conflicts, by union-find. For a handful, that is many times quicker than a graph."""
    parents: dict[int, int] = {}

    def root(vehicle: int) -> int:
        while vehicle in parents:
            vehicle = parents[vehicle]
        return vehicle

    for avoider, other, _ in conflicts:
        first, second = root(avoider), root(other)
        if first != second:
            parents[second] = first
    groups: dict[int, list[Conflict]] = {}
    for conflict in conflicts:
        groups.setdefault(root(conflict.avoider), []).append(conflict)
    return [frozenset(group) for group in groups.values()]
