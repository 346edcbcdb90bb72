"""What a flight must keep clear of besides the other flights and the lasting map: closures, and other aircraft.

A motion is given by its `start` and a point for each second from then.
"""

from collections.abc import Container
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Closure, Margin, Policy, Reference, Terrain, Traffic
from utm.model.geometry import XY, X, Y
from utm.reservations.conflicts import seconds_too_close
from utm.reservations.index import Gap
from utm.routing.closures import closed_starts, seconds_in_closure

# A second within the separation of an aircraft counts as this many inside a zone, and twice that at no distance.
_AIRCRAFT_WEIGHT = 5


class Threat(NamedTuple):
    """A hazard that a motion may meet, the seconds in which it may, and how bad that is: the more, the worse."""

    hazard: Closure | Traffic
    seconds: NDArray
    severity: float


@dataclass(frozen=True, eq=False)
class Hazards:
    """Some closures and some aircraft, over some `terrain`.

    Each method takes the `margin` within which a vehicle keeps to its motion.
    """

    policy: Policy
    terrain: Terrain | None
    closures: tuple[Closure, ...] = ()
    traffic: tuple[Traffic, ...] = ()

    def threats(self, start: int, points: NDArray, margin: Margin) -> list[Threat]:
        """Each hazard that a motion may meet."""
        found = []
        for closure in self._near(start, start + len(points), points, margin):
            seconds = seconds_in_closure(start, points, closure, margin, self.terrain)
            if len(seconds):
                found.append(Threat(closure, seconds, float(len(seconds))))
        for aircraft in self.traffic:
            # Like a reservation, it counts a second early and late: it may appear at the instant that a vehicle lands.
            times = np.arange(max(start, aircraft.start - 1), min(start + len(points), aircraft.end + 2))
            if len(times) < 2:
                continue
            track = aircraft.points.take(times - aircraft.start, axis=0, mode="clip")
            gap = gap_to(aircraft, self.policy, margin)
            seconds = seconds_too_close(points, start, track, int(times[0]), gap)
            if len(seconds):
                offsets = points[seconds - start, XY] - track[seconds - times[0], XY]
                depths = np.clip(1 - np.hypot(*offsets.T) / gap.horizontal, 0, 1)
                found.append(Threat(aircraft, seconds, _AIRCRAFT_WEIGHT * float((1 + depths).sum())))
        return found

    def closures_to_avoid(
        self, way: Reference, margin: Margin, avoided: Container[Closure] = ()
    ) -> tuple[Closure, ...]:
        """The closures that a way meets, and those that are `avoided` already. Their order is always the same."""
        near = self._near(way.start, way.end + 1, way.points, margin)
        met = [each for each in near if len(seconds_in_closure(way.start, way.points, each, margin, self.terrain))]
        return tuple(each for each in self.closures if each in avoided or each in met)

    def open_delays(self, start: int, points: NDArray, margin: Margin, delays: int) -> NDArray:
        """For each delay from 0, whether the motion keeps out of every closure while that is in force."""
        is_open = np.ones(max(delays, 0), bool)
        near = self._near(start, start + len(points) + delays, points, margin)
        for closed_from, closed_until in closed_starts(points, near, margin, self.terrain):
            first, end = np.clip([closed_from - start, closed_until + 1 - start], 0, len(is_open)).astype(int)
            is_open[first:end] = False
        return is_open

    def _near(self, start: int, end: int, points: NDArray, margin: Margin) -> list[Closure]:
        """The closures that are in force between two times, and whose boxes some points come into."""
        in_force = [k for k, each in enumerate(self.closures) if each.opens <= end and each.closes >= start]
        if not in_force:
            return []
        reach = margin.beside + np.abs(np.diff(points[:, XY], axis=0)).max(initial=0)
        west, south, east, north = self._boxes[in_force].T[..., None]
        x, y = points[:, X], points[:, Y]
        inside = (x >= west - reach) & (x <= east + reach) & (y >= south - reach) & (y <= north + reach)
        return [self.closures[in_force[k]] for k in np.flatnonzero(inside.any(axis=1))]

    @cached_property
    def _boxes(self) -> NDArray:
        return shapely.bounds([each.shape for each in self.closures])


def gap_to(aircraft: Traffic, policy: Policy, margin: Margin) -> Gap:
    """How far a reference must keep from an aircraft's centre."""
    horizontal = policy.separation_m + margin.beside + aircraft.radius
    return Gap(float(horizontal), float(policy.vertical_separation_m + margin.vertical + aircraft.vertical_radius))
