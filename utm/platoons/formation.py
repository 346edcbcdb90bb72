"""Platoons in a city plan. They are formed in the references, so every member keeps its tracking bound.

A follower's slot is where the flight ahead was a few seconds before. It times its take-off to come onto the lane behind
that flight, closes into the slot by the relative reachable-set controller, and leaves it the same way.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from utm.model import Denial, FlightPlan, Policy, Reference, Tracker
from utm.model.geometry import XY, X, Y
from utm.model.plan import Following, OnHighway
from utm.platoons.sets import Approach
from utm.routing import Course, Option
from utm.routing.envelope import lasts
from utm.routing.lines import runs

LARGEST = 5
# Flights are looked up by the cell, the span of time and the octant of heading in which they are on a highway.
_CELL_M = 300.0
_SPAN_S = 60
_CANDIDATES = 3
# Two courses share a lane where they are this close. A follower joins and leaves at this share of the cruise speed.
_SAME_LANE_M = 4.0
_STEADY = 0.93
_SHORTEST_S = 15
_LONGEST_GAP_S = 16
_SPARE_M = 3.0
# Of the reference's acceleration, along each axis. The course itself may take 0.7.
_CLOSING_SHARE = 0.2
_LONGEST_CLOSING_S = 120
# Closing up, and falling back again, may each take this much of the time together.
_CLOSING_TIME_SHARE = 0.25


class _Stretch(NamedTuple):
    """Where two courses fly the same way: the rows at which it begins and ends, in the follower's and in the other."""

    own_first: int
    own_last: int
    their_first: int
    their_last: int


def on_highway(planned: FlightPlan, lane: NDArray | None) -> FlightPlan:
    """The plan, with the times at which it comes onto its `lane`, a polyline, and leaves it."""
    if lane is None:
        return planned
    reference = planned.reference
    first, last = (int(np.hypot(*(reference.cruise[:, XY] - end).T).argmin()) for end in lane[[0, -1]])
    cruise_begins = reference.start + reference.phases.cruise
    return replace(planned, highway=OnHighway(cruise_begins + first, cruise_begins + last)) if first < last else planned


class Formation:
    """Finds flights on the highways for a new one to follow.

    `outcomes` is the plan so far, by id. `first_free` gives the least delay, up to some seconds, at which a reference
    conflicts with nothing.
    """

    def __init__(
        self,
        policy: Policy,
        outcomes: Mapping[str, FlightPlan | Denial],
        first_free: Callable[[Reference, Tracker, int], int | None],
    ) -> None:
        self._policy = policy
        self._outcomes = outcomes
        self._first_free = first_free
        self._passing: dict[tuple[int, ...], set[str]] = defaultdict(set)

    def note(self, planned: FlightPlan) -> None:
        """Takes in an accepted flight, so that later ones can find it."""
        for key in _keys(planned, 0):
            self._passing[key].add(planned.flight.id)

    def candidates(
        self, alone: FlightPlan, lane: NDArray | None, options: list[Option], earliest: int
    ) -> Iterator[tuple[FlightPlan, FlightPlan]]:
        """Plans in which the flight follows another, with that other. They are yet to be checked against traffic.

        `alone` is its best plan otherwise. A platoon may cost it `policy.platoon_wait_s` more.
        """
        lateness = (0, *range(_SPAN_S, math.ceil(self._policy.platoon_wait_s) + _SPAN_S, _SPAN_S))
        by_altitude = {option.altitude: option for option in options}
        tried = 0
        own = by_altitude[alone.reference.altitude]
        # Looked up by its plain course: a swerve would lead it away from the lane.
        plain = on_highway(replace(alone, reference=own.reference(earliest, own.course)), lane) if own.course else alone
        keys = (key for late in lateness for key in _keys(plain, late - 20))
        meetings = Counter(name for key in keys for name in self._passing.get(key, ()))
        for name in sorted(meetings, key=lambda name: (-meetings[name], name)):
            ahead = self._outcomes.get(name)
            if not isinstance(ahead, FlightPlan) or ahead.history or not ahead.highway or self._place(ahead) >= LARGEST:
                continue
            option = by_altitude.get(ahead.reference.altitude)
            if ahead.flight.vehicle != alone.flight.vehicle or option is None or option.course is None:
                continue
            planned = self._behind(ahead, alone, option, option.course, earliest)
            if planned is not None:
                yield planned, ahead
                tried += 1
                if tried == _CANDIDATES:
                    return

    def _place(self, planned: FlightPlan | Denial | None) -> int:
        """A flight's place in its platoon, with the leader at 1."""
        place = 1
        while isinstance(planned, FlightPlan) and planned.follows and place <= LARGEST:
            planned = self._outcomes.get(planned.follows.ahead)
            place += 1
        return place

    def _behind(
        self, ahead: FlightPlan, alone: FlightPlan, option: Option, course: Course, earliest: int
    ) -> FlightPlan | None:
        """The plan in which a flight follows another along as much of its course as they share, if there is one."""
        assert ahead.highway
        tracker, lead = option.tracker, ahead.reference
        own = course.controls
        theirs = lead.points[:-1, XY] + lead.velocities[:-1] / 2
        first = ahead.highway.enters - lead.start + 1
        last = ahead.highway.leaves - lead.start - _LONGEST_GAP_S - 2
        stretch = _shared_stretch(own, theirs, first, last, _STEADY * _usual_speed(own, tracker))
        if stretch is None:
            return None

        # Gaps are seconds behind the flight ahead, so that a take-off at `abreast` would have a gap of zero.
        unimpeded = option.reference(0, course)
        abreast = lead.start + stretch.their_first - stretch.own_first - unimpeded.phases.cruise
        gap = self._outer_gap(alone, replace(unimpeded, start=abreast), tracker, stretch, earliest)
        slots = None if gap is None else self._slots(own, theirs, stretch, gap, tracker)
        if gap is None or slots is None:
            return None

        spliced = Course(np.vstack([own[: stretch.own_first], slots, own[stretch.own_last + 1 :]]))
        reference = option.reference(abreast + gap, spliced) if option.admits(spliced) else None
        if reference is None or not lasts(reference, tracker):
            return None
        joins = reference.start + unimpeded.phases.cruise + stretch.own_first
        follows = Following(ahead.flight.id, joins, leaves=joins + len(slots))
        return FlightPlan(alone.flight, reference, unimpeded.duration, follows=follows)

    def _outer_gap(
        self, alone: FlightPlan, abreast: Reference, tracker: Tracker, stretch: _Stretch, earliest: int
    ) -> int | None:
        """The gap on the way in and out: the least that no reservation objects to, if the flight can afford it."""
        flight, policy = alone.flight, self._policy
        latest_landing = min(
            alone.reference.end + policy.platoon_wait_s,
            flight.arrival or math.inf,
            flight.departure + policy.max_delay_s + abreast.duration,
        )
        slowed_by = (stretch.their_last - stretch.their_first) - (stretch.own_last - stretch.own_first)
        least = max(1, earliest - abreast.start)
        most = min(_LONGEST_GAP_S, math.floor(latest_landing - abreast.end - slowed_by))
        delay = self._first_free(replace(abreast, start=abreast.start + least), tracker, most - least)
        return None if delay is None else least + delay

    def _slots(
        self, own: NDArray, theirs: NDArray, stretch: _Stretch, outer_gap: int, tracker: Tracker
    ) -> NDArray | None:
        """The follower's control points along the stretch: closing up, in the slot, and falling back."""
        # In the slot the gap is the least that the slowest corner allows, if there is time to close up and fall back.
        apart = self._policy.member_separation_m + 2 * tracker.radius_m + _SPARE_M
        least_gap = _gap(theirs[stretch.their_first : stretch.their_last + outer_gap + 1], apart)
        closing_s = _CLOSING_TIME_SHARE * min(stretch.own_last - stretch.own_first, 2 * _LONGEST_CLOSING_S)
        closable = closing_s * _closing_speed(tracker) / _usual_speed(own, tracker)
        inner_gap = max(least_gap, outer_gap - math.floor(closable))
        if inner_gap > outer_gap + closable + 1:
            return None

        gained = outer_gap - inner_gap
        slots = theirs[stretch.their_first + gained : stretch.their_last + gained + 1].copy()
        closing = _closed(own[stretch.own_first : stretch.own_first + 2] - slots[:2], tracker)
        # Leaving is joining with time run backwards.
        opening = _closed((own[stretch.own_last - 1 : stretch.own_last + 1] - slots[-2:])[::-1], tracker)
        if closing is None or opening is None or len(closing) + len(opening) + _SHORTEST_S > len(slots):
            return None
        slots[: len(closing)] += closing
        slots[-len(opening) :] += opening[::-1]
        return slots


def _gap(path: NDArray, distance: float) -> int:
    """The fewest seconds by which a copy of the motion must trail it to stay `distance` away."""
    enough = (gap for gap in range(1, _LONGEST_GAP_S + 1) if np.hypot(*(path[gap:] - path[:-gap]).T).min() >= distance)
    return next(enough, _LONGEST_GAP_S + 1)


def _keys(planned: FlightPlan, lateness: int) -> set[tuple[int, ...]]:
    """The cells, spans of time and octants of heading in which a flight would be on a highway, if it were so late."""
    if not planned.highway:
        return set()
    times = np.arange(planned.highway.enters, planned.highway.leaves, 5)
    rows = times - planned.reference.start
    cells = planned.reference.points[rows, XY] // _CELL_M
    east, north = planned.reference.velocities[rows].T
    octants = np.arctan2(north, east) // (np.pi / 4)
    keys = np.column_stack([cells, (times + lateness) // _SPAN_S, octants]).astype(int)
    return set(map(tuple, keys.tolist()))


def _shared_stretch(own: NDArray, theirs: NDArray, first: int, last: int, slowest: float) -> _Stretch | None:
    """The longest stretch, between two of their rows, on which both fly the same way. Its ends are above `slowest`."""
    if last - first < 2 * _SHORTEST_S:
        return None
    _, nearest = KDTree(theirs[first:last]).query(own[:-1])
    rows = nearest + first
    steps = theirs[rows + 1] - theirs[rows]
    offsets = own[:-1] - theirs[rows]
    speeds = np.maximum(np.hypot(*steps.T), 1e-9)
    slips = np.hypot(*(np.diff(own, axis=0) - steps).T)
    aside = np.abs(steps[:, X] * offsets[:, Y] - steps[:, Y] * offsets[:, X]) / speeds
    abreast = np.hypot(*offsets.T) < 0.6 * speeds + _SAME_LANE_M

    shared = runs((aside < _SAME_LANE_M) & abreast & (slips < 1.5))
    if not len(shared) or np.ptp(shared, axis=1).max() < 2 * _SHORTEST_S:
        return None
    begin, end = shared[np.ptp(shared, axis=1).argmax()]
    steady = begin + np.flatnonzero((speeds[begin:end] > slowest) & (slips[begin:end] < 0.3))
    if len(steady) < 2 * _SHORTEST_S:
        return None
    own_first, own_last = steady[[1, -2]].tolist()
    return _Stretch(own_first, own_last, int(rows[own_first]), int(rows[own_last]))


def _usual_speed(controls: NDArray, tracker: Tracker) -> float:
    """The speed over the ground at which a course mostly cruises."""
    if tracker.known_wind is None:
        return tracker.cruise_speed_m_s
    return float(np.median(np.hypot(*np.diff(controls, axis=0).T)))


def _closing_speed(tracker: Tracker) -> float:
    """How fast a follower closes up along each axis, so that both together stay within the reference's speed."""
    return min(0.65 * (tracker.max_speed_m_s - tracker.cruise_speed_m_s), 0.2 * tracker.cruise_speed_m_s)


def _closed(offsets: NDArray, tracker: Tracker) -> NDArray | None:
    """Two successive offsets from a slot, and those that follow until the vehicle is in it."""
    accel = _CLOSING_SHARE * tracker.max_accel_m_s2
    fastest = _closing_speed(tracker)
    # The sets reach only so far in units of the acceleration. Beyond, and within their target, feedback takes over.
    approach, trail = Approach(accel), list(offsets)
    while len(trail) < _LONGEST_CLOSING_S:
        offset = trail[-1]
        velocity = trail[-1] - trail[-2]
        if np.abs([offset + velocity, offset]).max() <= accel / 2:
            return np.array([*trail, [0, 0], [0, 0]])
        push = approach.control(offset, velocity) if np.abs(offset).max() > 4 * accel else None
        if push is None:
            push = -0.6 * velocity - 0.15 * offset
        push = (velocity + push).clip(-fastest, fastest) - velocity
        trail.append(offset + velocity + push.clip(-accel, accel))
    return None
