"""Platoons in a city plan. They are formed in the references, so every member keeps its tracking bound.

A follower's slot is where the flight ahead was a few seconds before. It times its take-off to come onto the lane behind
that flight, closes into the slot by the relative reachable-set controller, and leaves it the same way.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.model import Denial, FlightPlan, Policy, Reference, Tracker
from utm.model.geometry import XY, X, Y
from utm.model.plan import Following, OnHighway
from utm.platoons.sets import Approach
from utm.platoons.stretches import SHORTEST_S, Stretch, shared_stretch
from utm.routing import Course, Option
from utm.routing.envelope import lasts

LARGEST = 5
# Flights are looked up by the cell, the span of time and the octant of heading in which they are on a highway.
_CELL_M = 300.0
_SPAN_S = 60
_CANDIDATES = 3
# A follower joins and leaves at this share of the cruise speed.
_STEADY = 0.93
_LONGEST_GAP_S = 16
# A follower is seldom quicker than it would be alone by more than this.
_MOST_GAINED_S = 3
_SPARE_M = 3.0
# Of the reference's acceleration, along each axis. The course itself may take 0.7.
_CLOSING_SHARE = 0.2
_LONGEST_CLOSING_S = 120
# Closing up, and falling back again, may each take this much of the time together.
_CLOSING_TIME_SHARE = 0.25


class _Way(NamedTuple):
    """An option with its course, its `usual_speed`, and its reference at the `soonest` take-off that is free."""

    option: Option
    course: Course
    usual_speed: float
    soonest: Reference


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
        way_at = cache(lambda altitude: self._way(by_altitude.get(altitude), alone, earliest))
        for name in sorted(meetings, key=lambda name: (-meetings[name], name)):
            ahead = self._outcomes.get(name)
            if not isinstance(ahead, FlightPlan) or ahead.history or not ahead.highway or self._place(ahead) >= LARGEST:
                continue
            way = way_at(ahead.reference.altitude) if ahead.flight.vehicle == alone.flight.vehicle else None
            planned = self._behind(ahead, alone, way) if way else None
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

    def _latest_landing(self, alone: FlightPlan, duration: int) -> float:
        """The latest that a flight can afford, for the sake of a platoon on a way that takes so long by itself."""
        flight, policy = alone.flight, self._policy
        return min(
            alone.reference.end + policy.platoon_wait_s,
            flight.arrival or math.inf,
            flight.departure + policy.max_delay_s + duration,
        )

    def _way(self, option: Option | None, alone: FlightPlan, earliest: int) -> _Way | None:
        """None if the option has no course, or no take-off that is free and soon enough."""
        if option is None or option.course is None:
            return None
        unimpeded = option.reference(earliest, option.course)
        most = math.floor(self._latest_landing(alone, unimpeded.duration) - unimpeded.end) + _MOST_GAINED_S
        delay = self._first_free(unimpeded, option.tracker, most)
        if delay is None:
            return None
        soonest = replace(unimpeded, start=earliest + delay)
        return _Way(option, option.course, _usual_speed(option.course.controls, option.tracker), soonest)

    def _behind(self, ahead: FlightPlan, alone: FlightPlan, way: _Way) -> FlightPlan | None:
        """The plan in which a flight follows another along as much of its course as they share, if there is one."""
        assert ahead.highway
        option, unimpeded = way.option, way.soonest
        tracker, lead = option.tracker, ahead.reference
        own = way.course.controls
        theirs = _controls_of(lead.points, lead.velocities)
        first = ahead.highway.enters - lead.start + 1
        last = ahead.highway.leaves - lead.start - _LONGEST_GAP_S - 2
        stretch = shared_stretch(own, theirs, first, last, _STEADY * way.usual_speed)
        if stretch is None:
            return None

        # Gaps are seconds behind the flight ahead, so that a take-off at `abreast` would have a gap of zero.
        abreast = lead.start + stretch.their_first - stretch.own_first - unimpeded.phases.cruise
        gap = self._outer_gap(alone, way, abreast, stretch)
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

    def _outer_gap(self, alone: FlightPlan, way: _Way, abreast: int, stretch: Stretch) -> int | None:
        """The gap on the way in and out: the least that no reservation objects to, if the flight can afford it."""
        duration = way.soonest.duration
        slowed_by = (stretch.their_last - stretch.their_first) - (stretch.own_last - stretch.own_first)
        least = max(1, way.soonest.start - abreast)
        most = min(_LONGEST_GAP_S, math.floor(self._latest_landing(alone, duration) - abreast - duration - slowed_by))
        if most < least:
            return None
        delay = self._first_free(replace(way.soonest, start=abreast + least), way.option.tracker, most - least)
        return None if delay is None else least + delay

    def _slots(
        self, own: NDArray, theirs: NDArray, stretch: Stretch, outer_gap: int, tracker: Tracker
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
        if closing is None or opening is None or len(closing) + len(opening) + SHORTEST_S > len(slots):
            return None
        slots[: len(closing)] += closing
        slots[-len(opening) :] += opening[::-1]
        return slots


@compiled
def _controls_of(points: NDArray, velocities: NDArray) -> NDArray:
    """The control point of each second of a reference."""
    controls = np.empty((len(points) - 1, 2))
    for second in range(len(controls)):
        for axis in X, Y:
            controls[second, axis] = points[second, axis] + velocities[second, axis] / 2
    return controls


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
    approach = Approach(_CLOSING_SHARE * tracker.max_accel_m_s2)
    return approach.into_slot(offsets, _closing_speed(tracker), _LONGEST_CLOSING_S)
