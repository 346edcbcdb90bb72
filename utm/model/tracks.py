"""What was flown."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from utm.model.platoons import Transition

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
    """The samples of all flights, end to end: their `times`, `points` (x, y, true height), `modes` and `platoons`.

    The flight `ids[k]` has the rows from `offsets[k]` to `offsets[k + 1]`: at least two, in order of time. `aborted`
    are those that did not land. `released` says when tactical avoidance first took a flight off its plan, and `causes`
    whom it then avoided. `grounded` flights have no samples: avoidance held them back until the closure named did.
    `interventions` counts the steps that the safety filter changed. `failed` says when a vehicle went out of hand.
    `transitions` are those of the platoons, as they were flown.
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
    grounded: Mapping[str, str] = field(default_factory=dict, repr=False)
    interventions: int = 0
    failed: Mapping[str, int] = field(default_factory=dict, repr=False)
    transitions: tuple[Transition, ...] | None = field(default=None, repr=False)

    @property
    def platoon_numbers(self) -> NDArray:
        """The platoon at each row, or 0."""
        return np.zeros(len(self.times), np.int32) if self.platoons is None else self.platoons

    @property
    def starts(self) -> NDArray:
        """The time of each flight's first sample."""
        return self.times[self.offsets[:-1]]

    @property
    def ends(self) -> NDArray:
        """The time of each flight's last sample."""
        return self.times[self.offsets[1:] - 1]

    def rows(self, flight: int) -> slice:
        """The rows of a flight, given by its place in `ids`."""
        return slice(self.offsets[flight], self.offsets[flight + 1])

    def flight_of(self, rows: NDArray) -> NDArray:
        """For each of some rows, its flight's place in `ids`."""
        return np.searchsorted(self.offsets, rows, side="right") - 1
