"""Robust trajectory tracking at city scale, as published: level flight between points, on a schedule of arrivals.

The latest departure for an arrival is the earliest arrival with time running backwards, so the book and the corridor
serve as they are: a "course" here runs from the goal to the start.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from utm.control.car import Car
from utm.reservations.book import Book
from utm.reservations.conflicts import FREE, blockers, carve
from utm.reservations.corridor import Corridor
from utm.reservations.search import REFINEMENTS
from utm.routing import Level
from utm.routing.lines import leg_lengths, stations

_WINDOW_S, _LONGEST_WAIT_S = 64, 20_000
# Nominal speed as a share of the reference's fastest. The rest is for stepping aside.
_CRUISE_SHARE, _SIDE_SHARE, _SWING_M_S = 0.97, 0.18, 0.15
# The corridor's half-width, in distances that two references must keep.
_WIDTH = 3.2
# A reference bends away from the straight lines between its points by at most this.
BEND_M = 0.5


@dataclass(frozen=True, eq=False)
class Passage:
    """A reference with a point for each second from `departure`."""

    departure: int
    points: NDArray = field(repr=False)

    @property
    def arrival(self) -> int:
        return self.departure + len(self.points) - 1

    def poses(self, step: float) -> NDArray:
        """Position and heading, `step` apart, along the spline through the points."""
        spline = CubicSpline(np.arange(len(self.points)), self.points)
        times = np.arange(0, len(self.points) - 1 + step / 2, step)
        east, north = spline(times, 1).T
        return np.column_stack([spline(times), np.unwrap(np.arctan2(north, east))])


class LanePlanner:
    """References keep to the limits of `reference`, `separation + 2 bound` apart, and clear of `level`."""

    def __init__(self, reference: Car, bound: float, separation: float, level: Level, backend: str = "auto") -> None:
        self.reference, self.level, self.backend = reference, level, backend
        self._radius, self._separation, self._book = bound + BEND_M, separation, Book()
        self._speed = _CRUISE_SHARE * reference.fastest

    def request(self, route: NDArray, goal_radius: float, arrival: int) -> Passage:
        """The latest departure along `route` that is on time. Failing that, the latest that is early."""
        width = _WIDTH * (self._separation + 2 * self._radius)
        inside = goal_radius - self._radius
        abreast = min(width, 0.7 * inside)  # how far to the side of the route it may enter the goal
        backwards, along = route[::-1], stations(route[::-1])
        places = np.arange(along[-1], math.sqrt(inside**2 - abreast**2) - self._speed, -self._speed)[::-1]
        course = np.column_stack([np.interp(places, along, axis) for axis in backwards.T])
        start, points = self._find(course, -arrival, width, abreast)
        self._book.add(str(len(self._book.owners)), start, _level(points), self._radius)
        return Passage(-(start + len(points) - 1), points[::-1])

    def _find(self, course: NDArray, start: int, width: float, abreast: float) -> tuple[int, NDArray]:
        if self._free(course, start, 1)[0]:
            return start, course
        lag_rate = 0.75 * (self._speed / self.reference.slowest - 1)
        corridor = Corridor(
            course, 0.0, self.level, width, _SIDE_SHARE * self._speed, lag_rate, self.backend, _SWING_M_S
        )
        anytime = np.ones(_WINDOW_S, bool)
        windows = [
            (0, np.arange(_WINDOW_S) == 0),
            *((lag, anytime) for lag in range(0, _LONGEST_WAIT_S, _WINDOW_S // 2)),
        ]
        for lag, can_start in windows:
            for accuracy, margin in REFINEMENTS:
                room = corridor.open_room(_WINDOW_S)
                carve(
                    self._book.shelves,
                    corridor.nodes,
                    start + lag,
                    self._separation + self._radius + margin,
                    1.0,
                    room,
                    0.0,
                )
                found = corridor.solve(room, can_start, anytime, accuracy, abreast)
                if found is None:
                    break
                begin, points = start + lag + found.ground_delay, found.course.controls
                if self._free(points, begin, 1)[0] and self.admits(points):
                    return begin, points
            if can_start.all() and (free := self._free(course, start + lag, _WINDOW_S)).any():
                return start + lag + int(free.argmax()), course
        raise RuntimeError("The airspace is never free.")

    def _free(self, points: NDArray, start: int, delays: int) -> NDArray:
        return blockers(self._book.shelves, _level(points), start, delays, self._separation + self._radius, 1.0) == FREE

    def admits(self, points: NDArray) -> bool:
        """Whether the spline through the points keeps to the reference's limits, and clear of the map."""
        step = 0.125
        poses = Passage(0, points).poses(step)
        speeds, turns = leg_lengths(poses) / step, np.abs(np.diff(poses[:, 2])) / step
        limits = self.reference
        within = limits.slowest <= speeds.min() and speeds.max() <= limits.fastest and turns.max() <= limits.turn_rate
        return within and np.hypot(*np.diff(points, 2, axis=0).T).max() / 4 <= BEND_M and self.level.clears(points)


def _level(points: NDArray) -> NDArray:
    return np.column_stack([points, np.zeros(len(points))])
