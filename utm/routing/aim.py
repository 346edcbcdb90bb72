"""A cruise at one of the altitudes: level over flat ground, or following the ground within a band."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from utm.model import Tracker
from utm.model.geometry import XY, Z
from utm.routing.airspeed import top_speeds
from utm.routing.course import Course, at_altitude, is_trackable, slowed
from utm.routing.envelope import is_flyable
from utm.routing.level import Level
from utm.routing.lines import stations
from utm.routing.obstacles import CRAWL_M_S, Obstacles
from utm.routing.tunnel import Tunnel

# The aim follows the ground as averaged over about this many seconds to either side.
_GROUND_SMOOTHING_S = 4
# A course is slowed so that it needs only this share of the rate of climb, and again if that was not enough.
_CLIMB_SHARE = 0.9
_MOST_SLOWINGS = 4
_SLOWEST_M_S = 0.5
# A vehicle that climbs smoothly is slowed over this many seconds round each slope, and each time by this factor more.
_SMOOTH_SLOWING_S = 7
_SMOOTH_SLOWING = 0.7


class Cruise(NamedTuple):
    """A course, with the true height at each of its seconds."""

    course: Course
    heights: NDArray

    @property
    def points(self) -> NDArray:
        """Its (x, y, z) at each second."""
        return np.column_stack([self.course.points, self.heights])

    def is_flyable(self, tracker: Tracker) -> bool:
        """Whether it keeps to the airspeed in the known wind at its heights."""
        return tracker.known_wind is None or is_flyable(self.points, self.course.velocities, tracker)


@dataclass(frozen=True)
class Aim:
    """An `altitude` above the ground for a vehicle to aim at, among some `obstacles`.

    Without a band it keeps to that altitude. Within one, it leaves it wherever the ground is too steep to follow, and
    to pass over a roof or under a zone. `end_ceilings` are those of the columns in which the cruise begins and ends.
    """

    altitude: float
    obstacles: Obstacles
    tracker: Tracker
    end_ceilings: tuple[float, float] = (math.inf, math.inf)

    @property
    def is_level(self) -> bool:
        """Whether it keeps to one true height."""
        return self.obstacles.band is None

    def find(self, draw: Callable[[Level], Course | None]) -> Cruise | None:
        """A cruise along the course that `draw` gives round a level, or None if there is no way.

        Within a band it first goes round only what cannot be passed at any height. If it then cannot change level in
        time, as between a roof and the floor of a zone, it goes round all that stands at its altitude.
        """
        for level_at in self.obstacles.to_go_round, self.obstacles.at:
            level = level_at(self.altitude)
            drawn = draw(level)
            if drawn is None:
                return None
            course = at_altitude(drawn, self.altitude, self.tracker)
            if not self.is_level:
                cruise = self._slowed_for_slopes(course)
            else:
                cruise = self._as_timed(course) if course is drawn or level.clears(course.points) else None
            if cruise:
                return cruise
        return None

    def heights(self, course: Course) -> NDArray | None:
        """The height at each second of a course as it is timed, or None if it cannot be flown so.

        Within a band, this is also the exact check against the ground, the buildings and the zones.
        """
        if self.is_level:
            return np.full(len(course.points), float(self.altitude))
        return _heights_along(self, course)

    def tunnel(self, course: Course) -> Tunnel | None:
        """The heights that the band and the map leave open along a course. None if it passes over unknown ground."""
        headroom = self.obstacles.headroom_along(course)
        under_course = self.obstacles.airspace.ground_at(course.points)
        ground = ndimage.gaussian_filter1d(under_course, _GROUND_SMOOTHING_S, mode="nearest")
        return Tunnel.within(headroom, ground + self.altitude, self.end_ceilings)

    def _slowed_for_slopes(self, course: Course) -> Cruise | None:
        climb_share = _CLIMB_SHARE
        for _ in range(_MOST_SLOWINGS):
            heights = self.heights(course)
            if heights is not None:
                cruise = self._as_timed(course)
                if cruise or self.tracker.known_wind is None:
                    return cruise
                course = self._slowed_for_wind(Cruise(course, heights))
                continue
            tunnel = self.tunnel(course)
            if tunnel is None:
                return None
            slopes = tunnel.slopes(stations(course.points))
            speeds = np.maximum(climb_share * climb_rate_of(self.tracker) / slopes.clip(min=1e-6), _SLOWEST_M_S)
            # A shorter leg spans less relief, which may open the tunnel where it is shut.
            near_shut = ndimage.maximum_filter1d(tunnel.floor > tunnel.ceiling, 4)[1:]
            if self.tracker.climbs_smoothly:  # it needs time to begin a climb, and to end it
                speeds = ndimage.minimum_filter1d(speeds, _SMOOTH_SLOWING_S, mode="nearest")
                climb_share *= _SMOOTH_SLOWING
            course = slowed(course, np.where(near_shut, np.minimum(speeds, CRAWL_M_S), speeds), self.tracker)
        return None

    def _slowed_for_wind(self, cruise: Cruise) -> Course:
        """For a cruise whose heights have another wind than its altitude."""
        assert self.tracker.known_wind
        speeds = top_speeds(cruise.course.points, self.tracker.known_wind.cases(cruise.points), self.tracker)
        least_nearby = ndimage.minimum_filter1d(speeds, _SMOOTH_SLOWING_S, mode="nearest")
        return slowed(cruise.course, np.maximum(least_nearby[:-1], _SLOWEST_M_S), self.tracker)

    def _as_timed(self, course: Course) -> Cruise | None:
        heights = self.heights(course)
        if heights is None or not is_trackable(course, self.tracker):
            return None
        cruise = Cruise(course, heights)
        return cruise if cruise.is_flyable(self.tracker) else None


@lru_cache(maxsize=16)
def _heights_along(aim: Aim, course: Course) -> NDArray | None:
    tunnel = aim.tunnel(course)
    return heights_through(tunnel, aim.tracker) if tunnel else None


def heights_through(tunnel: Tunnel, tracker: Tracker, climb: float = 0.0) -> NDArray | None:
    """A vehicle's height at each second of a tunnel, which it enters at the rate `climb`. None if it cannot fly it."""
    if not tracker.climbs_smoothly:
        return tunnel.heights(climb_rate_of(tracker))
    return tunnel.smooth_heights(climb_rate_of(tracker), tracker.max_climb_change_m_s - 1e-6, climb)


def fitted(
    points: NDArray, velocities: NDArray, climb: float, obstacles: Obstacles, tracker: Tracker
) -> NDArray | None:
    """A motion in cruise with the same start, and with heights as near its own as the map allows.

    The vehicle begins it at the rate `climb`. It has passed the exact checks against the map and the vehicle, and is
    None if it fails those. Without a band, no height is changed.
    """
    if obstacles.band and len(points) > 1:
        headroom = obstacles.headroom(points[:-1], points[1:], spare=1.0)
        tunnel = Tunnel.within(headroom, points[:, Z], end_ceilings=(math.inf, math.inf))
        heights = heights_through(tunnel.through([0], points[:1, Z]), tracker, climb) if tunnel else None
        if heights is not None:
            points = np.column_stack([points[:, XY], heights])
    return points if is_flyable(points, velocities, tracker, climb) and obstacles.clears(points) else None


def climb_rate_of(tracker: Tracker) -> float:
    """The most by which a planned height changes in a second. It leaves room for rounding."""
    return tracker.vehicle.climb_rate_m_s - 1e-6
