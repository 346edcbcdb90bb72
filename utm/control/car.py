"""A Dubins car that follows another: the error game of robust trajectory tracking, and flight under its law."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from reach.compiled import compiled, uncounted
from utm.control.games import kept, solved
from utm.control.straying import states_reached
from utm.errors import InputError

# Added to the game's value for the grid's error, and to the search's for what lies between its states.
_MARGIN = 1.03
# The search holds each disturbance for as long as the wind and the reference's turn take to cross this many cells.
_HOLDS, _LONGEST_STEPS, _BEARINGS = (1.0, 3.0, 9.0), 100, 8


@dataclass(frozen=True)
class Car:
    """`x' = v cos(heading) + wind`, likewise y, and `heading' = turn + drift`, each within its limit."""

    slowest: float
    fastest: float
    turn_rate: float
    wind: float = 0.0
    drift: float = 0.0

    @property
    def system(self) -> reach.System:
        return _system(self)


@cache
def _system(car: Car) -> reach.System:
    return reach.systems.dubins((car.slowest, car.fastest), car.turn_rate, car.wind, car.drift)


@dataclass(frozen=True, eq=False)
class CarTracker:
    """`values` are the largest future errors over (ahead, left, heading), in the reference's frame."""

    car: Car
    reference: Car
    grid: reach.Grid
    values: NDArray = field(repr=False)
    step: float

    @property
    def game_bound(self) -> float:
        """The game's value for a vehicle that starts on its reference."""
        return float(self.grid.interpolate(self.values, [0, 0, 0]))

    @cached_property
    def searched_bound(self) -> float:
        """The largest error that a search of winds and references finds under the law. It can pass the game's value."""
        return float(kept(f"searched {self} {hashlib.sha256(self.values.tobytes()).hexdigest()}", self._search))

    def _search(self) -> NDArray:
        car, reference, spacing = self.car, self.reference, self.grid.spacing
        crossing = min(
            spacing[0] / (car.wind + reference.fastest - reference.slowest + 1e-12),
            spacing[2] / (car.drift + reference.turn_rate + 1e-12),
            _LONGEST_STEPS * self.step,
        )
        holds = np.ceil(np.multiply(_HOLDS, crossing / self.step)).astype(np.int64)
        bearings = [np.nan, *np.linspace(0, 2 * np.pi, _BEARINGS, endpoint=False)[: _BEARINGS * bool(car.wind)]]
        extremes = {-car.drift, car.drift}, {reference.slowest, reference.fastest}
        pushes = np.array([*product(bearings, *map(sorted, extremes), [-reference.turn_rate, reference.turn_rate])])
        limits = np.minimum(np.negative(self.grid.lower), self.grid.upper)
        limits[2] = 1.001 * np.pi
        cell = [*[max(self.game_bound / 10, spacing[0] / 2)] * 2, spacing[2]]
        reached = states_reached(partial(_moves, *self._law, self.step, pushes, holds), limits, cell)
        if reached is None:
            raise InputError("Under this law the error can leave the grid. Give track_car a larger or a finer one.")
        return np.hypot(reached[:, 0], reached[:, 1]).max()

    @property
    def bound(self) -> float:
        """The greater of the two with a margin, and with what can happen within one control step. It is not proved."""
        within_step = self.step * (self.car.fastest + self.car.wind + self.reference.fastest)
        return _MARGIN * max(self.game_bound, self.searched_bound) + within_step

    def follow(self, poses: NDArray, winds: NDArray | None = None) -> NDArray:
        """The vehicle's poses as it follows reference poses `step` apart, in the given or else the worst wind."""
        return _follow(*self._law, np.ascontiguousarray(poses), np.empty((0, 3)) if winds is None else winds, self.step)

    @property
    def _law(self) -> tuple[Any, Any]:
        car, grid = self.car, self.grid
        table = self.values, np.array(grid.lower), grid.spacing, bool(grid.periodic)
        return table, tuple(map(float, (car.slowest, car.fastest, car.turn_rate, car.wind, car.drift)))


def track_car(car: Car, reference: Car, grid: reach.Grid, step: float, **convergence: Any) -> CarTracker:
    """Solves the error game against every reference within its limits and every wind."""

    def error(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        return [
            u[1] * reach.cos(x[2]) - d[3] + d[4] * x[1] + d[0],
            u[1] * reach.sin(x[2]) - d[4] * x[0] + d[1],
            u[0] - d[4] + d[2],
        ]

    # The two inputs that couple axes are given by their extremes, which lets every term be upwinded exactly.
    system = reach.System(
        error,
        3,
        reach.Product(reach.Box(-car.turn_rate, car.turn_rate), reach.Finite([car.slowest, car.fastest])),
        reach.Product(
            reach.Ball([0, 0], car.wind),
            reach.Box([-car.drift, reference.slowest], [car.drift, reference.fastest]),
            reach.Finite([-reference.turn_rate, reference.turn_rate]),
        ),
    )
    return CarTracker(car, reference, grid, solved(f"{car} {reference}", system, grid, 2, **convergence), step)


@uncounted
def _lookup(table: Any, ahead: float, left: float, heading: float) -> float:
    values, lower, spacing, wraps = table
    x = min(max((ahead - lower[0]) / spacing[0], 0.0), values.shape[0] - 1.001)
    y = min(max((left - lower[1]) / spacing[1], 0.0), values.shape[1] - 1.001)
    z = (heading - lower[2]) / spacing[2]
    z = z % values.shape[2] if wraps else min(max(z, 0.0), values.shape[2] - 1.001)
    i, j, k, total = int(x), int(y), int(z), 0.0
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        weight = (1 - abs(x - i - a)) * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
        total += weight * values[i + a, j + b, (k + c) % values.shape[2]]
    return total


@uncounted
def _steer(table: Any, limits: Any, ahead: float, left: float, off: float) -> tuple[float, float, float]:
    """The speed, the way in which a turn raises the value, and the bearing in which a wind does."""
    dx, dy, dz = table[2][0] / 2, table[2][1] / 2, table[2][2] / 2
    by_ahead = (_lookup(table, ahead + dx, left, off) - _lookup(table, ahead - dx, left, off)) / dx
    by_left = (_lookup(table, ahead, left + dy, off) - _lookup(table, ahead, left - dy, off)) / dy
    by_heading = _lookup(table, ahead, left, off + dz) - _lookup(table, ahead, left, off - dz)
    speed = limits[1] if by_ahead * math.cos(off) + by_left * math.sin(off) < 0 else limits[0]
    return speed, math.copysign(1.0, by_heading), math.atan2(by_left, by_ahead)


@compiled
def _moves(table: Any, limits: Any, step: float, pushes: NDArray, holds: NDArray, states: NDArray) -> Any:
    """A push is the wind's bearing, or NaN for the game's, the heading's drift, and the reference's speed and turn."""
    ends, count = np.empty((len(states) * len(pushes) * len(holds), 4)), 0
    for start in states:
        for bearing, twist, lead, lead_turn in pushes:
            ahead, left, off = start[0], start[1], start[2]
            cosine, sine = math.cos(lead_turn * step), math.sin(lead_turn * step)
            lead_x, lead_y = lead * math.cos(lead_turn * step / 2), lead * math.sin(lead_turn * step / 2)
            for held in range(1, holds[-1] + 1):
                speed, wrong_way, uphill = _steer(table, limits, ahead, left, off)
                turn, blows = (twist - limits[2] * wrong_way) * step, uphill if math.isnan(bearing) else bearing
                x = ahead + (speed * math.cos(off + turn / 2) + limits[3] * math.cos(blows) - lead_x) * step
                y = left + (speed * math.sin(off + turn / 2) + limits[3] * math.sin(blows) - lead_y) * step
                ahead, left = cosine * x + sine * y, cosine * y - sine * x
                off = (off + turn - lead_turn * step + math.pi) % (2 * math.pi) - math.pi
                if held in holds:
                    ends[count] = ahead, left, off, _lookup(table, ahead, left, off)
                    count += 1
    return ends[:count]


@compiled
def _follow(table: Any, limits: Any, poses: NDArray, winds: NDArray, step: float) -> NDArray:
    turn_rate, wind, drift = limits[2:]
    flown = np.empty_like(poses)
    x, y, heading = poses[0, 0], poses[0, 1], poses[0, 2]
    for k in range(len(poses)):
        flown[k, 0], flown[k, 1], flown[k, 2] = x, y, heading
        cosine, sine = math.cos(poses[k, 2]), math.sin(poses[k, 2])
        ahead = cosine * (x - poses[k, 0]) + sine * (y - poses[k, 1])
        left = cosine * (y - poses[k, 1]) - sine * (x - poses[k, 0])
        off = (heading - poses[k, 2] + math.pi) % (2 * math.pi) - math.pi
        speed, wrong_way, uphill = _steer(table, limits, ahead, left, off)
        if len(winds):
            wind_x, wind_y, twist = winds[k, 0], winds[k, 1], winds[k, 2]
        else:
            uphill += poses[k, 2]
            wind_x, wind_y, twist = wind * math.cos(uphill), wind * math.sin(uphill), drift * wrong_way
        turn = (twist - turn_rate * wrong_way) * step
        x += (speed * math.cos(heading + turn / 2) + wind_x) * step
        y += (speed * math.sin(heading + turn / 2) + wind_y) * step
        heading += turn
    return flown
