"""How much notice an event must give for the flights in the air to get out of its way."""

import math

import shapely

from utm.model import Closure, Policy, Tracker, Traffic
from utm.planning.hazards import gap_to
from utm.reservations.sidestep import SMOOTHING_S, side_speed
from utm.routing.airspeed import fastest_cruise, slowest_cruise
from utm.routing.course import least_duration
from utm.routing.ramps import ramp


def stated_notice(hazard: Closure | Traffic, tracker: Tracker, policy: Policy) -> int:
    """The seconds that a vehicle needs to finish a climb, to stop with its group, and then to leave a hazard's way.

    The way out is taken as twice its least length, since buildings or other flights may bar the straight one.
    """
    climb = max(*policy.altitudes_m, policy.max_height_m or 0) / tracker.vehicle.climb_rate_m_s
    if tracker.climbs_smoothly:
        climb = len(ramp(0, climb * tracker.vehicle.climb_rate_m_s, tracker))
    stop = 2 * fastest_cruise(tracker) / tracker.max_accel_m_s2
    if isinstance(hazard, Closure):
        depth = shapely.maximum_inscribed_circle(hazard.shape).length + tracker.radius_m
        leave = least_duration(2 * depth, slowest_cruise(tracker), tracker)
    else:
        leave = 2 * gap_to(hazard, policy, tracker.margin).horizontal / side_speed(tracker) + SMOOTHING_S
    return math.ceil(climb + stop + leave)


def begins(hazard: Closure | Traffic) -> int:
    """The second from which a hazard is there. Notice counts back from it."""
    return hazard.opens if isinstance(hazard, Closure) else hazard.start
