"""A vehicle's feedback law and error bound, from a tracking game. Each vehicle model has a file or a folder here."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any

from utm.control import quadrotor
from utm.control.dubins import chase
from utm.control.multirotor import design as multirotor
from utm.control.physical import design as physical
from utm.model import Airspace, Scenario, Tracker, Vehicle
from utm.model.wind import KnownWind

# By the scenario's key `model`: the module that has the two functions below for that model.
_MODELS: dict[str, Any] = {"multirotor": multirotor, "dubins": chase, "quadrotor10d": quadrotor, "physical": physical}


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str = "default") -> float:
    """A radius that the tracking bound cannot exceed, known without solving the game. Refuses a hopeless wind."""
    return _MODELS[vehicle.model].bound_ceiling(vehicle, wind_m_s, name)


@lru_cache(maxsize=64)
def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str = "default") -> Tracker:
    """The law and its bound for any unknown wind up to `wind_m_s`. Raises, naming the type, if it cannot hold that."""
    return _MODELS[vehicle.model].design_tracker(vehicle, wind_m_s, name)


def tracker_for(name: str, scenario: Scenario, airspace: Airspace) -> Tracker:
    """The tracker of one of a scenario's vehicle types, in the wind over its map.

    A physical vehicle allows for the known wind, and tracks against the gusts. An ideal one tracks against both.
    """
    vehicle = scenario.vehicles[name]
    known_m_s = airspace.known_wind_m_s
    gust = scenario.wind.gusts(known_m_s).planned
    if airspace.wind is None or not vehicle.is_physical:
        return design_tracker(vehicle, round(known_m_s + gust, 9), name)
    known = KnownWind(airspace.wind, airspace.terrain)
    change = known.quickest_change(vehicle.max_speed_m_s + known_m_s, vehicle.climb_rate_m_s)
    tracker = physical.design_tracker(vehicle, gust, name, math.ceil(10 * change) / 10)
    return replace(tracker, known_wind=known)


def trackers_for(scenario: Scenario, airspace: Airspace) -> dict[str, Tracker]:
    """The same for every type, by its name."""
    return {name: tracker_for(name, scenario, airspace) for name in scenario.vehicles}
