"""Gets the flights in the air that a hazard threatens out of its way, and moves as few others as it can.

Each step exchanges reservations only for ones that are clear of all the others, so flights never lose separation by it.

1. Each tries to divert by itself, round every other flight.
2. Those that cannot try again, and may now displace flights that are still on the ground.
3. Those that are hemmed in stop together with all that are in their way, and are then released one by one.
4. One that cannot get clear at all takes the least bad way.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from utm.model import FlightPlan
from utm.planning.diversion import Diverter
from utm.planning.group import Find, Group
from utm.planning.state import PlanState
from utm.planning.strategic import StrategicPlanner
from utm.planning.surroundings import Surroundings

# Seconds after the news at which a group may begin to stop. Waiting lets those in front get past the hazard.
_GROUP_STOPS_AFTER_S = (0, 8, 20)
# A flight with no pad in prospect holds for up to this long, if its endurance allows.
_LONGEST_HOLD_S = 3600
# That of one second in a zone. Anything less is no threat at all.
_LEAST_SEVERITY = 1


class _Harm(NamedTuple):
    """What is still wrong with some plans, the gravest kind first."""

    flights_met: int
    severity: float
    put_down: int


class Resolver:
    """Changes the plans of flights in the air, from the planner's clock on."""

    def __init__(self, planner: StrategicPlanner) -> None:
        self._planner = planner
        self._state: PlanState = planner.state
        self._reservations = planner.state.reservations
        self._pads = planner.state.pads()

    def settle(self, threatened: Iterable[str]) -> None:
        """Finds new plans for some flights. Afterwards, flights on the ground may have to plan again."""
        state = self._state
        stuck = [name for name in self._by_urgency(threatened) if not self._divert(name)]
        if not stuck:
            return
        for name in stuck:
            state.commit(replace(state.plan_of(name), keeps_room=False))
        with self._reservations.without_all(each.flight.id for each in state.waiting()):
            # The last of a stream is the one that can stop with nobody behind it.
            stuck = [name for name in reversed(stuck) if not self._divert(name)]
            hemmed_in = [name for name in stuck if self._could_divert_alone(name)]
            if hemmed_in:
                self._settle_together(hemmed_in)
            for name in stuck:
                if name not in hemmed_in:
                    self._do_least_harm(name)

    def _by_urgency(self, names: Iterable[str]) -> list[str]:
        """Flights in the order in which their plans meet a hazard."""

        def first_met(name: str) -> tuple[float, str]:
            planned = self._state.plan_of(name)
            threats = self._surroundings(planned).threats(planned.reference)
            return min((threat.seconds.min() for threat in threats), default=math.inf), name

        return sorted(names, key=first_met)

    def _surroundings(self, planned: FlightPlan) -> Surroundings:
        return self._planner.surroundings(planned)

    def _is_in_trouble(self, name: str) -> bool:
        planned = self._state.plan_of(name)
        return bool(self._surroundings(planned).threats(planned.reference) or self._state.flights_met(planned))

    def _change(self, name: str, find: Find) -> bool:
        """Gives a flight the plan that `find` returns, if it returns one."""
        planned = self._state.plan_of(name)
        with self._reservations.without(name):
            found = find(Diverter(planned, self._surroundings(planned)))
        if found:
            self._state.commit(found)
        return found is not None

    def _divert(self, name: str) -> bool:
        """Tries a clear way to the flight's own goal or, if that is closed, to another pad."""

        def find(diverter: Diverter) -> FlightPlan | None:
            return self._to_own_goal(diverter) or (self._to_any_pad(diverter) if diverter.is_cut_off else None)

        return not self._is_in_trouble(name) or self._change(name, find)

    def _could_divert_alone(self, name: str) -> bool:
        """Whether other flights are all that keep a flight from a clear way, even if that only leads straight down."""
        planned = self._state.plan_of(name)
        diverter = Diverter(planned, self._planner.surroundings(planned, alone=True))
        if self._to_any_pad(diverter) or self._after_a_long_hold(diverter):
            return True
        return diverter.least_bad_way(goals=[], worse_than=_LEAST_SEVERITY) is not None

    def _do_least_harm(self, name: str) -> None:
        planned = self._state.plan_of(name)
        severity = self._surroundings(planned).severity(planned.reference)
        if not severity and not self._state.flights_met(planned):
            return
        worse_than = math.inf if self._state.flights_met(planned) and not severity else severity
        for find in self._to_any_pad, self._after_a_long_hold, self._least_bad(worse_than):
            if self._change(name, find):
                return

    def _to_own_goal(self, diverter: Diverter) -> FlightPlan | None:
        return diverter.clear_way([diverter.goal]) if diverter.is_open(diverter.goal) else None

    def _to_any_pad(self, diverter: Diverter) -> FlightPlan | None:
        return diverter.clear_way(diverter.goals(self._pads))

    def _after_a_long_hold(self, diverter: Diverter) -> FlightPlan | None:
        return diverter.clear_way(diverter.own_pads, _LONGEST_HOLD_S)

    def _least_bad(self, worse_than: float) -> Find:
        return lambda diverter: diverter.least_bad_way(diverter.goals(self._pads), worse_than)

    def _settle_together(self, names: list[str]) -> None:
        """Tries a group stop at each of some moments, and then none, until one leaves no harm. Keeps the best."""
        state = self._state
        before = {each.flight.id: each for each in state.airborne()}
        attempts = []
        for delay in (*_GROUP_STOPS_AFTER_S, None):
            self._attempt(names, delay)
            changed = [state.plan_of(name) for name in before if state.plan_of(name) is not before[name]]
            if not any(self._harm({*names, *(each.flight.id for each in changed)})):
                return
            attempts.append((self._harm(before), changed))
            for planned in changed:
                state.commit(before[planned.flight.id])
        _, best = min(attempts, key=lambda attempt: attempt[0])
        for planned in best:
            state.commit(planned)

    def _attempt(self, names: list[str], delay: int | None) -> None:
        group = Group(self._planner, self._pads, self._by_urgency)
        if delay is None:
            for name in names:
                self._do_least_harm(name)
        elif group.stop(names, int(self._state.now) + delay):
            group.release([self._to_own_goal, self._to_any_pad, self._after_a_long_hold, self._least_bad(math.inf)])

    def _harm(self, names: Iterable[str]) -> _Harm:
        """What is wrong with the plans of some flights, as they stand."""
        plans = [self._state.plan_of(name) for name in sorted(names)]
        return _Harm(
            flights_met=sum(len(self._state.flights_met(each)) for each in plans),
            severity=sum(self._surroundings(each).severity(each.reference) for each in plans),
            put_down=sum(each.history == "put_down" for each in plans),
        )
