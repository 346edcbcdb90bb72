"""Waypoints as a motion from rest to rest: corners rounded, and the speed lowered where they need it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.model import Tracker
from utm.model.geometry import X, Y
from utm.routing.airspeed import LEAST_HEADWAY_M_S, cruise_speeds, fastest_cruise, is_layered
from utm.routing.level import Level
from utm.routing.lines import leg_lengths, stations

# Of the reference's acceleration. The rest is left for stepping aside from traffic.
_COURSE_SHARE = 0.7
# Of the course's acceleration, so that there is always some left to change speed in a turn.
_TURN_SHARE = 0.9
_ARC_STEP_RAD = math.radians(2)
_STEP_M = 5.0
_TIGHTEST_CUT_M = 0.05


class Line(NamedTuple):
    """The way of a course, before it is timed: `points` a few metres apart, with the limits at each."""

    points: NDArray
    curvatures: NDArray
    top_speeds: NDArray


@dataclass(frozen=True, eq=False)
class Course:
    """A motion on the map, as a quadratic B-spline. `controls` has its control point for the middle of each second.

    One that was built from waypoints keeps its `line`, so that it can be timed again.
    """

    controls: NDArray = field(repr=False)
    line: Line | None = field(default=None, repr=False)

    @cached_property
    def _padded(self) -> NDArray:
        return np.concatenate([self.controls[:1], self.controls, self.controls[-1:]])

    @cached_property
    def points(self) -> NDArray:
        """The position at each whole second."""
        return (self._padded[:-1] + self._padded[1:]) / 2

    @cached_property
    def velocities(self) -> NDArray:
        """The velocity at each whole second."""
        return self._padded[1:] - self._padded[:-1]

    @property
    def duration(self) -> int:
        """The seconds that it takes."""
        return len(self.controls)


def least_duration(length: float, speed: float, tracker: Tracker) -> float:
    """The seconds that no course of this length can beat, if it cruises at this speed over the ground."""
    accel = _COURSE_SHARE * tracker.max_accel_m_s2
    if length > speed**2 / accel:  # long enough to reach the cruise speed
        return 1 + (length / speed + speed / accel)
    return 1 + 2 * math.sqrt(length / accel)


def build_course(waypoints: NDArray, level: Level, tracker: Tracker) -> Course:
    """The fastest course along some waypoints, with each corner rounded as widely as `level` allows.

    It is timed for the known wind at the ground. Where that changes with the height, use `at_altitude` next.
    """
    speed = fastest_cruise(tracker)
    accel = _COURSE_SHARE * tracker.max_accel_m_s2
    lengths = leg_lengths(waypoints)
    headings = np.diff(waypoints, axis=0) / lengths[:, None]

    # For each point, the curvature on the way to it and that at it.
    pieces = [waypoints[:1]]
    on_the_way = [0.0]
    at_points = [0.0]
    for k in range(1, len(lengths)):
        room = 0.499 * min(lengths[k - 1], lengths[k])
        arc, curvature = _rounded(waypoints[k], headings[k - 1], headings[k], room, speed**2 / accel, level)
        pieces.append(arc)
        on_the_way += [0.0] + [curvature] * (len(arc) - 1)  # the leg that leads to an arc is straight
        at_points += [curvature] * len(arc)
    rounded = np.vstack([*pieces, waypoints[-1]])
    points, curvatures = _subdivided(rounded, np.array([*on_the_way, 0.0]), np.array([*at_points, 0.0]))
    return _cruising(points, curvatures, 0.0, tracker)


def at_altitude(course: Course, altitude: float, tracker: Tracker) -> Course:
    """A course that was built from waypoints, timed for the known wind at an altitude."""
    if not is_layered(tracker):
        return course
    assert course.line
    return _cruising(course.line.points, course.line.curvatures, altitude, tracker)


def _cruising(points: NDArray, curvatures: NDArray, altitude: float, tracker: Tracker) -> Course:
    """A leg with no headway still gets a time. The check of the airspeed then refuses it."""
    crawl = min(LEAST_HEADWAY_M_S, tracker.cruise_speed_m_s)
    line = Line(points, curvatures, np.maximum(cruise_speeds(points, altitude, tracker), crawl))
    return Course(_timed(line, _COURSE_SHARE * tracker.max_accel_m_s2), line)


def slowed(course: Course, speeds: NDArray, tracker: Tracker) -> Course:
    """A course that was built from waypoints, timed again to be no faster than `speeds` on each of its legs."""
    assert course.line
    along = stations(course.line.points)
    rows = stations(course.points)
    legs = np.searchsorted(rows * along[-1] / rows[-1], along).clip(1, len(speeds)) - 1
    line = course.line._replace(top_speeds=np.minimum(course.line.top_speeds, speeds[legs]))
    return Course(_timed(line, _COURSE_SHARE * tracker.max_accel_m_s2), line)


def is_trackable(course: Course, tracker: Tracker) -> bool:
    """Whether the course keeps to the speed and acceleration that the tracking bound assumes.

    In a known wind, the speed depends on the heights, and `is_flyable` has the last word.
    """
    speed, accel = _extremes(course.velocities)
    return bool(speed <= tracker.max_speed_m_s + tracker.known_wind_m_s and accel <= tracker.max_accel_m_s2)


@compiled
def _extremes(velocities: NDArray) -> tuple[float, float]:
    """The greatest speed, and its greatest change in a second. NaN carries through, and so fails any limit."""
    east, north = velocities[:, X], velocities[:, Y]
    changes = (east[1:] - east[:-1]) ** 2 + (north[1:] - north[:-1]) ** 2
    return np.sqrt((east**2 + north**2).max()), np.sqrt(changes.max())


def _rounded(
    corner: NDArray, before: NDArray, after: NDArray, room: float, cruise_radius: float, level: Level
) -> tuple[NDArray, float]:
    """The widest useful arc between two headings that keeps clear, and its curvature.

    It cuts at most `room` off either leg.
    """
    turn = math.atan2(before[X] * after[Y] - before[Y] * after[X], before @ after)
    if not 1e-6 < abs(turn) < math.pi - 1e-3:  # straight on, or straight back
        return corner[None], 0.0 if abs(turn) < 1 else math.inf
    tangent = math.tan(abs(turn) / 2)
    cut = min(room, 1.01 * cruise_radius / _TURN_SHARE * tangent)
    while True:
        radius = cut / tangent
        arc = _arc(corner - cut * before, before, turn, radius)
        if cut < _TIGHTEST_CUT_M or level.misses(arc):
            return arc, 1 / radius
        cut *= 0.6


@compiled
def _arc(start: NDArray, heading: NDArray, turn: float, radius: float) -> NDArray:
    chords = max(math.ceil(abs(turn) / _ARC_STEP_RAD), math.ceil(abs(turn) * radius / _STEP_M), 2)
    arc = np.empty((chords + 1, 2))
    for k in range(chords + 1):
        angle = abs(turn) * k / chords
        ahead = math.sin(angle)
        left = math.copysign(1 - math.cos(angle), turn)
        arc[k, X] = start[X] + radius * (ahead * heading[X] - left * heading[Y])
        arc[k, Y] = start[Y] + radius * (ahead * heading[Y] + left * heading[X])
    return arc


@compiled
def _subdivided(line: NDArray, on_the_way: NDArray, at_points: NDArray) -> tuple[NDArray, NDArray]:
    """A polyline with these curvatures as points a few metres apart, and the curvature at each."""
    legs = line[1:] - line[:-1]
    parts = 2 + (np.hypot(legs[:, X], legs[:, Y]) / _STEP_M).astype(np.int64)
    points = np.empty((parts.sum() + 1, 2))
    curvatures = np.zeros(len(points))
    points[0, X], points[0, Y] = line[0, X], line[0, Y]
    row = 0
    for k in range(len(legs)):
        for part in range(1, parts[k] + 1):
            row += 1
            points[row, X] = line[k, X] + legs[k, X] * part / parts[k]
            points[row, Y] = line[k, Y] + legs[k, Y] * part / parts[k]
            curvatures[row] = at_points[k + 1] if part == parts[k] else on_the_way[k + 1]
    return points, curvatures


@compiled
def _timed(line: Line, accel: float) -> NDArray:
    """The fastest motion along a line, slowed to take whole seconds, and sampled at each."""
    xs, ys = line.points[:, X], line.points[:, Y]
    count = len(xs)
    gaps, clock = np.zeros(count), np.zeros(count)
    for k in range(1, count):
        gaps[k] = math.sqrt((xs[k] - xs[k - 1]) ** 2 + (ys[k] - ys[k - 1]) ** 2)
    speeds = _fastest_speeds(gaps, line.curvatures, line.top_speeds, accel)
    for k in range(1, count):
        clock[k] = clock[k - 1] + 2 * gaps[k] / (speeds[k] + speeds[k - 1])

    seconds = int(math.ceil(clock[-1]))  # noqa: RUF046
    samples = np.empty((seconds + 1, 2))
    k = 1
    for second in range(seconds + 1):
        now = clock[-1] * second / seconds
        while k < count - 1 and clock[k] < now:
            k += 1
        since = now - clock[k - 1]
        reached = speeds[k - 1] + (speeds[k] - speeds[k - 1]) * since / (clock[k] - clock[k - 1])
        share = since * (speeds[k - 1] + reached) / 2 / gaps[k]
        samples[second, X] = xs[k - 1] + share * (xs[k] - xs[k - 1])
        samples[second, Y] = ys[k - 1] + share * (ys[k] - ys[k - 1])
    samples[-1, X], samples[-1, Y] = xs[-1], ys[-1]
    return samples


@compiled
def _fastest_speeds(gaps: NDArray, curvatures: NDArray, top_speeds: NDArray, accel: float) -> NDArray:
    """The speed at each point, from rest to rest. `gaps` are the distances from the point before."""
    count = len(gaps)
    speeds = np.zeros(count)
    for k in range(1, count - 1):
        speeds[k] = min(top_speeds[k], math.sqrt(_TURN_SHARE * accel / curvatures[k]))
    # A pass forward leaves room to speed up, and one backward room to brake.
    for way in 1, -1:
        for k in range(1, count) if way > 0 else range(count - 2, -1, -1):
            previous = speeds[k - way]
            if previous >= speeds[k]:
                continue
            turning = previous**2 * curvatures[k - way] if previous else 0.0
            along = math.sqrt(max(accel**2 - turning**2, 0.0))
            speeds[k] = min(speeds[k], math.sqrt(previous**2 + 2 * along * gaps[max(k, k - way)]))
    return speeds
