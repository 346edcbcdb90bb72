"""The plan as it lives: requests, cancellations and events, each changing as little as it can."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from numpy.typing import NDArray

from utm.errors import InputError, suggest
from utm.model import (
    Airspace,
    Closure,
    Denial,
    Event,
    Fault,
    Flight,
    FlightPlan,
    Intruder,
    Plan,
    Scenario,
    Tracker,
    Traffic,
    Urgent,
)
from utm.planning.diversion import diversions, exposure, way_down
from utm.planning.faults import draw_faults
from utm.planning.ordering import in_order
from utm.planning.router import Closures, Router
from utm.platoons import Formation, on_highway, replay
from utm.reservations import Reservations, evasion
from utm.routing import Option, build_cost_map


class Dispatcher:
    """A flight whose take-off is before `now` is in the air, or done. `airspace` gains the events as they come."""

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
        self._cost_map = build_cost_map(airspace, scenario)
        self._router = Router(scenario, airspace, self.trackers, self._cost_map, expected, highways)
        self._reservations = Reservations(scenario.policy, backend)
        self._formation = Formation(scenario.policy, self.outcomes, self._reservations.first_free)
        for traffic in airspace.traffic:
            self._reservations.keep_clear_of(traffic)

    @property
    def plan(self) -> Plan:
        plan = Plan(tuple(self.outcomes.values()), self.trackers, self._cost_map, self._router.highways)
        transitions = replay(plan.accepted, self.scenario.policy.forms_platoons)
        return replace(plan, reach_solves=self._reservations.reach_solves, now=self.now, transitions=transitions)

    def serve(
        self,
        flights: Sequence[Flight],
        events: Sequence[Event] = (),
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Plans a batch in the policy's order, and then lets the events happen."""
        for event in (event for event in events if event.known == -math.inf):
            self.apply(event)
        for count, flight in enumerate(in_order(flights, self.scenario.policy), 1):
            self.request(flight)
            report(count / len(flights))
        for flight in flights:  # back into the order of the requests
            self.outcomes[flight.id] = self.outcomes.pop(flight.id)
        events = [*events, *draw_faults(self.plan.accepted, self.scenario)]
        for event in sorted((event for event in events if event.known > -math.inf), key=lambda event: event.known):
            self.apply(event)

    def restore(self, outcomes: Sequence[FlightPlan | Denial], now: float) -> None:
        self.now = now
        for outcome in outcomes:
            self._commit(outcome)

    def advance(self, now: float) -> None:
        if not self.now <= now < math.inf:
            raise InputError(f"The plan's clock is at {self.now:g} s and cannot go to {now:g} s. Give a later time.")
        self.now = math.ceil(now)

    def request(self, flight: Flight) -> FlightPlan | Denial:
        self._require_new(flight.id)
        return self._commit(self._find(flight))

    def cancel(self, name: str) -> None:
        if name not in self.outcomes:
            raise InputError(f"There is no flight {name!r}. {suggest(name, list(self.outcomes)[:1000])[:200]}")
        outcome = self.outcomes[name]
        if isinstance(outcome, FlightPlan) and outcome.reference.start < self.now:
            raise InputError(f"Flight {name} took off at {outcome.reference.start} s, so it cannot be cancelled.")
        self._reservations.release(name)
        del self.outcomes[name]

    def apply(self, event: Event) -> list[str]:
        """Returns the ids whose plans changed. News from before the clock arrives now."""
        if not isinstance(event, Closure | Fault):
            self._require_new(event.flight.id if isinstance(event, Urgent) else event.name)
        self.now = max(self.now, event.known)
        live = [
            each for each in self.outcomes.values() if isinstance(each, FlightPlan) and each.reference.end > self.now
        ]
        if isinstance(event, Closure):
            self.airspace = replace(self.airspace, closures=(*self.airspace.closures, event))
            return self._reroute([each for each in live if self._exposure(each, [event])])
        if isinstance(event, Traffic):
            self.airspace = replace(self.airspace, traffic=(*self.airspace.traffic, event))
            self._reservations.keep_clear_of(event)
            return self._reroute([each for each in live if self._conflicts(each)])
        if isinstance(event, Fault):
            return [self._fail(each) for each in live if each.flight.id == event.flight and each.failed_at is None]
        if isinstance(event, Intruder):
            return self._evade(event, live)
        waiting = [each for each in live if each.reference.start >= self.now and each.history != "urgent"]
        for each in waiting:
            self._reservations.release(each.flight.id)
        outcome = self._find(event.flight)
        self._commit(replace(outcome, history="urgent") if isinstance(outcome, FlightPlan) else outcome)
        for each in waiting:
            self._commit(each)
        return [event.flight.id, *self._reroute([each for each in waiting if self._conflicts(each)])]

    def _require_new(self, name: str) -> None:
        if name in self.outcomes or any(traffic.name == name for traffic in self.airspace.traffic):
            raise InputError(f"The id {name!r} is already in the plan. Choose another, or cancel that flight first.")

    def _commit(self, outcome: FlightPlan | Denial) -> FlightPlan | Denial:
        self.outcomes[outcome.flight.id] = outcome
        if isinstance(outcome, FlightPlan):
            self._reservations.reserve(outcome, self._tracker(outcome))
            if self.scenario.policy.forms_platoons:
                self._formation.note(outcome)
        return outcome

    def _tracker(self, planned: FlightPlan) -> Tracker:
        """A flight that has evaded has used up its room."""
        return (self._bare_trackers if planned.history == "evaded" else self.trackers)[planned.flight.vehicle]

    def _exposure(self, planned: FlightPlan, closures: Sequence[Closure]) -> int:
        return exposure(planned.reference, closures, self._tracker(planned).radius_m, self.now)

    def _conflicts(self, planned: FlightPlan) -> bool:
        """Whether the rest of a reserved flight meets any other reservation."""
        flown = int(max(self.now - planned.reference.start, 0))
        tracker, rest = self._tracker(planned), planned.reference.points[flown:]
        with self._reservations.without(planned.flight.id):
            return not self._reservations.is_free(tracker, planned.reference.start + flown, rest)

    def _find(self, flight: Flight) -> FlightPlan | Denial:
        """Plans round just those closures that the flight would otherwise meet, or else waits for them to end."""
        closures: Closures = ()
        not_before = self.now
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
                    return found
                closures = tuple(each for each in self.airspace.closures if each in (*closures, *met))
                continue
            reopens = min((each.closes + 1 for each in closures), default=math.inf)
            if not not_before < reopens <= flight.departure + self.scenario.policy.max_delay_s:
                return found
            closures, not_before = (), reopens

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
                    return planned
        return alone

    def _fail(self, planned: FlightPlan) -> str:
        flight, now = planned.flight, int(self.now)
        if planned.reference.start >= now:
            self._reservations.release(flight.id)
            self._commit(
                Denial(flight, f"It failed at {now} s, before take-off. Request it again with another vehicle.")
            )
        else:
            with self._reservations.without(flight.id):
                way = way_down(planned, now, self._in_force, self._router, self._reservations)
            self._commit(replace(way, failed_at=now))
        return flight.id

    def _reroute(self, affected: list[FlightPlan]) -> list[str]:
        """Those in the air choose first, and need not mind the waiting ones that must replan anyway."""
        waiting = {each.flight.id: each for each in affected if each.reference.start >= self.now}
        for name in waiting:
            self._reservations.release(name)
        for planned in (each for each in affected if each.flight.id not in waiting):
            with self._reservations.without(planned.flight.id):
                diverted = self._divert(planned)
            self._commit(diverted)
        for flight in in_order([each.flight for each in waiting.values()], self.scenario.policy):
            outcome, history = self._find(flight), "urgent" if waiting[flight.id].history == "urgent" else "replanned"
            self._commit(replace(outcome, history=history) if isinstance(outcome, FlightPlan) else outcome)
        return [each.flight.id for each in affected if self.outcomes[each.flight.id] is not each]

    @property
    def _in_force(self) -> Closures:
        return tuple(each for each in self.airspace.closures if each.closes >= self.now)

    def _evade(self, intruder: Intruder, live: list[FlightPlan]) -> list[str]:
        """Plays the intruder out. Only the flights that evaded it are planned again, round all the others."""
        start, policy = int(self.now), self.scenario.policy
        chase = evasion.play(
            intruder, start, [(each, self._bare_trackers[each.flight.vehicle]) for each in live], policy
        )
        self.now += intruder.duration
        traffic = Traffic(intruder.name, start, start, chase.track, 0.0)
        self.airspace = replace(self.airspace, traffic=(*self.airspace.traffic, traffic))
        router = Router(self.scenario, self.airspace, self._bare_trackers, self._cost_map, (), self._router.highways)
        evaders = [each for each in live if each.flight.id in chase.evasions]
        for planned in evaders:
            self._reservations.release(planned.flight.id)
        for planned in evaders:
            (points, velocities), old = chase.evasions[planned.flight.id], planned.reference
            cut_short = replace(
                old, points=points, velocities=velocities, phases=(old.phases[0], *(len(points) - 1,) * 3)
            )
            # If no way on is free, it takes one that is not, and the audit will tell.
            ways = (
                way
                for reservations in (self._reservations, Reservations(policy))
                for way in diversions(
                    replace(planned, reference=cut_short), int(self.now), self._in_force, router, reservations
                )
            )
            way = next(ways, planned)
            self._commit(replace(way, history="evaded") if way.history == "diverted" and way is not planned else way)
        return [each.flight.id for each in evaders]

    def _divert(self, planned: FlightPlan) -> FlightPlan:
        """The way with the least time in closures. If none is better, the flight goes on, and the audit will tell."""
        closures = self._in_force
        best, least = planned, math.inf if self._conflicts(planned) else self._exposure(planned, closures)
        for other in diversions(planned, int(self.now), closures, self._router, self._reservations):
            if (seconds := self._exposure(other, closures)) < least:
                best, least = other, seconds
            if not least:
                break
        return best
