"""A vehicle's feedback law and error bound, from a tracking game. Each vehicle model has a file or a folder here."""

from functools import lru_cache
from typing import Any

from utm.control import quadrotor
from utm.control.dubins import chase
from utm.control.multirotor import design
from utm.model import Tracker, Vehicle

# By the scenario's key `model`: the module that has the two functions below for that model.
_MODELS: dict[str, Any] = {"multirotor": design, "dubins": chase, "quadrotor10d": quadrotor}


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str = "default") -> float:
    """A radius that the tracking bound cannot exceed, known without solving the game. Refuses a hopeless wind."""
    return _MODELS[vehicle.model].bound_ceiling(vehicle, wind_m_s, name)


@lru_cache(maxsize=64)
def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str = "default") -> Tracker:
    """The law and its bound for any wind up to `wind_m_s`. Raises, naming the type, if it cannot hold that wind."""
    return _MODELS[vehicle.model].design_tracker(vehicle, wind_m_s, name)
