"""How a vehicle falls once its rotors stop, under quadratic drag, and how likely its impact is to kill."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from utm.model.vehicle_keys import GRAVITY, Vehicle

_AIR_KG_M3 = 1.225
# Where a vehicle states no drag area, it has this much for each m² of its size squared.
_DRAG_SHARE = 0.08
# Falls are tabulated at these airspeeds, and at heights whose square roots are so far apart.
_SPEEDS_M_S = np.arange(0.0, 201, 2.5)
_ROOT_STEP = 0.25
_ROOTS = np.arange(0, 80, _ROOT_STEP)
# The energies, in Dalamagkidis's model, that kill half of those under a shelter of 0.5, and anyone without shelter.
_ALPHA_J = 1e6
_BETA_J = 34.0


class Fall(NamedTuple):
    """How far a vehicle goes on through the air, for how long, and its speeds forward and down at the end."""

    throw_m: NDArray
    seconds: NDArray
    forward_m_s: NDArray
    down_m_s: NDArray


def fall(vehicle: Vehicle, heights_m: ArrayLike, airspeeds_m_s: ArrayLike) -> Fall:
    """The falls from level flight at some heights and airspeeds. The wind carries each along for its `seconds`."""
    from scipy.ndimage import map_coordinates

    drag_area = vehicle.fall_drag_m2 or _DRAG_SHARE * vehicle.size_m**2
    tables = _tabulated(_AIR_KG_M3 * drag_area / 2 / (vehicle.mass_kg + vehicle.payload_kg))
    rows = np.sqrt(np.maximum(np.atleast_1d(heights_m), 0)) / _ROOT_STEP
    places = np.broadcast_arrays(rows, np.divide(airspeeds_m_s, _SPEEDS_M_S[1]))
    return Fall(*(map_coordinates(table, places, order=1, mode="nearest") for table in tables))


@lru_cache(maxsize=16)
def _tabulated(drag_per_m: float) -> Fall:
    """A row for each height and a column for each airspeed."""
    from scipy.integrate import solve_ivp

    # Against the root of the height fallen, which grows evenly with time at first, the motion is smooth.
    def rates(root: float, state: NDArray) -> NDArray:
        _, _, forward, down = state.reshape(4, -1)
        slowing = drag_per_m * np.hypot(forward, down)
        in_time = np.array([forward, np.ones_like(down), -slowing * forward, GRAVITY - slowing * down])
        return (in_time * 2 * root / down).ravel()

    first = 1e-3
    seconds = first * np.sqrt(2 / GRAVITY)
    start = np.array(np.broadcast_arrays(_SPEEDS_M_S * seconds, seconds, _SPEEDS_M_S, GRAVITY * seconds))
    solved = solve_ivp(rates, (first, _ROOTS[-1]), start.ravel(), t_eval=_ROOTS.clip(first), rtol=1e-4, atol=1e-6)
    return Fall(*solved.y.reshape(4, len(_SPEEDS_M_S), -1).swapaxes(1, 2))


def lethality(joules: ArrayLike, shelter: float) -> NDArray:
    """The chance that a hit with some energy kills, after Dalamagkidis and others. `shelter` is from 0 to 1."""
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / (1 + np.sqrt(_ALPHA_J / _BETA_J) * (_BETA_J / np.asarray(joules, float)) ** (1 / (4 * shelter)))
