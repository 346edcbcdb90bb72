"""A cruise with its climb and descent: a whole reference, pad to pad."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.model import Reference, Tracker
from utm.model.geometry import XY, Z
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
    first, last = cruise.heights[[0, -1]].tolist()
    climb, descent, hold, landing = columns(first, last, pads, tracker)
    phases = Phases(*accumulate([len(climb), course.duration, len(descent), len(hold)]))
    heights = np.concatenate([[origin.height], climb, cruise.heights[1:], descent, hold, landing])

    rows = np.minimum(np.maximum(np.arange(len(heights)) - phases.cruise, 0), course.duration)
    points = np.empty((len(heights), 3))
    points[:, XY] = course.points.take(rows, axis=0)
    points[:, Z] = heights
    velocities = course.velocities.take(rows, axis=0)
    shelters = Shelters(origin.shelter, destination.shelter)
    return Reference(start, points, velocities, phases, shelters, None if aim is None or aim.is_level else aim.altitude)
