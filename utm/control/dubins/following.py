"""A Dubins car that follows another: the error game of robust trajectory tracking, and flight under its law.

The error is the car's pose in the frame of its reference.
"""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from reach.runtime.compiled import compiled, uncounted
from reach.systems.aircraft import dubins_rates, seen_from_car
from utm.control.closed_loop_search import states_reached
from utm.control.dubins.car import HEADING, Car, Pose, drive, pose_in, seen_from
from utm.control.game_cache import cached_array, tracking_values
from utm.errors import InputError
from utm.model.geometry import X, Y

# Added to the game's value for the grid's error, and to the search's for what lies between its states.
_MARGIN = 1.03
# The search holds each disturbance for as long as the wind and the reference's turn take to cross this many cells.
_HOLDS = (1.0, 3.0, 9.0)
_LONGEST_STEPS = 100
_BEARINGS = 8


class _Law(NamedTuple):
    """The game's table, with its grid, and the car's limits, as compiled code takes them."""

    values: NDArray
    lower: Pose
    spacing: Pose
    heading_wraps: bool
    slowest: float
    fastest: float
    turn_rate: float
    wind: float
    drift: float
    step: float


@dataclass(frozen=True, eq=False)
class CarTracker:
    """The law by which a `car` follows any motion within the limits of `reference`, steering once a `step`.

    `values` are the largest future errors, on a grid over (ahead, left, heading) in the reference's frame.
    """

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
        table = hashlib.sha256(self.values.tobytes()).hexdigest()
        return float(cached_array(f"searched {self} {table}", self._search))

    @property
    def bound(self) -> float:
        """The greater of the two with a margin, and with what can happen within one control step. It is not proved."""
        within_step = self.step * (self.car.fastest + self.car.wind + self.reference.fastest)
        return _MARGIN * max(self.game_bound, self.searched_bound) + within_step

    def follow(self, poses: NDArray, winds: NDArray | None = None) -> NDArray:
        """The vehicle's poses as it follows reference poses `step` apart.

        `winds` has a row (east, north, drift) for each. Without it, the wind is the game's worst.
        """
        return _follow(self._law, np.ascontiguousarray(poses), np.empty((0, 3)) if winds is None else winds)

    def _search(self) -> NDArray:
        car = self.car
        reference = self.reference
        spacing = self._law.spacing
        crossing = min(
            spacing.x / (car.wind + reference.fastest - reference.slowest + 1e-12),
            spacing.heading / (car.drift + reference.turn_rate + 1e-12),
            _LONGEST_STEPS * self.step,
        )
        holds = np.ceil(np.multiply(_HOLDS, crossing / self.step)).astype(np.int64)

        bearings = np.linspace(0, 2 * np.pi, _BEARINGS if car.wind else 0, endpoint=False)
        drifts = sorted({-car.drift, car.drift})
        speeds = sorted({reference.slowest, reference.fastest})
        turns = -reference.turn_rate, reference.turn_rate
        pushes = np.array(list(product([np.nan, *bearings], drifts, speeds, turns)))

        limits = np.minimum(np.negative(self.grid.lower), self.grid.upper)
        limits[HEADING] = 1.001 * np.pi
        side = max(self.game_bound / 10, spacing.x / 2)
        reached = states_reached(partial(_moves, self._law, pushes, holds), limits, (side, side, spacing.heading))
        if reached is None:
            raise InputError("Under this law the error can leave the grid. Give track_car a larger or a finer one.")
        return np.hypot(reached[:, X], reached[:, Y]).max()

    @property
    def _law(self) -> _Law:
        return _Law(
            values=self.values,
            lower=Pose(*self.grid.lower),
            spacing=Pose(*self.grid.spacing.tolist()),
            heading_wraps=bool(self.grid.periodic),
            slowest=float(self.car.slowest),
            fastest=float(self.car.fastest),
            turn_rate=float(self.car.turn_rate),
            wind=float(self.car.wind),
            drift=float(self.car.drift),
            step=float(self.step),
        )


def track_car(car: Car, reference: Car, grid: reach.Grid, step: float, **convergence: Any) -> CarTracker:
    """Solves the error game against every reference within its limits and every wind.

    `step` is the time between two controls. Further options go to `reach.tracking_game`.
    """

    def error(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        turn, speed = u
        *wind, drift, reference_speed, reference_turn = d
        return seen_from_car(x, dubins_rates(x[HEADING], speed, turn + drift, wind), reference_speed, reference_turn)

    # The two inputs that couple axes are given by their extremes, which lets every term be upwinded exactly.
    control = reach.Product(reach.Box(-car.turn_rate, car.turn_rate), reach.Finite([car.slowest, car.fastest]))
    disturbance = reach.Product(
        reach.Ball([0, 0], car.wind),
        reach.Box([-car.drift, reference.slowest], [car.drift, reference.fastest]),
        reach.Finite([-reference.turn_rate, reference.turn_rate]),
    )
    system = reach.System(error, 3, control, disturbance)
    return CarTracker(car, reference, grid, tracking_values(f"{car} {reference}", system, grid, 2, **convergence), step)


@uncounted
def _value(law: _Law, ahead: float, left: float, heading: float) -> float:
    """The game's value, interpolated. Beyond the table, it is as at the edge."""
    rows, columns, headings = law.values.shape
    x = min(max((ahead - law.lower.x) / law.spacing.x, 0.0), rows - 1.001)
    y = min(max((left - law.lower.y) / law.spacing.y, 0.0), columns - 1.001)
    z = (heading - law.lower.heading) / law.spacing.heading
    z = z % headings if law.heading_wraps else min(max(z, 0.0), headings - 1.001)
    i = int(x)
    j = int(y)
    k = int(z)
    total = 0.0
    for corner in range(8):
        a = corner & 1
        b = corner >> 1 & 1
        c = corner >> 2
        weight = (1 - abs(x - i - a)) * (1 - abs(y - j - b)) * (1 - abs(z - k - c))
        total += weight * law.values[i + a, j + b, (k + c) % headings]
    return total


@uncounted
def _steer(law: _Law, error: Pose) -> tuple[float, float, float]:
    """The speed to fly at, the way in which a turn raises the value, and the bearing in which a wind does."""
    ahead, left, off = error
    dx = law.spacing.x / 2
    dy = law.spacing.y / 2
    dz = law.spacing.heading / 2
    by_ahead = (_value(law, ahead + dx, left, off) - _value(law, ahead - dx, left, off)) / dx
    by_left = (_value(law, ahead, left + dy, off) - _value(law, ahead, left - dy, off)) / dy
    by_heading = _value(law, ahead, left, off + dz) - _value(law, ahead, left, off - dz)
    speed = law.fastest if by_ahead * math.cos(off) + by_left * math.sin(off) < 0 else law.slowest
    return speed, math.copysign(1.0, by_heading), math.atan2(by_left, by_ahead)


@compiled
def _moves(law: _Law, pushes: NDArray, holds: NDArray, errors: NDArray) -> NDArray:
    """Rows of an error and its value, after each push has been held for each of some numbers of steps.

    A push is the wind's bearing, or NaN for the game's, the heading's drift, and the reference's speed and turn.
    """
    ends = np.empty((len(errors) * len(pushes) * len(holds), 4))
    count = 0
    for start in errors:
        for bearing, drift, reference_speed, reference_turn in pushes:
            error = pose_in(start)
            reference = drive(Pose(0.0, 0.0, 0.0), reference_speed, reference_turn * law.step, law.step, (0.0, 0.0))
            for held in range(1, holds[-1] + 1):
                speed, wrong_way, uphill = _steer(law, error)
                angle = (drift - law.turn_rate * wrong_way) * law.step
                blows = uphill if math.isnan(bearing) else bearing
                wind = law.wind * math.cos(blows), law.wind * math.sin(blows)
                error = seen_from(reference, drive(error, speed, angle, law.step, wind))
                if held in holds:
                    ends[count] = error.x, error.y, error.heading, _value(law, error.x, error.y, error.heading)
                    count += 1
    return ends[:count]


@compiled
def _follow(law: _Law, references: NDArray, winds: NDArray) -> NDArray:
    flown = np.empty_like(references)
    pose = pose_in(references[0])
    for k in range(len(references)):
        flown[k, X], flown[k, Y], flown[k, HEADING] = pose
        reference = pose_in(references[k])
        speed, wrong_way, uphill = _steer(law, seen_from(reference, pose))
        if len(winds):
            wind_x, wind_y, drift = winds[k]
        else:
            blows = uphill + reference.heading
            wind_x = law.wind * math.cos(blows)
            wind_y = law.wind * math.sin(blows)
            drift = law.drift * wrong_way
        angle = (drift - law.turn_rate * wrong_way) * law.step
        pose = drive(pose, speed, angle, law.step, (wind_x, wind_y))
    return flown
