"""The ways in which one flight could fly if it were alone: one for each usable altitude."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Flight, Reference, Tracker
from utm.model.geometry import Point, Z
from utm.routing.course import Course, least_duration
from utm.routing.level import Level
from utm.routing.lines import leg_lengths
from utm.routing.obstacles import Obstacles, Pad
from utm.routing.profile import build_reference, is_trackable, vertical_seconds

_SHORTEST_TRIP_M = 1.0
# What a detour is expected to cost at least. It lets a clear altitude be tried before a blocked one is repaired.
_DETOUR_S = 6


@dataclass(frozen=True, eq=False)
class Option:
    """One altitude at which a flight could cruise, with what stands in the way there.

    `least_s` is a hopeful duration. `find` gives the course, and is called only when that is asked for: most altitudes
    are never needed.
    """

    altitude: float
    level: Level
    origin: Point
    pads: tuple[Pad, Pad]
    tracker: Tracker
    least_s: float
    find: Callable[[], Course | None] = field(repr=False)

    @cached_property
    def course(self) -> Course | None:
        """The course at this altitude, or None if no way leads through."""
        return self.find()

    @property
    def endurance_s(self) -> float:
        """How long the vehicle can stay up."""
        return self.tracker.vehicle.endurance_s

    @property
    def climb(self) -> NDArray:
        """The first points of any of its references, which are known without the course."""
        pad, _ = self.pads
        seconds = vertical_seconds(self.altitude, self.pads, self.tracker).climb
        points = np.full((seconds + 1, 3), (*self.origin, pad.height))
        points[:, Z] += (self.altitude - pad.height) / max(seconds, 1) * np.arange(seconds + 1)
        return points

    def reference(self, start: int, course: Course) -> Reference:
        """The reference, pad to pad, that takes off at `start` and cruises along this course."""
        return build_reference(start, course, self.altitude, self.pads, self.tracker)

    def admits(self, course: Course) -> bool:
        """The exact check of everything but other traffic."""
        return is_trackable(course, self.tracker) and self.level.clears(course.points)


def list_options(
    flight: Flight,
    altitudes: Sequence[float],
    obstacles: Obstacles,
    guide_at: Callable[[Level], NDArray],
    find_course: Callable[[NDArray, Level], Course | None],
    tracker: Tracker,
    start: Pad | None = None,
) -> list[Option] | str:
    """A flight's options, quickest first, or the reason why its pads allow none.

    Args:
        guide_at: Gives the flight's rough route at a level.
        find_course: Gives a flyable course near a guide that clears a level, or None.
        start: Stands in for the origin's pad when a flight goes on from a point in the air.
    """
    if math.dist(flight.origin, flight.destination) < _SHORTEST_TRIP_M:
        return "The origin and the destination are the same place. Check the flight's coordinates."
    pads = start or obstacles.pad(flight.origin), obstacles.pad(flight.destination)
    found: list[tuple[Level, Course]] = []
    met = cache(lambda level: level.in_the_way(guide_at(level)))

    @cache
    def course_at(level: Level) -> Course | None:
        # A course made for another altitude serves here too, if it goes round the same things and is clear.
        guide = guide_at(level)
        alike = (course for other, course in reversed(found) if guide_at(other) is guide and met(other) == met(level))
        course = next(alike, None)
        if course is None or not level.clears(course.points):
            course = find_course(guide, level)
            if course is None or not is_trackable(course, tracker):
                return None
            found.append((level, course))
        return course

    options, objections = [], []
    measured: dict[int, tuple[float, shapely.LineString]] = {}
    for altitude in altitudes:
        level = obstacles.at(altitude)
        if objection := pad_objection(flight, altitude, obstacles, start):
            objections.append(objection)
            continue
        guide = guide_at(level)
        if id(guide) not in measured:
            measured[id(guide)] = least_duration(leg_lengths(guide).sum(), tracker), shapely.linestrings(guide)
        least, line = measured[id(guide)]
        detour = _DETOUR_S if level.meets(line) else 0
        least += sum(vertical_seconds(altitude, pads, tracker)) + detour
        options.append(Option(altitude, level, flight.origin, pads, tracker, least, partial(course_at, level)))
    if not options:
        return objections[-1]()
    return sorted(options, key=lambda option: option.least_s)


def pad_objection(
    flight: Flight, altitude: float, obstacles: Obstacles, start: Pad | None = None
) -> Callable[[], str] | None:
    """If a pad rules the altitude out, a function that words why."""
    pads = start or obstacles.pad(flight.origin), obstacles.pad(flight.destination)
    for end, point, pad in zip(("origin", "destination"), (flight.origin, flight.destination), pads, strict=True):
        if altitude >= pad.ceiling:
            return partial("The {} pad {}".format, end, pad.trouble)
        if obstacles.at(altitude).holds(point):
            return partial(_hemmed_in, end, point, altitude, obstacles)
    return None


def _hemmed_in(end: str, point: tuple[float, float], altitude: float, obstacles: Obstacles) -> str:
    name, gap, needed = obstacles.at(altitude).nearest(point)
    place = f"{gap:.0f} m from" if gap else "on"
    reason = (
        f"The {end} pad is {place} {name}, and a flight at {altitude:g} m must keep "
        f"{math.ceil(1.02 * needed + 1)} m from it. Move the pad"
    )
    lowest = obstacles.lowest_altitude(point)
    if lowest > altitude:
        return f"{reason}, or add an altitude of at least {math.ceil(lowest)} m to policy.altitudes_m."
    return f"{reason}, or plan for less wind."
