"""The door to planning: batches of requests, single requests and events go in, and a `Plan` comes out."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Self

from numpy.typing import NDArray

from utm.model import Airspace, Denial, Event, Flight, FlightPlan, Plan, Reference, Scenario, Tracker, Unresolved
from utm.model.deliveries import BACK
from utm.planning.deliveries import DeliveryPlanner
from utm.planning.faults import draw_faults
from utm.planning.ordering import in_order
from utm.planning.parallel import request_all
from utm.planning.replanning import Replanner
from utm.planning.restart import restart
from utm.planning.review import review
from utm.planning.state import PlanState
from utm.planning.strategic import Answer, Snapshot, StrategicPlanner
from utm.platoons import replay


class Dispatcher:
    """Holds a plan. It hands requests to a `StrategicPlanner`, and events to a `Replanner`.

    Args:
        trackers: The feedback law and error bound of each of the scenario's vehicle types.
        expected: Flights likely to be requested. They place the highways, and their routes are solved together.
        backend: Where reach-avoid problems are solved.
        highways: Polylines to use in place of placing a network.
    """

    def __init__(
        self,
        scenario: Scenario,
        airspace: Airspace,
        trackers: Mapping[str, Tracker],
        expected: Sequence[Flight] = (),
        backend: str = "auto",
        highways: tuple[NDArray, ...] = (),
    ) -> None:
        self._planner = StrategicPlanner(PlanState(scenario, airspace, trackers, backend), expected, highways)
        self._replanner = Replanner(self._planner)
        self._event_s: list[float] = []

    @property
    def _state(self) -> PlanState:
        return self._planner.state

    @property
    def scenario(self) -> Scenario:
        """The scenario whose policy and vehicles apply."""
        return self._state.scenario

    @property
    def airspace(self) -> Airspace:
        """The map, with the closures and the traffic that events have added."""
        return self._state.airspace

    @airspace.setter
    def airspace(self, airspace: Airspace) -> None:
        self._state.airspace = airspace

    @property
    def trackers(self) -> dict[str, Tracker]:
        """Each vehicle type's tracker, with any room that is reserved for evading an intruder."""
        return self._state.trackers

    @property
    def outcomes(self) -> dict[str, FlightPlan | Denial]:
        """What has become of each request, by id."""
        return self._state.outcomes

    @property
    def now(self) -> float:
        """The clock. A flight whose take-off is before it is in the air, or done."""
        return self._state.now

    @now.setter
    def now(self, now: float) -> None:
        self._state.now = now

    @property
    def unresolved(self) -> tuple[Unresolved, ...]:
        """The dangers that events brought and that could not be averted, in order of time."""
        return tuple(sorted(self._state.unresolved.values(), key=lambda each: (each.at_s, each.flight, each.hazard)))

    @property
    def plan(self) -> Plan:
        """The plan as it stands, for the simulator."""
        state, planner = self._state, self._planner
        return Plan(
            outcomes=tuple(state.outcomes.values()),
            trackers=state.trackers,
            cost_map=planner.cost_map,
            highways=planner.router.highways,
            reach_solves=state.reservations.reach_solves,
            now=state.now,
            transitions=replay(state.accepted(), state.scenario.policy.forms_platoons),
            unreserved=state.unreserved(),
            request_s=tuple(planner.request_s),
            unresolved=self.unresolved,
            event_s=tuple(self._event_s),
        )

    def serve(
        self,
        flights: Sequence[Flight],
        events: Sequence[Event] = (),
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        """Plans a batch in the policy's order, and then lets the events happen. `report` gets the share planned."""
        known_from_the_start = [event for event in events if event.known == -math.inf]
        if known_from_the_start:
            self._replanner.apply(known_from_the_start)
        if deliveries := self._deliveries:
            deliveries.serve(deliveries.as_orders(flights), report)
        else:
            request_all(self._planner, in_order(flights, self.scenario.policy), report)
        self._put_in_order([name for flight in flights for name in (flight.id, flight.id + BACK * bool(deliveries))])

        later = [event for event in events if event.known > -math.inf]
        later += draw_faults(self._state.accepted(), self.scenario)
        known = attrgetter("known")
        for _, together in groupby(sorted(later, key=known), known):
            self._settle(list(together))

    @property
    def _deliveries(self) -> DeliveryPlanner | None:
        return DeliveryPlanner(self._planner, self.scenario.fleet) if self.scenario.fleet else None

    def _put_in_order(self, names: list[str]) -> None:
        """Moves the outcomes of some requests to the end, in this order."""
        for name in filter(self.outcomes.__contains__, names):
            self.outcomes[name] = self.outcomes.pop(name)

    def request(self, flight: Flight) -> FlightPlan | Denial:
        """Plans one flight round all that are reserved, and reserves its airspace."""
        return self._planner.request(flight)

    def cancel(self, name: str) -> None:
        """Forgets a request that has not taken off, and frees its airspace. A delivery goes whole, or not at all."""
        outcome = self.outcomes.get(name)
        delivery = outcome.flight.delivery if outcome else None
        self._state.cancel(delivery.order if delivery else name)
        if delivery and delivery.order + BACK in self.outcomes:
            self._state.cancel(delivery.order + BACK)

    def advance(self, now: float) -> None:
        """Moves the clock on. Flights that have left by then can no longer be cancelled, and none leaves earlier."""
        self._state.advance(now)

    def apply(self, event: Event) -> list[str]:
        """Lets an event happen, and returns the ids whose plans changed. News from before the clock arrives now."""
        return self._settle([event])

    def _settle(self, events: list[Event]) -> list[str]:
        began = time.perf_counter()
        changed = self._replanner.apply(events)
        if changed and (deliveries := self._deliveries):
            before = dict(self.outcomes)
            deliveries.mend()
            self._put_in_order([name for each in before for name in (each, each + BACK)])
            changed += [
                name for name, each in self.outcomes.items() if before.get(name) is not each and name not in changed
            ]
        self._event_s.append(time.perf_counter() - began)
        return changed

    def restore(
        self, outcomes: Sequence[FlightPlan | Denial], now: float, unresolved: Sequence[Unresolved] | None = ()
    ) -> None:
        """Takes over a stored plan without checking it. If what is `unresolved` was not stored, it finds that anew."""
        state = self._state
        state.now = now
        for outcome in outcomes:
            state.commit(outcome)
        if unresolved is not None:
            state.unresolved = {(each.flight, each.hazard): each for each in unresolved}
        elif now > -math.inf:
            hazards = state.hazards(-math.inf)
            review(state, state.outcomes, [*hazards.closures, *hazards.traffic])

    def way_on(self, planned: FlightPlan, place: tuple[float, float, float], now: int) -> Reference | None:
        """A new, unreserved way from a point in the air, for a vehicle that cannot get back to its route."""
        return restart(self._planner, planned, place, now)

    # The rest lets a caller work out answers on copies, and accept those that still hold.

    def consider(self, flight: Flight) -> Answer:
        """Works out what a request would get, and reserves nothing."""
        return self._planner.consider(flight)

    def accept(self, flight: Flight, answer: Answer) -> FlightPlan | Denial:
        """Enters an answer in the plan. It must not be stale."""
        return self._planner.accept(flight, answer)

    @property
    def revision(self) -> int:
        """A number that grows with every reservation. The first release calls it `edition`."""
        return self._planner.revision

    edition = revision

    def is_stale(self, answer: Answer, edition: int) -> bool:
        """Whether the reservations made since the revision `edition` could change an answer."""
        return self._planner.is_stale(answer, edition)

    def hold(self, outcome: FlightPlan | Denial) -> None:
        """Reserves the airspace of an outcome that was settled elsewhere, and records nothing else."""
        self._state.reserve(outcome)

    def snapshot(self) -> Snapshot:
        """What `from_snapshot` needs, in a form that can be sent to another process."""
        return self._planner.snapshot()

    @classmethod
    def from_snapshot(cls, snapshot: Snapshot) -> Self:
        """A dispatcher that gives the same answers, unless they form platoons. It has no outcomes."""
        dispatcher = cls.__new__(cls)
        dispatcher._planner = StrategicPlanner.from_snapshot(snapshot)
        dispatcher._replanner = Replanner(dispatcher._planner)
        dispatcher._event_s = []
        return dispatcher
