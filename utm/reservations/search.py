"""Finds each flight the earliest arrival that conflicts with no earlier reservation, and books it."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from utm.model import Denial, Flight, FlightPlan, Policy, Reference
from utm.reservations.book import Book
from utm.reservations.conflicts import FREE, blockers, carve
from utm.reservations.corridor import SHORTEST_CRUISE_S, Corridor
from utm.routing import Course, Option

_WINDOW_S = 48
# A reach-avoid solve is spent only where it could bring the arrival forward by this much.
_WORTHWHILE_S = 3
# The corridor's half-width, in distances that two references must keep.
_CORRIDOR_WIDTH = 1.5
# A grid can lose an obstacle, and smoothing cuts corners. If the exact check objects, the next of these is tried:
# the scheme, and the metres by which reservations are grown further.
_REFINEMENTS = (("medium", 4.0), ("very_high", 12.0))


class Reservations:
    def __init__(self, policy: Policy, backend: str = "auto") -> None:
        self.policy, self.backend = policy, backend
        self.book = Book()
        self.reach_solves = 0

    def request(self, flight: Flight, options: Sequence[Option]) -> FlightPlan | Denial:
        """`options` come quickest first, and at least one has a course."""
        earliest = math.ceil(flight.departure)
        best: FlightPlan | None = None
        deadline = math.inf if flight.arrival is None else flight.arrival
        crowded: list[tuple[Option, Course, Reference]] = []

        def most_lag(alone: Reference, gain: int) -> int:
            latest = best.reference.end - gain if best else deadline
            return math.floor(min(self.policy.max_delay_s, latest - alone.end))

        # Waiting on the ground alone is cheap to test exactly, and bounds what the reach-avoid solves must beat.
        for option in options:
            if best and earliest + option.least_s > best.reference.end - 1:
                break
            if course := option.course:
                alone = option.reference(earliest, course)
                delay = self._first_free(alone, option, most_lag(alone, 1))
                if delay is not None:
                    best = FlightPlan(flight, option.reference(earliest + delay, course), alone.duration)
                if delay != 0:
                    crowded.append((option, course, alone))
        for option, course, alone in crowded:
            if reference := self._weave(option, course, alone, most_lag(alone, _WORTHWHILE_S if best else 0)):
                best = FlightPlan(flight, reference, alone.duration, manoeuvres=True)
        if best is None:
            return Denial(flight, self._why_not(flight, crowded))
        self.book.add(flight.id, best.reference.start, best.reference.points, options[0].tracker.radius_m)
        return best

    def _blockers(self, option: Option, points: NDArray, start: int, delays: int) -> NDArray:
        horizontal = self.policy.separation_m + option.tracker.radius_m
        return blockers(self.book.shelves, points, start, delays, horizontal, float(self.policy.vertical_separation_m))

    def _first_free(self, reference: Reference, option: Option, most: int) -> int | None:
        for first in range(0, most + 1, _WINDOW_S):
            count = min(_WINDOW_S, most + 1 - first)
            free = self._blockers(option, reference.points, reference.start + first, count) == FREE
            if free.any():
                return first + int(free.argmax())
        return None

    def _weave(self, option: Option, course: Course, alone: Reference, most_lag: int) -> Reference | None:
        """A reference that slows or steps aside, lags at most `most_lag`, and has passed the exact checks."""
        if course.duration < SHORTEST_CRUISE_S:
            return None
        cruise, descent = alone.phases[:2]
        horizontal = self.policy.separation_m + option.tracker.radius_m
        corridor = None
        for first in range(0, most_lag + 1, _WINDOW_S * 3 // 4):
            start, allowed = alone.start + first, most_lag + 1 - first
            lags = int(np.clip(allowed, 3, _WINDOW_S))
            can_start = self._blockers(option, alone.points[: cruise + 1], start, lags) == FREE
            can_land = self._blockers(option, alone.points[descent:], start + descent, lags) == FREE
            can_land[allowed:] = False
            if not can_start.any() or not can_land[can_start.argmax() :].any():
                continue
            if corridor is None:
                width = _CORRIDOR_WIDTH * (horizontal + option.tracker.radius_m)
                corridor = Corridor(option, course, width, self.backend)
            for accuracy, margin in _REFINEMENTS:
                room = corridor.open_room(lags)
                vertical = float(self.policy.vertical_separation_m)
                carve(self.book.shelves, corridor.nodes, start + cruise, horizontal + margin, vertical, room)
                self.reach_solves += 1
                manoeuvre = corridor.solve(room, can_start, can_land, accuracy)
                if manoeuvre is None:
                    break
                reference = option.reference(start + manoeuvre.ground_delay, manoeuvre.course)
                free = self._blockers(option, reference.points, reference.start, 1)[0] == FREE
                if free and option.admits(manoeuvre.course):
                    return reference
        return None

    def _why_not(self, flight: Flight, crowded: list[tuple[Option, Course, Reference]]) -> str:
        option, _, alone = min(crowded, key=lambda entry: entry[2].end)
        wait, limit = self.policy.max_delay_s, f"within policy.max_delay_s = {self.policy.max_delay_s:g} s. Raise that"
        if flight.arrival is not None and flight.arrival - alone.end < wait:
            wait, limit = flight.arrival - alone.end, f"that lands by {flight.arrival:g} s. Allow a later arrival"
        owners = self._blockers(option, alone.points, alone.start, math.floor(wait) + 1)
        names = ", ".join(self.book.owners[owner] for owner, _ in Counter(owners.tolist()).most_common(3))
        return (
            f"Other flights ({names}) hold the airspace, and no altitude has a slot {limit}, "
            "add altitudes, or raise this flight's priority."
        )
