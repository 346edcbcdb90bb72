"""The ground risk formulas of SORA 2.5: JARUS's Annex F, and the annex to EASA's ED Decision 2025/018/R."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from utm.model.vehicle_keys import GRAVITY, Vehicle

# The side of the squares that the density of people is averaged over.
CELL_M = 200.0
# The table of intrinsic classes has a row for each band of people per km², and a column for each size and speed.
_BANDS_PER_KM2 = (5, 50, 500, 5000, 50_000, math.inf)
_COLUMNS = ((1, 25), (3, 35), (8, 75), (20, 120), (40, 200))
_CLASSES = np.array(
    [[2, 3, 4, 5, 6], [3, 4, 5, 6, 7], [4, 5, 6, 7, 8], [5, 6, 7, 8, 9], [6, 7, 8, 9, 10], [7, 8, *[np.inf] * 3]]
)
_TOY_KG = 0.25
_TOY_M_S = 25

_PERSON_HEIGHT_M = 1.8
_PERSON_RADIUS_M = 0.3
_GLIDE = math.radians(35)
_RESTITUTION = 0.65
_FRICTION_M_S2 = 0.75 * 9.8
_HARMLESS_J = 290
_SHARE_PAST_OBSTACLES = 0.6

# The defaults for GNSS, for holding a position and for the map, and for a barometer.
_POSITION_ERRORS_M = 3 + 3 + 1
_ALTITUDE_ERROR_M = 1.0
_REACTION_S = 1.0
_STEEPEST_PITCH_DEG = 45


class Buffers(NamedTuple):
    """The contingency volume's width beyond the flight geography and its top, and the ground risk buffer's width."""

    contingency_m: float
    contingency_top_m: float
    ground_m: float


def intrinsic_class(vehicle: Vehicle, people_per_km2: ArrayLike) -> NDArray:
    """The intrinsic ground risk class over the highest density. It is infinite where SORA does not apply."""
    return _classes_of(vehicle)[np.searchsorted(_BANDS_PER_KM2, people_per_km2, side="right")]


def densest_allowed(vehicle: Vehicle, highest_class: int) -> float:
    """The density, per km², from which on a vehicle's class is above a limit. Zero if it always is."""
    return max(
        (top for top, each in zip(_BANDS_PER_KM2, _classes_of(vehicle), strict=True) if each <= highest_class),
        default=0,
    )


def _classes_of(vehicle: Vehicle) -> NDArray:
    if vehicle.mass_kg + vehicle.payload_kg <= _TOY_KG and vehicle.max_speed_m_s <= _TOY_M_S:
        return np.ones(len(_CLASSES))
    for column, (size, speed) in enumerate(_COLUMNS):
        if vehicle.size_m <= size and vehicle.max_speed_m_s <= speed:
            return _CLASSES[:, column]
    return np.full(len(_CLASSES), np.inf)


def critical_area_m2(vehicle: Vehicle) -> float:
    """The area in which a person is hit by a vehicle that comes down at its top speed: as it glides, and slides."""
    radius = _PERSON_RADIUS_M + vehicle.size_m / 2
    glide = _PERSON_HEIGHT_M / math.tan(_GLIDE)
    if vehicle.size_m <= 1:
        return 2 * radius * glide + math.pi * radius**2
    sliding = _RESTITUTION * vehicle.max_speed_m_s * math.cos(_GLIDE)
    harmless = math.sqrt(2 * _HARMLESS_J / (vehicle.mass_kg + vehicle.payload_kg))
    seconds = max(sliding - harmless, 0) / _FRICTION_M_S2
    slide = sliding * seconds - _FRICTION_M_S2 * seconds**2 / 2
    area = 2 * radius * (glide + slide) + math.pi * radius**2
    return area * _SHARE_PAST_OBSTACLES if vehicle.size_m < 8 else area


def buffers(vehicle: Vehicle, height_m: float) -> Buffers:
    """Those of a multirotor whose flight geography reaches a height. The ground risk buffer is by the 1:1 rule.

    The speed is its cruise speed, and its own errors of navigation count where they exceed the defaults.
    """
    speed = vehicle.cruise_speed_m_s
    pitch = math.radians(min(vehicle.max_tilt_deg, _STEEPEST_PITCH_DEG))
    errors = _POSITION_ERRORS_M + max(vehicle.navigation_error_m - 3, 0)
    beside = errors + speed * _REACTION_S + speed**2 / (2 * GRAVITY * math.tan(pitch))
    top = (
        height_m + max(vehicle.height_error_m, _ALTITUDE_ERROR_M) + 0.7 * speed * _REACTION_S + speed**2 / (2 * GRAVITY)
    )
    return Buffers(beside, top, top + vehicle.size_m / 2)
