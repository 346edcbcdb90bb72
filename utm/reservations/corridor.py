"""Time-varying reach-avoid in a window that moves with a flight.

The clock of the problem is progress along the flight's course, in seconds of unimpeded flight. The state is how far
the flight lags behind that, in seconds, and how far it has stepped to the left, in metres. It can fall behind and
step aside at limited rates, and other reservations sweep through the window as moving obstacles. A wait on the ground
is just a lag at the start, so one forward solve weighs waiting, slowing and swerving together, on a few hundred nodes.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import reach
from reach.compiled import compiled
from utm.control.tables import bilinear
from utm.routing import Course, Level, Option
from utm.routing.lines import left_of

_LANES_EACH_SIDE = 8
# A manoeuvre is averaged over this many seconds, which bounds its acceleration. None starts within that of a pad.
_SMOOTHING_S = 9
_QUIET_S = _SMOOTHING_S // 2 + 1
# The sideways direction turns slowly, or a flight that has stepped aside would be flung round every corner.
_HEADING_SMOOTHING_S = 20
_SWING_M_S = 0.5
# The obstacle function saturates here, and a path is traced at least this deep inside the reachable set. Metres.
_PLENTY, _DEPTH = 24.0, 1.0
# The grid smears a front ahead of its true place. Solving for slower rates lets the traced path keep up with it.
_SOLVED_SHARE = 0.7
SHORTEST_CRUISE_S = 4 * _QUIET_S


@lru_cache(maxsize=32)
def _window_dynamics(lag_rate: float, side_speed: float) -> reach.System:
    return reach.System(lambda x, u, d, t: u, 2, reach.Box([0, -side_speed], [lag_rate, side_speed]))


@dataclass(frozen=True, eq=False)
class Manoeuvre:
    ground_delay: int
    course: Course


class Corridor:
    """`nodes[k, lane]` is where the flight would be, and `static_room` how far it may step before it meets the map."""

    def __init__(
        self,
        controls: NDArray,
        altitude: float,
        level: Level,
        width_m: float,
        side_speed: float,
        lag_rate: float,
        backend: str,
        swing_m_s: float = _SWING_M_S,
    ) -> None:
        self._controls, self._side_speed, self._lag_rate, self._backend = controls, side_speed, lag_rate, backend
        self._sides = np.linspace(-width_m, width_m, 2 * _LANES_EACH_SIDE + 1)

        travel = ndimage.gaussian_filter1d(np.gradient(self._controls, axis=0), _HEADING_SMOOTHING_S, axis=0)
        self._left = left_of(travel / np.maximum(np.hypot(*travel.T), 1e-9)[:, None])
        self.nodes = np.full((len(controls), len(self._sides), 3), float(altitude))
        for axis in range(2):
            self.nodes[..., axis] = controls[:, axis, None] + self._left[:, axis, None] * self._sides

        swing = np.hypot(*np.gradient(self._left, axis=0).T)[:, None] * np.abs(self._sides)
        shut = (swing > swing_m_s) | level.blocks(self.nodes[..., 0], self.nodes[..., 1])
        self.static_room = _room_beside(shut, self._sides)

    @classmethod
    def of(cls, option: Option, course: Course, width_m: float, backend: str) -> "Corridor":
        speed = option.tracker.cruise_speed_m_s
        side_speed = min(0.2 * speed, 2 * option.tracker.max_accel_m_s2)
        return cls(course.controls, option.altitude, option.level, width_m, side_speed, side_speed / speed, backend)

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
        starts = (
            can_start[:, None]
            & (room[: _QUIET_S + 1].min(axis=0) > _DEPTH)
            & (np.abs(self._sides) <= start_width_m + 1e-9)
        )
        can_land = can_land & (room[-_QUIET_S - 1 :, :, middle].min(axis=0) > _DEPTH)
        if not starts.any() or not can_land[starts.any(axis=1).argmax() :].any():
            return None
        room = room[_QUIET_S:-_QUIET_S]
        clock = np.arange(len(room), dtype=float)
        grid = reach.Grid([0, self._sides[0]], [len(can_start) - 1, self._sides[-1]], room.shape[1:])
        cell = grid.spacing[1]
        solution = reach.solve(
            _window_dynamics(_SOLVED_SHARE * self._lag_rate, _SOLVED_SHARE * self._side_speed),
            grid,
            np.where(starts, -_PLENTY, _PLENTY) / 2,
            clock[-1],
            aim="reach",
            kind="set",
            direction="forward",
            obstacles=reach.Sampled(clock, room),
            accuracy=accuracy,
            backend=self._backend,
            keep=clock,
            warn=False,
        )
        arrivals = np.flatnonzero(can_land & (solution.values[:, middle] <= -_DEPTH))
        if not len(arrivals):
            return None
        path = _trace_back(np.ascontiguousarray(solution.history), arrivals[0], self._lag_rate, self._side_speed / cell)
        nodes = np.argwhere(starts[: arrivals[0] + 1])
        if not len(nodes):
            return None
        delay, lane = nodes[np.abs(nodes - path[0]).sum(axis=1).argmin()].tolist()
        path -= (path[0] - [delay, lane]) * np.clip(1 - clock / min(30, clock[-1]), 0, 1)[:, None]
        return Manoeuvre(delay, self._course(path[:, 0] - delay, (path[:, 1] - middle) * cell))

    def _course(self, lags: NDArray, sides: NDArray) -> Course:
        lags, sides = (
            ndimage.uniform_filter1d(np.pad(each, _QUIET_S, "edge"), _SMOOTHING_S, mode="nearest")
            for each in (lags, sides)
        )
        progress = np.arange(len(lags))
        reached = np.interp(np.arange(len(lags) + round(lags[-1])), progress + lags, progress)
        aside = self._controls + sides[:, None] * self._left
        controls = np.column_stack([ndimage.map_coordinates(axis, [reached], mode="nearest") for axis in aside.T])
        controls[[0, -1]] = self._controls[0] + sides[0] * self._left[0], self._controls[-1]
        return Course(controls)


@compiled
def _room_beside(shut: NDArray, sides: NDArray) -> NDArray:
    """From each lane to the last open one on the nearer side, where the course itself always counts as open."""
    room = np.empty(shut.shape)
    for k in range(len(shut)):
        leftmost, rightmost = np.inf, -np.inf
        for out in range(_LANES_EACH_SIDE, 0, -1):
            if shut[k, _LANES_EACH_SIDE + out]:
                leftmost = sides[_LANES_EACH_SIDE + out - 1]
            if shut[k, _LANES_EACH_SIDE - out]:
                rightmost = sides[_LANES_EACH_SIDE - out + 1]
        for lane in range(len(sides)):
            room[k, lane] = min(leftmost - sides[lane], sides[lane] - rightmost) + 4 * _DEPTH
    return room


@compiled
def _trace_back(values: NDArray, final_lag: int, lag_rate: float, lane_rate: float) -> NDArray:
    """`(lag, lane)` at each step. It keeps to the course and to full speed for as long as the reachable set allows."""
    steps, _, lanes = values.shape
    path = np.empty((steps, 2))
    lag, lane, middle = float(final_lag), float(lanes // 2), lanes // 2
    for k in range(steps - 1, -1, -1):
        path[k, 0], path[k, 1] = lag, lane
        home = min(max(middle - lane, -lane_rate), lane_rate)
        least, best = np.inf, (lag, lane)
        for choice in range(8 if k else 0):
            x = max(lag - lag_rate * (choice // 4), 0.0)
            y = min(max(lane + (home, 0.0, -lane_rate, lane_rate)[choice % 4], 0.0), lanes - 1.0)
            value = max(bilinear(values[k - 1], x, y), -_DEPTH)
            if value < least:
                least, best = value, (x, y)
        lag, lane = best
    return path
