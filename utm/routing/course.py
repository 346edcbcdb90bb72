"""Waypoints as a motion from rest to rest: corners rounded, and the speed lowered where they need it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled
from utm.model import Tracker
from utm.routing.level import Level
from utm.routing.lines import leg_lengths

# Of the reference's acceleration. The rest is left for stepping aside from traffic.
_COURSE_SHARE = 0.7
# Of the course's acceleration, so that there is always some left to change speed in a turn.
_TURN_SHARE = 0.9
_ARC_STEP_RAD, _STEP_M = math.radians(2), 5.0
_TIGHTEST_CUT_M = 0.05


@dataclass(frozen=True, eq=False)
class Course:
    """`controls` are a quadratic B-spline's control points: one for the middle of each second."""

    controls: NDArray = field(repr=False)

    @cached_property
    def _padded(self) -> NDArray:
        return np.concatenate([self.controls[:1], self.controls, self.controls[-1:]])

    @cached_property
    def points(self) -> NDArray:
        """The position at each whole second."""
        return (self._padded[:-1] + self._padded[1:]) / 2

    @cached_property
    def velocities(self) -> NDArray:
        return self._padded[1:] - self._padded[:-1]

    @property
    def duration(self) -> int:
        return len(self.controls)


def least_duration(length: float, tracker: Tracker) -> float:
    """No course of this length takes less time."""
    speed, accel = tracker.cruise_speed_m_s, _COURSE_SHARE * tracker.max_accel_m_s2
    return 1 + (length / speed + speed / accel if length > speed**2 / accel else 2 * math.sqrt(length / accel))


def build_course(waypoints: NDArray, level: Level, tracker: Tracker) -> Course:
    speed, accel = tracker.cruise_speed_m_s, _COURSE_SHARE * tracker.max_accel_m_s2
    lengths = leg_lengths(waypoints)
    headings = np.diff(waypoints, axis=0) / lengths[:, None]
    pieces, bends = [waypoints[:1]], [np.zeros((1, 2))]
    for k in range(1, len(lengths)):
        room = 0.499 * min(lengths[k - 1], lengths[k])
        arc, curvature = _rounded(waypoints[k], headings[k - 1], headings[k], room, speed**2 / accel, level)
        pieces.append(arc)
        bends.append(np.full((len(arc), 2), curvature))
        bends[-1][0, 0] = 0  # the leg that leads to an arc is straight
    points, curvatures = np.vstack([*pieces, waypoints[-1]]), np.vstack([*bends, [0, 0]])
    return Course(_timed(points, curvatures, speed, accel, _STEP_M))


def _rounded(
    corner: NDArray, before: NDArray, after: NDArray, room: float, cruise_radius: float, level: Level
) -> tuple[NDArray, float]:
    """The widest useful arc at a corner that keeps clear, and its curvature."""
    turn = math.atan2(before[0] * after[1] - before[1] * after[0], before @ after)
    if not 1e-6 < abs(turn) < math.pi - 1e-3:
        return corner[None], 0.0 if abs(turn) < 1 else math.inf
    tangent = math.tan(abs(turn) / 2)
    cut = min(room, 1.01 * cruise_radius / _TURN_SHARE * tangent)
    while True:
        arc = _arc(corner - cut * before, before, turn, radius := cut / tangent)
        if cut < _TIGHTEST_CUT_M or level.misses(arc):
            return arc, 1 / radius
        cut *= 0.6


@compiled
def _arc(start: NDArray, heading: NDArray, turn: float, radius: float) -> NDArray:
    chords = max(math.ceil(abs(turn) / _ARC_STEP_RAD), math.ceil(abs(turn) * radius / _STEP_M), 2)
    arc = np.empty((chords + 1, 2))
    for k in range(chords + 1):
        angle = abs(turn) * k / chords
        ahead, left = math.sin(angle), math.copysign(1 - math.cos(angle), turn)
        arc[k, 0] = start[0] + radius * (ahead * heading[0] - left * heading[1])
        arc[k, 1] = start[1] + radius * (ahead * heading[1] + left * heading[0])
    return arc


@compiled
def _timed(corners: NDArray, bends: NDArray, top_speed: float, accel: float, step: float) -> NDArray:
    """The fastest motion along a line, slowed to take whole seconds, and sampled at each.

    `bends[k]` is the curvature on the way to corner `k`, and at it.
    """
    xs, ys, curvatures = [corners[0, 0]], [corners[0, 1]], [0.0]
    for k in range(1, len(corners)):
        east, north = corners[k, 0] - corners[k - 1, 0], corners[k, 1] - corners[k - 1, 1]
        parts = 2 + int(math.hypot(east, north) / step)
        for part in range(1, parts + 1):
            xs.append(corners[k - 1, 0] + east * part / parts)
            ys.append(corners[k - 1, 1] + north * part / parts)
            curvatures.append(bends[k, int(part == parts)])
    count = len(xs)
    speeds, gaps, clock = np.zeros(count), np.zeros(count), np.zeros(count)
    for k in range(1, count):
        gaps[k] = math.hypot(xs[k] - xs[k - 1], ys[k] - ys[k - 1])
        speeds[k] = min(top_speed, math.sqrt(_TURN_SHARE * accel / curvatures[k])) if k < count - 1 else 0.0
    for way in 1, -1:
        for k in range(1, count) if way > 0 else range(count - 2, -1, -1):
            previous = speeds[k - way]
            turning = previous**2 * curvatures[k - way] if previous else 0.0
            along = math.sqrt(max(accel**2 - turning**2, 0.0))
            speeds[k] = min(speeds[k], math.sqrt(previous**2 + 2 * along * gaps[max(k, k - way)]))
    for k in range(1, count):
        clock[k] = clock[k - 1] + 2 * gaps[k] / (speeds[k] + speeds[k - 1])

    seconds = int(math.ceil(clock[-1]))  # noqa: RUF046
    samples, k = np.empty((seconds + 1, 2)), 1
    for second in range(seconds + 1):
        now = clock[-1] * second / seconds
        while k < count - 1 and clock[k] < now:
            k += 1
        since = now - clock[k - 1]
        reached = speeds[k - 1] + (speeds[k] - speeds[k - 1]) * since / (clock[k] - clock[k - 1])
        share = since * (speeds[k - 1] + reached) / 2 / gaps[k]
        samples[second, 0] = xs[k - 1] + share * (xs[k] - xs[k - 1])
        samples[second, 1] = ys[k - 1] + share * (ys[k] - ys[k - 1])
    samples[-1, 0], samples[-1, 1] = corners[-1, 0], corners[-1, 1]
    return samples
