"""A vehicle's feedback law and error bound, from a tracking game."""

from functools import lru_cache
from typing import Any

from utm.control import dubins, multirotor, quadrotor
from utm.model import Tracker, Vehicle

_MODELS: dict[str, Any] = {"multirotor": multirotor, "dubins": dubins, "quadrotor10d": quadrotor}


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str = "default") -> float:
    """A radius that the tracking bound cannot exceed, known without solving the game. Refuses a hopeless wind."""
    return _MODELS[vehicle.model].bound_ceiling(vehicle, wind_m_s, name)


@lru_cache(maxsize=64)
def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str = "default") -> Tracker:
    """The law and its bound for any wind up to `wind_m_s`. Raises if the vehicle cannot hold that wind."""
    return _MODELS[vehicle.model].design_tracker(vehicle, wind_m_s, name)
