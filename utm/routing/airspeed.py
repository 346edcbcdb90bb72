"""Speeds over the ground in a known wind.

At an airspeed `V`, with a wind `w_along` from behind and `w_across` from the side, a straight leg is flown at
`w_along + sqrt(V^2 - w_across^2)`.
"""

import math

import numpy as np
from numpy.typing import NDArray

from utm.model import Tracker
from utm.model.geometry import XY, X, Y
from utm.routing.lines import densified, leg_lengths

# A leg on which a vehicle makes less headway than this cannot be flown.
LEAST_HEADWAY_M_S = 1.0
# Where cruising makes less headway than this share of its airspeed, a vehicle flies faster.
_WANTED_HEADWAY = 0.25
# Of the greatest airspeed. Timing a course to whole seconds smears its speeds.
_USED_SHARE = 0.98
# A route is looked at in legs of this length.
_STEP_M = 200.0


def ground_speeds(headings: NDArray, winds: NDArray, airspeed: float) -> NDArray:
    """The speed along each of some unit vectors, or zero where no headway can be made.

    >>> ground_speeds(np.array([[1, 0], [-1, 0], [0, 1]]), np.array([5.0, 0]), 13).tolist()
    [18.0, 8.0, 12.0]
    """
    along = headings[:, X] * winds[..., X] + headings[:, Y] * winds[..., Y]
    across = headings[:, X] * winds[..., Y] - headings[:, Y] * winds[..., X]
    spare = airspeed**2 - across**2
    return np.where(spare > 0, along + np.sqrt(np.abs(spare)), 0.0).clip(min=0)


def top_speeds(line: NDArray, winds: NDArray, tracker: Tracker) -> NDArray:
    """For each point of a line, the speed that keeps to the greatest airspeed in all the `winds[k, point]`."""
    return _top_speeds(_headings(line), winds, tracker)


def _top_speeds(headings: NDArray, winds: NDArray, tracker: Tracker) -> NDArray:
    return ground_speeds(headings, winds, _USED_SHARE * tracker.max_speed_m_s).min(axis=0)


def cruise_speeds(line: NDArray, altitude: float, tracker: Tracker) -> NDArray:
    """For each point of a line, the speed at which a vehicle cruises at an altitude above it."""
    if tracker.known_wind is None:
        return np.full(len(line), float(tracker.cruise_speed_m_s))
    winds = tracker.known_wind.cases_at(line, altitude)
    headings = _headings(line)
    usual = ground_speeds(headings, winds[0], tracker.cruise_speed_m_s)
    wanted = np.maximum(usual, max(_WANTED_HEADWAY * tracker.cruise_speed_m_s, LEAST_HEADWAY_M_S))
    return np.minimum(wanted, _top_speeds(headings, winds, tracker))


def mean_speed(route: NDArray, altitude: float, tracker: Tracker) -> float:
    """The length of a route over the time that cruising along it takes. Zero if some leg cannot be flown."""
    if tracker.known_wind is None:
        return tracker.cruise_speed_m_s
    line = densified(route, _STEP_M)
    speeds = cruise_speeds(line, altitude, tracker)
    if speeds.min() < LEAST_HEADWAY_M_S:
        return 0.0
    lengths = leg_lengths(line)
    return float(lengths.sum() / (lengths / speeds[:-1]).sum())


def is_layered(tracker: Tracker) -> bool:
    """Whether the known wind changes with the height."""
    return tracker.known_wind is not None and len(tracker.known_wind.field.heights) > 1


def why_too_windy(route: NDArray, altitude: float, tracker: Tracker) -> str:
    """Why the known wind bars a route at an altitude, or nothing. A vehicle must be able to hover anywhere on it."""
    wind = tracker.known_wind
    if wind is None or wind.field.strongest + LEAST_HEADWAY_M_S < _USED_SHARE * tracker.max_speed_m_s:
        return ""
    line = densified(route, _STEP_M)
    strongest = float(np.linalg.norm(wind.cases_at(line, altitude), axis=-1).max())
    for lower in wind.field.heights[wind.field.heights < altitude]:
        strongest = max(strongest, float(np.linalg.norm(wind.cases_at(line[[0, -1]], lower), axis=-1).max()))
    has_headway = mean_speed(route, altitude, tracker) > 0
    if has_headway and strongest <= tracker.max_speed_m_s:
        return ""
    trouble = "it could not hover to take off, stop or land" if has_headway else "it makes no headway on one leg"
    return (
        f"The wind reaches {strongest:.1f} m/s, and the vehicle's airspeed is planned up to "
        f"{tracker.max_speed_m_s:.1f} m/s, so {trouble}. Use a faster vehicle, a lower altitude, or another time."
    )


def fastest_cruise(tracker: Tracker) -> float:
    """The speed over the ground with the strongest known wind from behind."""
    return tracker.cruise_speed_m_s + tracker.known_wind_m_s


def slowest_cruise(tracker: Tracker) -> float:
    """The same with that wind ahead."""
    return max(tracker.cruise_speed_m_s - tracker.known_wind_m_s, min(LEAST_HEADWAY_M_S, tracker.cruise_speed_m_s))


def spare_side_speed(tracker: Tracker) -> float:
    """How fast a vehicle in cruise can move sideways as well. A wind from the side makes that cost more airspeed."""
    wind = tracker.known_wind_m_s
    return math.sqrt(wind**2 + tracker.max_speed_m_s**2 - tracker.cruise_speed_m_s**2) - wind


def _headings(line: NDArray) -> NDArray:
    """The direction of the leg from each point. The last point has that of the leg to it."""
    legs = np.diff(line[:, XY], axis=0)
    legs = np.concatenate([legs, legs[-1:]])
    return legs / np.maximum(np.hypot(*legs.T), 1e-12)[:, None]
