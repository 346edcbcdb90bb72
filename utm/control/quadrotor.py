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
from reach.runtime.compiled import compiled, uncounted
from reach.systems.quadrotors import FAST, GRAVITY, SLOW, axis_rates
from utm.control.closed_loop_search import states_reached
from utm.control.game_cache import tracking_values
from utm.control.limits import CENTRED_M, SPEED_HEADROOM, STEPS_PER_SECOND, speed_left
from utm.errors import InputError
from utm.model import Tracker, Vehicle

_NODES = (45, 35, 11, 7)
_MOST_TILT = math.radians(30)
_LEAST_WIND_M_S = 1.0
_DT = 1 / STEPS_PER_SECOND
_LAG_S = 1 / SLOW + 1 / FAST
# Over one step, the share of its own offset that each lag keeps, and that which passes from the fast to the slow.
_SLOW_KEEPS = math.exp(-SLOW * _DT)
_FAST_KEEPS = math.exp(-FAST * _DT)
_PASSES = SLOW / (FAST - SLOW) * (_SLOW_KEEPS - _FAST_KEEPS)


class Axis(NamedTuple):
    """The state along one axis. The tilt and the delayed command are shares of the greatest tilt."""

    error: float
    slip: float
    tilt: float
    delayed: float


class Tilting(NamedTuple):
    """The law: the game's `values`, which span `error` and `slip` either way, and the `level` at which it takes over.

    `tilt` is the greatest, in radians.
    """

    values: NDArray
    error: float
    slip: float
    level: float
    tilt: float


class _Limits(NamedTuple):
    """Along one axis: the greatest tilt, the reference's acceleration, the wind, and the error that the grid spans."""

    tilt: float
    lead: float
    wind: float
    span: float


def _limits(vehicle: Vehicle, wind_m_s: float) -> _Limits:
    tilt = min(math.atan(vehicle.max_accel_m_s2 / math.sqrt(2) / GRAVITY), _MOST_TILT)
    accel = GRAVITY * math.tan(tilt)
    wind = max(wind_m_s, _LEAST_WIND_M_S)
    lead = min(vehicle.planning_share, 0.4) * accel
    swing = wind + lead * _LAG_S
    return _Limits(tilt, lead, wind, span=2.0 * (swing**2 / (accel - lead) + 2 * _LAG_S * swing))


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str) -> float:
    """The largest bound, in metres, that the game's grid could give. Raises if the wind leaves no headway."""
    speed_left(vehicle, wind_m_s, wind_m_s, name)
    return math.sqrt(2) * _limits(vehicle, wind_m_s).span


def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str) -> Tracker:
    """The law and its bound, for any wind up to `wind_m_s`. Raises if a trial or the search passes that bound."""
    limits = _limits(vehicle, wind_m_s)
    refusal = InputError(f"No tracking bound could be verified for vehicles.{name}. Lower the wind or planning_share.")
    try:
        grid, values = _game(limits)
    except reach.ReachError as failure:
        raise refusal from failure
    extent = Axis(*grid.upper)
    cell = Axis(*grid.spacing.tolist())
    level = float(grid.interpolate(values, [0] * 4) + cell.error / 2)
    law = Tilting(values, extent.error, extent.slip, level, limits.tilt)
    bound = level + cell.error

    runs = np.random.default_rng(0).uniform(0.5, 4, (120, 60)) * (limits.wind / limits.lead) ** 0.5
    tried_error, tried_slip, settling = _trials(law, limits.wind, limits.lead, runs)
    allowed = Axis(extent.error, 2 * extent.slip, tilt=1.01, delayed=1.01)
    reached = states_reached(partial(_moves, law, limits.wind, limits.lead), allowed, grid.spacing / 3)
    if reached is None or math.isinf(settling):
        raise refusal
    searched = Axis(*np.abs(reached).max(axis=0).tolist())
    if max(tried_error, searched.error) > bound:
        raise refusal

    speed = speed_left(vehicle, max(tried_slip, searched.slip), wind_m_s, name)
    return Tracker(
        vehicle=vehicle,
        wind_m_s=wind_m_s,
        bound_m=math.sqrt(2) * bound,
        cruise_speed_m_s=min(vehicle.cruise_speed_m_s, speed / SPEED_HEADROOM),
        max_speed_m_s=speed,
        max_accel_m_s2=limits.lead,
        settle_s=math.ceil(1.2 * settling) + 1,
        law=law,
    )


def _game(limits: _Limits) -> tuple[reach.Grid, NDArray]:
    """The grid of one axis's game, and its converged values."""
    tilt, lead, wind, span = limits

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        (command,), (gust, pull) = u, d
        velocity, accel, *lags = axis_rates(x, command, tilt)
        return [velocity + gust, accel - pull, *lags]

    half = np.array(Axis(error=span, slip=2.4 * (wind + 2 * lead * _LAG_S), tilt=1, delayed=1))
    grid = reach.Grid(-half, half, _NODES)
    system = reach.System(dynamics, 4, reach.Box(-tilt, tilt), reach.Box([-wind, -lead], [wind, lead]))
    convergence = {"max_horizon": 300, "tolerance": 2e-3 * span, "window": 4, "watch": 0.8 * span}
    return grid, tracking_values(f"lags in series {tilt} {lead} {wind}", system, grid, 1, **convergence)


@uncounted
def value(law: Tilting, state: Axis) -> float:
    """The game's value, interpolated. Beyond the table, it is as at the edge."""
    shape = law.values.shape
    scaled = state.error / law.error, state.slip / law.slip, state.tilt, state.delayed
    total = 0.0
    for corner in range(16):
        weight = 1.0
        index = 0
        for axis in range(4):
            place = (min(max(scaled[axis], -1.0), 1.0 - 1e-9) + 1) / 2 * (shape[axis] - 1)
            side = corner >> axis & 1
            weight *= place % 1 if side else 1 - place % 1
            index = index * shape[axis] + int(place) + side
        total += weight * law.values.flat[index]
    return total


@uncounted
def acceleration(law: Tilting, tilt: float) -> float:
    """The horizontal acceleration at a share of the greatest tilt."""
    return GRAVITY * math.tan(law.tilt * tilt)


@uncounted
def stepped(law: Tilting, state: Axis, command: float, wind: float, lead: float) -> Axis:
    """The state one step on. `command` is a share of the greatest tilt, and `lead` the reference's acceleration."""
    delayed = command + (state.delayed - command) * _FAST_KEEPS
    tilt = command + (state.tilt - command) * _SLOW_KEEPS + (state.delayed - command) * _PASSES
    slip = state.slip + (acceleration(law, (state.tilt + tilt) / 2) - lead) * _DT
    error = state.error + ((state.slip + slip) / 2 + wind) * _DT
    return Axis(error, slip, tilt, delayed)


@uncounted
def steer(law: Tilting, state: Axis, lead: float) -> float:
    """The command: smoothly to zero error or, near the level, as the game does."""
    on_table = abs(state.error) < law.error and abs(state.slip) < law.slip
    if value(law, state) >= law.level and on_table:
        if_forward = value(law, stepped(law, state, 1.0, 0, 0))
        if_backward = value(law, stepped(law, state, -1.0, 0, 0))
        return 1.0 if if_forward < if_backward else -1.0
    most = GRAVITY * math.tan(law.tilt)
    approach = min(0.55 * abs(state.error), math.sqrt(0.5 * most * abs(state.error)), law.slip / 2.2)
    wanted = lead - 1.8 * (state.slip + math.copysign(approach, state.error))
    wanted += 0.8 * (wanted - acceleration(law, state.tilt))
    return min(max(math.atan(wanted / GRAVITY) / law.tilt, -1.0), 1.0)


@uncounted
def _uphill(law: Tilting, state: Axis, more_error: float, more_slip: float) -> float:
    """The sign with which this change of the state raises the value. Where neither does, that of the error."""
    above = Axis(state.error + more_error, state.slip + more_slip, state.tilt, state.delayed)
    below = Axis(state.error - more_error, state.slip - more_slip, state.tilt, state.delayed)
    gain = value(law, above) - value(law, below)
    return math.copysign(1.0, gain if abs(gain) > 1e-3 * law.error else state.error)


@uncounted
def worst_wind(law: Tilting, state: Axis) -> float:
    """The sign of the game's wind along this axis."""
    return _uphill(law, state, 0.02 * law.error, 0.0)


@compiled
def _moves(law: Tilting, wind: float, lead: float, states: NDArray) -> NDArray:
    """Rows of a state and its value, after each extreme wind and acceleration of the reference.

    Each is held for a short while and for a longer one.
    """
    ends = np.empty((len(states) * 8, 5))
    count = 0
    for error, slip, tilt, delayed in states:
        for pull in -lead, lead:
            for gust in -wind, wind:
                state = Axis(error, slip, tilt, delayed)
                for held in range(1, 17):
                    state = stepped(law, state, steer(law, state, pull), gust, pull)
                    if held in (4, 16):
                        ends[count] = state.error, state.slip, state.tilt, state.delayed, value(law, state)
                        count += 1
    return ends


@compiled
def _trials(law: Tilting, wind: float, lead: float, runs: NDArray) -> tuple[float, float, float]:
    """The largest error and slip against the game's pushes and steady runs, and the longest settling afterwards.

    Each row of `runs` is a trial: the seconds for which it pushes one way, then the other, and so on.
    """
    error = slip = settling = 0.0
    for trial in range(len(runs)):
        state = Axis(0.0, 0.0, 0.0, 0.0)
        way = 1.0
        for run in range(runs.shape[1]):
            way = -way
            plays_the_game = run % (1 + trial % 4) == 0 and trial % 5 != 0
            for _ in range(int(runs[trial, run] * STEPS_PER_SECOND)):
                gust = worst_wind(law, state) if plays_the_game else way
                pull = _uphill(law, state, 0.0, 0.02 * law.slip) if plays_the_game else way
                state = stepped(law, state, steer(law, state, -pull * lead), gust * wind, -pull * lead)
                error = max(error, abs(state.error))
                slip = max(slip, abs(state.slip))
        for step in range(90 * STEPS_PER_SECOND):
            state = stepped(law, state, steer(law, state, 0.0), 0.0, 0.0)
            if abs(state.error) > CENTRED_M / 2:
                settling = max(settling, step * _DT if step < 60 * STEPS_PER_SECOND else np.inf)
    return error, slip, settling
