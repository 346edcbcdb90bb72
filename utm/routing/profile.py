"""A cruise with its climb and descent: a whole reference, pad to pad."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.model import Reference, Tracker
from utm.model.geometry import XY, X, Y, Z
from utm.model.plan import Phases, Shelters
from utm.routing.course import Course
from utm.routing.obstacles import Pad


class VerticalSeconds(NamedTuple):
    """How long the climb, the descent to the shelter, the hold there and the landing take."""

    climb: int
    descent: int
    hold: int
    landing: int


def vertical_seconds(altitude: float, pads: tuple[Pad, Pad], tracker: Tracker) -> VerticalSeconds:
    """The parts of a flight between two pads that are not its cruise."""
    origin, destination = pads

    def seconds_for(metres: float) -> int:
        return math.ceil(abs(metres) / tracker.vehicle.climb_rate_m_s)

    return VerticalSeconds(
        climb=seconds_for(altitude - origin.height),
        descent=seconds_for(altitude - destination.shelter),
        hold=tracker.settle_s,
        landing=seconds_for(destination.shelter - destination.height),
    )


def build_reference(start: int, course: Course, altitude: float, pads: tuple[Pad, Pad], tracker: Tracker) -> Reference:
    """The reference that takes off at `start`, climbs straight up, flies a course at one altitude, and lands."""
    origin, destination = pads
    takes = vertical_seconds(altitude, pads, tracker)
    phases = Phases(*accumulate([takes.climb, course.duration, takes.descent, takes.hold]))
    end = phases.landing + takes.landing
    heights = origin.height, altitude, altitude, destination.shelter, destination.shelter, destination.height

    seconds = np.arange(end + 1)
    rows = np.minimum(np.maximum(seconds - takes.climb, 0), course.duration)
    points = np.empty((end + 1, 3))
    points[:, XY] = course.points.take(rows, axis=0)
    points[:, Z] = np.interp(seconds, [0, *phases, end], heights)
    velocities = course.velocities.take(rows, axis=0)
    return Reference(start, points, velocities, phases, Shelters(origin.shelter, destination.shelter))


def is_trackable(course: Course, tracker: Tracker) -> bool:
    """Whether the course keeps to the speed and acceleration that the tracking bound assumes."""
    speed, accel = _extremes(course.velocities)
    return bool(speed <= tracker.max_speed_m_s and accel <= tracker.max_accel_m_s2)


@compiled
def _extremes(velocities: NDArray) -> tuple[float, float]:
    """The greatest speed, and its greatest change in a second. NaN carries through, and so fails any limit."""
    east, north = velocities[:, X], velocities[:, Y]
    changes = (east[1:] - east[:-1]) ** 2 + (north[1:] - north[:-1]) ** 2
    return np.sqrt((east**2 + north**2).max()), np.sqrt(changes.max())
