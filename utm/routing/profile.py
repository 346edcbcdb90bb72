"""A cruise with its climb and descent: a whole reference, pad to pad."""

import math
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled
from utm.model import Reference, Tracker
from utm.routing.course import Course
from utm.routing.obstacles import Pad


def vertical_seconds(altitude: float, pads: tuple[Pad, Pad], tracker: Tracker) -> tuple[int, int, int, int]:
    """How long the climb, the descent to the shelter, the hold there and the landing take."""
    origin, destination = pads
    heights = altitude - origin.height, altitude - destination.shelter, destination.shelter - destination.height
    climb, descent, landing = (math.ceil(abs(height) / tracker.vehicle.climb_rate_m_s) for height in heights)
    return climb, descent, tracker.settle_s, landing


def build_reference(start: int, course: Course, altitude: float, pads: tuple[Pad, Pad], tracker: Tracker) -> Reference:
    climb, *down = vertical_seconds(altitude, pads, tracker)
    cruise, descent, hold, landing, end = accumulate([climb, course.duration, *down])
    seconds, shelter = np.arange(end + 1), pads[1].shelter
    heights = np.interp(
        seconds,
        [0, cruise, descent, hold, landing, end],
        [pads[0].height, altitude, altitude, shelter, shelter, pads[1].height],
    )
    rows, points = np.minimum(np.maximum(seconds - climb, 0), course.duration), np.empty((end + 1, 3))
    points[:, :2], points[:, 2] = course.points.take(rows, axis=0), heights
    return Reference(
        start,
        points,
        course.velocities.take(rows, axis=0),
        (cruise, descent, hold, landing),
        (pads[0].shelter, pads[1].shelter),
    )


def is_trackable(course: Course, tracker: Tracker) -> bool:
    """Whether the course keeps to the speed and acceleration that the tracking bound assumes."""
    speed, accel = _extremes(course.velocities)
    return bool(speed <= tracker.max_speed_m_s and accel <= tracker.max_accel_m_s2)


@compiled
def _extremes(velocities: NDArray) -> tuple[float, float]:
    """The greatest speed, and its greatest change in a second. NaN carries through, and so fails any limit."""
    east, north = velocities[:, 0], velocities[:, 1]
    changes = (east[1:] - east[:-1]) ** 2 + (north[1:] - north[:-1]) ** 2
    return np.sqrt((east**2 + north**2).max()), np.sqrt(changes.max())
