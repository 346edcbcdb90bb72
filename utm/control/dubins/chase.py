"""The Dubins vehicle of `utm run`: any airspeed from zero up along its heading, and a limited turn rate.

Its game is a chase in its own frame. The reference's motion and the wind together are one quarry of bounded speed, so
the bound holds in cruise and over a pad alike. In units of that speed and of the turn rate, only the ratio of the two
speeds is left. Unlike the multirotor's, this bound is not proved: it is the game's value with a margin, and is then
tried against simulated quarries and by a search of their moves.
"""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from reach.runtime.compiled import compiled, uncounted
from reach.systems.aircraft import seen_from_car
from utm.control.closed_loop_search import states_reached
from utm.control.dubins.car import Pose, ahead_and_left, drive
from utm.control.game_cache import tracking_values
from utm.control.interpolation import bilinear
from utm.control.limits import CENTRED_M, SLOWEST_M_S, SPEED_HEADROOM, STEPS_PER_SECOND
from utm.errors import InputError
from utm.model import Tracker, Vehicle

_RANGE, _NODES = 4.8, 101
_GRID = reach.Grid([-_RANGE] * 2, [_RANGE] * 2, _NODES)
# The quarry's speed as a share of the vehicle's is rounded up to tenths, and may not pass this.
_MOST_RATIO = 0.9
_MARGIN = 1.03
_APPROACH_RATE = 0.5
# Velocities of the reference (ahead, left), which is the share of the quarry's that the pursuit can see.
_LEADS = (0.0, 0.0), (0.8, 0.0), (-0.8, 0.0), (0.0, 0.8), (0.0, -0.8)


class Chase(NamedTuple):
    """The law of the chase, in the game's units.

    `values` are the game's, over where the quarry is ahead and to the left, and the law keeps below `level`. It steers
    once a `step`. `length`, `speed` and `turn_rate` are the units, in SI.
    """

    values: NDArray
    level: float
    step: float
    top_speed: float
    length: float
    speed: float
    turn_rate: float


@cache
def _game(ratio: float) -> NDArray:
    """The converged values, for a quarry whose speed is `ratio` times the vehicle's top speed."""

    def quarry(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        turn, speed = u
        ahead_rate, left_rate, _ = seen_from_car((*x, 0), [*d, 0], speed, turn)  # it has no heading
        return [ahead_rate, left_rate]

    control = reach.Product(reach.Finite([-1, 1]), reach.Box(0, 1 / ratio))
    system = reach.System(quarry, 2, control, reach.Ball([0, 0], 1))
    return tracking_values(f"chase {ratio}", system, _GRID, 2, max_horizon=400, tolerance=1e-3, window=4, watch=4.4)


def _speeds(vehicle: Vehicle, wind_m_s: float, name: str) -> tuple[float, float]:
    """The reference's top speed, and the quarry's."""
    reference = min(vehicle.cruise_speed_m_s * SPEED_HEADROOM, _MOST_RATIO * vehicle.max_speed_m_s - wind_m_s)
    if reference < SLOWEST_M_S * SPEED_HEADROOM:
        raise InputError(
            f"vehicles.{name} cannot hold wind.max_m_s = {wind_m_s:g} and make headway with max_speed_m_s = "
            f"{vehicle.max_speed_m_s:g}. Lower wind.max_m_s, or raise max_speed_m_s."
        )
    return reference, reference + wind_m_s


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str) -> float:
    """The largest bound, in metres, that the game's grid could give. Raises if the wind leaves no headway."""
    _, quarry = _speeds(vehicle, wind_m_s, name)
    return 1.5 * _RANGE * quarry / vehicle.turn_rate_rad_s


def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str) -> Tracker:
    """The law and its bound, for any wind up to `wind_m_s`. Raises if a trial passes that bound."""
    reference, quarry = _speeds(vehicle, wind_m_s, name)
    ratio = max(math.ceil(10 * quarry / vehicle.max_speed_m_s - 1e-9) / 10, 0.5)
    values = _game(ratio)
    turn_rate = vehicle.turn_rate_rad_s
    step, length = turn_rate / STEPS_PER_SECOND, quarry / turn_rate
    level = float(_GRID.interpolate(values, [0, 0])) + 2 * step
    law = Chase(values, level, step, top_speed=1 / ratio, length=length, speed=quarry, turn_rate=turn_rate)
    bound = _MARGIN * level + step
    if not holds(law, bound):
        raise InputError(f"No tracking bound could be verified for vehicles.{name}. Lower turn_rate_rad_s or the wind.")
    return Tracker(
        vehicle=vehicle,
        wind_m_s=wind_m_s,
        bound_m=bound * length,
        cruise_speed_m_s=reference / SPEED_HEADROOM,
        max_speed_m_s=reference,
        max_accel_m_s2=vehicle.planning_share * vehicle.max_accel_m_s2,
        settle_s=math.ceil(_settling_time(law, 0.8 * CENTRED_M / length) / turn_rate) + 1,
        law=law,
    )


def holds(law: Chase, bound: float) -> bool:
    """Whether no quarry escapes: the game's own, 200 that mix its moves with random runs, or any of a search.

    Neither covers the other: the long runs find more where the vehicle turns slowly.
    """
    random = np.random.default_rng(0)
    runs = random.uniform(-np.pi, np.pi, (201, 60))
    runs[random.random(runs.shape) < np.linspace(1, 0.2, len(runs))[:, None]] = np.nan
    if _furthest(law, runs) > bound:
        return False
    cell = _GRID.spacing.max() / 2
    reached = states_reached(partial(_moves, law, math.ceil(cell / law.step)), _GRID.upper, (cell, cell))
    return reached is not None and bool(np.hypot(*reached.T).max() + cell <= bound)


@uncounted
def _value(law: Chase, ahead: float, left: float) -> float:
    """The game's value. Beyond the table it is greater than any on it, and grows outward."""
    if not (abs(ahead) < _RANGE and abs(left) < _RANGE):
        return 2 * _RANGE + math.hypot(ahead, left)
    x = (ahead + _RANGE) * ((_NODES - 1) / (2 * _RANGE))
    y = (left + _RANGE) * ((_NODES - 1) / (2 * _RANGE))
    return bilinear(law.values, x, y)


@uncounted
def _moved(law: Chase, ahead: float, left: float, speed: float, turn: float) -> tuple[float, float]:
    """Where a quarry at rest is after the vehicle's step."""
    vehicle = drive(Pose(0.0, 0.0, 0.0), speed, turn * law.step, law.step, (0.0, 0.0))
    return ahead_and_left(ahead - vehicle.x, left - vehicle.y, vehicle.heading)


@uncounted
def escape(law: Chase, ahead: float, left: float) -> tuple[float, float, float]:
    """The quarry's best direction, and the value after a step that way."""
    x = _value(law, ahead + law.step, left) - _value(law, ahead - law.step, left)
    y = _value(law, ahead, left + law.step) - _value(law, ahead, left - law.step)
    size = math.hypot(x, y)
    x, y = (x / size, y / size) if size else (-1.0, 0.0)
    return x, y, _value(law, ahead + x * law.step, left + y * law.step)


@uncounted
def _worst_after(law: Chase, ahead: float, left: float, speed: float, turn: float) -> float:
    """The value after the vehicle's step and the quarry's best answer."""
    ahead, left = _moved(law, ahead, left, speed, turn)
    _, _, value = escape(law, ahead, left)
    return value


@uncounted
def steer(law: Chase, ahead: float, left: float, lead_ahead: float, lead_left: float) -> tuple[float, float]:
    """Airspeed and turn rate for a reference at this offset and velocity: plain pursuit, or the game's best."""
    want_ahead = lead_ahead + _APPROACH_RATE * ahead
    want_left = lead_left + _APPROACH_RATE * left
    speed = min(max(want_ahead, 0.0), law.top_speed)
    turn = min(max(math.atan2(want_left, want_ahead) / (2 * law.step), -1.0), 1.0) if want_ahead or want_left else 0.0

    least = _worst_after(law, ahead, left, speed, turn)
    beyond_table = max(abs(ahead), abs(left)) > _RANGE - 2 * law.step  # only a wind past the limit can cause that
    if least <= law.level or beyond_table:
        return speed, turn
    for other_turn in -1.0, 0.0, 1.0:
        for other_speed in 0.0, law.top_speed:
            outcome = _worst_after(law, ahead, left, other_speed, other_turn)
            if outcome < least:
                speed, turn = other_speed, other_turn
                least = outcome
    return speed, turn


@compiled
def _furthest(law: Chase, runs: NDArray) -> float:
    """The largest error in a trial for each row of `runs`.

    A run is a bearing that the quarry holds for a while, or NaN for the game's move.
    """
    furthest = 0.0
    for trial in range(len(runs)):
        ahead = left = heading = 0.0
        for bearing in runs[trial]:
            for _ in range(int((1 + trial % 4) / law.step)):
                lead: Any = (trial % 3 - 1) * 0.7  # the reference's share may mislead the pursuit
                speed, turn = steer(law, ahead, left, lead * math.cos(heading), -lead * math.sin(heading))
                ahead, left = _moved(law, ahead, left, speed, turn)
                heading += turn * law.step
                x, y, _value_after = escape(law, ahead, left)
                if not math.isnan(bearing):
                    x, y = math.cos(bearing - heading), math.sin(bearing - heading)
                ahead, left = ahead + x * law.step, left + y * law.step
                furthest = max(furthest, math.hypot(ahead, left))
    return furthest


@compiled
def _moves(law: Chase, hold: int, states: NDArray) -> NDArray:
    """Rows of a state and its value, after `hold` steps from each of some states.

    The quarry runs in eight ways, counted from the game's, while the reference's share misleads the pursuit.
    """
    ends = np.empty((len(states) * 8 * len(_LEADS), 3))
    count = 0
    for start in states:
        for lead_ahead, lead_left in _LEADS:
            for way in range(8):
                ahead, left = start
                for _ in range(hold):
                    speed, turn = steer(law, ahead, left, lead_ahead, lead_left)
                    ahead, left = _moved(law, ahead, left, speed, turn)
                    best_ahead, best_left, _value_after = escape(law, ahead, left)
                    run_ahead, run_left = ahead_and_left(best_ahead, best_left, -way * math.pi / 4)
                    ahead += run_ahead * law.step
                    left += run_left * law.step
                ends[count] = ahead, left, _value(law, ahead, left)
                count += 1
    return ends


@compiled
def _settling_time(law: Chase, tolerance: float) -> float:
    """When, in still air, the error last exceeds `tolerance`, from rings of states all over the set."""
    latest = 0
    for ring in range(1, 21):
        for spoke in range(48):
            radius = law.level * ring / 20
            bearing = 2 * math.pi * spoke / 48
            ahead = radius * math.cos(bearing)
            left = radius * math.sin(bearing)
            if _value(law, ahead, left) <= law.level:
                for step in range(int(60 / law.step)):
                    if math.hypot(ahead, left) > tolerance:
                        latest = max(latest, step + 1)
                    speed, turn = steer(law, ahead, left, 0.0, 0.0)
                    ahead, left = _moved(law, ahead, left, speed, turn)
    return latest * law.step
