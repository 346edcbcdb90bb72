"""The plan as it stands, and single requests against it."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from numpy.typing import NDArray

from utm.errors import InputError, suggest
from utm.model import (
    Airspace,
    Closure,
    Denial,
    Flight,
    FlightPlan,
    Plan,
    Scenario,
    Tracker,
)
from utm.planning.diversion import exposure
from utm.planning.router import Closures, Prepared, Router
from utm.platoons import Formation, on_highway, replay
from utm.reservations import Reservations, evasion
from utm.reservations.book import Book
from utm.routing import Option, build_cost_map


def _names(closures: Closures) -> tuple[str, ...]:
    return tuple(each.name for each in closures)


@dataclass(frozen=True, eq=False)
class Answer:
    """What a request would get, the searches of the book that this rests on, and what finding it took."""

    outcome: FlightPlan | Denial
    looks: NDArray | None
    reach_solves: int
    seconds: float


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that another process needs to answer requests as a ledger would, unless they form platoons."""

    scenario: Scenario
    airspace: Airspace
    trackers: Mapping[str, Tracker]
    highways: tuple[NDArray, ...]
    guides: Prepared
    book: Book
    backend: str
    now: float


class Ledger:
    """A flight whose take-off is before `now` is in the air, or done."""

    def __init__(
        self,
        scenario: Scenario,
        airspace: Airspace,
        trackers: Mapping[str, Tracker],
        expected: Sequence[Flight] = (),
        backend: str = "auto",
        highways: tuple[NDArray, ...] = (),
    ) -> None:
        self.scenario, self.airspace, self._bare_trackers = scenario, airspace, trackers
        self.trackers = {
            name: replace(tracker, room_m=evasion.evasion_room(tracker, scenario.policy.intruder_s))
            for name, tracker in trackers.items()
        }
        self.outcomes: dict[str, FlightPlan | Denial] = {}
        self.now = -math.inf
        self._request_s: list[float] = []
        self._cost_map = build_cost_map(airspace, scenario)
        self._router = Router(scenario, airspace, self.trackers, self._cost_map, expected, highways)
        self._reservations = Reservations(scenario.policy, backend)
        self._formation = Formation(scenario.policy, self.outcomes, self._reservations.first_free)
        for traffic in (each for each in airspace.traffic if each.announced):
            self._reservations.keep_clear_of(traffic)

    @property
    def plan(self) -> Plan:
        plan = Plan(tuple(self.outcomes.values()), self.trackers, self._cost_map, self._router.highways)
        transitions = replay(plan.accepted, self.scenario.policy.forms_platoons)
        plan = replace(plan, now=self.now, transitions=transitions, request_s=tuple(self._request_s))
        plan = replace(plan, reach_solves=self._reservations.reach_solves)
        if self.scenario.policy.avoidance == "none" or self.now == -math.inf:
            return plan
        return replace(plan, unreserved=frozenset(each.flight.id for each in plan.accepted if self._is_crowded(each)))

    def restore(self, outcomes: Sequence[FlightPlan | Denial], now: float) -> None:
        self.now = now
        for outcome in outcomes:
            self._commit(outcome)

    def advance(self, now: float) -> None:
        if not self.now <= now < math.inf:
            raise InputError(f"The plan's clock is at {self.now:g} s and cannot go to {now:g} s. Give a later time.")
        self.now = math.ceil(now)
        if self.scenario.policy.avoidance == "none":  # which must know who was crowded in the past too
            self._reservations.book.expire(self.now)

    def request(self, flight: Flight) -> FlightPlan | Denial:
        return self.accept(flight, self.consider(flight))

    def consider(self, flight: Flight) -> Answer:
        """Reserves nothing."""
        reservations = self._reservations
        start, solves, _ = time.perf_counter(), reservations.reach_solves, reservations.book.take_looks()
        outcome = self._find(flight)
        solves, reservations.reach_solves = reservations.reach_solves - solves, solves
        return Answer(outcome, reservations.book.take_looks(), solves, time.perf_counter() - start)

    def accept(self, flight: Flight, answer: Answer) -> FlightPlan | Denial:
        self._require_new(flight.id)
        self._reservations.reach_solves += answer.reach_solves
        self._request_s.append(answer.seconds)
        return self._commit(replace(answer.outcome, flight=flight))

    @property
    def edition(self) -> int:
        return self._reservations.book.edition

    def is_stale(self, answer: Answer, edition: int) -> bool:
        """Whether the reservations made since `edition` could change an answer."""
        return self._reservations.book.changed_since(edition, answer.looks)

    def hold(self, outcome: FlightPlan | Denial) -> None:
        """Only reserves its airspace."""
        if isinstance(outcome, FlightPlan):
            self._reservations.reserve(outcome, self._tracker(outcome))

    def snapshot(self) -> Snapshot:
        routing = self._router.highways, self._router.prepared()
        booked = self._reservations.book, self._reservations.backend
        return Snapshot(self.scenario, self.airspace, self._bare_trackers, *routing, *booked, self.now)

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> Self:
        ledger = cls(snapshot.scenario, snapshot.airspace, snapshot.trackers, (), snapshot.backend, snapshot.highways)
        ledger._reservations.book, ledger.now = snapshot.book, snapshot.now
        ledger._router.adopt(snapshot.guides)
        return ledger

    def cancel(self, name: str) -> None:
        if name not in self.outcomes:
            raise InputError(f"There is no flight {name!r}. {suggest(name, list(self.outcomes)[:1000])[:200]}")
        outcome = self.outcomes[name]
        if isinstance(outcome, FlightPlan) and outcome.reference.start < self.now:
            raise InputError(f"Flight {name} took off at {outcome.reference.start} s, so it cannot be cancelled.")
        self._reservations.release(name)
        del self.outcomes[name]

    def _require_new(self, name: str) -> None:
        if name in self.outcomes or any(traffic.name == name for traffic in self.airspace.traffic):
            raise InputError(f"The id {name!r} is already in the plan. Choose another, or cancel that flight first.")

    def _commit(self, outcome: FlightPlan | Denial) -> FlightPlan | Denial:
        self.outcomes[outcome.flight.id] = outcome
        self.hold(outcome)
        if isinstance(outcome, FlightPlan) and self.scenario.policy.forms_platoons:
            self._formation.note(outcome)
        return outcome

    def _tracker(self, planned: FlightPlan) -> Tracker:
        """A flight that has evaded has used up its room."""
        return (self._bare_trackers if planned.history == "evaded" else self.trackers)[planned.flight.vehicle]

    def _exposure(self, planned: FlightPlan, closures: Sequence[Closure]) -> int:
        return exposure(planned.reference, closures, self._tracker(planned).radius_m, self.now)

    def _is_crowded(self, planned: FlightPlan) -> bool:
        """Members of a platoon are close on purpose, unless an event has changed the flight since it joined."""
        in_platoon = self.scenario.policy.forms_platoons and planned.highway and not planned.history
        if in_platoon and self.scenario.policy.member_separation_m < self.scenario.policy.separation_m:
            return False
        return self._conflicts(planned, whole=True)

    def _conflicts(self, planned: FlightPlan, whole: bool = False) -> bool:
        """Whether the rest of a reserved flight meets any other reservation."""
        flown = 0 if whole else int(max(self.now - planned.reference.start, 0))
        tracker, rest = self._tracker(planned), planned.reference.points[flown:]
        with self._reservations.without(planned.flight.id):
            return not self._reservations.is_free(tracker, planned.reference.start + flown, rest)

    def _find(self, flight: Flight) -> FlightPlan | Denial:
        """Plans round just those closures that the flight would otherwise meet, or else waits for them to end."""
        closures: Closures = ()
        not_before, waited = self.now, tuple[str, ...]()
        while True:
            options = self._router.options(flight, closures)
            found = (
                Denial(flight, options)
                if isinstance(options, str)
                else self._reservations.find(flight, options, not_before)
            )
            if isinstance(found, FlightPlan) and not isinstance(options, str):
                found = self._in_company(found, options, closures, not_before)
                met = [
                    each for each in self.airspace.closures if each not in closures and self._exposure(found, [each])
                ]
                if not met:
                    return replace(found, causes=(*waited, *_names(closures), *found.causes))
                closures = tuple(each for each in self.airspace.closures if each in (*closures, *met))
                continue
            reopens = min((each.closes + 1 for each in closures), default=math.inf)
            if not not_before < reopens <= flight.departure + self.scenario.policy.max_delay_s:
                return found
            closures, not_before, waited = (), reopens, _names(closures)

    def _in_company(
        self, alone: FlightPlan, options: list[Option], closures: Closures, not_before: float
    ) -> FlightPlan:
        """The first plan in a platoon that passes the exact check, or else the flight's own."""
        flight, policy = alone.flight, self.scenario.policy
        alone = on_highway(alone, lane := self._router.lane(flight, closures))
        if policy.forms_platoons and alone.highway and not (flight.arrival and policy.timing == "latest_departure"):
            for planned, ahead in self._formation.candidates(
                alone, lane, options, math.ceil(max(flight.departure, not_before))
            ):
                planned = on_highway(planned, lane)
                _, joins, leaves = planned.follows or ("", 0, 0)
                covered = planned.highway and planned.highway[0] <= joins and leaves <= planned.highway[1]
                if covered and self._reservations.admits_follower(planned, ahead, self.trackers[flight.vehicle]):
                    return replace(planned, alone=alone.alone, causes=(ahead.flight.id,))
        return alone
