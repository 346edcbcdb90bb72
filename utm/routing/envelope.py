"""The exact checks of a motion against the vehicle itself: the limits that its bound assumes, and how long it lasts."""

import numpy as np
from numpy.typing import NDArray

from utm.model import Reference, Tracker
from utm.model.geometry import Z
from utm.model.power import power_w, usable_wh

_ROUNDING = 1e-6
# Covers the small climbs and turns by which a vehicle corrects its errors.
_ENERGY_MARGIN = 1.02


def is_flyable(points: NDArray, velocities: NDArray, tracker: Tracker, climb: float | None = None) -> bool:
    """Whether a motion keeps to a tracker's limits, in the known wind at any time of the tracker's period.

    The vehicle must also be able to hover at every point, so that it can always stop. `climb` is its rate of climb in
    the second before, if that matters.
    """
    winds = _winds(points, tracker)
    fastest = max(_lengths(velocities - winds).max(), _lengths(winds).max())
    climbs = np.diff(points[:, Z])
    changes = np.diff(climbs) if climb is None else np.diff(climbs, prepend=climb)
    return bool(
        fastest <= tracker.max_speed_m_s + _ROUNDING
        and _lengths(np.diff(velocities, axis=0)).max(initial=0) <= tracker.max_accel_m_s2 + _ROUNDING
        and np.abs(changes).max(initial=0) <= tracker.max_climb_change_m_s + _ROUNDING
    )


def can_fly(reference: Reference, tracker: Tracker) -> bool:
    """The same for a whole reference. An ideal vehicle's climbs and hovers need no check."""
    return not tracker.vehicle.is_physical or is_flyable(reference.points, reference.velocities, tracker, climb=0.0)


def energy_wh(reference: Reference, tracker: Tracker) -> float:
    """The most energy that a physical vehicle needs for a reference: with every gust against it."""
    airspeeds = _lengths(reference.velocities - _winds(reference.points, tracker)).max(axis=0)
    in_each_second = np.maximum(airspeeds[:-1], airspeeds[1:]) + tracker.wind_m_s
    joules = power_w(tracker.vehicle, in_each_second, np.diff(reference.points[:, Z])).sum()
    return _ENERGY_MARGIN * float(joules) / 3600


def seconds_to_spare(reference: Reference, tracker: Tracker) -> float:
    """For how long a vehicle could hover besides flying a reference. Negative if that takes more than it has.

    It is limited by its endurance and, if it is physical, by its battery less the reserve.
    """
    vehicle = tracker.vehicle
    by_endurance = vehicle.endurance_s - reference.duration
    if not vehicle.is_physical:
        return by_endurance
    hovering_w = _ENERGY_MARGIN * float(power_w(vehicle, tracker.known_wind_m_s + tracker.wind_m_s, 0.0))
    return min(by_endurance, 3600 * (usable_wh(vehicle) - energy_wh(reference, tracker)) / hovering_w)


def lasts(reference: Reference, tracker: Tracker) -> bool:
    """Whether the vehicle can stay up for the whole of a reference, and keep its reserve."""
    return seconds_to_spare(reference, tracker) >= 0


def _winds(points: NDArray, tracker: Tracker) -> NDArray:
    return tracker.known_wind.cases(points) if tracker.known_wind else np.zeros((1, 1, 2))


def _lengths(vectors: NDArray) -> NDArray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))
