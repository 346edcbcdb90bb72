"""A cruise with its climb and descent: a whole reference, pad to pad."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from utm.model import Reference, Tracker
from utm.model.geometry import XY, Z
from utm.model.plan import Phases, Shelters
from utm.routing.aim import Aim, Cruise
from utm.routing.pads import Pad


class VerticalSeconds(NamedTuple):
    """How long the climb, the descent to the shelter, the hold there and the landing take."""

    climb: int
    descent: int
    hold: int
    landing: int


def vertical_seconds(first: float, last: float, pads: tuple[Pad, Pad], tracker: Tracker) -> VerticalSeconds:
    """The parts of a flight between two pads that are not its cruise, which begins and ends at these true heights."""
    origin, destination = pads

    def seconds_for(metres: float) -> int:
        return math.ceil(abs(metres) / tracker.vehicle.climb_rate_m_s)

    return VerticalSeconds(
        climb=seconds_for(first - origin.height),
        descent=seconds_for(last - destination.shelter),
        hold=tracker.settle_s,
        landing=seconds_for(destination.shelter - destination.height),
    )


def build_reference(start: int, cruise: Cruise, pads: tuple[Pad, Pad], tracker: Tracker, aim: Aim | None) -> Reference:
    """The reference that takes off at `start`, climbs straight up, flies a cruise, and lands straight down."""
    origin, destination = pads
    course = cruise.course
    first, last = cruise.heights[[0, -1]].tolist()
    takes = vertical_seconds(first, last, pads, tracker)
    phases = Phases(*accumulate([takes.climb, course.duration, takes.descent, takes.hold]))
    end = phases.landing + takes.landing
    heights = origin.height, first, last, destination.shelter, destination.shelter, destination.height

    seconds = np.arange(end + 1)
    rows = np.minimum(np.maximum(seconds - takes.climb, 0), course.duration)
    points = np.empty((end + 1, 3))
    points[:, XY] = course.points.take(rows, axis=0)
    points[:, Z] = np.interp(seconds, [0, *phases, end], heights)
    points[phases.cruise : phases.descent + 1, Z] = cruise.heights
    velocities = course.velocities.take(rows, axis=0)
    shelters = Shelters(origin.shelter, destination.shelter)
    return Reference(start, points, velocities, phases, shelters, None if aim is None or aim.is_level else aim.altitude)
