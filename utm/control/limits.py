"""What every vehicle model keeps to."""

import math

from utm.errors import InputError
from utm.model import Vehicle

STEPS_PER_SECOND = 20
# How exactly a vehicle is over its pad before it sinks below the roofs.
CENTRED_M = 0.25
# Left between the cruise speed and the reference's limit, for stepping aside.
SPEED_HEADROOM = 1.04
SLOWEST_M_S = 1.0


def speed_left(vehicle: Vehicle, slip_m_s: float, wind_m_s: float, name: str) -> float:
    """The airspeed left for the reference when each axis may need `slip_m_s` to correct for the wind."""
    needed = math.sqrt(2) * slip_m_s
    if vehicle.max_speed_m_s - needed < SLOWEST_M_S * SPEED_HEADROOM:
        raise InputError(
            f"vehicles.{name} cannot hold wind.max_m_s = {wind_m_s:g}: correcting for it takes at least "
            f"{needed:.1f} m/s of its max_speed_m_s = {vehicle.max_speed_m_s:g}, which leaves too little to make "
            "headway. Lower wind.max_m_s, or raise max_speed_m_s."
        )
    return vehicle.max_speed_m_s - needed
