"""Serves the requests in order of priority, by the methods that the policy names."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from utm.highways import Network
from utm.model import Airspace, CostMap, Denial, Flight, FlightPlan, Plan, Scenario, Tracker
from utm.reservations import Reservations
from utm.routing import Guides, Level, Obstacles, Option, build_cost_map, list_options

# Opposing lanes are this much further apart than two reservations must be.
_LANE_MARGIN = 1.1


def plan(
    scenario: Scenario,
    airspace: Airspace,
    flights: Sequence[Flight],
    trackers: Mapping[str, Tracker],
    report: Callable[[float], None] = lambda share: None,
    backend: str = "auto",
) -> Plan:
    cost_map = build_cost_map(airspace, scenario)
    router = _Router(scenario, airspace, flights, trackers, cost_map)
    reservations = Reservations(scenario.policy, backend) if scenario.policy.reservations else None
    outcomes: dict[str, FlightPlan | Denial] = {}
    for flight in sorted(flights, key=lambda flight: (-flight.priority, flight.departure)):
        outcomes[flight.id] = _serve(flight, router.options(flight), reservations)
        report(len(outcomes) / len(flights))
    return Plan(
        outcomes=tuple(outcomes[flight.id] for flight in flights),
        trackers=trackers,
        cost_map=cost_map,
        highways=router.network.lines if router.network else (),
        reach_solves=reservations.reach_solves if reservations else 0,
    )


def _serve(flight: Flight, options: list[Option] | str, reservations: Reservations | None) -> FlightPlan | Denial:
    if isinstance(options, str):
        return Denial(flight, options)
    start = math.ceil(flight.departure)
    quickest = None
    for option in options:
        if quickest and option.least_s > quickest.duration - 1:
            break
        if option.course:
            reference = option.reference(start, option.course)
            quickest = reference if quickest is None or reference.duration < quickest.duration else quickest
    if quickest is None:
        return Denial(
            flight,
            "No route leads round the zones and buildings at any altitude. "
            "Add a higher altitude, raise area.margin_m, or plan for less wind.",
        )
    if flight.arrival is not None and quickest.end > flight.arrival:
        return Denial(
            flight,
            f"Even alone it lands at {quickest.end} s, after its arrival time of {flight.arrival:g} s. "
            "Allow an earlier departure or a later arrival.",
        )
    return reservations.request(flight, options) if reservations else FlightPlan(flight, quickest, quickest.duration)


class _Router:
    """Gives each flight its options under `policy.routing`."""

    def __init__(
        self,
        scenario: Scenario,
        airspace: Airspace,
        flights: Sequence[Flight],
        trackers: Mapping[str, Tracker],
        cost_map: CostMap,
    ) -> None:
        self._policy, self._trackers = scenario.policy, trackers
        if self._policy.routing == "direct":
            cost_map = replace(cost_map, values=np.ones_like(cost_map.values))
        self._cost_map = cost_map
        self._obstacles = {
            name: Obstacles(airspace, tracker.radius_m, self._policy.clearance_m) for name, tracker in trackers.items()
        }
        self._guides: dict[tuple[str, tuple[int, ...]], Guides] = {}
        self._flights = flights
        self.network = None
        if self._policy.routing == "highways":
            radius = max(tracker.radius_m for tracker in trackers.values())
            offset = _LANE_MARGIN * (self._policy.separation_m / 2 + radius)
            # Centre lines leave room for a lane on either side.
            level = Obstacles(airspace, radius + offset, self._policy.clearance_m).at(self._policy.altitudes_m[-1])
            pads = np.array([pad for flight in flights for pad in (flight.origin, flight.destination)])
            self.network = Network(pads, scenario, cost_map, level, Guides(cost_map, level), offset)
        self._on_highways = cache(self.network.guide if self.network else lambda origin, destination: None)

    def options(self, flight: Flight) -> list[Option] | str:
        def guide_at(level: Level) -> NDArray:
            lanes = self._on_highways(flight.origin, flight.destination)
            return self._free(flight.vehicle, level)(flight.origin, flight.destination) if lanes is None else lanes

        obstacles, tracker = self._obstacles[flight.vehicle], self._trackers[flight.vehicle]
        return list_options(flight, self._policy.altitudes_m, obstacles, guide_at, self._cost_map, tracker)

    def _free(self, vehicle: str, level: Level) -> Guides:
        if (vehicle, level.zones) not in self._guides:
            guides = self._guides[vehicle, level.zones] = Guides(self._cost_map, level)
            trips = ((flight.origin, flight.destination) for flight in self._flights if flight.vehicle == vehicle)
            guides.prepare(trip for trip in trips if self._on_highways(*trip) is None)
        return self._guides[vehicle, level.zones]
