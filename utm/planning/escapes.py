"""The ways in which a flight in the air can get out of harm's way: stepping aside on course, or coming to rest."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Closure, Mode, Reference, Traffic
from utm.model.geometry import XY, Z
from utm.planning.hazards import Threat, gap_to
from utm.planning.onward import Onward
from utm.planning.stopping import Stop, climb_before, stop_together
from utm.planning.surroundings import Surroundings
from utm.reservations.sidestep import SMOOTHING_S, Rows, Sidestep, side_speed
from utm.routing.aim import fitted
from utm.routing.course import at_altitude
from utm.routing.envelope import can_fly, is_flyable, lasts
from utm.routing.level import grow

# Seconds after the news at which to try braking.
_BRAKE_AFTER_S = (0, 6, 15, 30, 60)
# A stop is left for another place if a hazard comes there within this long.
LONGEST_WAIT_S = 300
# A flight that leaves a closure goes this much further than it must, in one of so many directions.
_WAY_OUT_M = 5.0
_BEARINGS = 8
# A sidestep's window is this many times as wide as the distance to be kept, and lasts at most this long.
_WINDOW_WIDTH = 1.8
_LONGEST_SIDESTEP_S = 600


class Escapes:
    """Finds one flight its escapes. Each keeps to the vehicle's limits, and clears the lasting map."""

    def __init__(self, surroundings: Surroundings, onward: Onward) -> None:
        self._around = surroundings
        self._onward = onward
        self._tracker = surroundings.tracker
        hazards = surroundings.hazards
        self._sidestep = Sidestep(
            surroundings.reservations, surroundings.obstacles(), hazards.closures, hazards.traffic, self._tracker
        )

    def sidesteps(self, old: Reference) -> Iterator[Reference]:
        """The reference with a swerve or a change of height round the aircraft that it meets. It loses no time."""
        threats = self._around.threats(old)
        if not threats or any(isinstance(threat.hazard, Closure) for threat in threats):
            return
        width, lead = self._window_for(threats)
        seconds = np.concatenate([threat.seconds for threat in threats]) - old.start
        first = max(seconds.min() - lead, self._around.now - old.start, old.phases.cruise)
        last = min(seconds.max() + lead, old.phases.descent)
        if not first <= seconds.min() <= seconds.max() < last <= first + _LONGEST_SIDESTEP_S:
            return
        rows = slice(first, last + 1)
        for way in self._sidestep.beside(Rows(old.points[rows], old.velocities[rows]), old.start + first, width):
            if self._is_flyable(way):
                new = replace(old, points=old.points.copy(), velocities=old.velocities.copy())
                new.points[rows], new.velocities[rows] = way
                if can_fly(new, self._tracker) and lasts(new, self._tracker):
                    yield new

    def stops(self, old: Reference, held: Stop | None = None) -> Iterator[Stop]:
        """Stops of a reference, the likeliest first. `held` is one that it is known to be able to make."""
        now = self._around.now
        top_of_climb = old.start + old.phases.cruise
        times = dict.fromkeys([now, *(max(now, top_of_climb) + wait for wait in _BRAKE_AFTER_S)])
        plain = [held] if held else []
        for t in times:
            if t < old.end:
                plain += stop_together([old], [self._tracker], t)
        plain = [stop for stop in plain if stop is held or self._around.stop_clears_map(stop)]
        yield from plain
        soonest = [stop for stop in plain if stop.stage == Mode.CRUISE][:2]
        for way_off in self._at_other_heights, self._out_of_closures, self._away_from_aircraft:
            for stop in soonest:
                yield from (moved for moved in way_off(stop) if can_fly(moved.reference, self._tracker))

    def _at_other_heights(self, stop: Stop) -> Iterator[Stop]:
        """The stop with a change of altitude while it brakes, which takes it out of the way of those behind."""
        if stop.leaves_plan < stop.reference.start + stop.reference.phases.cruise:
            return
        for other in self._around.other_heights(stop.position)[:4]:
            moved = stop.at_height(other, self._tracker)
            if self._around.stop_clears_map(moved):
                yield moved

    def _out_of_closures(self, stop: Stop) -> Iterator[Stop]:
        """The stop followed by a dash out of the closures that it lies in, by the shortest ways first."""
        shapes = [threat.hazard.shape for threat in self._threats_at(stop) if isinstance(threat.hazard, Closure)]
        if not shapes:
            return
        place = stop.position[XY]
        closed = grow(np.array(shapes), np.full(len(shapes), self._tracker.radius_m + _WAY_OUT_M))
        obstacles = self._around.obstacles()
        level = obstacles.to_go_round(float(stop.position[Z]))
        above_ground = (stop.position[Z] - obstacles.airspace.ground_at(stop.position[None])).item()
        climb = climb_before(stop.reference, stop.reference.duration)
        for exit_ in _exits(closed, place):
            course = self._onward.course(np.array([place, exit_]), level)
            if course is None:
                continue
            course = at_altitude(course, above_ground, self._tracker)
            points = np.insert(course.points, Z, stop.position[Z], axis=1)
            dash = fitted(points, course.velocities, climb, obstacles, self._tracker)
            if dash is not None:
                yield stop.then(dash, course.velocities)

    def _away_from_aircraft(self, stop: Stop) -> Iterator[Stop]:
        """The stop followed by a move out of the way of the aircraft that will pass through it."""
        threats = [threat for threat in self._threats_at(stop) if isinstance(threat.hazard, Traffic)]
        if not threats:
            return
        width, lead = self._window_for(threats)
        start = stop.reference.end
        first_met = min(int(threat.seconds.min()) for threat in threats)
        last_met = max(int(threat.seconds.max()) for threat in threats)
        seconds = max(min(last_met, first_met + lead) - start + SMOOTHING_S, 3 * SMOOTHING_S)
        for way in self._sidestep.away(stop.position, start, seconds, width):
            if self._is_flyable(way):
                yield stop.then(*way)

    def _threats_at(self, stop: Stop) -> list[Threat]:
        return self._around.hazards.threats(stop.reference.end, stop.hover(LONGEST_WAIT_S), self._tracker.margin)

    def _window_for(self, threats: list[Threat]) -> tuple[float, int]:
        """The half-width of a window in which to pass some aircraft, and the seconds that crossing it takes."""
        aircraft = [threat.hazard for threat in threats if isinstance(threat.hazard, Traffic)]
        widest = max(gap_to(each, self._around.policy, self._tracker.margin).horizontal for each in aircraft)
        width = _WINDOW_WIDTH * widest
        return width, int(width / side_speed(self._tracker)) + 2 * SMOOTHING_S

    def _is_flyable(self, way: Rows) -> bool:
        return is_flyable(way.points, way.velocities, self._tracker) and self._around.clears_map(way.points)


def _exits(region: shapely.Geometry, place: NDArray) -> list[NDArray]:
    """Points on a region's rim, nearest first: the nearest of all to a place in it, and the first each way."""
    here = shapely.Point(place)
    rim = region.boundary
    angles = 2 * np.pi * np.arange(_BEARINGS) / _BEARINGS
    far = place + rim.hausdorff_distance(here) * np.column_stack([np.cos(angles), np.sin(angles)])
    rays = shapely.linestrings(np.stack([np.broadcast_to(place, far.shape), far], axis=1))
    crossings = [rim, *(each for each in shapely.intersection(rim, rays) if not each.is_empty)]
    exits = [shapely.get_coordinates(shapely.shortest_line(here, each))[-1] for each in crossings]
    return sorted(exits, key=lambda each: float(np.hypot(*(each - place))))
