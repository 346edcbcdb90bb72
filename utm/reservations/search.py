"""Finds each flight the earliest arrival that conflicts with no earlier reservation."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Denial, Flight, FlightPlan, Policy, Reference, Tracker, Traffic
from utm.reservations.book import Book
from utm.reservations.conflicts import FREE, blockers, carve
from utm.reservations.corridor import SHORTEST_CRUISE_S, Corridor
from utm.routing import Course, Option

# Delays are tried this many at a time, after a first few that mostly suffice.
_WINDOW_S, _SOON_S = 48, 12
# A reach-avoid solve is spent only where it could bring the arrival forward by this much, and this share of the flight.
_WORTHWHILE_S, _WORTHWHILE_SHARE = 3, 0.0125
# The corridor's half-width, in distances that two references must keep.
_CORRIDOR_WIDTH = 1.5
# A grid can lose an obstacle, and smoothing cuts corners. If the exact check objects, the next of these is tried:
# the scheme, and the metres by which reservations are grown further.
REFINEMENTS = (("medium", 4.0), ("very_high", 12.0))


class Reservations:
    def __init__(self, policy: Policy, backend: str = "auto") -> None:
        self.policy, self.backend = policy, backend
        self.book = Book()
        self.reach_solves = 0
        # A request that is asked again mostly poses the same problems.
        self._corridor = lru_cache(maxsize=24)(Corridor.of)

    def reserve(self, planned: FlightPlan, tracker: Tracker) -> None:
        """Without `policy.reservations` nothing is ever booked, so every way is free."""
        if self.policy.reservations:
            self.book.add(planned.flight.id, planned.reference.start, planned.reference.points, tracker.radius_m)

    def keep_clear_of(self, traffic: Traffic) -> None:
        if self.policy.reservations:
            self.book.add(traffic.name, traffic.start, traffic.points, traffic.radius)

    def release(self, owner: str) -> None:
        self.book.remove(owner)

    @contextmanager
    def without(self, owner: str) -> Iterator[None]:
        hidden = self.book.hide(owner)
        try:
            yield
        finally:
            self.book.hide(owner, hidden)

    def is_free(self, tracker: Tracker, start: int, points: NDArray) -> bool:
        return bool(self._blockers(tracker, points, start, 1)[0] == FREE)

    def admits_follower(self, planned: FlightPlan, ahead: FlightPlan, tracker: Tracker) -> bool:
        """The exact check, with the members' own separation from the flight ahead while it is followed."""
        reference, policy = planned.reference, self.policy
        first, last = (t - reference.start for t in (planned.follows or ("", 0, 0))[1:])  # type: ignore[operator]
        with self.without(ahead.flight.id):
            if not self.is_free(tracker, reference.start + first, reference.points[first : last + 1]):
                return False
        rows = np.arange(first, last + 1)
        offsets = reference.points[rows] - ahead.reference.points[rows + reference.start - ahead.reference.start]
        return (
            shapely.linestrings(offsets).distance(shapely.Point(0, 0))
            >= policy.member_separation_m + 2 * tracker.radius_m
            and self.is_free(tracker, reference.start, reference.points[: first + 1])
            and self.is_free(tracker, reference.start + last, reference.points[last:])
        )

    def first_free(self, reference: Reference, tracker: Tracker, most: int) -> int | None:
        """The least delay, up to `most`, at which the reference conflicts with nothing."""
        for first, end in pairwise(chain([0], range(_SOON_S, most + 1, _WINDOW_S), [most + 1])):
            free = self._blockers(tracker, reference.points, reference.start + first, max(end - first, 0)) == FREE
            if free.any():
                return first + int(free.argmax())
        return None

    def find(self, flight: Flight, options: Sequence[Option], not_before: float = -math.inf) -> FlightPlan | Denial:
        """A plan that conflicts with no reservation, not yet booked. `options` come quickest first."""
        earliest = math.ceil(max(flight.departure, not_before))
        patience = self.policy.max_delay_s - (earliest - math.ceil(flight.departure))
        deadline = math.inf if flight.arrival is None else flight.arrival
        if flight.arrival is not None and self.policy.timing == "latest_departure":
            return self._latest(flight, options, earliest, math.floor(deadline))
        best: FlightPlan | None = None
        crowded: list[tuple[Option, Course, Reference]] = []
        ways: list[Reference] = []

        def most_lag(alone: Reference, gain: int) -> int:
            latest = best.reference.end - gain if best else deadline
            return math.floor(min(patience, latest - alone.end))

        # Waiting on the ground alone is cheap to test exactly, and bounds what the reach-avoid solves must beat.
        for option in options:
            if best and earliest + option.least_s > best.reference.end - 1:
                break
            if best and self._is_grounded(option, earliest, best.reference.end, ways):
                continue
            if (course := option.course) and (
                alone := option.reference(earliest, course)
            ).duration <= option.endurance_s:
                ways.append(alone)
                delay = self.first_free(alone, option.tracker, most_lag(alone, 1))
                if delay is not None:
                    best = FlightPlan(flight, replace(alone, start=earliest + delay), alone.duration)
                if delay != 0:
                    crowded.append((option, course, alone))
        for option, course, alone in crowded:
            gain = max(_WORTHWHILE_S, round(_WORTHWHILE_SHARE * alone.duration)) if best else 0
            if reference := self._weave(option, course, alone, most_lag(alone, gain)):
                best = FlightPlan(flight, reference, alone.duration, manoeuvres=True)
        if best is None:
            return Denial(flight, self._why_not(flight, options, earliest, patience))
        quickest = min(ways, key=lambda way: way.duration)
        causes = self._in_the_way(options[0].tracker, quickest, best.reference.end - quickest.end)
        return replace(best, alone=(quickest.duration, quickest.length), causes=causes)

    def _is_grounded(self, option: Option, earliest: int, landing: int, ways: list[Reference]) -> bool:
        """Whether a slower altitude cannot even be climbed to in time to beat `landing`. That spares its route."""
        delays = math.floor(landing - earliest - option.least_s)
        slower = option.least_s >= min(way.duration for way in ways)
        return slower and bool((self._blockers(option.tracker, option.climb, earliest, delays) != FREE).all())

    def _in_the_way(self, tracker: Tracker, way: Reference, delays: int) -> tuple[str, ...]:
        """The three that rule out the most of the first delays."""
        owners = self._blockers(tracker, way.points, way.start, delays) if delays > 0 else np.empty(0, int)
        return tuple(self.book.owners[k] for k, _ in Counter(owners[owners != FREE].tolist()).most_common(3))

    def _latest(self, flight: Flight, options: Sequence[Option], earliest: int, arrival: int) -> FlightPlan | Denial:
        """The latest departure that lands by `arrival`, and at most `max_delay_s` before it."""
        best: FlightPlan | None = None
        ways: list[tuple[int, float]] = []
        for option in options:
            if best and arrival - option.least_s < best.reference.start + 1:
                break
            if (course := option.course) and (alone := option.reference(0, course)).duration <= option.endurance_s:
                last, ways = arrival - alone.duration, [*ways, (alone.duration, alone.length)]
                first = max(best.reference.start + 1 if best else earliest, math.ceil(last - self.policy.max_delay_s))
                free = np.flatnonzero(
                    self._blockers(option.tracker, alone.points, first, max(last + 1 - first, 0)) == FREE
                )
                if len(free):
                    best = FlightPlan(flight, replace(alone, start=first + int(free[-1])), alone.duration)
        return (
            replace(best, alone=min(ways))
            if best
            else Denial(flight, self._why_not(flight, options, earliest, math.inf))
        )

    def _blockers(self, tracker: Tracker, points: NDArray, start: int, delays: int) -> NDArray:
        horizontal = self.policy.separation_m + tracker.radius_m
        return blockers(self.book.shelves, points, start, delays, horizontal, float(self.policy.vertical_separation_m))

    def _weave(self, option: Option, course: Course, alone: Reference, most_lag: int) -> Reference | None:
        """A reference that slows or steps aside, lags at most `most_lag`, and has passed the exact checks."""
        if course.duration < SHORTEST_CRUISE_S:
            return None
        cruise, descent = alone.phases[:2]
        horizontal = self.policy.separation_m + option.tracker.radius_m
        for first in range(0, most_lag + 1, _WINDOW_S * 3 // 4):
            start, allowed = alone.start + first, most_lag + 1 - first
            lags = int(np.clip(allowed, 3, _WINDOW_S))
            can_start = self._blockers(option.tracker, alone.points[: cruise + 1], start, lags) == FREE
            can_land = self._blockers(option.tracker, alone.points[descent:], start + descent, lags) == FREE
            can_land[allowed:] = False
            if not can_start.any() or not can_land[can_start.argmax() :].any():
                continue
            width = _CORRIDOR_WIDTH * (horizontal + option.tracker.radius_m)
            corridor = self._corridor(course, option.altitude, option.level, option.tracker, width, self.backend)
            for accuracy, margin in REFINEMENTS:
                room = corridor.open_room(lags)
                vertical = float(self.policy.vertical_separation_m)
                carve(self.book.shelves, corridor.nodes, start + cruise, horizontal + margin, vertical, room, 0.5)
                self.reach_solves += 1
                manoeuvre = corridor.solve(room, can_start, can_land, accuracy)
                if manoeuvre is None:
                    break
                reference = option.reference(start + manoeuvre.ground_delay, manoeuvre.course)
                free = self.is_free(option.tracker, reference.start, reference.points)
                if free and reference.duration <= option.endurance_s and option.admits(manoeuvre.course):
                    return reference
        return None

    def _why_not(self, flight: Flight, options: Sequence[Option], earliest: int, patience: float) -> str:
        ways = [(option, option.reference(earliest, option.course)) for option in options if option.course]
        if not ways:
            return (
                "No route leads round the zones and buildings at any altitude. "
                "Add a higher altitude, raise area.margin_m, or plan for less wind."
            )
        option, alone = min(ways, key=lambda way: way[1].end)
        if alone.duration > option.endurance_s:
            return (
                f"The flight takes {alone.duration} s, and vehicles.{flight.vehicle}.endurance_s is "
                f"{option.endurance_s:g}. Use a vehicle that lasts longer, or a more direct routing."
            )
        limit = f"within policy.max_delay_s = {self.policy.max_delay_s:g} s. Raise that"
        if flight.arrival is not None and flight.arrival < alone.end:
            return (
                f"Even alone it lands at {alone.end} s, after its arrival time of {flight.arrival:g} s. "
                "Allow an earlier departure or a later arrival."
            )
        if patience < 0:
            return f"It cannot leave before {earliest} s, which is not {limit}, or ask for a later departure."
        if flight.arrival is not None and flight.arrival - alone.end < patience:
            patience, limit = flight.arrival - alone.end, f"that lands by {flight.arrival:g} s. Allow a later arrival"
        names = ", ".join(self._in_the_way(option.tracker, alone, math.floor(min(patience, 86_400)) + 1))
        return (
            f"Other flights ({names}) hold the airspace, and no altitude has a slot {limit}, "
            "add altitudes, or raise this flight's priority."
        )
