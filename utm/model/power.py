"""The power that a physical vehicle draws from its battery.

    P = P_hover (thrust / weight without payload)^1.5 + 0.79 * weight * rate of climb

The thrust holds the weight and the drag. Momentum theory gives the exponent. Forward flight and descent save nothing
here, as in the measured flights of a Matrice 100, to which the 0.79 is fitted.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from utm.model.vehicle_keys import GRAVITY, Vehicle

_CLIMB_COST = 0.79


def power_w(vehicle: Vehicle, airspeeds: ArrayLike, climbs: ArrayLike) -> NDArray:
    """The power at some horizontal airspeeds and rates of climb."""
    speeds = np.asarray(airspeeds)
    drag = (vehicle.drag_per_s + vehicle.drag_per_m * speeds) * speeds
    thrust = np.hypot(vehicle.loading, drag / GRAVITY)
    weight = (vehicle.mass_kg + vehicle.payload_kg) * GRAVITY
    return vehicle.hover_power_w * thrust**1.5 + _CLIMB_COST * weight * np.maximum(climbs, 0)


def usable_wh(vehicle: Vehicle) -> float:
    """The energy that a flight may use: the battery's, less its reserve."""
    return vehicle.battery_wh * (1 - vehicle.battery_reserve)
