"""A new plan for one flight that is in the air, with every other flight's plan left as it is.

The new reference continues the old one in position and velocity, so the tracking bound holds throughout.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, tee

import numpy as np

from utm.model import FlightPlan, Mode, Reference
from utm.model.geometry import XY, Point, Z
from utm.model.plan import History, OnHighway
from utm.planning.escapes import LONGEST_WAIT_S, Escapes
from utm.planning.onward import Onward, place_of
from utm.planning.stopping import Stop, climb_before, in_mid_air, route_from, stop_together
from utm.planning.surroundings import Surroundings
from utm.platoons.record import PARTING_S
from utm.reservations.conflicts import gap_between
from utm.routing.airspeed import fastest_cruise
from utm.routing.envelope import can_fly
from utm.routing.ramps import ramp

_MOST_STOPS = 16
# Besides its own two, a flight considers so many of the nearest pads.
_OTHER_PADS = 3
_AT_THE_PAD_M = 1e-3
# A faulty flight looks this long for a moment to leave its altitude.
_FAULT_PATIENCE_S = 120


class Diverter:
    """Finds new plans for the flight `planned`. `held` is a stop that it is known to be able to make."""

    def __init__(self, planned: FlightPlan, surroundings: Surroundings, held: Stop | None = None) -> None:
        self._planned = planned
        self._around = surroundings
        self._held = held
        self._onward = Onward(surroundings)
        self._escapes = Escapes(surroundings, self._onward)

    @property
    def goal(self) -> Point:
        """Where the flight is now going to land."""
        x, y = self._planned.reference.points[-1, XY].tolist()
        return x, y

    @property
    def own_pads(self) -> list[Point]:
        """That goal, and its origin."""
        return list(dict.fromkeys([self.goal, self._planned.flight.origin]))

    def goals(self, pads: Sequence[Point]) -> list[Point]:
        """Where it could land soon, best first: its own goal, its origin, and the nearest of the other `pads`."""
        (here,) = self._planned.reference.at(np.array([self._around.now]))[:, XY]
        nearest = sorted(pads, key=lambda pad: (math.dist(pad, here), pad))
        own = self.own_pads
        others = (pad for pad in nearest if pad not in own and self.is_open(pad))
        return [*filter(self.is_open, own), *islice(others, _OTHER_PADS)]

    def is_open(self, pad: Point) -> bool:
        """Whether the column over a pad is free of closures at some time at which the flight could be there."""
        around = self._around
        survey = around.obstacles().pad(pad)
        lowest = around.obstacles().lowest_cruise(pad, min(around.policy.altitudes_m))
        column = np.array([[*pad, lowest], [*pad, survey.height]])
        (here,) = self._planned.reference.at(np.array([around.now]))[:, XY]
        arrives = around.now + int(math.dist(here, pad) / fastest_cruise(around.tracker))

        delays = max(self._planned.reference.end - arrives, 0) + LONGEST_WAIT_S
        is_open = around.hazards.open_delays(arrives, column, around.tracker.margin, delays)
        return lowest < survey.ceiling and bool(is_open.any())

    @property
    def is_cut_off(self) -> bool:
        """Whether closures keep it from its goal, as far as the attempts so far show."""
        return self._onward.is_cut_off(self.goal, LONGEST_WAIT_S) or not self.is_open(self.goal)

    def clear_way(self, goals: Sequence[Point], patience: int = LONGEST_WAIT_S) -> FlightPlan | None:
        """A plan that keeps clear of everything, and lands at the first of the `goals` that it can."""
        old = self._planned.reference
        if self.goal in goals:
            for sidestep in self._escapes.sidesteps(old):
                if self._around.is_clear(sidestep):
                    return self.adopted(sidestep)
        clear = (stop for stop in self._escapes.stops(old, self._held) if self._around.is_clear(stop.reference))
        for goal, stops in zip(goals, tee(islice(clear, _MOST_STOPS), len(goals)), strict=True):
            for stop in stops:
                if reference := self._finished(stop, goal, patience):
                    return self.adopted(reference)
                if self._onward.is_cut_off(goal, patience):
                    break
        return None

    def least_bad_way(self, goals: Sequence[Point], worse_than: float) -> FlightPlan | None:
        """A plan that keeps clear of other flights, and escapes the hazards with less severity than `worse_than`.

        If none leads to one of the `goals`, it lands where it stops.
        """
        around = self._around
        stops = self._escapes.stops(self._planned.reference, self._held)
        rated = [(around.severity(stop.reference), stop) for stop in stops if around.clears_flights(stop.reference)]
        better = [stop for severity, stop in sorted(rated, key=lambda pair: pair[0]) if severity < worse_than]
        for stop in better:
            for goal in goals:
                if reference := self._finished(stop, goal, LONGEST_WAIT_S):
                    return self.adopted(reference)
        landings = (self._finished(stop, place_of(stop), LONGEST_WAIT_S) for stop in better if self._can_land(stop))
        reference = next(filter(None, landings), None)
        return self.adopted(reference, at_a_pad=False) if reference else None

    def straight_down(self, stop: Stop) -> FlightPlan:
        """The plan that lands where a stop is, at once, whatever is there."""
        return self.adopted(self._onward.regardless(stop), at_a_pad=False)

    def from_stop(self, stop: Stop, goals: Sequence[Point]) -> FlightPlan | None:
        """A plan that is clear from a stop onward, and lands at the first of the `goals` that it can."""
        reference = next(filter(None, (self._finished(stop, goal, LONGEST_WAIT_S) for goal in goals)), None)
        return self.adopted(reference) if reference else None

    def hold_and_land(self, seconds: int) -> FlightPlan:
        """The plan that stops at once, hovers for so long, and then lands where it is, whatever is there."""
        (stop,) = stop_together([self._planned.reference], [self._around.tracker], self._around.now)
        if stop.stage == Mode.LANDING:
            return self._planned
        return self.adopted(self._onward.regardless(stop, seconds), at_a_pad=False)

    def way_down(self, platoon: Sequence[str] = ()) -> FlightPlan:
        """A faulty flight leaves its altitude as soon as another is free, and lands at the nearer of its two pads.

        It changes height on its course, since those behind it could not stop in time. With no way out, it flies on.
        Until it has left their level, it is as far from the others of its `platoon` as it was to be.
        """
        planned = self._planned
        old = planned.reference
        first = max(self._around.now - old.start, old.phases.cruise)
        here = old.points[min(first, old.duration), XY]
        pads = sorted((planned.flight.origin, planned.flight.destination), key=lambda pad: math.dist(pad, here))
        for row in range(first, min(first + _FAULT_PATIENCE_S, old.phases.descent), 2):
            for stop in self._stops_at_other_altitudes(row, platoon):
                if way := self.from_stop(stop, pads):
                    leaves = self._off_the_level(stop) if platoon else self._around.now
                    return replace(way, history="faulty", highway=_left_at(planned.highway, leaves))
        return replace(planned, history="faulty")

    def adopted(self, reference: Reference, at_a_pad: bool = True) -> FlightPlan:
        """The flight's plan with a new reference."""
        planned = self._planned
        old = planned.reference
        shared = min(len(old.points), len(reference.points))
        differs = (old.points[:shared] != reference.points[:shared]).any(axis=1)
        leaves = old.start + max(int(differs.argmax()) - 1, 0) if differs.any() else old.end
        history = self._history(reference.points[-1, XY], at_a_pad)
        return replace(planned, reference=reference, history=history, highway=_left_at(planned.highway, leaves))

    def _history(self, landing: np.ndarray, at_a_pad: bool) -> History:
        planned = self._planned
        if math.dist(landing, planned.flight.destination) < _AT_THE_PAD_M:
            history: History = "diverted"
        elif math.dist(landing, planned.flight.origin) < _AT_THE_PAD_M:
            history = "returned"
        elif at_a_pad and not (planned.history == "put_down" and math.dist(landing, self.goal) < _AT_THE_PAD_M):
            history = "redirected"
        else:
            return "put_down"
        return "faulty" if planned.failed_at is not None else history

    def _finished(self, stop: Stop, goal: Point, patience: int) -> Reference | None:
        if stop.stage == Mode.LANDING:
            return stop.reference if goal == self.goal else None
        return self._onward.way(stop, goal, patience)

    def _can_land(self, stop: Stop) -> bool:
        return stop.position[Z] < self._around.obstacles().pad(place_of(stop)).ceiling

    def _off_the_level(self, stop: Stop) -> int:
        """The second from which a stop that changes altitude is clear of the flights at its old one."""
        old, tracker = self._planned.reference, self._around.tracker
        rows = min(len(old.points), len(stop.reference.points))
        apart = np.abs(stop.reference.points[:rows, Z] - old.points[:rows, Z])
        return old.start + int(
            np.append(apart >= gap_between(self._around.policy, tracker, tracker).vertical, True).argmax()
        )

    def _is_clear_once_parted(self, stop: Stop, platoon: Sequence[str]) -> bool:
        around = self._around
        if not platoon:
            return around.is_clear(stop.reference)
        parted = self._off_the_level(stop)
        with around.reservations.without_all(platoon):
            clear_of_others = around.is_clear(stop.reference)
        in_time = parted <= around.now + PARTING_S
        return (
            clear_of_others and in_time and replace(around, now=parted).is_clear(stop.reference)
        ) or around.is_clear(stop.reference)

    def _stops_at_other_altitudes(self, row: int, platoon: Sequence[str]) -> Iterator[Stop]:
        """Clear stops that first move on course, from `row` on, to another altitude: lower ones first."""
        around = self._around
        old = self._planned.reference
        height = old.points[row, Z]
        for other in sorted(around.other_heights(old.points[row]), key=lambda each: each > height):
            heights = ramp(height, other, around.tracker, climb_before(old, row))
            end = row + len(heights) - 1
            if end >= old.phases.descent:
                continue
            points = old.points[: old.phases.descent + 1].copy()
            points[row:, Z] = other
            points[row : end + 1, Z] = heights
            moved = in_mid_air(old, points, old.velocities[: len(points)])
            (stop,) = stop_together([moved], [around.tracker], old.start + end)
            stop = replace(stop, stage=Mode.CRUISE, route=route_from(old, end), leaves_plan=old.start + row)
            if (
                can_fly(stop.reference, around.tracker)
                and around.stop_clears_map(stop)
                and self._is_clear_once_parted(stop, platoon)
            ):
                yield stop


def _left_at(highway: OnHighway | None, t: int) -> OnHighway | None:
    """A flight's time on the highways, if it leaves them at `t` at the latest."""
    return OnHighway(highway.enters, min(highway.leaves, t)) if highway and highway.enters < t else None
