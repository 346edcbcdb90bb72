"""A Dubins car that follows another: the error game of robust trajectory tracking, and flight under its law."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from reach.compiled import compiled, uncounted
from utm.control.games import solved

# Added to the game's value for the grid's error.
_MARGIN = 1.03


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

    @property
    def bound(self) -> float:
        """With a margin, and with what can happen within one control step."""
        return _MARGIN * self.game_bound + self.step * (self.car.fastest + self.car.wind + self.reference.fastest)

    def follow(self, poses: NDArray, winds: NDArray | None = None) -> NDArray:
        """The vehicle's poses as it follows reference poses `step` apart, in the given or else the worst wind."""
        car, grid = self.car, self.grid
        table = self.values, np.array(grid.lower), grid.spacing, bool(grid.periodic)
        limits = tuple(map(float, (car.slowest, car.fastest, car.turn_rate, car.wind, car.drift)))
        return _follow(
            table, limits, np.ascontiguousarray(poses), np.empty((0, 3)) if winds is None else winds, self.step
        )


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


@compiled
def _follow(table: Any, limits: Any, poses: NDArray, winds: NDArray, step: float) -> NDArray:
    slowest, fastest, turn_rate, wind, drift = limits
    dx, dy, dz = table[2][0] / 2, table[2][1] / 2, table[2][2] / 2
    flown = np.empty_like(poses)
    x, y, heading = poses[0, 0], poses[0, 1], poses[0, 2]
    for k in range(len(poses)):
        flown[k, 0], flown[k, 1], flown[k, 2] = x, y, heading
        cosine, sine = math.cos(poses[k, 2]), math.sin(poses[k, 2])
        ahead = cosine * (x - poses[k, 0]) + sine * (y - poses[k, 1])
        left = cosine * (y - poses[k, 1]) - sine * (x - poses[k, 0])
        off = (heading - poses[k, 2] + math.pi) % (2 * math.pi) - math.pi
        by_ahead = (_lookup(table, ahead + dx, left, off) - _lookup(table, ahead - dx, left, off)) / dx
        by_left = (_lookup(table, ahead, left + dy, off) - _lookup(table, ahead, left - dy, off)) / dy
        by_heading = _lookup(table, ahead, left, off + dz) - _lookup(table, ahead, left, off - dz)
        speed = fastest if by_ahead * math.cos(off) + by_left * math.sin(off) < 0 else slowest
        if len(winds):
            wind_x, wind_y, twist = winds[k, 0], winds[k, 1], winds[k, 2]
        else:
            uphill = poses[k, 2] + math.atan2(by_left, by_ahead)
            wind_x, wind_y, twist = wind * math.cos(uphill), wind * math.sin(uphill), math.copysign(drift, by_heading)
        turn = (twist - math.copysign(turn_rate, by_heading)) * step
        x += (speed * math.cos(heading + turn / 2) + wind_x) * step
        y += (speed * math.sin(heading + turn / 2) + wind_y) * step
        heading += turn
    return flown
