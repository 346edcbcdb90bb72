"""The way on from a stop in the air: a wait, perhaps another altitude, and a course to a pad.

A closure counts only while it is in force. So a way goes round just those that it would meet, or waits for them to end.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Closure, Mode, Reference
from utm.model.geometry import XY, Point, Z
from utm.model.plan import Phases, Shelters
from utm.planning.stopping import Stop
from utm.planning.surroundings import Surroundings
from utm.routing import Course, Level
from utm.routing.aim import Aim, Cruise
from utm.routing.course import build_course, is_trackable
from utm.routing.detours import clear_path
from utm.routing.envelope import can_fly, seconds_to_spare
from utm.routing.lines import simplified, stations, without_repeats
from utm.routing.pads import Pad
from utm.routing.profile import build_reference

# A way that needs no longer a wait than this is taken without trying further altitudes.
_SHORT_WAIT_S = 15
_MOST_ALTITUDES = 5
_MOST_DETOURS = 4
# A pad is taken as cut off once the map and the closures alone have barred the ways to it from this many stops.
_CUT_OFF_AFTER = 2
# The old route is rejoined this far beyond its nearest point.
_REJOIN_M = 150.0
ROUTE_TOLERANCE_M = 0.5
# The wind has its full strength this far above a pad's shelter. Only from there does a vehicle turn back in a column.
_IN_THE_OPEN_M = 5.0
_SAME_PLACE_M = 1e-3


class Onward:
    """Finds one flight its ways on. It keeps the courses that it has drawn, as several stops may share a place."""

    def __init__(self, surroundings: Surroundings) -> None:
        self._around = surroundings
        self._tracker = surroundings.tracker
        self._courses: dict[tuple[bytes, Level], Course | None] = {}
        self._barred: Counter[tuple[Point, int]] = Counter()

    def is_cut_off(self, goal: Point, patience: int) -> bool:
        """Whether the attempts so far show that there would be no way to a pad even without other aircraft."""
        return self._barred[goal, patience] >= _CUT_OFF_AFTER

    def way(self, stop: Stop, goal: Point, patience: int) -> Reference | None:
        """The whole reference that goes from a stop to a pad, after a hover of at most `patience` seconds.

        From the stop on, it has passed the exact checks against the map, the reservations and the hazards.
        """
        if self.is_cut_off(goal, patience):
            return None
        around = self._around
        stopped = stop.reference.end
        margin = self._tracker.margin
        can_hover = around.clear_delays(stopped, stop.hover(1), patience)
        longest_wait = len(can_hover) if can_hover.all() else int(can_hover.argmin())
        is_barred = bool(
            stop.stage == Mode.CRUISE and around.hazards.open_delays(stopped, stop.hover(1), margin, patience).all()
        )

        best: Reference | None = None
        for rest in self._rests(stop, goal):
            if not can_fly(rest, self._tracker):
                continue
            to_spare = seconds_to_spare(_spliced(stop, 0, rest), self._tracker)
            to_beat = best.end - 1 - rest.end if best else math.inf
            waits = math.floor(min(longest_wait, to_spare, to_beat)) + 1
            clear = around.clear_delays(stopped, rest.points, waits)
            if clear.any():
                best = _spliced(stop, int(clear.argmax()), rest)
                if clear.argmax() <= _SHORT_WAIT_S:
                    return best
            is_barred = is_barred and not around.hazards.open_delays(stopped, rest.points, margin, patience).any()
        if is_barred:
            self._barred[goal, patience] += 1
        return best

    def regardless(self, stop: Stop, wait: int = 0) -> Reference:
        """The whole reference that comes straight down from a stop after so many seconds, whatever is there."""
        return _spliced(stop, wait, self._straight_down(stop, place_of(stop)))

    def course(self, guide: NDArray, level: Level) -> Course | None:
        """A flyable course along a guide that clears a level, or None. Its start may lie in the level's slack."""
        key = guide.tobytes(), level
        if key not in self._courses:
            self._courses[key] = self._draw(guide, level)
        return self._courses[key]

    def _rests(self, stop: Stop, goal: Point) -> Iterator[Reference]:
        """References from a stop to a pad with no wait. Those at the nearest altitudes come first."""
        around = self._around
        obstacles = around.obstacles()
        if math.dist(place_of(stop), goal) < _SAME_PLACE_M:
            turn = self._turning_height(stop)
            if turn < obstacles.pad(goal).ceiling and self._can_move_to(stop, turn):
                yield self._straight_down(stop, goal)
            return
        if stop.stage == Mode.DESCENT and not self._can_climb_again(stop):
            return
        height = (stop.position[Z] - obstacles.airspace.ground_at(stop.position[None])).item()
        altitudes = sorted(around.policy.altitudes_m, key=lambda altitude: abs(altitude - height))
        for altitude in dict.fromkeys([*altitudes[:_MOST_ALTITUDES], max(altitudes)]):
            yield from self._rests_at(stop, goal, altitude, changes_level=False)
        if obstacles.changing_level(altitudes):
            yield from self._rests_at(stop, goal, altitudes[0], changes_level=True)

    def _can_climb_again(self, stop: Stop) -> bool:
        """Whether a descent has stopped in the open, with all of it so far fit to count as cruise."""
        reference = stop.reference
        in_the_open = stop.position[Z] >= reference.shelters.destination + _IN_THE_OPEN_M
        return in_the_open and self._around.clears_map(reference.points[reference.phases.descent :])

    def _can_move_to(self, stop: Stop, height: float) -> bool:
        """Whether no lasting zone lies between a stop and a height straight above or below it."""
        return self._around.obstacles().clears_zones(np.array([stop.position, [*place_of(stop), height]]))

    def _straight_down(self, stop: Stop, goal: Point) -> Reference:
        turn = Cruise(Course(np.array([goal])), np.full(2, self._turning_height(stop)))
        return self._rest(stop, turn, goal, aim=None)

    def _turning_height(self, stop: Stop) -> float:
        """The height from which a stop comes straight down. A climb first goes on into the open."""
        height = float(stop.position[Z])
        if stop.stage != Mode.CLIMB:
            return height
        in_the_open = stop.reference.shelters.origin + _IN_THE_OPEN_M
        return max(height, in_the_open)

    def _rests_at(self, stop: Stop, goal: Point, altitude: float, changes_level: bool) -> Iterator[Reference]:
        """Those for one altitude: the plain one, then ones round the closures met."""
        around = self._around
        guide = _guide(stop, goal)
        in_the_way = replace(around.hazards, closures=around.hazards.closures + around.holds)
        avoided: tuple[Closure, ...] = ()
        for _ in range(_MOST_DETOURS + 1):
            aim = self._aim(goal, altitude, avoided, changes_level)
            if aim is None or self._ends_are_shut(guide, aim, avoided):
                return
            cruise = aim.find(lambda level: self.course(guide, level))
            if cruise is None or not self._can_move_to(stop, cruise.heights[0]):
                return
            rest = self._rest(stop, cruise, goal, aim)
            yield rest
            more = in_the_way.closures_to_avoid(rest, self._tracker.margin, avoided)
            if more == avoided:
                return
            avoided = more

    def _aim(self, goal: Point, altitude: float, closures: tuple[Closure, ...], changes_level: bool) -> Aim | None:
        """The aim of a way round some closures, or None if the zones over the pad rule the altitude out."""
        obstacles = self._around.obstacles(closures)
        if changes_level:
            obstacles = obstacles.changing_level(self._around.policy.altitudes_m) or obstacles
        # A closure over the pad is left to the check in time, as it may have ended by the landing.
        ceiling = self._around.obstacles().pad(goal).ceiling
        if obstacles.band is None and altitude >= ceiling:
            return None
        return Aim(altitude, obstacles, self._tracker, (math.inf, ceiling))

    def _ends_are_shut(self, guide: NDArray, aim: Aim, closures: tuple[Closure, ...]) -> bool:
        """Whether a closure lies over either end, at every height that the aim could take. That spares a drawing."""
        lowest, highest = (aim.altitude, aim.altitude) if aim.is_level else (-math.inf, math.inf)
        ends = shapely.multipoints(guide[[0, -1]])
        in_the_way = (each for each in closures if each.lower <= lowest and highest <= each.upper)
        return any(each.shape.dwithin(ends, self._tracker.radius_m) for each in in_the_way)

    def _draw(self, guide: NDArray, level: Level) -> Course | None:
        if level.covers(*guide[-1]) or not level.clears(guide[[0, 0]]):
            return None
        start = guide[:1]
        if level.covers(*guide[0]):
            guide = np.vstack([level.nearest_open(guide[0]), guide[1:]])
        waypoints = clear_path(guide, level, self._around.router.cost_map)
        if waypoints is None:
            return None
        course = build_course(without_repeats(np.vstack([start, waypoints])), level, self._tracker)
        return course if level.clears(course.points) and is_trackable(course, self._tracker) else None

    def _rest(self, stop: Stop, cruise: Cruise, goal: Point, aim: Aim | None) -> Reference:
        mid_air = Pad(float(stop.position[Z]), shelter=0.0, ceiling=math.inf, trouble="")
        pad = self._around.obstacles().pad(goal)
        below_cruise = replace(pad, shelter=min(pad.shelter, cruise.heights[-1]))
        rest = build_reference(stop.reference.end, cruise, (mid_air, below_cruise), self._tracker, aim)
        return replace(rest, shelters=Shelters(0.0, pad.shelter))


def place_of(stop: Stop) -> Point:
    """Where on the map a stop is."""
    x, y = stop.position[XY].tolist()
    return x, y


def _guide(stop: Stop, goal: Point) -> NDArray:
    """A rough way from a stop to a pad: back on to the old route if that leads there, and otherwise straight."""
    place = stop.position[XY]
    route = stop.route
    if math.dist(route[-1], goal) >= _SAME_PLACE_M:
        return np.array([place, goal])
    along = stations(route)
    distances = np.hypot(*(route - place).T)
    nearest = distances.argmin()
    ahead = route[along > along[nearest] + min(3 * distances[nearest], _REJOIN_M)]
    return without_repeats(simplified(np.vstack([place, ahead, goal]), ROUTE_TOLERANCE_M))


def _spliced(stop: Stop, wait: int, rest: Reference) -> Reference:
    """A stop, a hover of so many seconds there, and then the `rest` of the flight."""
    old = stop.reference
    offset = old.duration + wait
    cruise, descent, hold, landing = (row + offset for row in rest.phases)
    if stop.stage != Mode.CLIMB:
        cruise = old.phases.cruise
    if stop.stage == Mode.DESCENT and rest.length < _SAME_PLACE_M:
        descent = old.phases.descent
    return Reference(
        start=old.start,
        points=np.vstack([stop.held(wait), rest.points[1:]]),
        velocities=np.vstack([old.velocities, np.zeros((wait, 2)), rest.velocities[1:]]),
        phases=Phases(cruise, descent, hold, landing),
        shelters=Shelters(old.shelters.origin, rest.shelters.destination),
        aim=rest.aim if stop.stage == Mode.CLIMB and rest.aim is not None else old.aim,
    )
