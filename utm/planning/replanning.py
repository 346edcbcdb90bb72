"""What an event does to the plan. It changes as little as it can."""

import math
from dataclasses import replace

from utm.model import Closure, Denial, Event, Fault, Flight, FlightPlan, Intruder, Traffic, Urgent
from utm.model.plan import History
from utm.planning.diversion import Diverter, Motion, cut_short
from utm.planning.ordering import in_order
from utm.planning.router import Closures, Router
from utm.planning.strategic import StrategicPlanner
from utm.reservations import Reservations, evasion


class Replanner:
    """Applies events to a planner's state. Flights on the ground are planned again, and those in the air divert."""

    def __init__(self, planner: StrategicPlanner) -> None:
        self._planner = planner
        self._state = planner.state

    def apply(self, event: Event) -> list[str]:
        """Lets an event happen, and returns the ids whose plans changed. News from before the clock arrives now."""
        state = self._state
        if isinstance(event, Urgent):
            state.require_new(event.flight.id)
        elif isinstance(event, Traffic | Intruder):
            state.require_new(event.name)
        state.now = max(state.now, event.known)
        live = [planned for planned in state.accepted() if planned.reference.end > state.now]

        match event:
            case Closure():
                return self._close(event, live)
            case Traffic():
                return self._make_way(event, live)
            case Urgent():
                return self._put_first(event, live)
            case Intruder():
                return self._evade(event, live)
            case Fault():
                return self._fail(event, live)

    def _close(self, closure: Closure, live: list[FlightPlan]) -> list[str]:
        state = self._state
        state.airspace = replace(state.airspace, closures=(*state.airspace.closures, closure))
        return self._reroute([planned for planned in live if state.exposure(planned, [closure])])

    def _make_way(self, traffic: Traffic, live: list[FlightPlan]) -> list[str]:
        state = self._state
        state.airspace = replace(state.airspace, traffic=(*state.airspace.traffic, traffic))
        if not traffic.announced:
            return []
        state.reservations.keep_clear_of(traffic)
        return self._reroute([planned for planned in live if state.conflicts(planned)])

    def _put_first(self, urgent: Urgent, live: list[FlightPlan]) -> list[str]:
        """The urgent flight is planned as if those on the ground were not there. Then those in its way plan again."""
        state = self._state
        waiting = [planned for planned in live if self._is_waiting(planned) and planned.history != "urgent"]
        for planned in waiting:
            state.reservations.release(planned.flight.id)
        self._plan_afresh(urgent.flight, "urgent")
        for planned in waiting:
            state.commit(planned)
        return [urgent.flight.id, *self._reroute([planned for planned in waiting if state.conflicts(planned)])]

    def _evade(self, intruder: Intruder, live: list[FlightPlan]) -> list[str]:
        """Plays the intruder out. Only the flights that evaded it are planned again, round all the others."""
        state = self._state
        start = int(state.now)
        flights = [(planned, state.bare_trackers[planned.flight.vehicle]) for planned in live]
        chase = evasion.play(intruder, start, flights, state.scenario.policy)
        state.now += intruder.duration
        track = Traffic(intruder.name, known=start, start=start, points=chase.track, radius=0.0, announced=False)
        state.airspace = replace(state.airspace, traffic=(*state.airspace.traffic, track))

        # Those that evaded have used up their room, so their ways on need none.
        cost_map = self._planner.cost_map
        highways = self._planner.router.highways
        router = Router(state.scenario, state.airspace, state.bare_trackers, cost_map, expected=(), highways=highways)
        evaders = [planned for planned in live if planned.flight.id in chase.evasions]
        for planned in evaders:
            state.reservations.release(planned.flight.id)
        for planned in evaders:
            state.commit(self._after_evasion(planned, Motion(*chase.evasions[planned.flight.id]), router))
        return [planned.flight.id for planned in evaders]

    def _after_evasion(self, planned: FlightPlan, evaded: Motion, router: Router) -> FlightPlan:
        """If no way on is free, the flight takes one that is not, and the audit will tell."""
        state = self._state
        so_far = replace(planned, reference=cut_short(planned.reference, evaded))
        for reservations in state.reservations, Reservations(state.scenario.policy):
            for way in Diverter(router, reservations, self._closures).diversions(so_far, int(state.now)):
                return replace(way, history="evaded") if way.history == "diverted" else way
        return planned

    def _fail(self, fault: Fault, live: list[FlightPlan]) -> list[str]:
        state = self._state
        planned = next((each for each in live if each.flight.id == fault.flight and each.failed_at is None), None)
        if planned is None:
            return []
        now = int(state.now)
        if planned.reference.start >= now:
            state.reservations.release(fault.flight)
            reason = f"It failed at {now} s, before take-off. Request it again with another vehicle."
            state.commit(Denial(planned.flight, reason))
        else:
            with state.reservations.without(fault.flight):
                way = self._diverter.way_down(planned, now)
            state.commit(replace(way, failed_at=now))
        return [fault.flight]

    def _reroute(self, affected: list[FlightPlan]) -> list[str]:
        """Those in the air choose first, and need not mind the waiting ones that must plan again anyway."""
        state = self._state
        waiting = {planned.flight.id: planned for planned in affected if self._is_waiting(planned)}
        for name in waiting:
            state.reservations.release(name)
        for planned in affected:
            if planned.flight.id not in waiting:
                with state.reservations.without(planned.flight.id):
                    diverted = self._divert(planned)
                state.commit(diverted)
        for flight in in_order([planned.flight for planned in waiting.values()], state.scenario.policy):
            self._plan_afresh(flight, "urgent" if waiting[flight.id].history == "urgent" else "replanned")
        return [planned.flight.id for planned in affected if state.outcomes[planned.flight.id] is not planned]

    def _divert(self, planned: FlightPlan) -> FlightPlan:
        """The way with the least time in closures. If none is better, the flight goes on, and the audit will tell."""
        state, closures = self._state, self._closures
        best = planned
        least = math.inf if state.conflicts(planned) else state.exposure(planned, closures)
        for other in self._diverter.diversions(planned, int(state.now)):
            seconds = state.exposure(other, closures)
            if seconds < least:
                best = other
                least = seconds
            if not least:
                break
        return best

    def _plan_afresh(self, flight: Flight, history: History) -> None:
        outcome = self._planner.find(flight)
        self._state.commit(replace(outcome, history=history) if isinstance(outcome, FlightPlan) else outcome)

    def _is_waiting(self, planned: FlightPlan) -> bool:
        return planned.reference.start >= self._state.now

    @property
    def _closures(self) -> Closures:
        """Those that have not ended."""
        return tuple(closure for closure in self._state.airspace.closures if closure.closes >= self._state.now)

    @property
    def _diverter(self) -> Diverter:
        return Diverter(self._planner.router, self._state.reservations, self._closures)
