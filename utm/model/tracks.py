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

    def rows_at(self, flights: NDArray, times: NDArray) -> NDArray:
        """For each of some flights, its last row at or before its time, or else its first."""
        # The tracks are laid end to end on one clock, a second apart, so that one search serves them all.
        shifts = np.cumsum(self.ends - self.starts + 1) - self.ends
        clock = np.repeat(shifts, np.diff(self.offsets)) + self.times
        rows = np.searchsorted(clock, times + shifts[flights], side="right") - 1
        return rows.clip(self.offsets[flights], self.offsets[flights + 1] - 1)

    def positions_at(self, flights: NDArray, times: NDArray) -> NDArray:
        """Where each then is, on the straight line between two of its samples."""
        rows = np.minimum(self.rows_at(flights, times), self.offsets[flights + 1] - 2)
        spans = self.times[rows + 1] - self.times[rows]
        shares = np.divide(times - self.times[rows], spans, out=np.ones(len(rows)), where=spans > 0).clip(0, 1)
        before = self.points.take(rows, axis=0)
        return before + shares[:, None] * (self.points.take(rows + 1, axis=0) - before)
