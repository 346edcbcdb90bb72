"""Gives each flight its options under `policy.routing`: a route for each altitude, as if it were alone."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.highways import Network, avoiding, place_highways
from utm.model import Airspace, Closure, CostMap, Flight, Margin, Scenario, Tracker
from utm.model.geometry import Point
from utm.routing import Guides, Level, Obstacles, Option, list_options
from utm.routing.course import Course
from utm.routing.detours import find_course
from utm.routing.guides import Trip
from utm.routing.options import option_at

# Opposing lanes are this much further apart than two reservations must be.
_LANE_MARGIN = 1.1
Closures = tuple[Closure, ...]
# The guides of the expected trips, by vehicle and altitude.
PreparedGuides = dict[tuple[str, float], dict[Trip, NDArray]]


class Draft(NamedTuple):
    """A flight's options, in a form that another process can send.

    By altitude, it has the hopeful duration of each, quickest first, and the courses of those likely to be needed.
    """

    least_s: dict[float, float]
    courses: dict[float, Course | None]


class Router:
    """The routes over one map, which it keeps for later flights.

    The `expected` flights place the highways, unless those are given, and have their routes solved together. Wherever a
    method takes `closures`, it treats them as lasting zones. `drafts` spare it the work on some flights.
    """

    def __init__(
        self,
        scenario: Scenario,
        airspace: Airspace,
        trackers: Mapping[str, Tracker],
        cost_map: CostMap,
        expected: Sequence[Flight],
        highways: tuple[NDArray, ...],
    ) -> None:
        policy = scenario.policy
        self._policy = policy
        self._airspace = airspace
        self.trackers = trackers
        self._expected = expected
        self.cost_map = cost_map
        if policy.routing == "direct":
            self.cost_map = replace(cost_map, values=np.ones_like(cost_map.values))
        self._obstacles: dict[tuple[Margin, Closures], Obstacles] = {}
        self._guides: dict[tuple[str, Closures, tuple[int, ...]], Guides] = {}
        self._widest = Margin(*np.max([tracker.margin for tracker in trackers.values()], axis=0).tolist())
        self._lane_offset = _LANE_MARGIN * (policy.separation_m / 2 + self._widest.beside)
        self._off_network = scenario.highways.off_network_factor
        self._lanes: dict[Closures, Callable[[Point, Point], NDArray | None]] = {}
        self._course = lru_cache(maxsize=256)(self._find_course)
        self.drafts: dict[Flight, Draft] = {}
        if policy.routing == "highways" and expected and not highways:
            pads = np.array([pad for flight in expected for pad in (flight.origin, flight.destination)])
            highways = place_highways(pads, scenario, cost_map, self._highway_level(()))
        self.highways = highways if policy.routing == "highways" else ()

    def _highway_level(self, closures: Closures) -> Level:
        """What centre lines must clear, with room for a lane on either side. Lower flights detour by themselves."""
        airspace = replace(self._airspace, zones=self._airspace.zones.plus(closures))
        with_lanes = self._widest._replace(beside=self._widest.beside + self._lane_offset)
        return Obstacles.of(airspace, with_lanes, self._policy).to_go_round(max(self._policy.altitudes_m))

    def _on_highways(self, origin: Point, destination: Point, closures: Closures = ()) -> NDArray | None:
        """The guide from pad to pad by way of the highways, or None if the trip does not use them."""
        if closures not in self._lanes:
            lines = avoiding(self.highways, self.cost_map, self._highway_level(closures)) if closures else self.highways
            self._lanes[closures] = cache(Network(lines, self.cost_map, self._off_network, self._lane_offset).guide)
        return self._lanes[closures](origin, destination)

    def lane(self, flight: Flight, closures: Closures = ()) -> NDArray | None:
        """The part of a flight's way that is on highways."""
        guide = self._on_highways(flight.origin, flight.destination, closures)
        return None if guide is None or len(guide) < 4 else guide[1:-1]

    def obstacles(self, vehicle: str, closures: Closures = ()) -> Obstacles:
        """The map as a type of vehicle must keep clear of it."""
        return self.obstacles_within(self.trackers[vehicle].margin, closures)

    def obstacles_within(self, margin: Margin, closures: Closures = ()) -> Obstacles:
        """The map for a vehicle that stays within a margin of its reference."""
        if (margin, closures) not in self._obstacles:
            airspace = replace(self._airspace, zones=self._airspace.zones.plus(closures))
            base = self.obstacles_within(margin) if closures else None
            self._obstacles[margin, closures] = Obstacles.of(airspace, margin, self._policy, base)
        return self._obstacles[margin, closures]

    def options(self, flight: Flight, closures: Closures = ()) -> list[Option] | str:
        """A flight's options, quickest first, or the reason why its pads or the wind allow none.

        Without a band it keeps to one altitude if any leads through, and only otherwise changes between them.
        """
        if not closures and flight in self.drafts:
            return self._from_draft(flight, self.drafts[flight])
        return self._list_options(flight, closures)

    def draft(self, flight: Flight, likely_s: float) -> Draft | None:
        """What `options` would give, for a flight that has some and need not change between altitudes.

        It has the courses of the options that may be within `likely_s` of the quickest.
        """
        options = self._list_options(flight, ())
        if isinstance(options, str) or (options[0].aim and not self.obstacles(flight.vehicle).band):
            return None
        courses: dict[float, Course | None] = {}
        quickest = math.inf
        for option in options:
            if option.least_s > quickest + likely_s:
                break
            courses[option.altitude] = Course(option.course.controls) if option.course else None
            if option.course and quickest == math.inf:
                quickest = option.reference(0, option.course).duration
        return Draft({option.altitude: option.least_s for option in options}, courses)

    def _from_draft(self, flight: Flight, draft: Draft) -> list[Option]:
        obstacles = self.obstacles(flight.vehicle)
        tracker = self.trackers[flight.vehicle].during(*self._period(flight))
        pads = obstacles.pad(flight.origin), obstacles.pad(flight.destination)
        afresh = cache(lambda: self._list_options(flight, ()))

        def course_at(altitude: float) -> Course | None:
            if altitude in draft.courses:
                return draft.courses[altitude]
            options = afresh()
            assert not isinstance(options, str), "a flight with a draft has options"
            return next(option.course for option in options if option.altitude == altitude)

        return [
            option_at(altitude, flight, pads, obstacles, tracker, least, lambda aim: course_at(aim.altitude))
            for altitude, least in draft.least_s.items()
        ]

    def _list_options(self, flight: Flight, closures: Closures) -> list[Option] | str:
        if unknown := self._why_wind_is_unknown(flight):
            return unknown
        tracker = self.trackers[flight.vehicle].during(*self._period(flight))
        altitudes = self._policy.altitudes_m

        def guide_at(level: Level) -> NDArray:
            guide = self._on_highways(flight.origin, flight.destination, closures)
            if guide is not None:
                return guide
            guides = self._guides_for(flight.vehicle, closures, level)
            if tracker.known_wind is None or self._policy.routing == "direct":
                return guides(flight.origin, flight.destination)
            return guides.in_wind(flight.origin, flight.destination, median(altitudes), tracker)

        def course_along(guide: NDArray, level: Level) -> Course | None:
            return self._course(guide.tobytes(), level, tracker)

        obstacles = self.obstacles(flight.vehicle, closures)
        options = list_options(flight, altitudes, obstacles, guide_at, course_along, tracker)
        changing = obstacles.changing_level(altitudes)
        if changing is None or _lead_through(options):
            return options
        guide = guide_at(obstacles.at(min(altitudes)))
        others = list_options(flight, altitudes, changing, lambda level: guide, course_along, tracker)
        return others if _lead_through(others) else options

    def prepared(self) -> PreparedGuides:
        """The guides of the expected trips, solved now if they were not yet."""
        return {
            (vehicle, altitude): self._guides_for(vehicle, (), self.obstacles(vehicle).to_go_round(altitude)).routes
            for vehicle in {each.vehicle for each in self._expected}
            for altitude in self._policy.altitudes_m
        }

    def adopt(self, prepared: PreparedGuides) -> None:
        """Takes over another router's guides. A guide can depend on which others were solved with it."""
        for (vehicle, altitude), routes in prepared.items():
            self._guides_for(vehicle, (), self.obstacles(vehicle).to_go_round(altitude)).routes.update(routes)

    def _period(self, flight: Flight) -> tuple[float, float]:
        """The seconds between which a flight may be in the air, however long it is held up."""
        endurance = self.trackers[flight.vehicle].vehicle.endurance_s
        if flight.arrival is not None and self._policy.timing == "latest_departure":
            earliest = max(flight.departure, flight.arrival - self._policy.max_delay_s - endurance)
            return earliest, flight.arrival + endurance
        return flight.departure, math.ceil(flight.departure) + self._policy.max_delay_s + endurance

    def _why_wind_is_unknown(self, flight: Flight) -> str:
        wind = self._airspace.wind
        first, last = self._period(flight)
        if wind is None or (wind.begins <= first and last <= wind.ends):
            return ""
        return (
            f"The wind was read for the seconds from {wind.begins:g} to {wind.ends:g}, and this flight may be in the "
            f"air from {first:g} to {last:g}. Give the scenario a flight at about that time."
        )

    def _find_course(self, guide: bytes, level: Level, tracker: Tracker) -> Course | None:
        """The guide comes as bytes, so that it can be the key of a cache."""
        return find_course(np.frombuffer(guide).reshape(-1, 2).copy(), level, self.cost_map, tracker)

    def _guides_for(self, vehicle: str, closures: Closures, level: Level) -> Guides:
        """The guides off the highways. Levels that have the same zones share them."""
        key = vehicle, closures, level.zones
        if key not in self._guides:
            base = self._guides_for(vehicle, (), level.base) if level.base else None
            self._guides[key] = Guides(self.cost_map, level, base)
            if not closures:
                trips = [(each.origin, each.destination) for each in self._expected if each.vehicle == vehicle]
                self._guides[key].prepare(trip for trip in trips if self._on_highways(*trip) is None)
        return self._guides[key]


def _lead_through(options: list[Option] | str) -> bool:
    return not isinstance(options, str) and any(option.course for option in options)
