"""What a physical vehicle must spend its thrust on, if everything goes against it at once.

The drag of the planned airspeed is fed forward. All else is a bounded push for the law: the gust, the drag that the
model gets wrong, and the reference's own acceleration. The bounds hold if the sum of both fits the tilt and the thrust.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.control.limits import STEPS_PER_SECOND
from utm.control.physical.autopilot import FIX_BLEND_S, LEAST_LIFT, UPDRAFT_SHARE, Autopilot, Channel
from utm.control.physical.worst_case import Responses, Swing, responses, worst
from utm.model import Vehicle
from utm.model.vehicle_keys import GRAVITY

# Beside a pad, the known wind may build up over as little as this many metres of height, or within a second.
WIND_FADE_M = 5.0
# What no share of the drag covers, such as the effect of tilting on the lift. In m/s^2.
_UNMODELLED = 0.05
_MOST_ROUNDS = 50


class Pace(NamedTuple):
    """The limits of a reference: its airspeed, its acceleration, its rate of climb, and that rate's change a second."""

    airspeed: float
    accel: float
    climb: float
    climb_change: float


class Weather(NamedTuple):
    """The largest `gust`, and the most by which the known wind can `change` in a second of cruise."""

    gust: float
    change: float


class Load(NamedTuple):
    """What one axis bears: the largest `push`, the `swing` from all inputs together, and its `responses`."""

    push: float
    swing: Swing
    responses: Responses


class Budget(NamedTuple):
    """The load on both axes, and whether the thrust `fits`."""

    horizontal: Load
    vertical: Load
    fits: bool


def budget(vehicle: Vehicle, law: Autopilot, pace: Pace, weather: Weather) -> Budget:
    """The worst case of a vehicle that follows any reference within a pace."""
    body = law.body
    horizontal = _horizontal_load(vehicle, law, pace, weather)
    vertical = _vertical_load(vehicle, law, pace, weather)
    sideways = _drag(law, pace.airspeed) + horizontal.swing.command
    upward = body.vertical_drag * pace.climb + vertical.swing.command
    least_lift = GRAVITY - upward
    fits = least_lift >= LEAST_LIFT and sideways <= least_lift * body.tan_tilt
    return Budget(horizontal, vertical, fits and math.hypot(sideways, GRAVITY + upward) <= body.most_thrust)


def _horizontal_load(vehicle: Vehicle, law: Autopilot, pace: Pace, weather: Weather) -> Load:
    """The slip changes the drag too. Half the range of the drag's slope counts as damping, and the rest as a push."""
    least_slope = law.body.linear_drag
    damping = round((least_slope + _slope(law, pace.airspeed)) / 2, 2)
    loop = responses(law.horizontal, law.delay, damping)

    # The drag that is fed forward lags like any thrust. It changes in cruise, and as the wind builds up over a pad.
    lag_behind = (vehicle.tilt_lag_s + 1 / STEPS_PER_SECOND) * _slope(law, pace.airspeed)
    in_cruise = pace.accel + lag_behind * (pace.accel + weather.change)
    in_column = lag_behind * pace.airspeed * max(pace.climb / WIND_FADE_M, 1)
    of_reference = max(in_cruise, in_column) + in_column * math.exp(-1 / vehicle.tilt_lag_s)
    of_model = vehicle.drag_error * _drag(law, pace.airspeed + weather.gust) + _UNMODELLED

    slip = 0.0
    for _ in range(_MOST_ROUNDS):
        slope = _slope(law, pace.airspeed + (weather.gust + slip) / 2)
        push = slope * weather.gust + max(slope - damping, damping - least_slope) * slip + of_reference + of_model
        swing = Swing(*(push * worst(loop.push) + _of_fixes(law.horizontal, loop)).tolist())
        if swing.slip <= slip:
            return Load(push, swing, loop)
        if swing.slip > vehicle.max_speed_m_s:
            break
        slip = 1.01 * swing.slip
    return Load(math.inf, Swing(math.inf, math.inf, math.inf), loop)


def _vertical_load(vehicle: Vehicle, law: Autopilot, pace: Pace, weather: Weather) -> Load:
    """A reference's rate of climb jumps once a second, and the drag of that jump is fed forward late."""
    damping = law.body.vertical_drag
    loop = responses(law.vertical, law.delay, damping)
    of_model = vehicle.drag_error * _drag(law, pace.airspeed + weather.gust) + _UNMODELLED
    late = damping * pace.climb_change / -math.expm1(-1 / vehicle.thrust_lag_s)
    push = damping * UPDRAFT_SHARE * weather.gust + of_model + late
    of_kinks = pace.climb_change * worst(loop.kink, every=STEPS_PER_SECOND)
    return Load(push, Swing(*(push * worst(loop.push) + of_kinks + _of_fixes(law.vertical, loop)).tolist()), loop)


def _of_fixes(channel: Channel, loop: Responses) -> NDArray:
    """The swing from an estimate that is off by at most the error of a fix, and drifts only slowly."""
    return channel.fix_error * np.minimum(worst(loop.bias), worst(loop.drift) / FIX_BLEND_S)


def _drag(law: Autopilot, airspeed: float) -> float:
    return (law.body.linear_drag + law.body.quadratic_drag * airspeed) * airspeed


def _slope(law: Autopilot, airspeed: float) -> float:
    """The most by which the drag changes for each m/s, up to an airspeed."""
    return law.body.linear_drag + 2 * law.body.quadratic_drag * airspeed
