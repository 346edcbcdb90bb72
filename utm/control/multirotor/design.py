"""The multirotor: `position' = airspeed + wind`, `airspeed' = acceleration`, each limited in magnitude.

Of its acceleration, `planning_share` goes to following the reference. The rest is split between the two horizontal
axes, and each plays the one-axis tracking game against the whole wind.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

import reach
from utm.control.game_cache import tracking_values
from utm.control.limits import CENTRED_M, SPEED_HEADROOM, STEPS_PER_SECOND, speed_left
from utm.control.multirotor import certificate
from utm.control.multirotor.law import Law
from utm.errors import InputError
from utm.model import Tracker, Vehicle

_MOST_ERROR = 1.75
_MOST_SLIP = 2.0
_GRID = reach.Grid([-_MOST_ERROR, -_MOST_SLIP], [_MOST_ERROR, _MOST_SLIP], 161)
# In the game's units. Below some wind the control step, not the wind, sets the error; the law is designed for that.
_LONGEST_STEP = 0.1


@cache
def game_values() -> NDArray:
    """The converged tracking game, in its own units."""
    return tracking_values("axis", reach.systems.tracking_axis(1, 1), _GRID, 1)


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str) -> float:
    """The largest bound, in metres, that the game's grid could give. Raises if the wind leaves no headway."""
    wind, accel = _units(vehicle, wind_m_s)
    speed_left(vehicle, wind, wind_m_s, name)
    return math.sqrt(2) * _MOST_ERROR * wind**2 / accel


def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str) -> Tracker:
    """The law and its exactly checked bound, for any wind up to `wind_m_s`."""
    wind, accel = _units(vehicle, wind_m_s)
    law = _certified_law(wind, accel)
    error, slip = certificate.extent(law)
    speed = speed_left(vehicle, slip * wind, wind_m_s, name)
    settling = certificate.settling_time(law, 0.9 * CENTRED_M / math.sqrt(2) / law.length)
    return Tracker(
        vehicle=vehicle,
        wind_m_s=wind_m_s,
        bound_m=math.sqrt(2) * error * law.length,
        cruise_speed_m_s=min(vehicle.cruise_speed_m_s, speed / SPEED_HEADROOM),
        max_speed_m_s=speed,
        max_accel_m_s2=vehicle.planning_share * vehicle.max_accel_m_s2,
        settle_s=max(math.ceil(settling * wind / accel), 1),
        law=law,
    )


def _units(vehicle: Vehicle, wind_m_s: float) -> tuple[float, float]:
    """The wind that the law is designed for, and the spare acceleration along each axis."""
    accel = (1 - vehicle.planning_share) * vehicle.max_accel_m_s2 / math.sqrt(2)
    return max(wind_m_s, accel / STEPS_PER_SECOND / _LONGEST_STEP), accel


def _certified_law(wind: float, accel: float) -> Law:
    """The law at the lowest level of the game that it provably holds."""
    values = game_values()
    step = accel / wind / STEPS_PER_SECOND
    for level in np.arange(values.min() + 0.005, _MOST_ERROR - 0.1, 0.005):
        limits, spacing = certificate.tabulate_limits(_GRID, values, level, step)
        law = Law(limits, spacing, step, length=wind**2 / accel, speed=float(wind), accel=accel)
        if certificate.is_invariant(law):
            return law
    raise InputError(
        "No tracking error bound could be verified for this vehicle and wind. Lower wind.max_m_s, or raise "
        "max_accel_m_s2."
    )
