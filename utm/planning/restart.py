"""A new way for a vehicle that tactical avoidance has taken off its plan. It is reserved for nobody."""

from dataclasses import replace

import numpy as np

from utm.model import FlightPlan, Mode, Reference
from utm.model.geometry import XY
from utm.model.plan import Phases
from utm.planning.diversion import Diverter
from utm.planning.hazards import Hazards
from utm.planning.stopping import Stop, route_from
from utm.planning.strategic import StrategicPlanner
from utm.planning.surroundings import Surroundings
from utm.reservations import Reservations

# The way starts outside the closures that come into force within this long.
_SOON_S = 60


def restart(
    planner: StrategicPlanner, planned: FlightPlan, place: tuple[float, float, float], now: int
) -> Reference | None:
    """A way from rest, at the free point nearest to `place`, that keeps clear of the map and of the closures known.

    It leads to where the flight was going to land or, if that is closed, to another pad.
    """
    state = planner.state
    policy = state.scenario.policy
    closures = tuple(each for each in state.airspace.closures if each.known <= now <= each.closes)
    tracker = state.bare_trackers[planned.flight.vehicle]
    tracker = tracker.during(now, now + tracker.vehicle.endurance_s)
    hazards = Hazards(policy, state.airspace.terrain, closures)
    around = Surroundings(planner.router, Reservations(policy), hazards, tracker, now)

    position = np.array(place)
    *_, height = place
    level = around.obstacles(tuple(each for each in closures if each.opens <= now + _SOON_S)).to_go_round(height)
    if level.covers(*position[XY]):
        position[XY] = level.nearest_open(position[XY])
    old = planned.reference
    at_rest = replace(old, start=now, points=position[None], velocities=np.zeros((1, 2)), phases=Phases(0, 0, 0, 0))
    stop = Stop(at_rest, Mode.CRUISE, route_from(old, old.duration), now)

    from_here = replace(at_rest, points=np.vstack([position, old.points[-1]]), velocities=np.zeros((2, 2)))
    diverter = Diverter(replace(planned, reference=from_here), around)
    way = diverter.from_stop(stop, diverter.goals(state.pads()))
    return way.reference if way else None
