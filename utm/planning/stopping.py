"""How flights stop: along their own references, by one common warp of time.

If some references `p(t)` all become `p(s(t))` for the same `s`, they pass through the very positions, relative to each
other, that they were to have. So flights that were clear of each other stay clear. The rate `s'` falls from 1 to 0 as
fast as the weakest of them can brake, and each stays on a path that is known to clear the map.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from utm.model import Mode, Reference, Tracker
from utm.model.geometry import XY, Z
from utm.model.plan import Phases
from utm.routing.ramps import ramp

# The shares of the present rate that are tried for the next second, least first. The last is always possible.
_SHARES = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Stop:
    """The first part of a flight, up to where it is at rest.

    Attributes:
        reference: From take-off until then. The phases that it has not reached all lie at its last row.
        stage: `CLIMB` or `DESCENT` in the column over a pad, `CRUISE`, or `LANDING` if it has landed meanwhile.
        route: The places that it had still to pass.
        leaves_plan: The second from which it differs from the old reference.
    """

    reference: Reference
    stage: Mode
    route: NDArray
    leaves_plan: int

    @property
    def position(self) -> NDArray:
        """Where it is at rest: (x, y, z)."""
        return self.reference.points[-1]

    def hover(self, seconds: int) -> NDArray:
        """A point for each second of a hover there."""
        return np.tile(self.position, (seconds + 1, 1))

    def held(self, seconds: int) -> NDArray:
        """Its points from take-off, with a hover at the end unless it has landed."""
        if self.stage == Mode.LANDING:
            return self.reference.points
        return np.vstack([self.reference.points[:-1], self.hover(seconds)])

    def then(self, points: NDArray, velocities: NDArray) -> Self:
        """The stop after a further motion in cruise, from rest to rest. Its first row is where this one ends."""
        old = self.reference
        all_points = np.vstack([old.points[:-1], points])
        all_velocities = np.vstack([old.velocities[:-1], velocities])
        return replace(self, reference=in_mid_air(old, all_points, all_velocities))

    def at_height(self, height: float, tracker: Tracker) -> Self:
        """The same stop, but changing to another height from the moment that it leaves its plan."""
        first = self.leaves_plan - self.reference.start
        heights = ramp(self.reference.points[first, Z], height, tracker, climb_before(self.reference, first))
        spare = max(first + len(heights) - len(self.reference.points), 0)
        longer = self.then(self.hover(spare), np.zeros((spare + 1, 2)))
        longer.reference.points[first:, Z] = height
        longer.reference.points[first : first + len(heights), Z] = heights
        return longer


def climb_before(reference: Reference, row: int) -> float:
    """The rate of climb in the second that ends at a row."""
    return float(reference.points[row, Z] - reference.points[max(row - 1, 0), Z])


def in_mid_air(old: Reference, points: NDArray, velocities: NDArray) -> Reference:
    """A reference that takes off as `old` does, and ends in cruise with the last of these rows."""
    last = len(points) - 1
    phases = Phases(old.phases.cruise, descent=last, hold=last, landing=last)
    return replace(old, points=points, velocities=velocities, phases=phases)


def route_from(reference: Reference, row: int) -> NDArray:
    """The places of a reference from a row, or at least its destination."""
    return reference.points[min(row, reference.duration) :, XY]


def stop_together(references: Sequence[Reference], trackers: Sequence[Tracker], t: int) -> list[Stop]:
    """Stops flights that are in the air at second `t`, by one warp from then. Each keeps to its tracker's limits."""
    paths = [_Path(reference) for reference in references]
    clock = [float(t)]
    rate = 1.0
    while rate:
        rates = rate * _SHARES
        possible = np.ones(len(rates), bool)
        for path, tracker in zip(paths, trackers, strict=True):
            here = path.control_at(clock[-1])
            velocity = here - path.control_at(clock[-1] - rate)
            changes = path.control_at(clock[-1] + rates) - here - velocity
            possible &= np.hypot(*changes.T) <= tracker.max_accel_m_s2
            if tracker.climbs_smoothly:
                possible &= path.climb_changes(clock, rates) <= tracker.max_climb_change_m_s
        possible[-1] = True
        rate = float(rates[possible.argmax()])
        clock.append(clock[-1] + rate)
    return [path.warped(t, np.array(clock)) for path in paths]


class _Path:
    """A reference as a quadratic B-spline, with a control point for the middle of each second."""

    def __init__(self, reference: Reference) -> None:
        self._reference = reference
        self._seconds = reference.start + np.arange(len(reference.points))
        self._controls = reference.points[:, XY] + reference.velocities / 2

    def control_at(self, clock: NDArray | float) -> NDArray:
        return np.stack([np.interp(clock, self._seconds, axis) for axis in self._controls.T], axis=-1)

    def climb_changes(self, clock: list[float], rates: NDArray) -> NDArray:
        """For each rate that the clock could go on at, the most by which the climb then changes in a second.

        A row lies between two ticks, so a new rate tells on this second and on the next.
        """
        past = np.broadcast_to([clock[0] - 2, clock[0] - 1, *clock][-3:], (len(rates), 3))
        ticks = np.column_stack([past, clock[-1] + np.outer(rates, [1, 2])])
        heights = np.interp((ticks[:, :-1] + ticks[:, 1:] + 1) / 2, self._seconds, self._reference.points[:, Z])
        return np.abs(np.diff(heights, 2)).max(axis=1)

    def warped(self, t: int, clock: NDArray) -> Stop:
        """The stop whose control point for each second from `t` is the old one at `clock`."""
        old = self._reference
        kept = min(t - old.start, old.duration) + 1
        controls = self.control_at(clock)
        new_rows = (clock[:-1] + clock[1:] + 1) / 2 - old.start
        old_rows = np.concatenate([np.arange(kept), new_rows])
        heights = np.interp(new_rows, np.arange(len(old.points)), old.points[:, Z])
        points = np.vstack([old.points[:kept], np.column_stack([(controls[:-1] + controls[1:]) / 2, heights])])
        velocities = np.vstack([old.velocities[:kept], np.diff(controls, axis=0)])

        last = min(int(np.searchsorted(old_rows, old.duration)), len(points) - 1)
        cruise = int(np.searchsorted(old_rows, old.phases.cruise))
        later = np.searchsorted(old_rows, [old.phases.descent, old.phases.hold, old.phases.landing], "right") - 1
        phases = Phases(*np.clip([cruise, *later.clip(min=cruise)], 0, last).tolist())
        reference = replace(old, points=points[: last + 1], velocities=velocities[: last + 1], phases=phases)
        return Stop(reference, self._stage_at(old_rows[last]), route_from(old, math.ceil(old_rows[last])), t)

    def _stage_at(self, row: float) -> Mode:
        old = self._reference
        if row >= old.duration:
            return Mode.LANDING
        if row > old.phases.descent:
            return Mode.DESCENT
        return Mode.CLIMB if row < old.phases.cruise else Mode.CRUISE
