"""The least change for a flight on the ground whose route a closure cuts: a detour round it, at the same altitude."""

import math
from dataclasses import replace

from utm.model import Closure, FlightPlan, Reference
from utm.model.geometry import XY
from utm.model.plan import Quickest
from utm.planning.onward import ROUTE_TOLERANCE_M
from utm.planning.surroundings import Surroundings
from utm.routing.aim import Aim
from utm.routing.detours import find_course
from utm.routing.envelope import can_fly, lasts
from utm.routing.lines import simplified, without_repeats
from utm.routing.options import pad_objection
from utm.routing.profile import build_reference

# A plan that would have to leave more than this much later is searched for afresh.
_MOST_DELAY_S = 20


def mended(planned: FlightPlan, around: Surroundings) -> FlightPlan | None:
    """The plan with detours round the closures that it meets, if that passes the exact checks and loses little time.

    A flight on highways takes the updated network instead, and one with an arrival time needs the whole search.
    """
    flight, old = planned.flight, planned.reference
    if around.policy.routing == "highways" or flight.arrival is not None:
        return None
    way: Reference | None = old
    avoided: tuple[Closure, ...] = ()
    while way:
        more = around.hazards.closures_to_avoid(way, around.tracker.margin, avoided)
        if more == avoided:
            break
        avoided = more
        way = _round(planned, avoided, around)
    if way is None or not avoided or not (can_fly(way, around.tracker) and lasts(way, around.tracker)):
        return None

    patience = min(_MOST_DELAY_S, math.ceil(flight.departure) + around.policy.max_delay_s - old.start)
    clear = around.clear_delays(way.start, way.points, math.floor(patience) + 1)
    if not clear.any():
        return None
    return replace(
        planned,
        reference=replace(way, start=old.start + int(clear.argmax())),
        unimpeded_s=way.duration,
        manoeuvres=False,
        alone=Quickest(way.duration, way.length),
        causes=(*(each.name for each in avoided), *planned.causes),
    )


def _round(planned: FlightPlan, closures: tuple[Closure, ...], around: Surroundings) -> Reference | None:
    """A plan's reference, bent round some closures."""
    flight, old = planned.flight, planned.reference
    obstacles = around.obstacles(closures)
    if pad_objection(flight, old.altitude, obstacles):
        return None
    guide = without_repeats(simplified(old.cruise[:, XY], ROUTE_TOLERANCE_M))
    origin, destination = obstacles.pad(flight.origin), obstacles.pad(flight.destination)
    aim = Aim(old.altitude, obstacles, around.tracker, (origin.ceiling, destination.ceiling))
    cruise = aim.find(lambda level: find_course(guide, level, around.router.cost_map, around.tracker))
    return build_reference(old.start, cruise, (origin, destination), around.tracker, aim) if cruise else None
