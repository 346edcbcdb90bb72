"""Strategic planning: one request at a time, round the map and everything that is already reserved."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import NDArray

from utm.model import Airspace, Denial, Flight, FlightPlan, Scenario, Tracker
from utm.planning.router import Closures, PreparedGuides, Router
from utm.planning.state import PlanState
from utm.platoons import on_highway
from utm.reservations.index import ReservationIndex
from utm.routing import Option, build_cost_map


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
        return self.accept(flight, self.consider(flight))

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
        self.state.reservations.reach_solves += answer.reach_solves
        self.request_s.append(answer.seconds)
        outcome = replace(answer.outcome, flight=flight)
        self.state.commit(outcome)
        return outcome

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

    def find(self, flight: Flight) -> FlightPlan | Denial:
        """Plans round just those closures that the flight would otherwise meet, or else waits for them to end."""
        state = self.state
        avoided: Closures = ()
        waited_for: Closures = ()
        not_before = state.now
        while True:
            found = self._find_round(flight, avoided, not_before)
            if isinstance(found, Denial):
                reopens = min((closure.closes + 1 for closure in avoided), default=math.inf)
                if not not_before < reopens <= flight.departure + state.scenario.policy.max_delay_s:
                    return found
                not_before = reopens
                waited_for = avoided
                avoided = ()
                continue

            closures = state.airspace.closures
            met = [closure for closure in closures if closure not in avoided and state.exposure(found, [closure])]
            if not met:
                names = [closure.name for closure in (*waited_for, *avoided)]
                return replace(found, causes=(*names, *found.causes))
            avoided = tuple(closure for closure in closures if closure in avoided or closure in met)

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
