"""Strategic planning: one request at a time, round the map and everything that is already reserved."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import NDArray

from utm.model import Airspace, Closure, Denial, Flight, FlightPlan, Reference, Scenario, Tracker
from utm.planning.router import Closures, PreparedGuides, Router
from utm.planning.state import PlanState
from utm.planning.surroundings import Surroundings
from utm.platoons import on_highway
from utm.reservations import Reservations
from utm.reservations.denials import why_closed
from utm.reservations.index import ReservationIndex
from utm.routing import Option, build_cost_map
from utm.routing.closures import closed_starts


@dataclass(frozen=True, eq=False)
class Answer:
    """What a request would get, the `queries` of the reservations that this rests on, and what finding it took."""

    outcome: FlightPlan | Denial
    queries: NDArray | None
    reach_solves: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that another process needs to answer requests as a planner would, unless they form platoons."""

    scenario: Scenario
    airspace: Airspace
    trackers: Mapping[str, Tracker]
    highways: tuple[NDArray, ...]
    guides: PreparedGuides
    index: ReservationIndex
    backend: str
    now: float


class StrategicPlanner:
    """Finds each request its routes and a free slot on one of them, and enters it in the plan's `state`.

    The `expected` flights place the highways, unless those are given. `request_s` is how long each request took.
    """

    def __init__(self, state: PlanState, expected: Sequence[Flight], highways: tuple[NDArray, ...]) -> None:
        self.state = state
        self.cost_map = build_cost_map(state.airspace, state.scenario)
        self.router = Router(state.scenario, state.airspace, state.trackers, self.cost_map, expected, highways)
        self.request_s: list[float] = []

    def request(self, flight: Flight) -> FlightPlan | Denial:
        """Plans a flight, and reserves its airspace."""
        self.state.require_new(flight.id)
        began = time.perf_counter()
        outcome = self.find(flight)
        self.request_s.append(time.perf_counter() - began)
        self.state.commit(outcome)
        return outcome

    def consider(self, flight: Flight) -> Answer:
        """Works out what a request would get, and reserves nothing."""
        reservations = self.state.reservations
        began = time.perf_counter()
        solves_before = reservations.reach_solves
        reservations.index.take_queries()  # those of earlier searches are not this answer's

        outcome = self.find(flight)
        solves = reservations.reach_solves - solves_before
        reservations.reach_solves = solves_before  # they count once the answer is accepted
        return Answer(outcome, reservations.index.take_queries(), solves, time.perf_counter() - began)

    def accept(self, flight: Flight, answer: Answer) -> FlightPlan | Denial:
        """Enters an answer in the plan. It must not be stale."""
        self.state.require_new(flight.id)
        self.count(answer)
        outcome = replace(answer.outcome, flight=flight)
        self.state.commit(outcome)
        return outcome

    def count(self, answer: Answer) -> None:
        """Adds what an answer took to the plan's figures."""
        self.state.reservations.reach_solves += answer.reach_solves
        self.request_s.append(answer.seconds)

    @property
    def revision(self) -> int:
        """A number that grows with every reservation."""
        return self.state.reservations.index.revision

    def is_stale(self, answer: Answer, revision: int) -> bool:
        """Whether the reservations made since `revision` could change an answer."""
        return self.state.reservations.index.changed_since(revision, answer.queries)

    def snapshot(self) -> Snapshot:
        """This planner as it is now, in a form that can be sent to another process."""
        state = self.state
        return Snapshot(
            scenario=state.scenario,
            airspace=state.airspace,
            trackers=state.bare_trackers,
            highways=self.router.highways,
            guides=self.router.prepared(),
            index=state.reservations.index,
            backend=state.reservations.backend,
            now=state.now,
        )

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> Self:
        """A planner that gives the same answers. It has the reservations, but not the outcomes."""
        state = PlanState(snapshot.scenario, snapshot.airspace, snapshot.trackers, snapshot.backend)
        state.reservations.index = snapshot.index
        state.now = snapshot.now
        planner = cls(state, expected=(), highways=snapshot.highways)
        planner.router.adopt(snapshot.guides)
        return planner

    def surroundings(self, planned: FlightPlan, alone: bool = False) -> Surroundings:
        """What a flight in the air must keep clear of from now. One that is taken as `alone` meets no other flight."""
        state = self.state
        hazards = state.hazards(state.now)
        reservations = state.reservations
        if alone:
            reservations = Reservations(state.scenario.policy, reservations.backend)
            for aircraft in hazards.traffic:
                reservations.keep_clear_of(aircraft)
        now = int(state.now) if math.isfinite(state.now) else planned.reference.start  # the clock may not have started
        return Surroundings(self.router, reservations, hazards, state.tracker_of(planned), now)

    def find(self, flight: Flight) -> FlightPlan | Denial:
        """Plans round just those closures that the flight would otherwise meet.

        If there is no way round, it flies after them or, if it is to leave as late as it can, before them.
        """
        state = self.state
        policy = state.scenario.policy
        leaves_late = flight.arrival is not None and policy.timing == "latest_departure"
        asked = flight
        not_before = state.now
        in_the_way: dict[Closure, None] = {}
        while True:
            found, met = self._find_round_those_met(asked, not_before)
            if isinstance(found, FlightPlan):
                too_early = leaves_late and flight.arrival and found.reference.end < flight.arrival - policy.max_delay_s
                if too_early:
                    return Denial(flight, why_closed(flight, list(in_the_way), policy))
                names = [closure.name for closure in in_the_way | dict.fromkeys(met)]
                return replace(found, flight=flight, causes=(*names, *found.causes))
            if not met and not in_the_way:
                return replace(found, flight=flight)

            in_the_way |= dict.fromkeys(met)
            if leaves_late and met:
                asked = replace(flight, arrival=max(self._lands_before(flight, each, way) for each, way in met.items()))
                if asked.arrival and asked.arrival > max(flight.departure, not_before):
                    continue
            elif met:
                not_before = min(self._leaves_after(flight, each, way) for each, way in met.items())
                if not_before <= flight.departure + policy.max_delay_s:
                    continue
            return Denial(flight, why_closed(flight, list(in_the_way), policy, found.reason))

    def _leaves_after(self, flight: Flight, closure: Closure, way: Reference) -> float:
        """The first take-off from which on a way comes to a closure only after that has ended."""
        return max(last for _, last in self._closed_starts(flight, closure, way)) + 1

    def _lands_before(self, flight: Flight, closure: Closure, way: Reference) -> float:
        """The last landing at which a way is past a closure before that comes into force."""
        return min(first for first, _ in self._closed_starts(flight, closure, way)) - 1 + way.duration

    def _closed_starts(self, flight: Flight, closure: Closure, way: Reference) -> list[tuple[float, float]]:
        margin = self.state.trackers[flight.vehicle].margin
        return closed_starts(way.points, [closure], margin, self.state.airspace.terrain)

    def _find_round_those_met(
        self, flight: Flight, not_before: float
    ) -> tuple[FlightPlan | Denial, dict[Closure, Reference]]:
        """A plan that goes round each closure that it would meet, and those closures, with the way that met each."""
        hazards = self.state.hazards(self.state.now)
        margin = self.state.trackers[flight.vehicle].margin
        met: dict[Closure, Reference] = {}
        while True:
            found = self._find_round(flight, tuple(each for each in hazards.closures if each in met), not_before)
            if isinstance(found, Denial):
                return found, met
            more = hazards.closures_to_avoid(found.reference, margin)
            if not more:
                return found, met
            if all(each in met for each in more):
                return Denial(flight, reason=""), met
            met = dict.fromkeys(more, found.reference) | met

    def _find_round(self, flight: Flight, closures: Closures, not_before: float) -> FlightPlan | Denial:
        """A plan that takes these closures for lasting zones, and ignores the others."""
        options = self.router.options(flight, closures)
        if isinstance(options, str):
            return Denial(flight, reason=options)
        alone = self.state.reservations.find(flight, options, not_before)
        if isinstance(alone, Denial):
            return alone
        lane = self.router.lane(flight, closures)
        alone = on_highway(alone, lane)
        return self._in_platoon(alone, lane, options, not_before) or alone

    def _in_platoon(
        self, alone: FlightPlan, lane: NDArray | None, options: list[Option], not_before: float
    ) -> FlightPlan | None:
        """The first plan in which the flight follows another, and that passes the exact check."""
        state, flight = self.state, alone.flight
        policy = state.scenario.policy
        if not policy.forms_platoons or not alone.highway or (flight.arrival and policy.timing == "latest_departure"):
            return None
        earliest = math.ceil(max(flight.departure, not_before))
        for candidate, ahead in state.formation.candidates(alone, lane, options, earliest):
            planned = on_highway(candidate, lane)
            highway, follows = planned.highway, planned.follows
            all_on_highway = (
                highway and follows and highway.enters <= follows.joins and follows.leaves <= highway.leaves
            )
            if all_on_highway and state.reservations.admits_follower(planned, ahead, state.trackers[flight.vehicle]):
                return replace(planned, alone=alone.alone, causes=(ahead.flight.id,))
        return None
