"""The 10D quadrotor of FaSTrack as a vehicle: it accelerates by tilting, and its tilt lags the command by about 0.8 s.

Each horizontal axis plays the 4D game of (error, slip, tilt, delayed command) against the whole wind and the
reference's acceleration. Like the Dubins vehicle's, this bound is the game's value with a margin, tried by a search
but not proved.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from reach.compiled import compiled, uncounted
from reach.systems.quadrotors import FAST, GRAVITY, SLOW, axis_rates
from utm.control.games import solved
from utm.control.limits import CENTRED_M, SPEED_HEADROOM, STEPS_PER_SECOND, speed_left
from utm.control.straying import states_reached
from utm.errors import InputError
from utm.model import Tracker, Vehicle

_NODES, _MOST_TILT, _LEAST_WIND_M_S = (45, 35, 11, 7), math.radians(30), 1.0
_DT, _LAG_S = 1 / STEPS_PER_SECOND, 1 / SLOW + 1 / FAST
_SLOW_KEEPS, _FAST_KEEPS = math.exp(-SLOW * _DT), math.exp(-FAST * _DT)
_PASSES = SLOW / (FAST - SLOW) * (_SLOW_KEEPS - _FAST_KEEPS)
Axis = tuple[float, float, float, float]


class Tilting(NamedTuple):
    """The game's `values`, which span `error` and `slip` either way, and the `level` at which it takes over."""

    values: NDArray
    error: float
    slip: float
    level: float
    tilt: float


def _limits(vehicle: Vehicle, wind_m_s: float) -> tuple[float, float, float, float]:
    """Along one axis: the greatest tilt, the reference's acceleration, the wind, and the error that the grid spans."""
    tilt = min(math.atan(vehicle.max_accel_m_s2 / math.sqrt(2) / GRAVITY), _MOST_TILT)
    accel, wind = GRAVITY * math.tan(tilt), max(wind_m_s, _LEAST_WIND_M_S)
    lead = min(vehicle.planning_share, 0.4) * accel
    swing = wind + lead * _LAG_S
    return tilt, lead, wind, 2.0 * (swing**2 / (accel - lead) + 2 * _LAG_S * swing)


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str) -> float:
    speed_left(vehicle, wind_m_s, wind_m_s, name)
    return math.sqrt(2) * _limits(vehicle, wind_m_s)[3]


def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str) -> Tracker:
    tilt, lead, wind, span = _limits(vehicle, wind_m_s)

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        error, slip, *lags = axis_rates(x, u[0], tilt)
        return [error + d[0], slip - d[1], *lags]

    half = np.array([span, 2.4 * (wind + 2 * lead * _LAG_S), 1, 1])
    grid, system = (
        reach.Grid(-half, half, _NODES),
        reach.System(dynamics, 4, reach.Box(-tilt, tilt), reach.Box([-wind, -lead], [wind, lead])),
    )
    refusal = f"No tracking bound could be verified for vehicles.{name}. Lower the wind or planning_share."
    try:
        values = solved(
            f"lags in series {tilt} {lead} {wind}",
            system,
            grid,
            1,
            max_horizon=300,
            tolerance=2e-3 * span,
            window=4,
            watch=0.8 * span,
        )
    except reach.ReachError as failure:
        raise InputError(refusal) from failure
    level = float(grid.interpolate(values, [0] * 4) + grid.spacing[0] / 2)
    law, bound = Tilting(values, span, float(half[1]), level, tilt), level + float(grid.spacing[0])
    error, slip, settling = _trials(
        law, wind, lead, np.random.default_rng(0).uniform(0.5, 4, (120, 60)) * (wind / lead) ** 0.5
    )
    reached = states_reached(partial(_moves, law, wind, lead), half * [1, 2, 1.01, 1.01], grid.spacing / 3)
    if reached is None or max(error, np.abs(reached[:, 0]).max()) > bound or math.isinf(settling):
        raise InputError(refusal)
    speed = speed_left(vehicle, max(slip, float(np.abs(reached[:, 1]).max())), wind_m_s, name)
    return Tracker(
        vehicle=vehicle,
        wind_m_s=wind_m_s,
        bound_m=math.sqrt(2) * bound,
        cruise_speed_m_s=min(vehicle.cruise_speed_m_s, speed / SPEED_HEADROOM),
        max_speed_m_s=speed,
        max_accel_m_s2=lead,
        settle_s=math.ceil(1.2 * settling) + 1,
        law=law,
    )


@uncounted
def value(law: Tilting, state: Axis) -> float:
    """Beyond the table, as at its edge."""
    total, shape = 0.0, law.values.shape
    scaled = state[0] / law.error, state[1] / law.slip, state[2], state[3]
    for corner in range(16):
        weight, index = 1.0, 0
        for axis in range(4):
            place = (min(max(scaled[axis], -1.0), 1.0 - 1e-9) + 1) / 2 * (shape[axis] - 1)
            side = corner >> axis & 1
            weight *= place % 1 if side else 1 - place % 1
            index = index * shape[axis] + int(place) + side
        total += weight * law.values.flat[index]
    return total


@uncounted
def acceleration(law: Tilting, tilt: float) -> float:
    return GRAVITY * math.tan(law.tilt * tilt)


@uncounted
def stepped(law: Tilting, state: Axis, command: float, wind: float, lead: float) -> Axis:
    """`command` is a share of the greatest tilt."""
    fast = command + (state[3] - command) * _FAST_KEEPS
    slow = command + (state[2] - command) * _SLOW_KEEPS + (state[3] - command) * _PASSES
    slip = state[1] + (acceleration(law, (state[2] + slow) / 2) - lead) * _DT
    return state[0] + ((state[1] + slip) / 2 + wind) * _DT, slip, slow, fast


@uncounted
def steer(law: Tilting, state: Axis, lead: float) -> float:
    """Steers smoothly to zero error, or near the level as the game does."""
    if value(law, state) >= law.level and abs(state[0]) < law.error and abs(state[1]) < law.slip:
        return 1.0 if value(law, stepped(law, state, 1.0, 0, 0)) < value(law, stepped(law, state, -1.0, 0, 0)) else -1.0
    most = GRAVITY * math.tan(law.tilt)
    approach = min(0.55 * abs(state[0]), math.sqrt(0.5 * most * abs(state[0])), law.slip / 2.2)
    wanted = lead - 1.8 * (state[1] + math.copysign(approach, state[0]))
    wanted += 0.8 * (wanted - acceleration(law, state[2]))
    return min(max(math.atan(wanted / GRAVITY) / law.tilt, -1.0), 1.0)


@uncounted
def worst_push(law: Tilting, state: Axis, axis: int) -> float:
    """The way in which a push on the error (0) or the slip (1) raises the value. Where neither does, outward."""
    a, b = (0.02 * law.error, 0.0) if axis == 0 else (0.0, 0.02 * law.slip)
    gain = value(law, (state[0] + a, state[1] + b, state[2], state[3])) - value(
        law, (state[0] - a, state[1] - b, state[2], state[3])
    )
    return math.copysign(1.0, gain if abs(gain) > 1e-3 * law.error else state[0])


@compiled
def _moves(law: Tilting, wind: float, lead: float, states: NDArray) -> NDArray:
    """Each extreme wind and acceleration of the reference, held for a short while and for a longer one."""
    ends, count = np.empty((len(states) * 8, 5)), 0
    for start in states:
        for push in range(4):
            state, gust, pull = (start[0], start[1], start[2], start[3]), push % 2 * 2 - 1, push // 2 * 2 - 1
            for held in range(1, 17):
                state = stepped(law, state, steer(law, state, pull * lead), gust * wind, pull * lead)
                if held in (4, 16):
                    ends[count] = *state, value(law, state)
                    count += 1
    return ends


@compiled
def _trials(law: Tilting, wind: float, lead: float, runs: NDArray) -> tuple[float, float, float]:
    """The largest error and slip against the game's pushes and steady runs, and the longest settling afterwards."""
    error = slip = settling = 0.0
    for trial in range(len(runs)):
        state, way = (0.0, 0.0, 0.0, 0.0), 1.0
        for run in range(runs.shape[1]):
            way = -way
            for _ in range(int(runs[trial, run] * STEPS_PER_SECOND)):
                gust, pull = way, way
                if run % (1 + trial % 4) == 0 and trial % 5:
                    gust, pull = worst_push(law, state, 0), worst_push(law, state, 1)
                state = stepped(law, state, steer(law, state, -pull * lead), gust * wind, -pull * lead)
                error, slip = max(error, abs(state[0])), max(slip, abs(state[1]))
        for step in range(90 * STEPS_PER_SECOND):
            state = stepped(law, state, steer(law, state, 0.0), 0.0, 0.0)
            if abs(state[0]) > CENTRED_M / 2:
                settling = max(settling, step * _DT if step < 60 * STEPS_PER_SECOND else np.inf)
    return error, slip, settling
