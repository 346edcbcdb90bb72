"""A group stop: flights that are in each other's way stop together, hold, and are released one by one.

The holds are reserved, and each is exchanged only for a whole plan that is clear of all other holds and plans.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import shapely

from utm.model import Closure, FlightPlan, Margin, Mode, Reference
from utm.model.geometry import XY, Point, Z
from utm.model.terrain import ABOVE_SEA
from utm.planning.diversion import Diverter
from utm.planning.escapes import LONGEST_WAIT_S
from utm.planning.stopping import Stop, stop_together
from utm.planning.strategic import StrategicPlanner

_HOLD_S = LONGEST_WAIT_S + 60
# Those that stop too close together wait at most this long for each other to leave.
_CROWDED_WAIT_S = 90

# Finds a flight a new plan, or None.
Find = Callable[[Diverter], FlightPlan | None]


class Group:
    """The flights that stop together. `order` sorts their ids, with the first to be released at the front."""

    def __init__(
        self, planner: StrategicPlanner, pads: Sequence[Point], order: Callable[[Iterable[str]], list[str]]
    ) -> None:
        self._planner = planner
        self._state = planner.state
        self._reservations = planner.state.reservations
        self._pads = pads
        self._order = order
        self._held: dict[str, Stop] = {}
        self._discs: dict[str, Closure] = {}

    def stop(self, names: Sequence[str], t: int) -> bool:
        """Stops some flights from second `t`, with all that would then meet one of them, and reserves their holds.

        It returns False, and changes nothing, if a stop would not clear the map.
        """
        stops = self._grown(list(names), t)
        plans = [self._state.plan_of(name) for name in stops]
        if not all(self._planner.surroundings(each).stop_clears_map(stops[each.flight.id]) for each in plans):
            return False
        for planned in plans:
            name = planned.flight.id
            stop = self._held[name] = stops[name]
            tracker = self._state.tracker_of(planned)
            self._reservations.reserve_motion(name, stop.reference.start, stop.held(_HOLD_S), tracker)
            self._discs[name] = self._disc(name, stop, tracker.margin)
        return True

    def release(self, finds: Sequence[Find]) -> None:
        """Exchanges each hold for a whole plan. Each of the `finds` is turned to when those before help nobody."""
        best, *others = finds
        self._restore()
        while self._held:
            if not (self._offer(best) or self._part_crowd() or any(map(self._offer, others))):
                break
        for name in sorted(self._held, key=lambda name: self._held[name].position[Z]):
            stop = self._held[name]
            diverter = self._diverter(name)
            landed = stop.stage == Mode.LANDING
            self._state.commit(diverter.adopted(stop.reference) if landed else diverter.straight_down(stop))

    def _grown(self, members: list[str], t: int) -> dict[str, Stop]:
        state = self._state
        in_the_air = {each.flight.id for each in state.airborne()}
        while True:
            plans = [state.plan_of(name) for name in members]
            trackers = [state.tracker_of(each) for each in plans]
            stops = stop_together([each.reference for each in plans], trackers, t)
            met: set[str] = set()
            with self._reservations.without_all(members):
                for stop, tracker in zip(stops, trackers, strict=True):
                    flown = t - stop.reference.start
                    if flown < stop.reference.duration:
                        met.update(self._reservations.owners_met(tracker, t, stop.held(_HOLD_S)[flown:]))
            if not met & in_the_air:
                return dict(zip(members, stops, strict=True))
            members += sorted(met & in_the_air)

    def _disc(self, name: str, stop: Stop, margin: Margin) -> Closure:
        """What other references' vehicles must keep out of while a flight hovers."""
        policy = self._state.scenario.policy
        shape = shapely.Point(stop.position[XY]).buffer(1.01 * (policy.separation_m + margin.beside))
        # A level cruise must find open an altitude that is just the separation away. One in a band keeps what is asked.
        has_band = policy.band(has_terrain=self._state.airspace.terrain is not None)
        half_height = (policy.vertical_separation_m + margin.vertical) * (1 if has_band else 0.9)
        t = stop.reference.end
        lower, upper = stop.position[Z] - half_height, stop.position[Z] + half_height
        return Closure(name, shape, t, t, t + _HOLD_S, lower, upper, lower_datum=ABOVE_SEA, upper_datum=ABOVE_SEA)

    def _diverter(self, name: str, round_holds: bool = False) -> Diverter:
        planned = self._state.plan_of(name)
        around = self._planner.surroundings(planned)
        if round_holds:
            around = replace(around, holds=tuple(self._discs[other] for other in self._held if other != name))
        return Diverter(planned, around, self._held[name])

    def _offer(self, find: Find) -> bool:
        """Offers each held flight a way, and returns whether any took one. They go round holds only if they must."""
        count = len(self._held)
        for round_holds in False, True:
            for name in self._order(self._held):
                if name not in self._held:
                    continue
                with self._reservations.without(name):
                    found = find(self._diverter(name, round_holds))
                if found:
                    self._let_go(found)
                    self._restore()
            if len(self._held) < count:
                return True
        return False

    def _let_go(self, planned: FlightPlan) -> None:
        self._state.commit(planned)
        del self._held[planned.flight.id]

    def _restore(self) -> None:
        """Gives each held flight whose old plan is clear again that plan back."""
        count = math.inf
        while len(self._held) < count:
            count = len(self._held)
            for planned in map(self._state.plan_of, list(self._held)):
                with self._reservations.without(planned.flight.id):
                    is_clear = self._planner.surroundings(planned).is_clear(planned.reference)
                if is_clear:
                    self._let_go(planned)

    def _part_crowd(self) -> bool:
        """Releases one flight that was too close to another even before they stopped, as in a close platoon."""
        for name in self._order(self._held):
            with self._reservations.without(name):
                found = self._out_of_crowd(name)
            if found:
                self._let_go(found)
                return True
        return False

    def _out_of_crowd(self, name: str) -> FlightPlan | None:
        """A plan that waits for those too close to leave, or else leaves without coming any closer to them."""
        stop = self._held[name]
        stopped = stop.reference.end
        tracker = self._state.tracker_of(self._state.plan_of(name))
        met = self._reservations.owners_met(tracker, stopped, stop.hover(1))
        crowd = [other for other in met if other in self._state.outcomes]
        if not crowd:
            return None
        diverter = self._diverter(name)
        goals = diverter.goals(self._pads)[:1]
        is_free = self._reservations.free_delays(tracker, stop.hover(1), stopped, _CROWDED_WAIT_S)
        if is_free.any():
            wait = int(is_free.argmax())
            return diverter.from_stop(stop.then(stop.hover(wait), np.zeros((wait + 1, 2))), goals)
        with self._reservations.without_all(crowd):
            way = diverter.from_stop(stop, goals)
        return way if way and all(self._draws_away(way.reference, stop, other) for other in crowd) else None

    def _draws_away(self, way: Reference, stop: Stop, other: str) -> bool:
        if other not in self._held:
            return False
        distances = np.hypot(*(way.points[stop.reference.duration :, XY] - self._held[other].position[XY]).T)
        return bool(distances.min() >= distances[0] - 1e-6)
