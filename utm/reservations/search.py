"""Finds each flight the earliest arrival that conflicts with no earlier reservation."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import chain, pairwise, product
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Denial, Flight, FlightPlan, Policy, Reference, Tracker, Traffic
from utm.model.plan import Quickest
from utm.reservations.conflicts import FREE, blockers, carve, gap_between
from utm.reservations.corridor import REFINEMENTS, SHORTEST_CRUISE_S, Corridor
from utm.reservations.denials import why_denied
from utm.reservations.hopping import hops
from utm.reservations.index import Gap, ReservationIndex
from utm.routing import Course, Option
from utm.routing.envelope import can_fly, lasts

# Delays are tried this many at a time, after a first few that mostly suffice.
_WINDOW_S = 48
_SOON_S = 12
# A flight that has to wait looks further only where it could gain this much, and this share of its duration.
_WORTHWHILE_S = 3
_WORTHWHILE_SHARE = 0.0125
# A reach-avoid solve must promise so many times that share: it is dear, and a flight that slows holds up others.
_MANOEUVRE_PRICE = 2
# The corridor's half-width, in distances that two references must keep.
_CORRIDOR_WIDTH = 1.5


def worthwhile_s(duration_s: float) -> int:
    """The least gain for which a flight that has to wait tries another altitude, or a change of level."""
    return max(_WORTHWHILE_S, round(_WORTHWHILE_SHARE * duration_s))


class _Way(NamedTuple):
    """An option that can be flown, with its course, and its reference if it were alone."""

    option: Option
    course: Course
    alone: Reference


def _way_of(option: Option, start: int) -> _Way | None:
    """None if no course leads through at the option's altitude, or the vehicle cannot stay up for that long."""
    if option.course is None:
        return None
    alone = option.reference(start, option.course)
    return (
        _Way(option, option.course, alone) if can_fly(alone, option.tracker) and lasts(alone, option.tracker) else None
    )


class Reservations:
    """The airspace that has been granted, and the search for a way through it.

    `reach_solves` counts the reach-avoid problems that the searches have posed.
    """

    def __init__(self, policy: Policy, backend: str = "auto") -> None:
        self.policy = policy
        self.backend = backend
        self.index = ReservationIndex()
        self.reach_solves = 0
        self._traffic: set[str] = set()
        # A flight is tried in the same corridor for one window of lags after another.
        self._corridor = lru_cache(maxsize=1)(Corridor.of)

    @property
    def book(self) -> ReservationIndex:
        """The first release's name for `index`."""
        return self.index

    def reserve(self, planned: FlightPlan, tracker: Tracker) -> None:
        """Grants a flight the tube round its reference."""
        self.reserve_motion(planned.flight.id, planned.reference.start, planned.reference.points, tracker)

    def reserve_motion(self, owner: str, start: int, points: NDArray, tracker: Tracker) -> None:
        """Grants the tube round a point for each second. Without `policy.reservations`, nothing is ever granted."""
        if self.policy.reservations:
            self.index.add(owner, start, points, tracker.radius_m, tracker.vertical_radius_m)

    def keep_clear_of(self, traffic: Traffic) -> None:
        """Reserves the track of an aircraft that does not give way."""
        self._traffic.add(traffic.name)
        if self.policy.reservations:
            self.index.add(traffic.name, traffic.start, traffic.points, traffic.radius, traffic.vertical_radius)

    def release(self, owner: str) -> None:
        """Frees whatever a flight or an aircraft holds."""
        self.index.remove(owner)

    @contextmanager
    def without(self, owner: str) -> Iterator[None]:
        """A block in which searches do not see one owner's reservation."""
        with self.without_all([owner]):
            yield

    @contextmanager
    def without_all(self, owners: Iterable[str]) -> Iterator[None]:
        """A block in which searches do not see the reservations of some owners."""
        hidden_here = [owner for owner in owners if not self.index.hide(owner)]
        try:
            yield
        finally:
            for owner in hidden_here:
                self.index.hide(owner, False)

    def owners_met(self, tracker: Tracker, start: int, points: NDArray) -> list[str]:
        """Everyone whose reservation a motion conflicts with."""
        met: list[str] = []
        with ExitStack() as hidden:
            while found := self._in_the_way_of(tracker, start, points, delays=1):
                met += found
                hidden.enter_context(self.without_all(found))
        return met

    def is_free(self, tracker: Tracker, start: int, points: NDArray) -> bool:
        """The exact check of a motion, with a point for each second from `start`, against every reservation."""
        return bool(self.free_delays(tracker, points, start, 1).all())

    def admits_follower(self, planned: FlightPlan, ahead: FlightPlan, tracker: Tracker) -> bool:
        """The exact check, with the members' own separation from the flight ahead while it is followed."""
        reference, follows = planned.reference, planned.follows
        if follows is None:
            return self.is_free(tracker, reference.start, reference.points)
        first = follows.joins - reference.start
        last = follows.leaves - reference.start
        with self.without(ahead.flight.id):
            if not self.is_free(tracker, follows.joins, reference.points[first : last + 1]):
                return False
        rows = np.arange(first, last + 1)
        offsets = reference.points[rows] - ahead.reference.points[rows + reference.start - ahead.reference.start]
        closest = shapely.linestrings(offsets).distance(shapely.Point(0, 0))
        return (
            closest >= self.policy.member_separation_m + 2 * tracker.radius_m
            and self.is_free(tracker, reference.start, reference.points[: first + 1])
            and self.is_free(tracker, follows.leaves, reference.points[last:])
        )

    def first_free(self, reference: Reference, tracker: Tracker, most: int) -> int | None:
        """The least delay, up to `most`, at which the reference conflicts with nothing."""
        for first, end in pairwise(chain([0], range(_SOON_S, most + 1, _WINDOW_S), [most + 1])):
            free = self.free_delays(tracker, reference.points, reference.start + first, max(end - first, 0))
            if free.any():
                return first + int(free.argmax())
        return None

    def find(self, flight: Flight, options: Sequence[Option], not_before: float = -math.inf) -> FlightPlan | Denial:
        """A plan that conflicts with no reservation, and is not yet reserved. `options` come quickest first."""
        earliest = math.ceil(max(flight.departure, not_before))
        if flight.arrival is not None and self.policy.timing == "latest_departure":
            patience = math.inf
            found = self._latest_departure(flight, options, earliest, math.floor(flight.arrival))
        else:
            patience = self.policy.max_delay_s - (earliest - math.ceil(flight.departure))
            found = self._earliest_arrival(flight, options, earliest, patience)
        if found:
            return found
        reason = why_denied(flight, options, earliest, patience, self.policy, self._in_the_way, self._traffic)
        return Denial(flight, reason)

    def _earliest_arrival(
        self, flight: Flight, options: Sequence[Option], earliest: int, patience: float
    ) -> FlightPlan | None:
        """The plan that lands first, among those that leave from `earliest` and lose at most `patience` seconds."""
        deadline = math.inf if flight.arrival is None else flight.arrival
        best: FlightPlan | None = None
        tried: list[Reference] = []
        crowded: list[_Way] = []

        def most_lag(alone: Reference, gain: int) -> int:
            latest = best.reference.end - gain if best else deadline
            return math.floor(min(patience, latest - alone.end))

        # Waiting on the ground alone is cheap to test exactly, and bounds what the reach-avoid solves must beat.
        for option in options:
            if best:
                has_to_wait = best.reference.start > earliest
                latest = best.reference.end - (worthwhile_s(best.reference.duration) if has_to_wait else 1)
                if earliest + option.least_s > latest:
                    break
                if self._is_grounded(option, earliest, latest, tried):
                    continue
            way = _way_of(option, earliest)
            if way is None:
                continue
            tried.append(way.alone)
            delay = self.first_free(way.alone, option.tracker, most_lag(way.alone, gain=1))
            if delay is not None:
                best = FlightPlan(flight, replace(way.alone, start=earliest + delay), way.alone.duration)
            if delay != 0:
                crowded.append(way)

        means = (self._change_level, 1), (self._manoeuvre, _MANOEUVRE_PRICE)
        for (get_through, price), way in product(means, crowded):
            gain = worthwhile_s(price * way.alone.duration) if best else 0
            reference = get_through(way, most_lag(way.alone, gain))
            if reference:
                best = FlightPlan(flight, reference, way.alone.duration, manoeuvres=True)
        if best is None:
            return None

        quickest = min(tried, key=lambda alone: alone.duration)
        causes = self._in_the_way(options[0].tracker, quickest, best.reference.end - quickest.end)
        return replace(best, alone=Quickest(quickest.duration, quickest.length), causes=causes)

    def _latest_departure(
        self, flight: Flight, options: Sequence[Option], earliest: int, arrival: int
    ) -> FlightPlan | None:
        """The plan that leaves last, among those that land by `arrival` and at most `max_delay_s` before it."""
        best: FlightPlan | None = None
        tried: list[Quickest] = []
        for option in options:
            if best and arrival - option.least_s < best.reference.start + 1:
                break
            way = _way_of(option, 0)
            if way is None:
                continue
            alone = way.alone
            tried.append(Quickest(alone.duration, alone.length))
            last = arrival - alone.duration
            first = max(best.reference.start + 1 if best else earliest, math.ceil(last - self.policy.max_delay_s))
            free = np.flatnonzero(self.free_delays(option.tracker, alone.points, first, max(last + 1 - first, 0)))
            if len(free):
                best = FlightPlan(flight, replace(alone, start=first + int(free[-1])), alone.duration)
        return replace(best, alone=min(tried)) if best else None

    def _is_grounded(self, option: Option, earliest: int, latest: int, tried: list[Reference]) -> bool:
        """Whether a slower altitude cannot even be climbed to in time to land by `latest`. That spares its route."""
        if option.least_s < min(alone.duration for alone in tried):
            return False
        delays = math.floor(latest - earliest - option.least_s) + 1
        return not self.free_delays(option.tracker, option.climb, earliest, delays).any()

    def _change_level(self, way: _Way, most_lag: int) -> Reference | None:
        """A reference that passes others above or below, waits at most `most_lag`, and has passed the exact checks."""
        aim, tracker = way.option.aim, way.option.tracker
        if aim is None or most_lag < 0:
            return None
        can_start, can_land = self._free_columns(way, way.alone.start, min(most_lag + 1, _WINDOW_S))
        delays = np.flatnonzero(can_start & can_land)
        found = hops(way.alone, way.course, aim, delays, self.index.arrays, self.gap(tracker))
        flyable = (each for each in found if can_fly(each, tracker) and lasts(each, tracker))
        return next((each for each in flyable if self.is_free(tracker, each.start, each.points)), None)

    def _free_columns(self, way: _Way, start: int, delays: int) -> tuple[NDArray, NDArray]:
        """For each delay of a take-off at `start`, whether the climb is free, and whether the descent is."""
        tracker, points, phases = way.option.tracker, way.alone.points, way.alone.phases
        can_start = self.free_delays(tracker, points[: phases.cruise + 1], start, delays)
        can_land = self.free_delays(tracker, points[phases.descent :], start + phases.descent, delays)
        return can_start, can_land

    def _manoeuvre(self, way: _Way, most_lag: int) -> Reference | None:
        """A reference that slows or steps aside, lags at most `most_lag`, and has passed the exact checks."""
        if way.course.duration < SHORTEST_CRUISE_S:
            return None
        for first in range(0, most_lag + 1, _WINDOW_S * 3 // 4):
            start = way.alone.start + first
            allowed = most_lag + 1 - first
            lags = int(np.clip(allowed, 3, _WINDOW_S))
            can_start, can_land = self._free_columns(way, start, lags)
            can_land[allowed:] = False
            if can_start.any() and can_land[can_start.argmax() :].any():
                reference = self._solve_corridor(way, start, can_start, can_land)
                if reference:
                    return reference
        return None

    def _solve_corridor(self, way: _Way, start: int, can_start: NDArray, can_land: NDArray) -> Reference | None:
        """The same for one window of lags from `start`, given at which of them the climb and the descent are free."""
        option, tracker = way.option, way.option.tracker
        gap = self.gap(tracker)
        width = _CORRIDOR_WIDTH * (gap.horizontal + tracker.radius_m)
        corridor = self._corridor(way.course, option.aim or option.altitude, option.level, tracker, width, self.backend)
        for accuracy, margin in REFINEMENTS:
            room = corridor.open_room(len(can_start))
            wider = Gap(gap.horizontal + margin, gap.vertical)
            carve(self.index.arrays, corridor.nodes, start + way.alone.phases.cruise, wider, room, 0.5)
            self.reach_solves += 1
            manoeuvre = corridor.solve(room, can_start, can_land, accuracy)
            if manoeuvre is None:
                return None
            if not option.admits(manoeuvre.course):
                continue
            reference = option.reference(start + manoeuvre.ground_delay, manoeuvre.course)
            if self.is_free(tracker, reference.start, reference.points) and lasts(reference, tracker):
                return reference
        return None

    def _in_the_way(self, tracker: Tracker, way: Reference, delays: int) -> tuple[str, ...]:
        return self._in_the_way_of(tracker, way.start, way.points, delays)

    def _in_the_way_of(self, tracker: Tracker, start: int, points: NDArray, delays: int) -> tuple[str, ...]:
        """The three owners that rule out the most of a motion's first delays."""
        if delays <= 0:
            return ()
        owners = blockers(self.index.arrays, points, start, delays, self.gap(tracker))
        counts = Counter(owners[owners != FREE].tolist())
        return tuple(self.index.owners[owner] for owner, _ in counts.most_common(3))

    def free_delays(self, tracker: Tracker, points: NDArray, start: int, delays: int) -> NDArray:
        """For each delay from 0, whether the motion conflicts with nothing."""
        return blockers(self.index.arrays, points, start, delays, self.gap(tracker)) == FREE

    def gap(self, tracker: Tracker) -> Gap:
        """How far a vehicle's reference must keep from the edge of any reservation."""
        return gap_between(self.policy, tracker)
