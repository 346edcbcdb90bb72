"""Which flights ask the most of their vehicles."""

from collections.abc import Mapping, Sequence

import numpy as np

from utm.model import Airspace, FlightPlan, Tracker
from utm.model.geometry import Z

# A demand counts as the mean of its hardest seconds, so that one that lasts outranks a moment.
_HARDEST_S = 30


def hardest_first(
    flights: Sequence[FlightPlan], trackers: Mapping[str, Tracker], airspace: Airspace
) -> list[FlightPlan]:
    """Flights in the order in which they are worth verifying. Each vehicle type's hardest comes before any second."""
    by_hardness = sorted(flights, key=lambda each: -_hardness(each, trackers[each.flight.vehicle], airspace))
    counts = dict.fromkeys(trackers, 0)
    places = {}
    for planned in by_hardness:
        places[planned] = counts[planned.flight.vehicle]
        counts[planned.flight.vehicle] += 1
    return sorted(by_hardness, key=places.__getitem__)


def _hardness(planned: FlightPlan, tracker: Tracker, airspace: Airspace) -> float:
    """The shares of their limits that the airspeed, the acceleration and the change of climb take at once."""
    reference = planned.reference
    winds = airspace.wind_at(reference.start + np.arange(len(reference.points)), reference.points)
    airspeeds = np.hypot(*(reference.velocities - winds).T)[1:]
    accels = np.hypot(*np.diff(reference.velocities, axis=0).T)
    climb_changes = np.abs(np.diff(reference.points[:, Z], 2, prepend=reference.points[0, Z]))
    demands = (airspeeds / tracker.max_speed_m_s) ** 2 + accels / tracker.max_accel_m_s2
    demands += climb_changes / tracker.max_climb_change_m_s
    return float(np.sort(demands)[-_HARDEST_S:].mean())
