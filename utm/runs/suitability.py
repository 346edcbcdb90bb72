"""Whether a scenario's heights and vehicles suit its map and its wind."""

import math

from utm.control import bound_ceiling, tracker_for
from utm.errors import InputError, Problems, Warn
from utm.model import Airspace, Scenario


def check_vehicles(scenario: Scenario, airspace: Airspace, surround: float, warn: Warn, problems: Problems) -> None:
    """Notes each vehicle type that cannot hold the wind, or could stray beyond the `surround` that was read."""
    for name, vehicle in scenario.vehicles.items():
        if not vehicle.is_physical and (vehicle.navigation_error_m or vehicle.height_error_m or vehicle.latency_s):
            warn(
                f"vehicles.{name} is a {vehicle.model}, which knows at once exactly where it is. Only the model "
                '"physical" has navigation_error_m, height_error_m and latency_s.'
            )
        if problems.messages and not vehicle.is_physical:  # it may have been refused before the map was read
            continue
        with problems.noted():
            bound = tracker_for(name, scenario, airspace).bound_m if vehicle.is_physical or airspace.wind else 0.0
            if bound + scenario.policy.clearance_m > surround:
                raise InputError(f"vehicles.{name} may stray {bound:,.0f} m, beyond the map. Plan for less wind.")


def check_heights(scenario: Scenario, airspace: Airspace, warn: Warn) -> None:
    """Warns of heights that are given but not used."""
    if airspace.terrain and scenario.ground_elevation_m is not None:
        warn("ground_elevation_m is not used, since the terrain layer gives the ground's height.")
    band = scenario.policy.band(has_terrain=airspace.terrain is not None)
    outside = [each for each in scenario.policy.altitudes_m if band and not band.lowest <= each <= band.highest]
    if band and outside:
        warn(
            f"policy.altitudes_m has {outside[0]:g} m, outside the band from {band.lowest:g} to {band.highest:g} m. "
            "Flights that aim there keep to the band."
        )


def surround_m(scenario: Scenario, problems: Problems) -> float:
    """The metres beyond the area in which obstacles still matter: as far as a vehicle can stray from its edge."""
    widest = 0.0
    for name, vehicle in scenario.vehicles.items():
        with problems.noted():
            room = vehicle.max_accel_m_s2 * scenario.policy.intruder_s**2
            # A physical vehicle's bound needs the known wind, and is checked against this once that is read.
            bound = 0.0 if vehicle.is_physical else bound_ceiling(vehicle, scenario.wind.max_m_s, name)
            widest = max(widest, bound + room)
    # In whole steps, so that the runs of a study mostly read the same window.
    return 1000 * math.ceil((widest + scenario.policy.clearance_m + 500) / 1000)
