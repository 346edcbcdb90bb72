"""Batches of requests, and events. An event changes as little of the plan as it can."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from utm.model import (
    Closure,
    Denial,
    Event,
    Fault,
    Flight,
    FlightPlan,
    Intruder,
    Reference,
    Traffic,
    Urgent,
)
from utm.planning.crew import request_all
from utm.planning.diversion import diversions, fresh_start, way_down
from utm.planning.faults import draw_faults
from utm.planning.ledger import Ledger
from utm.planning.ordering import in_order
from utm.planning.router import Closures, Router
from utm.reservations import Reservations, evasion


class Dispatcher(Ledger):
    """`airspace` gains the events as they come."""

    def serve(
        self,
        flights: Sequence[Flight],
        events: Sequence[Event] = (),
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Plans a batch in the policy's order, and then lets the events happen."""
        for event in (event for event in events if event.known == -math.inf):
            self.apply(event)
        request_all(self, in_order(flights, self.scenario.policy), report)
        for flight in flights:  # back into the order of the requests
            self.outcomes[flight.id] = self.outcomes.pop(flight.id)
        events = [*events, *draw_faults(self.plan.accepted, self.scenario)]
        for event in sorted((event for event in events if event.known > -math.inf), key=lambda event: event.known):
            self.apply(event)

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
            if not event.announced:
                return []
            self._reservations.keep_clear_of(event)
            return self._reroute([each for each in live if self._conflicts(each)])
        if isinstance(event, Fault):
            return [self._fail(each) for each in live if each.flight.id == event.flight and each.failed_at is None]
        if isinstance(event, Intruder):
            return self._evade(event, live)
        return self._put_first(event, live)

    def way_on(self, planned: FlightPlan, place: tuple[float, float, float], now: int) -> Reference | None:
        """A new, unreserved way from a point in the air, for a vehicle that cannot get back to its route."""
        closures = tuple(each for each in self.airspace.closures if each.known <= now <= each.closes)
        return fresh_start(planned, place, now, closures, self._router, Reservations(self.scenario.policy))

    def _put_first(self, event: Urgent, live: list[FlightPlan]) -> list[str]:
        waiting = [each for each in live if each.reference.start >= self.now and each.history != "urgent"]
        for each in waiting:
            self._reservations.release(each.flight.id)
        outcome = self._find(event.flight)
        self._commit(replace(outcome, history="urgent") if isinstance(outcome, FlightPlan) else outcome)
        for each in waiting:
            self._commit(each)
        return [event.flight.id, *self._reroute([each for each in waiting if self._conflicts(each)])]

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

    def _evade(self, intruder: Intruder, live: list[FlightPlan]) -> list[str]:
        """Plays the intruder out. Only the flights that evaded it are planned again, round all the others."""
        start, policy = int(self.now), self.scenario.policy
        chase = evasion.play(
            intruder, start, [(each, self._bare_trackers[each.flight.vehicle]) for each in live], policy
        )
        self.now += intruder.duration
        traffic = Traffic(intruder.name, start, start, chase.track, 0.0, announced=False)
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
