"""The ways in which one flight could fly if it were alone: one for each usable altitude."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, partial
from itertools import takewhile

import numpy as np
from numpy.typing import NDArray

from utm.model import Flight, Reference, Tracker
from utm.model.geometry import Point, Z
from utm.routing.aim import Aim, Cruise
from utm.routing.airspeed import is_layered, mean_speed, why_too_windy
from utm.routing.barriers import STEEP_GROUND, UNKNOWN_GROUND
from utm.routing.course import Course, is_trackable, least_duration
from utm.routing.level import Level
from utm.routing.lines import leg_lengths
from utm.routing.obstacles import Obstacles
from utm.routing.pads import Pad
from utm.routing.profile import build_reference, columns
from utm.routing.ramps import ramp

_SHORTEST_TRIP_M = 1.0
# What a detour is expected to cost at least. It lets a clear altitude be tried before a blocked one is repaired.
_DETOUR_S = 6


@dataclass(frozen=True, eq=False)
class Option:
    """One altitude at which a flight could cruise, with what it must go round there.

    `least_s` is a hopeful duration. `find` gives the course, and is called only when that is asked for: most altitudes
    are never needed. Without an `aim`, the cruise is level.
    """

    altitude: float
    level: Level
    origin: Point
    pads: tuple[Pad, Pad]
    tracker: Tracker
    least_s: float
    find: Callable[[], Course | None] = field(repr=False)
    aim: Aim | None = field(default=None, repr=False)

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
        """The first points of any of its references, which are known without the course.

        Within a band the top of the climb is not, so they end at the pad's shelter.
        """
        pad, _ = self.pads
        top = pad.shelter if self.aim else self.altitude
        heights = ramp(pad.height, top, self.tracker)
        points = np.full((len(heights), 3), (*self.origin, pad.height))
        points[:, Z] = heights
        return points

    def heights(self, course: Course) -> NDArray | None:
        """The true height at each second of a course, or None if the band and the map leave none that can be flown."""
        return self.aim.heights(course) if self.aim else np.full(len(course.points), float(self.altitude))

    def reference(self, start: int, course: Course) -> Reference:
        """The reference, pad to pad, that takes off at `start` and cruises along a course that it `admits`."""
        heights = self.heights(course)
        if heights is None:
            raise ValueError("This course cannot be flown within the band. Ask `admits` first.")
        return build_reference(start, Cruise(course, heights), self.pads, self.tracker, self.aim)

    def admits(self, course: Course) -> bool:
        """The exact check of everything but other traffic."""
        if not (is_trackable(course, self.tracker) and self.level.clears(course.points)):
            return False
        heights = self.heights(course)
        return heights is not None and Cruise(course, heights).is_flyable(self.tracker)


def list_options(
    flight: Flight,
    altitudes: Sequence[float],
    obstacles: Obstacles,
    guide_at: Callable[[Level], NDArray],
    find_course: Callable[[NDArray, Level], Course | None],
    tracker: Tracker,
    start: Pad | None = None,
) -> list[Option] | str:
    """A flight's options, quickest first, or the reason why its pads or the wind allow none.

    Args:
        guide_at: Gives the flight's rough route at a level.
        find_course: Gives a flyable course near a guide that clears a level, or None.
        start: Stands in for the origin's pad when a flight goes on from a point in the air.
    """
    if math.dist(flight.origin, flight.destination) < _SHORTEST_TRIP_M:
        return "The origin and the destination are the same place. Check the flight's coordinates."
    pads = start or obstacles.pad(flight.origin), obstacles.pad(flight.destination)
    in_band = cache(lambda: guide_at(obstacles.to_go_round(altitudes[0])))
    drawing = _Drawing((lambda level: in_band()) if obstacles.band else guide_at, find_course, tracker)

    options, objections, windy = [], [], []
    cruise_s: dict[tuple[int, float], float] = {}
    for altitude in altitudes:
        level = obstacles.to_go_round(altitude)
        if objection := pad_objection(flight, altitude, obstacles, start):
            objections.append(objection)
            continue
        guide = drawing.guide(level)
        if too_windy := why_too_windy(guide, altitude, tracker):
            windy.append(too_windy)
            continue
        key = id(guide), altitude if is_layered(tracker) else 0
        if key not in cruise_s:
            cruise_s[key] = least_duration(leg_lengths(guide).sum(), mean_speed(guide, altitude, tracker), tracker)
        first, last = (min(max(pad.ground + altitude, pad.shelter), pad.ceiling) for pad in pads)
        detour = 0 if level.misses(guide) else _DETOUR_S
        least = cruise_s[key] + (columns(first, last, pads, tracker).seconds + detour)
        options.append(option_at(altitude, flight, pads, obstacles, tracker, least, drawing.course_for))
    if not options:
        return windy[0] if windy else objections[-1]()
    options.sort(key=lambda option: option.least_s)
    drawing.levels = list(dict.fromkeys(option.level for option in options))
    return options


def option_at(
    altitude: float,
    flight: Flight,
    pads: tuple[Pad, Pad],
    obstacles: Obstacles,
    tracker: Tracker,
    least_s: float,
    course_for: Callable[[Aim], Course | None],
) -> Option:
    """A flight's option at an altitude. `course_for` is called once its course is needed."""
    origin, destination = pads
    aim = Aim(altitude, obstacles, tracker, (origin.ceiling, destination.ceiling))
    level = obstacles.to_go_round(altitude)
    find = partial(course_for, aim)
    return Option(altitude, level, flight.origin, pads, tracker, least_s, find, None if aim.is_level else aim)


class _Drawing:
    """One flight's guide and course at each level, each worked out when it is first needed.

    A level borrows the course of a quicker one in `levels`, if that goes round the same things and is clear. So no
    course depends on which others were asked for, and any process draws the same.
    """

    def __init__(
        self,
        guide_at: Callable[[Level], NDArray],
        find_course: Callable[[NDArray, Level], Course | None],
        tracker: Tracker,
    ) -> None:
        self.levels: list[Level] = []
        self._guide_at = guide_at
        self._find_course = find_course
        self._tracker = tracker
        self._guides: dict[Level, NDArray] = {}
        self._met: dict[Level, frozenset[int]] = {}
        self._courses: dict[Level, Course | None] = {}

    def guide(self, level: Level) -> NDArray:
        if level not in self._guides:
            self._guides[level] = self._guide_at(level)
        return self._guides[level]

    def course_for(self, aim: Aim) -> Course | None:
        cruise = aim.find(self._course)
        return cruise.course if cruise else None

    def _in_the_way(self, level: Level) -> frozenset[int]:
        if level not in self._met:
            self._met[level] = level.in_the_way(self.guide(level))
        return self._met[level]

    def _course(self, level: Level) -> Course | None:
        if level not in self._courses:
            self._courses[level] = self._borrowed(level) or self._drawn(level)
        return self._courses[level]

    def _borrowed(self, level: Level) -> Course | None:
        quicker = list(takewhile(lambda other: other is not level, self.levels))
        for other in reversed(quicker):
            if self.guide(other) is self.guide(level) and self._in_the_way(other) == self._in_the_way(level):
                course = self._course(other)
                return course if course and level.clears(course.points) else None
        return None

    def _drawn(self, level: Level) -> Course | None:
        course = self._find_course(self.guide(level), level)
        return course if course and is_trackable(course, self._tracker) else None


def pad_objection(
    flight: Flight, altitude: float, obstacles: Obstacles, start: Pad | None = None
) -> Callable[[], str] | None:
    """If a pad rules the altitude out, a function that words why."""
    pads = start or obstacles.pad(flight.origin), obstacles.pad(flight.destination)
    for end, point, pad in zip(("origin", "destination"), (flight.origin, flight.destination), pads, strict=True):
        if pad.ceiling < math.inf and obstacles.lowest_cruise(point, altitude) >= pad.ceiling:
            return partial("The {} pad {}".format, end, pad.trouble)
        if obstacles.to_go_round(altitude).holds(point):
            return partial(_hemmed_in, end, point, altitude, obstacles)
        if obstacles.band is None and obstacles.vertical_m and altitude <= pad.shelter:
            return partial(_too_low, pad)
    return None


def _too_low(pad: Pad) -> str:
    return (
        "The vehicle's error in height leaves it no room over the ground. "
        f"Add an altitude of at least {math.floor(pad.shelter) + 1} m to policy.altitudes_m."
    )


def _hemmed_in(end: str, point: tuple[float, float], altitude: float, obstacles: Obstacles) -> str:
    name, gap, needed = obstacles.to_go_round(altitude).nearest(point)
    if name == UNKNOWN_GROUND:
        return f"The {end} pad is on or beside {name}. Add a terrain layer that covers it."
    if name == STEEP_GROUND:
        return (
            f"The {end} pad is on or beside {name}. Move the pad, widen the band from policy.min_height_m to "
            "max_height_m, or plan for less wind."
        )
    place = f"{gap:.0f} m from" if gap else "on"
    highest = obstacles.band.highest if obstacles.band else altitude
    reason = (
        f"The {end} pad is {place} {name}, and a flight at {highest:g} m must keep "
        f"{math.ceil(1.02 * needed + 1)} m from it. Move the pad"
    )
    lowest = obstacles.lowest_altitude(point)
    if lowest <= highest:
        return f"{reason}, or plan for less wind."
    if obstacles.band:
        return f"{reason}, or raise policy.max_height_m to {math.ceil(lowest)} m."
    return f"{reason}, or add an altitude of at least {math.ceil(lowest)} m to policy.altitudes_m."
