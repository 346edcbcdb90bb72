"""Robust trajectory tracking at city scale, as published: level flight between points, on a schedule of arrivals.

The latest departure for an arrival is the earliest arrival with time running backwards, so the index and the corridor
serve as they are: a "course" here runs from the goal to the start.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from utm.control.dubins.car import HEADING, Car
from utm.reservations.conflicts import FREE, blockers, carve
from utm.reservations.corridor import REFINEMENTS, Corridor
from utm.reservations.index import Gap, ReservationIndex
from utm.routing import Level
from utm.routing.lines import leg_lengths, stations

_WINDOW_S = 64
_LONGEST_WAIT_S = 20_000
# Nominal speed as a share of the reference's fastest. The rest is for stepping aside.
_CRUISE_SHARE = 0.97
_SIDE_SHARE = 0.18
_SWING_M_S = 0.15
# The corridor's half-width, in distances that two references must keep.
_WIDTH = 3.2
# A reference bends away from the straight lines between its points by at most this.
BEND_M = 0.5
_ANY_LAG = np.ones(_WINDOW_S, bool)


@dataclass(frozen=True, eq=False)
class Passage:
    """A reference with a point for each second from `departure`."""

    departure: int
    points: NDArray = field(repr=False)

    @property
    def arrival(self) -> int:
        """The second of its last point."""
        return self.departure + len(self.points) - 1

    def poses(self, step: float) -> NDArray:
        """Position and heading, `step` apart, along the spline through the points."""
        spline = CubicSpline(np.arange(len(self.points)), self.points)
        times = np.arange(0, len(self.points) - 1 + step / 2, step)
        east, north = spline(times, 1).T
        return np.column_stack([spline(times), np.unwrap(np.arctan2(north, east))])


class LanePlanner:
    """Plans requests one after another.

    References keep to the limits of `reference`, `separation + 2 bound` apart, and clear of `level`.
    """

    def __init__(self, reference: Car, bound: float, separation: float, level: Level, backend: str = "auto") -> None:
        self.reference = reference
        self.level = level
        self.backend = backend
        self._radius = bound + BEND_M
        self._separation = separation
        self._index = ReservationIndex()
        self._speed = _CRUISE_SHARE * reference.fastest

    def request(self, route: NDArray, goal_radius: float, arrival: int) -> Passage:
        """The latest departure along `route` that is on time. Failing that, the latest that is early."""
        width = _WIDTH * (self._separation + 2 * self._radius)
        inside = goal_radius - self._radius
        abreast = min(width, 0.7 * inside)  # how far to the side of the route it may enter the goal
        backwards = route[::-1]
        along = stations(route[::-1])
        places = np.arange(along[-1], math.sqrt(inside**2 - abreast**2) - self._speed, -self._speed)[::-1]
        course = np.column_stack([np.interp(places, along, axis) for axis in backwards.T])
        start, points = self._find(course, -arrival, width, abreast)
        self._index.add(str(len(self._index.owners)), start, _level(points), self._radius)
        return Passage(-(start + len(points) - 1), points[::-1])

    def _find(self, course: NDArray, start: int, width: float, abreast: float) -> tuple[int, NDArray]:
        """The first free way from `start` on, in reversed time: its start and its points."""
        if self._free(course, start, 1).all():
            return start, course
        corridor = Corridor(
            course,
            0.0,
            self.level,
            width_m=width,
            side_speed=_SIDE_SHARE * self._speed,
            lag_rate=0.75 * (self._speed / self.reference.slowest - 1),
            backend=self.backend,
            swing_m_s=_SWING_M_S,
        )
        on_time = self._manoeuvre(corridor, start, np.arange(_WINDOW_S) == 0, abreast)
        if on_time:
            return on_time
        for later in range(start, start + _LONGEST_WAIT_S, _WINDOW_S // 2):
            found = self._manoeuvre(corridor, later, _ANY_LAG, abreast)
            if found:
                return found
            free = self._free(course, later, _WINDOW_S)
            if free.any():
                return later + int(free.argmax()), course
        raise RuntimeError("The airspace is never free.")

    def _manoeuvre(
        self, corridor: Corridor, start: int, can_start: NDArray, abreast: float
    ) -> tuple[int, NDArray] | None:
        for accuracy, margin in REFINEMENTS:
            room = corridor.open_room(_WINDOW_S)
            gap = Gap(self._separation + self._radius + margin, 1.0)
            carve(self._index.arrays, corridor.nodes, start, gap, room, 0.0)
            found = corridor.solve(room, can_start, _ANY_LAG, accuracy, abreast)
            if found is None:
                return None
            begin = start + found.ground_delay
            points = found.course.controls
            if self._free(points, begin, 1).all() and self.admits(points):
                return begin, points
        return None

    def _free(self, points: NDArray, start: int, delays: int) -> NDArray:
        gap = Gap(self._separation + self._radius, 1.0)
        return blockers(self._index.arrays, _level(points), start, delays, gap) == FREE

    def admits(self, points: NDArray) -> bool:
        """Whether the spline through the points keeps to the reference's limits, and clear of the map."""
        step = 0.125
        poses = Passage(0, points).poses(step)
        speeds = leg_lengths(poses) / step
        turns = np.abs(np.diff(poses[:, HEADING])) / step
        limits = self.reference
        within = limits.slowest <= speeds.min() and speeds.max() <= limits.fastest and turns.max() <= limits.turn_rate
        return within and np.hypot(*np.diff(points, 2, axis=0).T).max() / 4 <= BEND_M and self.level.clears(points)


def _level(points: NDArray) -> NDArray:
    """Points on the map as points at height zero."""
    return np.column_stack([points, np.zeros(len(points))])
