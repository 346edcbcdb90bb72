"""Which pads a scenario's vehicles can use at all, whatever the traffic."""

from dataclasses import replace

from numpy.typing import NDArray

from utm.control import tracker_for
from utm.errors import Warn
from utm.model import Airspace, Flight, Scenario
from utm.model.geometry import Point
from utm.planning.demand import with_usable_pads
from utm.reservations.evasion import evasion_room
from utm.routing import Obstacles
from utm.routing.options import pad_objection


def obstacles_for(vehicle: str, scenario: Scenario, airspace: Airspace) -> Obstacles:
    """The map as one of the scenario's vehicle types must keep clear of it."""
    tracker = tracker_for(vehicle, scenario, airspace)
    tracker = replace(tracker, room_m=evasion_room(tracker, scenario.policy.intruder_s))
    return Obstacles.of(airspace, tracker.margin, scenario.policy)


def why_denied(flight: Flight, altitudes: tuple[float, ...], obstacles: Obstacles) -> str:
    """What is wrong with a flight's pads at every altitude, or nothing."""
    at_highest = pad_objection(flight, altitudes[-1], obstacles)
    if not at_highest or not all(pad_objection(flight, altitude, obstacles) for altitude in altitudes[:-1]):
        return ""
    changing = obstacles.changing_level(altitudes)
    return "" if changing and not pad_objection(flight, altitudes[0], changing) else at_highest()


def usable_demand(
    flights: list[Flight], scenario: Scenario, airspace: Airspace, depots: NDArray, warn: Warn
) -> list[Flight]:
    """Generated flights, with other destinations for those that the policy could never serve."""
    obstacles = obstacles_for(flights[0].vehicle, scenario, airspace)

    def is_usable(pad: Point) -> bool:
        return not why_denied(replace(flights[0], origin=pad, destination=pad), scenario.policy.altitudes_m, obstacles)

    mended = with_usable_pads(flights, scenario, airspace, depots, is_usable)
    if count := sum(new is not old for new, old in zip(mended, flights, strict=True)):
        warn(
            f"{count:,} of {len(flights):,} generated orders were for places that this policy cannot serve, such as "
            "beside a tower, and were drawn again. The share flown leaves those out."
        )
    return mended
