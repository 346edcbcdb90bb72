"""A cruise with its climb and descent: a whole reference, pad to pad."""

from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.model import Reference, Tracker
from utm.model.geometry import X, Y, Z
from utm.model.plan import Phases, Shelters
from utm.routing.aim import Aim, Cruise
from utm.routing.pads import Pad
from utm.routing.ramps import ramp


class Columns(NamedTuple):
    """The height after each second of the climb, the descent to the shelter, the hold there and the landing."""

    climb: NDArray
    descent: NDArray
    hold: NDArray
    landing: NDArray

    @property
    def seconds(self) -> int:
        """How long they take together."""
        return sum(map(len, self))


@lru_cache(maxsize=64)
def columns(first: float, last: float, pads: tuple[Pad, Pad], tracker: Tracker) -> Columns:
    """The parts of a flight between two pads that are not its cruise, which begins and ends at these true heights."""
    origin, destination = pads
    return Columns(
        climb=ramp(origin.height, first, tracker)[1:],
        descent=ramp(last, destination.shelter, tracker)[1:],
        hold=np.full(tracker.settle_s, destination.shelter),
        landing=ramp(destination.shelter, destination.height, tracker)[1:],
    )


def build_reference(start: int, cruise: Cruise, pads: tuple[Pad, Pad], tracker: Tracker, aim: Aim | None) -> Reference:
    """The reference that takes off at `start`, climbs straight up, flies a cruise, and lands straight down."""
    origin, destination = pads
    course = cruise.course
    climb, descent, hold, landing = columns(float(cruise.heights[0]), float(cruise.heights[-1]), pads, tracker)
    phases = Phases(*accumulate([len(climb), course.duration, len(descent), len(hold)]))
    heights = np.concatenate([[origin.height], climb, cruise.heights[1:], descent, hold, landing])
    points, velocities = _between_pads(course.points, course.velocities, heights, phases.cruise)
    shelters = Shelters(origin.shelter, destination.shelter)
    return Reference(start, points, velocities, phases, shelters, None if aim is None or aim.is_level else aim.altitude)


@compiled
def _between_pads(places: NDArray, moves: NDArray, heights: NDArray, climb_s: int) -> tuple[NDArray, NDArray]:
    """A flight's points and velocities, if it rests over its pads before and after a course of `places` and `moves`."""
    points = np.empty((len(heights), 3))
    velocities = np.empty((len(heights), 2))
    for second in range(len(heights)):
        row = min(max(second - climb_s, 0), len(places) - 1)
        points[second, Z] = heights[second]
        for axis in X, Y:
            points[second, axis] = places[row, axis]
            velocities[second, axis] = moves[row, axis]
    return points, velocities
