"""The Dubins car: `x' = speed cos(heading) + wind`, likewise y, and `heading' = turn + drift`.

Compiled loops move it by `drive`. Games for the solver take the same motion from `reach.systems.aircraft`.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from numpy.typing import NDArray

import reach
from reach.runtime.compiled import uncounted

# In an array of poses, the column after x and y.
HEADING = 2


class Pose(NamedTuple):
    """A place, and a heading in radians anticlockwise from the x axis."""

    x: float
    y: float
    heading: float


@dataclass(frozen=True)
class Car:
    """The limits of a Dubins car: on its speed, on its rate of turn, and on the wind and its heading's drift."""

    slowest: float
    fastest: float
    turn_rate: float
    wind: float = 0.0
    drift: float = 0.0

    @property
    def system(self) -> reach.System:
        """Its dynamics, with the control (turn rate, speed) and the disturbance (wind x, wind y, drift)."""
        return _system(self)


@cache
def _system(car: Car) -> reach.System:
    return reach.systems.dubins((car.slowest, car.fastest), car.turn_rate, car.wind, car.drift)


@uncounted
def pose_in(row: NDArray) -> Pose:
    """The pose in a row of an array."""
    x, y, heading = row
    return Pose(x, y, heading)


@uncounted
def drive(pose: Pose, speed: float, angle: float, seconds: float, wind: tuple[float, float]) -> Pose:
    """The pose after a short step, in which the car turns steadily through `angle`."""
    wind_x, wind_y = wind
    middle = pose.heading + angle / 2
    x = pose.x + (speed * math.cos(middle) + wind_x) * seconds
    y = pose.y + (speed * math.sin(middle) + wind_y) * seconds
    return Pose(x, y, pose.heading + angle)


@uncounted
def ahead_and_left(east: float, north: float, heading: float) -> tuple[float, float]:
    """A vector as a car with this heading sees it. With the opposite heading, it turns a vector back."""
    cosine, sine = math.cos(heading), math.sin(heading)
    return cosine * east + sine * north, cosine * north - sine * east


@uncounted
def wrapped(angle: float) -> float:
    """The same angle, from -pi to below pi."""
    return (angle + math.pi) % (2 * math.pi) - math.pi


@uncounted
def seen_from(frame: Pose, pose: Pose) -> Pose:
    """A pose in the frame of another, whose x axis points ahead and whose y axis points left."""
    ahead, left = ahead_and_left(pose.x - frame.x, pose.y - frame.y, frame.heading)
    return Pose(ahead, left, wrapped(pose.heading - frame.heading))
