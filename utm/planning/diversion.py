"""A new way for a flight that is already in the air: brake, perhaps hover and change altitude, and go on.

The new reference continues the old one in position and velocity, so the tracking bound holds throughout.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Flight, FlightPlan, Reference
from utm.model.geometry import XY, Point, Z
from utm.model.plan import OnHighway, Phases, Shelters
from utm.planning.router import Closures, Router
from utm.reservations import Reservations
from utm.routing.detours import find_course
from utm.routing.level import Level, grow
from utm.routing.obstacles import ZONE_HEADROOM_M, Obstacles, Pad

# Seconds after the news at which to try braking.
_BRAKE_AFTER_S = (0, 6, 15, 30, 60)
_LONGEST_HOVER_S = 120
# A flight that leaves a closure goes this much further than it must.
_WAY_OUT_M = 3.0


class Motion(NamedTuple):
    """The first part of a reference: a point and a velocity for each second from take-off."""

    points: NDArray
    velocities: NDArray

    def then(self, places: NDArray, velocities: NDArray) -> "Motion":
        """This motion, and then level flight through some places on the map."""
        level = np.column_stack([places, np.full(len(places), self.points[-1, Z])])
        return Motion(np.vstack([self.points, level]), np.vstack([self.velocities, velocities]))


def cut_short(reference: Reference, motion: Motion) -> Reference:
    """A reference that is just this motion, and ends in mid-air."""
    last = len(motion.points) - 1
    phases = Phases(reference.phases.cruise, descent=last, hold=last, landing=last)
    return replace(reference, points=motion.points, velocities=motion.velocities, phases=phases)


@dataclass(frozen=True, eq=False)
class Diverter:
    """Finds ways that keep clear of the router's map, of some reservations, and of closures taken as lasting zones."""

    router: Router
    reservations: Reservations
    closures: Closures

    def diversions(self, planned: FlightPlan, now: int) -> Iterator[FlightPlan]:
        """Plans that keep to the old one until `now`: first those to the destination, and then those home."""
        flight, old = planned.flight, planned.reference
        tracker = self.router.trackers[flight.vehicle]
        flown = max(now - old.start, 0)
        rows = [max(flown, old.phases.cruise) + wait for wait in _BRAKE_AFTER_S]
        for goal in flight.destination, flight.origin:
            for row in (row for row in rows if row <= old.phases.descent):
                motion = self._stop(planned, row)
                if motion is None or not self.reservations.is_free(tracker, old.start + flown, motion.points[flown:]):
                    continue
                reference = self._onward(replace(flight, destination=goal), old, motion)
                if reference:
                    yield replace(
                        planned,
                        reference=reference,
                        history="diverted" if goal == flight.destination else "returned",
                        highway=_left_at(planned.highway, old.start + row),
                    )

    def way_down(self, planned: FlightPlan, now: int) -> FlightPlan:
        """A faulty flight leaves its altitude as soon as another is free, and lands at the nearer of its two pads.

        It changes height on its course, since those behind it could not stop in time. With no way out, it flies on.
        """
        flight, old = planned.flight, planned.reference
        first = max(now - old.start, old.phases.cruise)
        here = old.points[min(first, old.duration), XY]
        nearer, further = sorted((flight.origin, flight.destination), key=lambda pad: math.dist(pad, here))
        to_nearer = replace(flight, destination=nearer, origin=further)
        for row in range(first, min(first + _LONGEST_HOVER_S, old.phases.descent), 2):
            for moved in self._changes_of_altitude(planned, row):
                for way in self.diversions(replace(planned, flight=to_nearer, reference=moved), moved.end):
                    return replace(way, flight=flight, history="faulty", highway=_left_at(planned.highway, now))
        return replace(planned, history="faulty")

    def fresh_start(self, planned: FlightPlan, place: tuple[float, float, float], now: int) -> Reference | None:
        """A way from rest, at the free point nearest to `place`, to where the flight was going to land."""
        *stop, height = place
        level = self.router.obstacles(planned.flight.vehicle, self.closures).at(height)
        if shapely.intersects_xy(level.blocked, *stop):
            _, stop = _way_out(level, stop).tolist()
        at_rest = Motion(np.array([[*stop, height]]), np.zeros((1, 2)))
        goal = tuple(planned.reference.points[-1, XY].tolist())
        restarted = replace(planned.reference, start=now, phases=Phases(0, 0, 0, 0))
        return self._onward(replace(planned.flight, destination=goal), restarted, at_rest)

    def _changes_of_altitude(self, planned: FlightPlan, row: int) -> Iterator[Reference]:
        """The reference until it has moved, from `row` on, to each other altitude that is free: lower ones first."""
        old = planned.reference
        tracker = self.router.trackers[planned.flight.vehicle]
        obstacles = self.router.obstacles(planned.flight.vehicle, self.closures)
        height = old.points[row, Z]
        others = set(self.reservations.policy.altitudes_m) - {height}
        for other in sorted(others, key=lambda each: (each > height, abs(each - height))):
            end = row + math.ceil(abs(other - height) / tracker.vehicle.climb_rate_m_s)
            points = old.points[: end + 1].copy()
            places = points[row:, XY]
            if end > old.phases.descent or not obstacles.at(min(height, other)).clears(places):
                continue
            if not all(_can_change_height(obstacles, place, height, other, tracker.max_speed_m_s) for place in places):
                continue
            points[row:, Z] = np.linspace(height, other, end - row + 1)
            if self.reservations.is_free(tracker, old.start + row, points[row:]):
                yield cut_short(old, Motion(points, old.velocities[: end + 1]))

    def _stop(self, planned: FlightPlan, row: int) -> Motion | None:
        """The old reference up to `row`, then a straight stop, and then the shortest way out of any closure."""
        old, vehicle = planned.reference, planned.flight.vehicle
        tracker = self.router.trackers[vehicle]
        place = old.points[row, XY]
        height = old.points[row, Z]
        velocity = old.velocities[row]
        lasting = self.router.obstacles(vehicle).at(height)

        seconds = math.ceil(math.hypot(*velocity) / tracker.max_accel_m_s2)
        velocities = velocity * np.linspace(1, 0, seconds + 1)[:, None]
        braking = place + np.cumsum((velocities[:-1] + velocities[1:]) / 2, axis=0)
        if seconds and not lasting.clears(np.vstack([place, braking])):
            return None
        motion = Motion(old.points[: row + 1], old.velocities[: row + 1]).then(braking, velocities[1:])

        stop = motion.points[-1, XY]
        with_closures = self.router.obstacles(vehicle, self.closures).at(height)
        if not shapely.intersects_xy(with_closures.blocked, *stop):
            return motion
        way = _way_out(with_closures, stop)
        course = find_course(way, lasting, self.router.cost_map, tracker) if lasting.misses(way) else None
        return motion.then(course.points[1:], course.velocities[1:]) if course else None

    def _onward(self, flight: Flight, old: Reference, motion: Motion) -> Reference | None:
        """A motion that ends at rest, continued to the flight's destination: at the same altitude, if it can be."""
        stop = tuple(motion.points[-1, XY].tolist())
        height = float(motion.points[-1, Z])
        stopped = old.start + len(motion.points) - 1
        mid_air = Pad(height, shelter=0.0, ceiling=math.inf, trouble="")
        options = self.router.options(replace(flight, origin=stop), self.closures, mid_air)
        if isinstance(options, str):
            return None
        obstacles = self.router.obstacles(flight.vehicle, self.closures)
        for option in sorted(options, key=lambda each: each.altitude != height):
            if not _can_change_height(obstacles, stop, height, option.altitude) or option.course is None:
                continue
            rest = option.reference(stopped, option.course)
            spare = min(_LONGEST_HOVER_S, option.endurance_s - (rest.end - old.start))
            hover = self.reservations.first_free(rest, option.tracker, math.floor(spare))
            if hover is None:
                continue
            if self.reservations.is_free(option.tracker, stopped, np.tile(motion.points[-1], (hover + 1, 1))):
                return _spliced(old, motion, hover, rest)
        return None


def _spliced(old: Reference, motion: Motion, hover: int, rest: Reference) -> Reference:
    """A motion from the old take-off, a hover of so many seconds at its end, and then the `rest` of the flight."""
    offset = len(motion.points) - 1 + hover
    return Reference(
        start=old.start,
        points=np.vstack([motion.points, np.tile(motion.points[-1], (hover, 1)), rest.points[1:]]),
        velocities=np.vstack([motion.velocities, np.zeros((hover, 2)), rest.velocities[1:]]),
        phases=Phases(
            cruise=old.phases.cruise,
            descent=rest.phases.descent + offset,
            hold=rest.phases.hold + offset,
            landing=rest.phases.landing + offset,
        ),
        shelters=Shelters(old.shelters.origin, rest.shelters.destination),
    )


def _left_at(highway: OnHighway | None, t: int) -> OnHighway | None:
    """A flight's time on the highways, if it leaves them at `t` at the latest."""
    return OnHighway(highway.enters, min(highway.leaves, t)) if highway and highway.enters < t else None


def _way_out(level: Level, point: Sequence[float] | NDArray) -> NDArray:
    """The shortest line from a blocked point to the open."""
    rim = grow(level.shapes, level.distances + _WAY_OUT_M).boundary
    return shapely.get_coordinates(shapely.shortest_line(shapely.Point(point), rim))


def _can_change_height(obstacles: Obstacles, point: Point | NDArray, a: float, b: float, margin: float = 0.0) -> bool:
    """Whether nothing lies between two clear heights. Buildings stand on the ground, so only a zone could."""
    zones = obstacles.airspace.zones
    near = zones.tree.query(shapely.Point(point), "dwithin", obstacles.radius_m + margin)
    return not ((zones.lower[near] - ZONE_HEADROOM_M <= max(a, b)) & (zones.upper[near] >= min(a, b))).any()
