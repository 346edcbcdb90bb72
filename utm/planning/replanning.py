"""What events do to the plan. Each is learnt at its own second, and changes only the flights that it threatens."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from utm.model import Closure, Denial, Event, Fault, Flight, FlightPlan, Intruder, Traffic, Urgent
from utm.model.plan import History
from utm.planning.diversion import Diverter
from utm.planning.hazards import Hazards
from utm.planning.intrusion import Intrusion
from utm.planning.mending import mended
from utm.planning.ordering import in_order
from utm.planning.resolution import Resolver
from utm.planning.review import review
from utm.planning.strategic import StrategicPlanner


class Replanner:
    """Applies events to a planner's state. Flights on the ground are planned again, and those in the air divert."""

    def __init__(self, planner: StrategicPlanner) -> None:
        self._planner = planner
        self._state = planner.state
        self._intrusion = Intrusion(planner)

    def apply(self, events: Sequence[Event]) -> list[str]:
        """Lets the events of one second happen, and returns the ids whose plans changed. Their order does not matter.

        News from before the clock arrives now, though what it tells of keeps its own time.
        """
        state = self._state
        events = sorted(events, key=_name_of)
        for event in events:
            if not isinstance(event, Closure | Fault):
                state.require_new(_name_of(event))
        state.now = max(state.now, *(event.known for event in events))
        before = dict(state.outcomes)

        hazards = self._learn(events)
        threatened = self._threatened_by(hazards)
        self._make_way(threatened)
        for event in events:
            if isinstance(event, Urgent):
                self._put_first(replace(event.flight, urgent=True))
        for event in events:
            if isinstance(event, Fault):
                self._fail(event)

        intruders = [event for event in events if isinstance(event, Intruder)]
        tracks = self._meet_intruders(intruders, plans_changed=bool(self._changed_since(before)))
        threatened += self._threatened_by(replace(hazards, closures=(), traffic=tracks))
        changed = self._changed_since(before)

        review(state, [*threatened, *changed], [*hazards.closures, *hazards.traffic, *tracks])

        # A flight that only gave up its room for evading flies as it did, and is not named.
        added = [name for name in changed if name not in before]
        moved = [name for name in changed if _reference_of(before.get(name)) is not _reference_of(state.outcomes[name])]
        faulty = {event.flight for event in events if isinstance(event, Fault)}
        failed = [name for name in changed if name in faulty]
        return list(dict.fromkeys([*added, *moved, *failed]))

    def _learn(self, events: Iterable[Event]) -> Hazards:
        """Adds closures and traffic to the airspace, and returns those that flights must keep clear of."""
        state = self._state
        policy = state.scenario.policy
        closures = tuple(event for event in events if isinstance(event, Closure))
        traffic = tuple(event for event in events if isinstance(event, Traffic))
        airspace = state.airspace
        state.airspace = replace(airspace, closures=airspace.closures + closures, traffic=airspace.traffic + traffic)
        heeded = tuple(each for each in traffic if each.announced and policy.reservations)
        for aircraft in heeded:
            state.reservations.keep_clear_of(aircraft)
        return Hazards(policy, airspace.terrain, closures, heeded)

    def _threatened_by(self, hazards: Hazards) -> list[str]:
        """The flights whose plans meet some hazards. If the news is late, that may have happened already."""
        state = self._state
        if not hazards.closures and not hazards.traffic:
            return []
        return [
            planned.flight.id
            for planned in state.accepted()
            if not planned.has_strayed
            and hazards.threats(planned.reference.start, planned.reference.points, state.tracker_of(planned).margin)
        ]

    def _make_way(self, threatened: Iterable[str]) -> None:
        """Those in the air choose first. Then those on the ground that are threatened, or now displaced, plan again."""
        state = self._state
        threatened = set(threatened)
        if not threatened:
            return
        waiting = {each.flight.id for each in state.waiting()}
        airborne = {each.flight.id: each for each in state.airborne()}
        grounded = threatened & waiting
        for name in grounded:
            state.reservations.release(name)
        if threatened & airborne.keys():
            Resolver(self._planner).settle(threatened & airborne.keys())
        for name, planned in airborne.items():
            if name in threatened or state.outcomes[name] is not planned:
                grounded |= waiting.intersection(state.owners_met(state.plan_of(name)))
        self._plan_again(grounded)

    def _meet_intruders(self, intruders: list[Intruder], plans_changed: bool) -> tuple[Traffic, ...]:
        """Plays out the intruders, and returns their tracks.

        The flights that evade them choose their ways on only when they are gone, and only then do others make way.
        """
        state = self._state
        encounter = self._intrusion.play(intruders, plans_changed)
        if encounter is None:
            return ()
        taking_off = {each.flight.id for each in state.waiting()}
        grounded = taking_off.intersection(
            self._threatened_by(Hazards(state.scenario.policy, state.airspace.terrain, traffic=encounter.tracks))
        )
        for name in encounter.evaders:
            grounded |= taking_off.intersection(state.owners_met(state.plan_of(name)))
        self._plan_again(grounded)

        now = state.now
        state.now = max(now, encounter.ends)
        try:
            crowded = {name: state.flights_met(state.plan_of(name)) for name in encounter.evaders}
            self._make_way(each for name, met in crowded.items() if met for each in (name, *met))
        finally:
            state.now = now
        return encounter.tracks

    def _put_first(self, flight: Flight) -> None:
        """An urgent flight is planned as if those on the ground were not there. Then those in its way plan again."""
        state = self._state
        waiting = {each.flight.id for each in state.waiting() if each.history != "urgent"}
        with state.reservations.without_all(waiting):
            self._commit(self._planner.find(flight), "urgent")
        planned = state.outcomes[flight.id]
        if isinstance(planned, FlightPlan):
            self._plan_again(waiting.intersection(state.owners_met(planned)))

    def _fail(self, fault: Fault) -> None:
        """Only a vehicle's first fault counts."""
        state = self._state
        name = fault.flight
        planned = state.outcomes.get(name)
        if not isinstance(planned, FlightPlan) or planned.failed_at is not None or planned.reference.end <= state.now:
            return
        now = int(state.now)
        if planned.reference.start >= now:
            state.reservations.release(name)
            reason = f"It failed at {now} s, before take-off. Request it again with another vehicle."
            state.commit(Denial(planned.flight, reason))
            return

        policy = state.scenario.policy
        lands = fault.kind == "lost_link" and policy.lost_link == "land"
        diverter = Diverter(planned, self._planner.surroundings(planned))
        with state.reservations.without(name):
            if fault.kind == "degraded":
                way = diverter.way_down(state.platoon_of(planned))
            else:
                way = diverter.hold_and_land(policy.lost_link_hold_s) if lands else planned
        state.commit(replace(way, failed_at=now, failure=fault.kind, history="faulty"))
        if lands:
            self._make_way(state.owners_met(state.plan_of(name)))

    def _plan_again(self, names: Iterable[str]) -> None:
        """Gives flights that are on the ground new plans, in the policy's order."""
        state = self._state
        plans = {name: state.plan_of(name) for name in sorted(names)}
        for name in plans:
            state.reservations.release(name)
        flights = in_order([each.flight for each in plans.values()], state.scenario.policy)
        for flight in sorted(flights, key=lambda flight: plans[flight.id].history != "urgent"):
            old = plans[flight.id]
            outcome = mended(old, self._planner.surroundings(old)) or self._planner.find(flight)
            self._commit(outcome, "urgent" if old.history == "urgent" else "replanned")

    def _commit(self, outcome: FlightPlan | Denial, history: History) -> None:
        self._state.commit(replace(outcome, history=history) if isinstance(outcome, FlightPlan) else outcome)

    def _changed_since(self, before: dict[str, FlightPlan | Denial]) -> list[str]:
        return [name for name, outcome in self._state.outcomes.items() if before.get(name) is not outcome]


def _name_of(event: Event) -> str:
    match event:
        case Urgent():
            return event.flight.id
        case Fault():
            return event.flight
        case _:
            return event.name


def _reference_of(outcome: FlightPlan | Denial | None) -> object:
    return outcome.reference if isinstance(outcome, FlightPlan) else outcome
