"""What happens during a run. Each becomes known to the planner at the whole second `known`."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model.flight import Flight
from utm.model.geometry import Point
from utm.model.terrain import ABOVE_GROUND

FaultKind = Literal["degraded", "lost_link", "fly_away", "fall", "disobey"]


@dataclass(frozen=True, eq=False)
class Closure:
    """A zone that is in force from the second `opens` until `closes`, between the heights `lower` and `upper`.

    Each limit counts from its datum, as those of `Prisms` do.
    """

    name: str
    shape: shapely.Geometry = field(repr=False)
    known: int
    opens: int
    closes: float = math.inf
    lower: float = -math.inf
    upper: float = math.inf
    lower_datum: float = ABOVE_GROUND
    upper_datum: float = ABOVE_GROUND


@dataclass(frozen=True, eq=False)
class Traffic:
    """An aircraft that does not give way, with a point at a true height for each second from `start`.

    It fills a cylinder of `radius`, which reaches `vertical_radius` above and below each point. The separation counts
    from there. If it is not `announced`, only tactical avoidance sees it.
    """

    name: str
    known: float
    start: int
    points: NDArray = field(repr=False)
    radius: float
    announced: bool = True
    vertical_radius: float = 0.0

    @property
    def end(self) -> int:
        """The second of its last point."""
        return self.start + len(self.points) - 1

    @property
    def times(self) -> NDArray:
        """The second of each of its points."""
        return self.start + np.arange(len(self.points), dtype=float)


@dataclass(frozen=True, eq=False)
class Urgent:
    """A flight that goes before all that are still on the ground."""

    known: int
    flight: Flight


@dataclass(frozen=True, eq=False)
class Intruder:
    """An adversary that appears at `known`, moves any way it likes at one true height, and is gone after `duration`.

    That height is its `altitude`. Its size is given as that of `Traffic` is.
    """

    name: str
    known: int
    duration: int
    position: Point
    altitude: float
    speed: float
    radius: float = 0.0
    vertical_radius: float = 0.0


@dataclass(frozen=True, eq=False)
class Fault:
    """A failure of a flight's vehicle. One that is `degraded` can no longer manoeuvre among others, and must land.

    After any other `kind`, it follows no new plan and gives way to nobody.
    """

    known: int
    flight: str
    kind: FaultKind = "degraded"


Event = Fault | Closure | Traffic | Urgent | Intruder
