"""A new way for a flight that is already in the air: brake, perhaps hover and change altitude, and go on.

The new reference continues the old one in position and velocity, so the tracking bound holds throughout.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Closure, Flight, FlightPlan, Reference, Tracker
from utm.model.flight import Point
from utm.planning.router import Closures, Router
from utm.reservations import Reservations
from utm.routing.level import Level, grow
from utm.routing.obstacles import ZONE_HEADROOM_M, Obstacles, Pad
from utm.routing.router import find_course

# Seconds after the news at which to try braking, and the longest hover.
_BRAKE_AFTER_S, _LONGEST_HOVER_S = (0, 6, 15, 30, 60), 120
_WAY_OUT_M = 3.0
Motion = tuple[NDArray, NDArray]


def exposure(reference: Reference, closures: Sequence[Closure], radius: float, now: float) -> int:
    """For how many seconds from `now` a vehicle that follows the reference might be inside a closure in force."""
    seconds, points = reference.start + np.arange(reference.duration), reference.points
    low, high = np.minimum(points[:-1, 2], points[1:, 2]), np.maximum(points[:-1, 2], points[1:, 2])
    total = 0
    for closure in closures:
        rows = np.flatnonzero(
            (seconds + 1 >= max(closure.opens, now + 1))
            & (seconds <= closure.closes)
            & (high >= closure.lower)
            & (low <= closure.upper)
        )
        if len(rows) and closure.shape.dwithin(shapely.linestrings(points[rows[0] : rows[-1] + 2, :2]), radius):
            legs = shapely.linestrings(np.stack([points[rows, :2], points[rows + 1, :2] + 1e-9], axis=1))
            total += int(shapely.dwithin(closure.shape, legs, radius).sum())
    return total


def diversions(
    planned: FlightPlan, now: int, closures: Closures, router: Router, reservations: Reservations
) -> Iterator[FlightPlan]:
    """Plans that keep to the old one until `now` and conflict with no reservation: to the destination, else home."""
    flight, old = planned.flight, planned.reference
    lasting, tracker = router.obstacles(flight.vehicle), router.trackers[flight.vehicle]
    rows = sorted({max(now - old.start, old.phases[0]) + wait for wait in _BRAKE_AFTER_S})
    for goal in flight.destination, flight.origin:
        for row in (row for row in rows if row <= old.phases[1]):
            motion = _braked(old, row, lasting, tracker)
            if motion is not None:
                motion = _out_of(motion, closures, router, flight, tracker)
            first = max(now - old.start, 0)
            if motion is None or not reservations.is_free(tracker, old.start + first, motion[0][first:]):
                continue
            if reference := _onward(replace(flight, destination=goal), old, motion, closures, router, reservations):
                home = goal != flight.destination
                yield replace(
                    planned,
                    reference=reference,
                    history="returned" if home else "diverted",
                    highway=left_at(planned.highway, old.start + row),
                )


def way_down(
    planned: FlightPlan, now: int, closures: Closures, router: Router, reservations: Reservations
) -> FlightPlan:
    """A faulty flight leaves its altitude as soon as another is free, and lands at the nearer of its two pads.

    It changes height on its course, since those behind it could not stop in time. With no way out, it flies on.
    """
    flight, old, tracker = planned.flight, planned.reference, router.trackers[planned.flight.vehicle]
    obstacles, first = router.obstacles(flight.vehicle, closures), max(now - old.start, old.phases[0])
    nearer, further = sorted(
        (flight.origin, flight.destination), key=lambda pad: math.dist(pad, old.points[min(first, old.duration), :2])
    )
    for row in range(first, min(first + _LONGEST_HOVER_S, old.phases[1]), 2):
        height = old.points[row, 2]
        for other in sorted(
            set(reservations.policy.altitudes_m) - {height}, key=lambda each: (each > height, abs(each - height))
        ):
            end = row + math.ceil(abs(other - height) / tracker.vehicle.climb_rate_m_s)
            points = old.points[: end + 1].copy()
            if end > old.phases[1] or not obstacles.at(min(height, other)).clears(points[row:, :2]):
                continue
            if not all(
                _can_change_height(obstacles, point[:2], height, other, tracker.max_speed_m_s) for point in points[row:]
            ):
                continue
            points[row:, 2] = np.linspace(height, other, end - row + 1)
            moved = replace(
                old, points=points, velocities=old.velocities[: end + 1], phases=(old.phases[0], end, end, end)
            )
            if not reservations.is_free(tracker, old.start + row, points[row:]):
                continue
            ways = diversions(
                replace(planned, flight=replace(flight, destination=nearer, origin=further), reference=moved),
                old.start + end,
                closures,
                router,
                reservations,
            )
            if way := next(ways, None):
                return replace(way, flight=flight, history="faulty", highway=left_at(planned.highway, now))
    return replace(planned, history="faulty")


def fresh_start(
    planned: FlightPlan,
    place: tuple[float, float, float],
    now: int,
    closures: Closures,
    router: Router,
    reservations: Reservations,
) -> Reference | None:
    """From rest at the free point nearest to `place`, to where the flight was going to land."""
    old, (*stop, height) = planned.reference, place
    level = router.obstacles(planned.flight.vehicle, closures).at(height)
    if shapely.intersects_xy(level.blocked, *stop):
        stop = _way_out(level, stop)[1].tolist()
    motion, goal = (np.array([[*stop, height]]), np.zeros((1, 2))), tuple(old.points[-1, :2].tolist())
    at_rest = replace(old, start=now, phases=(0, 0, 0, 0))
    return _onward(replace(planned.flight, destination=goal), at_rest, motion, closures, router, reservations)


def left_at(highway: tuple[int, int] | None, t: int) -> tuple[int, int] | None:
    return (highway[0], min(highway[1], t)) if highway and highway[0] < t else None


def _braked(old: Reference, row: int, obstacles: Obstacles, tracker: Tracker) -> Motion | None:
    """The old reference up to `row`, then a straight stop."""
    point, velocity = old.points[row], old.velocities[row]
    seconds = math.ceil(math.hypot(*velocity) / tracker.max_accel_m_s2)
    velocities = velocity * np.linspace(1, 0, seconds + 1)[:, None]
    ahead = point[:2] + np.cumsum((velocities[:-1] + velocities[1:]) / 2, axis=0)
    if seconds and not obstacles.at(point[2]).clears(np.vstack([point[:2], ahead])):
        return None
    return _joined((old.points[: row + 1], old.velocities[: row + 1]), ahead, velocities[1:])


def _out_of(motion: Motion, closures: Closures, router: Router, flight: Flight, tracker: Tracker) -> Motion | None:
    """Adds the shortest way out, if the stop is inside a closure."""
    *stop, height = motion[0][-1]
    level = router.obstacles(flight.vehicle, closures).at(height)
    if not shapely.intersects_xy(level.blocked, *stop):
        return motion
    way = _way_out(level, stop)
    lasting = router.obstacles(flight.vehicle).at(height)
    course = find_course(way, lasting, router.cost_map, tracker) if lasting.misses(way) else None
    return _joined(motion, course.points[1:], course.velocities[1:]) if course else None


def _way_out(level: Level, point: Sequence[float]) -> NDArray:
    rim = grow(level.shapes, level.distances + _WAY_OUT_M).boundary
    return shapely.get_coordinates(shapely.shortest_line(shapely.Point(point), rim))


def _joined(motion: Motion, ahead: NDArray, velocities: NDArray) -> Motion:
    level = np.column_stack([ahead, np.full(len(ahead), motion[0][-1, 2])])
    return np.vstack([motion[0], level]), np.vstack([motion[1], velocities])


def _onward(
    flight: Flight, old: Reference, motion: Motion, closures: Closures, router: Router, reservations: Reservations
) -> Reference | None:
    points, velocities = motion
    stop, height, stopped = tuple(points[-1, :2].tolist()), float(points[-1, 2]), old.start + len(points) - 1
    options = router.options(replace(flight, origin=stop), closures, Pad(height, 0.0, math.inf, ""))
    for option in [] if isinstance(options, str) else sorted(options, key=lambda each: each.altitude != height):
        if not _can_change_height(router.obstacles(flight.vehicle, closures), stop, height, option.altitude):
            continue
        if option.course is None:
            continue
        rest = option.reference(stopped, option.course)
        spare = min(_LONGEST_HOVER_S, option.tracker.vehicle.endurance_s - (rest.end - old.start))
        hover = reservations.first_free(rest, option.tracker, math.floor(spare))
        if hover is None or not reservations.is_free(option.tracker, stopped, points[[-1] * (hover + 1)]):
            continue
        offset = len(points) - 1 + hover
        return Reference(
            old.start,
            np.vstack([points, points[[-1] * hover], rest.points[1:]]),
            np.vstack([velocities, np.zeros((hover, 2)), rest.velocities[1:]]),
            (old.phases[0], rest.phases[1] + offset, rest.phases[2] + offset, rest.phases[3] + offset),
            (old.shelters[0], rest.shelters[1]),
        )
    return None


def _can_change_height(obstacles: Obstacles, point: Point | NDArray, a: float, b: float, margin: float = 0.0) -> bool:
    """Both ends are known to be clear, and buildings stand on the ground, so only a zone can lie between."""
    zones = obstacles.airspace.zones
    near = zones.tree.query(shapely.Point(point), "dwithin", obstacles.radius_m + margin)
    return not ((zones.lower[near] - ZONE_HEADROOM_M <= max(a, b)) & (zones.upper[near] >= min(a, b))).any()
