"""What was flown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

# Straight lines between a track's samples stay this close to the simulated motion.
TRACK_TOLERANCE_M = 0.1


class Mode(IntEnum):
    """What a vehicle does from a sample until the next. Those after `LANDING` stand in for `CRUISE`."""

    CLIMB = 0
    CRUISE = 1
    DESCENT = 2
    HOLD = 3
    LANDING = 4
    LEADER = 5
    FOLLOWER = 6
    FAULTY = 7
    AVOIDING = 8
    REJOINING = 9


IN_COLUMN = (Mode.CLIMB, Mode.DESCENT, Mode.HOLD, Mode.LANDING)


@dataclass(frozen=True, eq=False)
class Tracks:
    """Flight `k` has the rows from `offsets[k]` to `offsets[k + 1]`: at least two, in order of time.

    `released` says when tactical avoidance first took a flight off its plan, and `causes` whom it then avoided.
    """

    ids: tuple[str, ...] = field(repr=False)
    offsets: NDArray = field(repr=False)
    times: NDArray = field(repr=False)
    points: NDArray = field(repr=False)
    modes: NDArray = field(repr=False)
    aborted: frozenset[str] = frozenset()
    platoons: NDArray | None = field(default=None, repr=False)
    released: Mapping[str, float] = field(default_factory=dict, repr=False)
    causes: Mapping[str, str] = field(default_factory=dict, repr=False)

    @property
    def platoon_numbers(self) -> NDArray:
        """The platoon at each row, or 0."""
        return np.zeros(len(self.times), np.int32) if self.platoons is None else self.platoons

    def rows(self, flight: int) -> slice:
        return slice(self.offsets[flight], self.offsets[flight + 1])

    def flight_of(self, rows: NDArray) -> NDArray:
        return np.searchsorted(self.offsets, rows, side="right") - 1
