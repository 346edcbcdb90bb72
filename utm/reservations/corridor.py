"""Time-varying reach-avoid in a window that moves with a flight.

The clock of the problem is progress along the flight's course, in seconds of unimpeded flight. The state is how far
the flight lags behind that, in seconds, and how far it has stepped to the left, in metres. It can fall behind and
step aside at limited rates, and other reservations sweep through the window as moving obstacles. A wait on the ground
is just a lag at the start, so one forward solve weighs waiting, slowing and swerving together, on a few hundred nodes.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import reach
from reach.problems.problem import Problem
from reach.solver import solved
from utm.model import Tracker
from utm.reservations.passages import DEPTH, may_pass, nodes_beside, room_beside, trace_back
from utm.routing import Course, Level
from utm.routing.aim import Aim
from utm.routing.airspeed import spare_side_speed
from utm.routing.lines import left_of

_LANES_EACH_SIDE = 8
# A manoeuvre is averaged over this many seconds, which bounds its acceleration. None starts within that of a pad.
_SMOOTHING_S = 9
_QUIET_S = _SMOOTHING_S // 2 + 1
# The sideways direction turns slowly, or a flight that has stepped aside would be flung round every corner.
_HEADING_SMOOTHING_S = 20
_HEADING_WEIGHTS = np.exp(-0.5 * np.linspace(-4, 4, 8 * _HEADING_SMOOTHING_S + 1) ** 2)
_SWING_M_S = 0.5
# Speeds in a wind are rounded up to such steps, so that flights share their dynamics.
_SPEED_STEP_M_S = 4.0
# The obstacle function saturates at this many metres.
_PLENTY = 24.0
# The grid smears a front ahead of its true place. Solving for slower rates lets the traced path keep up with it.
_SOLVED_SHARE = 0.7
SHORTEST_CRUISE_S = 4 * _QUIET_S
# A grid can lose an obstacle, and smoothing cuts corners. If the exact check objects, the next of these is tried:
# the scheme, and the metres by which reservations are grown further.
REFINEMENTS = (("medium", 4.0), ("very_high", 12.0))


@lru_cache(maxsize=32)
def _window_dynamics(lag_rate: float, side_speed: float) -> reach.System:
    return reach.System(lambda x, u, d, t: u, 2, reach.Box([0, -side_speed], [lag_rate, side_speed]))


@lru_cache(maxsize=128)
def _window_grid(lags: int, width_m: float) -> reach.Grid:
    return reach.Grid([0, -width_m], [lags - 1, width_m], (lags, 2 * _LANES_EACH_SIDE + 1))


def _slopes(rows: NDArray) -> NDArray:
    """The change from row to row, as `np.gradient` gives it in ten times as long."""
    return np.concatenate([rows[1:2] - rows[:1], (rows[2:] - rows[:-2]) / 2, rows[-1:] - rows[-2:-1]])


def _steps_per_node(rate: float) -> int:
    """How often the cheap search may move one node, for a rate in nodes a step."""
    return max(int(_SOLVED_SHARE / max(rate, 1e-6)), 1)


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    """A way through the traffic: a wait on the ground, in seconds, and then a course."""

    ground_delay: int
    course: Course


class Corridor:
    """The window along a course, whose control points are `controls` at `heights`, and `width_m` to either side of it.

    The flight may step aside at `side_speed`, and fall behind at `lag_rate` seconds a second. It keeps out of lanes
    that a turn would swing faster than `swing_m_s`. `nodes[k, lane]` is where it would be, and `static_room` how far it
    may step before it meets the map.
    """

    def __init__(
        self,
        controls: NDArray,
        heights: float | NDArray,
        level: Level,
        *,
        width_m: float,
        side_speed: float,
        lag_rate: float,
        backend: str,
        swing_m_s: float = _SWING_M_S,
    ) -> None:
        self._controls = controls
        self._side_speed = side_speed
        self._lag_rate = lag_rate
        self._backend = backend
        self._sides = np.linspace(-width_m, width_m, 2 * _LANES_EACH_SIDE + 1)

        travel = ndimage.correlate1d(_slopes(controls), _HEADING_WEIGHTS, axis=0)
        self._left = left_of(travel / np.maximum(np.hypot(*travel.T), 1e-9)[:, None])
        self.nodes = nodes_beside(controls, heights + np.zeros(len(controls)), self._left, self._sides)

        swing = np.hypot(*_slopes(self._left).T)[:, None] * np.abs(self._sides)
        shut = (swing > swing_m_s) | level.blocks_rows(self.nodes.reshape(-1, 3)).reshape(swing.shape)
        self.static_room = room_beside(shut, self._sides)

    @classmethod
    def of(cls, course: Course, aim: Aim | float, level: Level, tracker: Tracker, width_m: float, backend: str) -> Self:
        """The corridor for a vehicle that has an aim, or one true height. Its rates keep to the tracker's limits."""
        speed = tracker.cruise_speed_m_s
        side_speed = min(0.2 * speed, 2 * tracker.max_accel_m_s2)
        if tracker.known_wind:
            side_speed = min(side_speed, spare_side_speed(tracker))
            fastest = np.hypot(*course.velocities.T).max()
            speed = _SPEED_STEP_M_S * math.ceil(fastest / _SPEED_STEP_M_S)
        heights = aim.heights(course) if isinstance(aim, Aim) else np.full(len(course.points), aim)
        assert heights is not None
        return cls(
            course.controls,
            (heights[:-1] + heights[1:]) / 2,
            level,
            width_m=width_m,
            side_speed=side_speed,
            lag_rate=side_speed / speed,
            backend=backend,
        )

    def open_room(self, lags: int) -> NDArray:
        """The obstacle function `[k, lag, lane]` before any traffic is carved out of it."""
        return np.repeat(np.minimum(self.static_room, _PLENTY).astype(np.float32)[:, None], lags, axis=1)

    def solve(
        self, room: NDArray, can_start: NDArray, can_land: NDArray, accuracy: str, start_width_m: float = 0.0
    ) -> Manoeuvre | None:
        """The manoeuvre that lands first, from a lag at which the climb is free to one at which the descent is.

        It starts on its course, or within `start_width_m` of it.
        """
        middle = _LANES_EACH_SIDE
        clear_at_first = room[: _QUIET_S + 1].min(axis=0) > DEPTH
        starts = can_start[:, None] & clear_at_first & (np.abs(self._sides) <= start_width_m + 1e-9)
        can_land = can_land & (room[-_QUIET_S - 1 :, :, middle].min(axis=0) > DEPTH)
        if not starts.any() or not can_land[starts.any(axis=1).argmax() :].any():
            return None
        room = room[_QUIET_S:-_QUIET_S]
        lane_rate = self._side_speed / (self._sides[1] - self._sides[0])
        # A far cheaper search, at twice the rates of the solve or more, finds out most of the hopeless cases.
        if not may_pass(room, starts, can_land, _steps_per_node(self._lag_rate), _steps_per_node(lane_rate)):
            return None
        return self._best(room, starts, can_land, accuracy)

    def _best(self, room: NDArray, starts: NDArray, can_land: NDArray, accuracy: str) -> Manoeuvre | None:
        """Solves forward from the `starts`, and traces back from the least lag at which the flight can land."""
        clock = np.arange(len(room), dtype=float)
        middle = _LANES_EACH_SIDE
        grid = _window_grid(len(starts), self._sides[-1])
        _, cell = grid.spacing
        system = _window_dynamics(_SOLVED_SHARE * self._lag_rate, _SOLVED_SHARE * self._side_speed)
        problem = Problem(
            system=system,
            traced=system.game,  # `reach.solve` would trace it anew, which takes a fifth of so small a solve
            grid=grid,
            target=np.where(starts, -_PLENTY, _PLENTY) / 2,
            horizon=clock[-1],
            aim="reach",
            kind="set",
            direction="forward",
            obstacles=reach.Sampled(clock, room),
            accuracy=accuracy,
            backend=self._backend,
        )
        solution = solved(problem, keep=clock, warn=False)
        arrivals = np.flatnonzero(can_land & (solution.values[:, middle] <= -DEPTH))
        if not len(arrivals):
            return None
        least_lag = arrivals.min()
        path = trace_back(solution.history, least_lag, self._lag_rate, self._side_speed / cell)

        # The traced path begins between nodes, and is eased on to the nearest one at which the flight can start.
        nodes = np.argwhere(starts[: least_lag + 1])
        if not len(nodes):
            return None
        delay, lane = nodes[np.abs(nodes - path[0]).sum(axis=1).argmin()].tolist()
        path -= (path[0] - [delay, lane]) * np.clip(1 - clock / min(30, clock[-1]), 0, 1)[:, None]
        lags, lanes = path.T
        return Manoeuvre(delay, self._course(lags - delay, (lanes - middle) * cell))

    def _course(self, lags: NDArray, sides: NDArray) -> Course:
        """The course that has these lags and sideways offsets along the way, once they are smoothed."""
        padded = np.arange(-_QUIET_S, len(lags) + _QUIET_S)
        lags, sides = (
            ndimage.uniform_filter1d(each.take(padded, mode="clip"), _SMOOTHING_S, mode="nearest")
            for each in (lags, sides)
        )
        progress = np.arange(len(lags))
        reached = np.interp(np.arange(len(lags) + round(lags[-1])), progress + lags, progress)
        aside = self._controls + sides[:, None] * self._left
        controls = np.column_stack([ndimage.map_coordinates(axis, [reached], mode="nearest") for axis in aside.T])
        controls[[0, -1]] = self._controls[0] + sides[0] * self._left[0], self._controls[-1]
        return Course(controls)
