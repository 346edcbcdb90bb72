"""A fleet's orders: each waits for a vehicle and a pad, and has its flight back reserved before it leaves."""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeGuard

from utm.model import Denial, Flight, FlightPlan
from utm.model.deliveries import BACK, EMPTY, Delivery, FleetKeys
from utm.planning.ordering import in_order
from utm.planning.rosters import Airframe, PadDiary, Pool, Trip, charge_needed, ends_at, trips_by_airframe
from utm.planning.strategic import StrategicPlanner

_NOT_THERE = "Its vehicle did not get to the customer in a state to fly on."
_MOST_TRIES = 50


class DeliveryPlanner:
    """Plans orders with a `StrategicPlanner`. All that it knows of vehicles and pads it reads from the plan."""

    def __init__(self, planner: StrategicPlanner, keys: FleetKeys) -> None:
        self._planner = planner
        self._state = planner.state
        self._keys = keys
        self._airframes: dict[Pool, list[Airframe]] = {}
        self._pads = PadDiary(keys.pad_s)

    def as_orders(self, flights: Sequence[Flight]) -> list[Flight]:
        """Requests as orders to the depots that they start from."""
        depots = {depot.place: number for number, depot in enumerate(self._state.airspace.depots)}
        return [
            replace(each, delivery=Delivery(each.id, "out", each.departure, depots[each.origin])) for each in flights
        ]

    def serve(self, orders: Sequence[Flight], report: Callable[[float], None] = lambda share: None) -> None:
        """Plans orders as time goes by. A free vehicle takes the waiting one that the policy puts first."""
        self._read_plan()
        queues = defaultdict(list)
        for order in sorted(orders, key=lambda each: each.departure):
            queues[_delivery(order).depot, order.vehicle].append(order)
        turns = [(self._next_turn(pool, queue), pool) for pool, queue in queues.items()]
        heapq.heapify(turns)
        for served in range(1, len(orders) + 1):
            now, pool = heapq.heappop(turns)
            queue = queues[pool]
            waiting = [each for each in queue[:1000] if each.departure <= now]
            order = in_order(waiting, self._state.scenario.policy)[0]
            queue.remove(order)
            self._dispatch(order, pool)
            if queue:
                heapq.heappush(turns, (self._next_turn(pool, queue), pool))
            report(served / len(orders))

    def mend(self) -> None:
        """After the plan has changed, plans again whatever a vehicle can no longer be there for."""
        for outcome in list(self._state.outcomes.values()):
            delivery = outcome.flight.delivery
            if (
                delivery
                and delivery.leg == "back"
                and not isinstance(self._state.outcomes.get(delivery.order), FlightPlan)
            ):
                self._strand(outcome)
        self._read_plan()
        withdrawn = []
        for (_, number), trips in trips_by_airframe(self._state).items():
            airframe = Airframe(number, self._keys)
            for place, trip in enumerate(trips):
                if not self._is_waiting(trip.out):
                    trip = self._with_flight_back(trip)
                elif not self._is_sound(trip, airframe):
                    withdrawn += [self._withdraw(each) for each in trips[place:] if self._is_waiting(each.out)]
                    break
                airframe.fly(trip, self._state)
        if withdrawn:
            self.serve(withdrawn)
            for order in withdrawn:
                for planned in filter(_flies, map(self._state.outcomes.get, (order.id, order.id + BACK))):
                    self._state.outcomes[planned.flight.id] = replace(planned, history="replanned")

    def _read_plan(self) -> None:
        self._airframes = {}
        self._pads = PadDiary(self._keys.pad_s)
        for (pool, number), trips in trips_by_airframe(self._state).items():
            for trip in trips:
                self._book(trip, self._pool(pool)[number - 1])

    def _pool(self, pool: Pool) -> list[Airframe]:
        if pool not in self._airframes:
            depot, _ = pool
            numbers = range(1, self._state.airspace.depots[depot].vehicles + 1)
            self._airframes[pool] = [Airframe(number, self._keys) for number in numbers]
        return self._airframes[pool]

    def _book(self, trip: Trip, airframe: Airframe) -> None:
        airframe.fly(trip, self._state)
        for leg in filter(_flies, trip):
            self._pads.book(leg)

    def _next_turn(self, pool: Pool, queue: list[Flight]) -> float:
        return max(queue[0].departure, min(each.ready() for each in self._pool(pool)))

    def _dispatch(self, order: Flight, pool: Pool) -> None:
        """Commits an order's two flights, or its denial."""
        asked = max(order.departure, self._state.now)
        needed = 0.0
        for _ in range(_MOST_TRIES):
            airframe = min(self._pool(pool), key=lambda each: (max(each.ready(needed), asked), -each.charge))
            leaves = max(airframe.ready(needed), asked)
            if leaves > order.departure + self._keys.max_wait_s:
                break
            trip = self._round_trip(order, airframe, leaves)
            if isinstance(trip, str):
                self._deny(order, trip)
                return
            needed = max(needed, charge_needed(trip, self._state))
            if needed > 1:
                self._withdraw(trip)
                self._deny(order, "There and back takes more than a full charge. Serve it from a nearer depot.")
                return
            if trip.out.reference.start >= airframe.ready(needed):
                self._book(trip, airframe)
                return
            self._withdraw(trip)
        self._deny(
            order, "No vehicle was ready within fleet.max_wait_s. Raise fleet.vehicles, or shorten the turnaround."
        )

    def _round_trip(self, order: Flight, airframe: Airframe, leaves: float) -> Trip | str:
        """Commits both flights, or else neither and says why."""
        delivery = replace(_delivery(order), airframe=airframe.number)
        pads = self._state.airspace.depots[delivery.depot].pads
        pad = self._pads.best(pads, leaves - self._keys.pad_s)
        leaves = self._pads.first_free(pad, leaves - self._keys.pad_s) + self._keys.pad_s
        if leaves > order.departure + self._keys.max_wait_s:
            return "No pad was free within fleet.max_wait_s. Raise fleet.pads."
        out = self._find(replace(order, origin=pad, departure=leaves, delivery=delivery))
        if isinstance(out, Denial):
            return out.reason
        self._state.commit(out)
        back = self._find(self._flight_back(out))
        if isinstance(back, Denial):
            self._withdraw(Trip(out, None))
            return f"Its flight back could not be reserved. {back.reason}"
        self._state.commit(back)
        return Trip(out, back)

    def _flight_back(self, out: FlightPlan) -> Flight:
        flight = out.flight
        delivery = replace(_delivery(flight), leg="back")
        leaves = out.reference.end + self._keys.drop_s
        pad = self._pads.best(self._state.airspace.depots[delivery.depot].pads, leaves + out.reference.duration)
        empty = flight.vehicle + EMPTY
        return replace(
            flight,
            id=flight.id + BACK,
            origin=flight.destination,
            destination=pad,
            departure=leaves,
            arrival=None,
            vehicle=empty if empty in self._state.trackers else flight.vehicle,
            delivery=delivery,
        )

    def _find(self, flight: Flight) -> FlightPlan | Denial:
        """A plan that also finds its depot's pad free."""
        asked = flight
        while asked.departure <= flight.departure + self._state.scenario.policy.max_delay_s:
            answer = self._planner.consider(asked)
            self._planner.count(answer)
            if isinstance(answer.outcome, Denial) or not (wait := self._pads.wait_for(answer.outcome)):
                return replace(answer.outcome, flight=flight)
            if asked.arrival is not None and self._state.scenario.policy.timing == "latest_departure":
                asked = replace(asked, arrival=answer.outcome.reference.end - max(self._keys.pad_s, 1))
            else:
                asked = replace(asked, departure=answer.outcome.reference.start + math.ceil(wait))
        return Denial(flight, "Its depot's pads were taken for over policy.max_delay_s. Raise fleet.pads.")

    def _deny(self, order: Flight, reason: str) -> None:
        self._state.commit(Denial(order, reason))

    def _withdraw(self, trip: Trip) -> Flight:
        """Takes a trip that has not begun out of the plan, and returns its order."""
        for leg in filter(None, trip):
            self._state.cancel(leg.flight.id)
        delivery = replace(_delivery(trip.out.flight), airframe=0)
        depot = self._state.airspace.depots[delivery.depot]
        return replace(trip.out.flight, origin=depot.place, departure=delivery.ordered, delivery=delivery)

    def _is_waiting(self, planned: FlightPlan) -> bool:
        return planned.reference.start >= self._state.now

    def _is_sound(self, trip: Trip, airframe: Airframe) -> bool:
        """Whether a trip that has not begun still has its vehicle, its charge and its flight back."""
        out, back = trip
        needed = charge_needed(trip, self._state)
        follows = isinstance(back, FlightPlan) and back.reference.start >= out.reference.end + self._keys.drop_s
        return follows and needed <= 1 and out.reference.start >= airframe.ready(needed)

    def _with_flight_back(self, trip: Trip) -> Trip:
        """A trip that has begun, with a flight back that its vehicle can make, or else with none."""
        out, back = trip
        if not (isinstance(back, FlightPlan) and self._is_waiting(back)):
            return trip
        if not ends_at(out, out.flight.destination):
            return Trip(out, self._strand(back))
        if back.reference.start < out.reference.end + self._keys.drop_s:
            self._state.cancel(back.flight.id)
            back = self._find(self._flight_back(out))
            if isinstance(back, FlightPlan):
                back = replace(back, history="replanned")
                self._pads.book(back)
            self._state.commit(back)
        if isinstance(back, FlightPlan) and charge_needed(Trip(out, back), self._state) > 1:
            back = self._strand(back)
        return Trip(out, back)

    def _strand(self, back: FlightPlan | Denial) -> FlightPlan | Denial:
        if isinstance(back, FlightPlan) and self._is_waiting(back):
            self._state.cancel(back.flight.id)
            back = Denial(back.flight, _NOT_THERE)
            self._state.commit(back)
        return back


def _delivery(flight: Flight) -> Delivery:
    assert flight.delivery
    return flight.delivery


def _flies(outcome: FlightPlan | Denial | None) -> TypeGuard[FlightPlan]:
    return isinstance(outcome, FlightPlan)
