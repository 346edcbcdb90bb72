"""Platoons in a city plan. They are formed in the references, so every member keeps its tracking bound.

A follower's slot is where the flight ahead was a few seconds before. It times its take-off to come onto the lane behind
that flight, closes into the slot by the relative reachable-set controller, and leaves it the same way.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from utm.model import Denial, FlightPlan, Policy, Reference, Tracker
from utm.platoons.sets import Approach
from utm.routing import Course, Option
from utm.routing.lines import runs

LARGEST = 5
# Flights are looked up by the cell, the span of time and the octant of heading in which they are on a highway.
_CELL_M, _SPAN_S, _CANDIDATES = 300.0, 60, 3
# Two courses share a lane where they are this close. A follower joins and leaves at this share of the cruise speed.
_SAME_LANE_M, _STEADY = 4.0, 0.93
_SHORTEST_S, _LONGEST_GAP_S, _SPARE_M = 15, 16, 3.0
# Of the reference's acceleration, along each axis. The course itself may take 0.7.
_CLOSING_SHARE, _LONGEST_CLOSING_S = 0.2, 120
# Closing up, and falling back again, may each take this much of the time together.
_CLOSING_TIME_SHARE = 0.25


def on_highway(planned: FlightPlan, lane: NDArray | None) -> FlightPlan:
    """The plan, with the times at which it comes onto its lane and leaves it."""
    if lane is None:
        return planned
    reference = planned.reference
    first, last = (int(np.hypot(*(reference.cruise[:, :2] - end).T).argmin()) for end in lane[[0, -1]])
    zero = reference.start + reference.phases[0]
    return replace(planned, highway=(zero + first, zero + last)) if first < last else planned


class Formation:
    def __init__(
        self,
        policy: Policy,
        outcomes: Mapping[str, FlightPlan | Denial],
        first_free: Callable[[Reference, Tracker, int], int | None],
    ) -> None:
        self._policy, self._outcomes, self._first_free = policy, outcomes, first_free
        self._passing: dict[tuple[int, ...], set[str]] = defaultdict(set)

    def note(self, planned: FlightPlan) -> None:
        for key in _keys(planned, 0):
            self._passing[key].add(planned.flight.id)

    def candidates(
        self, alone: FlightPlan, lane: NDArray | None, options: list[Option], earliest: int
    ) -> Iterator[tuple[FlightPlan, FlightPlan]]:
        """Plans in which the flight follows another, with that other. They are yet to be checked against traffic.

        `alone` is its best plan otherwise. A platoon may cost it `policy.platoon_wait_s` more.
        """
        lateness = (0, *range(_SPAN_S, math.ceil(self._policy.platoon_wait_s) + _SPAN_S, _SPAN_S))
        by_altitude, tried = {option.altitude: option for option in options}, 0
        own = by_altitude[alone.reference.altitude]
        # Looked up by its plain course: a swerve would lead it away from the lane.
        plain = on_highway(replace(alone, reference=own.reference(earliest, own.course)), lane) if own.course else alone
        votes = Counter(
            name for late in lateness for key in _keys(plain, late - 20) for name in self._passing.get(key, ())
        )
        for name, _ in sorted(votes.items(), key=lambda vote: (-vote[1], vote[0])):
            ahead = self._outcomes.get(name)
            if not isinstance(ahead, FlightPlan) or ahead.history or not ahead.highway or self._place(ahead) >= LARGEST:
                continue
            option = by_altitude.get(ahead.reference.altitude)
            if ahead.flight.vehicle != alone.flight.vehicle or option is None or option.course is None:
                continue
            if (planned := self._behind(ahead, alone, option, option.course, earliest)) is not None:
                yield planned, ahead
                if (tried := tried + 1) == _CANDIDATES:
                    return

    def _place(self, planned: FlightPlan | Denial | None) -> int:
        place = 1
        while isinstance(planned, FlightPlan) and planned.follows and place <= LARGEST:
            planned, place = self._outcomes.get(planned.follows[0]), place + 1
        return place

    def _behind(
        self, ahead: FlightPlan, alone: FlightPlan, option: Option, course: Course, earliest: int
    ) -> FlightPlan | None:
        policy, tracker, lead = self._policy, option.tracker, ahead.reference
        theirs, own = lead.points[:-1, :2] + lead.velocities[:-1] / 2, course.controls
        first, last = np.subtract(ahead.highway, lead.start)  # type: ignore[arg-type]
        stretch = _shared_stretch(own, theirs, first + 1, last - _LONGEST_GAP_S - 2, _STEADY * tracker.cruise_speed_m_s)
        if stretch is None:
            return None
        (join, leave), (at_join, at_leave) = stretch
        # Gaps are times behind the flight ahead. On the way in and out it is the least that no reservation objects to.
        unimpeded = option.reference(0, course)
        abreast = lead.start + at_join - join - unimpeded.phases[0]
        least = max(1, earliest - abreast)
        latest = min(alone.reference.end + policy.platoon_wait_s, alone.flight.arrival or math.inf)
        latest = min(latest, alone.flight.departure + policy.max_delay_s + unimpeded.duration)
        most = min(
            _LONGEST_GAP_S, math.floor(latest - abreast - unimpeded.duration - (at_leave - at_join) + (leave - join))
        )
        delay = self._first_free(replace(unimpeded, start=abreast + least), tracker, most - least)
        if delay is None:
            return None
        outside = least + delay
        start = abreast + outside
        # In the slot it is the least that the slowest corner allows, if there is time to close up and fall back.
        inside = _gap(
            theirs[at_join : at_leave + outside + 1], policy.member_separation_m + 2 * tracker.radius_m + _SPARE_M
        )
        closable = (
            _CLOSING_TIME_SHARE
            * min(leave - join, 2 * _LONGEST_CLOSING_S)
            * _closing_speed(tracker)
            / tracker.cruise_speed_m_s
        )
        inside = max(inside, outside - math.floor(closable))
        if inside > outside + closable + 1:
            return None

        slots = theirs[at_join + outside - inside : at_leave + outside - inside + 1].copy()
        # Leaving is joining with time run backwards.
        closing = _closed(own[join : join + 2] - slots[:2], tracker)
        opening = _closed((own[leave - 1 : leave + 1] - slots[-2:])[::-1], tracker)
        if closing is None or opening is None or len(closing) + len(opening) + _SHORTEST_S > len(slots):
            return None
        slots[: len(closing)] += closing
        slots[-len(opening) :] += opening[::-1]
        spliced = Course(np.vstack([own[:join], slots, own[leave + 1 :]]))
        reference, joins = option.reference(start, spliced), start + unimpeded.phases[0] + join
        if reference.duration > option.endurance_s or not option.admits(spliced):
            return None
        return FlightPlan(
            alone.flight, reference, unimpeded.duration, follows=(ahead.flight.id, joins, joins + len(slots))
        )


def _gap(path: NDArray, distance: float) -> int:
    """The fewest seconds by which a copy of the motion must trail it to stay `distance` away."""
    enough = (gap for gap in range(1, _LONGEST_GAP_S + 1) if np.hypot(*(path[gap:] - path[:-gap]).T).min() >= distance)
    return next(enough, _LONGEST_GAP_S + 1)


def _keys(planned: FlightPlan, lateness: int) -> set[tuple[int, ...]]:
    if not planned.highway:
        return set()
    times = np.arange(*planned.highway, 5)
    points, velocities = (
        each[times - planned.reference.start] for each in (planned.reference.points, planned.reference.velocities)
    )
    octants = np.arctan2(velocities[:, 1], velocities[:, 0]) // (np.pi / 4)
    return set(
        map(
            tuple,
            np.column_stack([points[:, :2] // _CELL_M, (times + lateness) // _SPAN_S, octants]).astype(int).tolist(),
        )
    )


def _shared_stretch(
    own: NDArray, theirs: NDArray, first: int, last: int, slowest: float
) -> tuple[list[int], list[int]] | None:
    """The ends of the longest stretch on which both fly the same way, as rows of each."""
    if last - first < 2 * _SHORTEST_S:
        return None
    rows = KDTree(theirs[first:last]).query(own[:-1])[1] + first
    steps, own_steps, offsets = theirs[rows + 1] - theirs[rows], np.diff(own, axis=0), own[:-1] - theirs[rows]
    speeds = np.maximum(np.hypot(*steps.T), 1e-9)
    aside = np.abs(steps[:, 0] * offsets[:, 1] - steps[:, 1] * offsets[:, 0]) / speeds
    alike = (aside < _SAME_LANE_M) & (np.hypot(*offsets.T) < 0.6 * speeds + _SAME_LANE_M)
    alike &= np.hypot(*(own_steps - steps).T) < 1.5
    shared = runs(alike)
    if not len(shared) or np.ptp(shared, axis=1).max() < 2 * _SHORTEST_S:
        return None
    begin, end = shared[np.ptp(shared, axis=1).argmax()]
    steady = begin + np.flatnonzero((speeds[begin:end] > slowest) & (np.hypot(*(own_steps - steps)[begin:end].T) < 0.3))
    if len(steady) < 2 * _SHORTEST_S:
        return None
    ends = steady[[1, -2]]
    return ends.tolist(), rows[ends].tolist()


def _closing_speed(tracker: Tracker) -> float:
    """Along each axis, so that both together stay within the reference's speed."""
    return min(0.65 * (tracker.max_speed_m_s - tracker.cruise_speed_m_s), 0.2 * tracker.cruise_speed_m_s)


def _closed(offsets: NDArray, tracker: Tracker) -> NDArray | None:
    """Two successive offsets from a slot, and those that follow until the vehicle is in it."""
    accel = _CLOSING_SHARE * tracker.max_accel_m_s2
    fastest = _closing_speed(tracker)
    # The sets reach only so far in units of the acceleration. Beyond, and within their target, feedback takes over.
    approach, trail = Approach(accel), list(offsets)
    while len(trail) < _LONGEST_CLOSING_S:
        offset, velocity = trail[-1], trail[-1] - trail[-2]
        if np.abs([offset + velocity, offset]).max() <= accel / 2:
            return np.array([*trail, [0, 0], [0, 0]])
        push = approach.control(offset, velocity) if np.abs(offset).max() > 4 * accel else None
        if push is None:
            push = -0.6 * velocity - 0.15 * offset
        push = (velocity + push).clip(-fastest, fastest) - velocity
        trail.append(offset + velocity + push.clip(-accel, accel))
    return None
