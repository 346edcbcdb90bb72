"""What a vehicle's feedback law is good for."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from utm.model.tracks import TRACK_TOLERANCE_M
from utm.model.vehicle_keys import Vehicle
from utm.model.wind import KnownWind

# Periods are widened to whole steps, so that flights at about the same time share their routes.
_PERIOD_STEP_S = 900


class Margin(NamedTuple):
    """How far a vehicle can be from its reference: `beside` it, and above or below it."""

    beside: float
    vertical: float = 0.0


@dataclass(frozen=True, eq=False)
class Tracker:
    """A vehicle's feedback law for a stated wind, and what it is good for.

    In any wind within `wind_m_s` of the known one, the vehicle stays within `bound_m` and `vertical_bound_m` of any
    reference that keeps to the limits below.

    Attributes:
        cruise_speed_m_s, max_speed_m_s: A reference's usual and greatest speed through the known wind.
        max_accel_m_s2: Its greatest horizontal acceleration.
        max_climb_change_m_s: The most by which its rate of climb changes from one second to the next.
        settle_s: In still air the vehicle is over its reference within so long.
        law: The compiled law's argument.
        room_m: What is reserved besides the bound, for evading an intruder.
        known_wind: The wind that the law allows for, if any. An ideal vehicle takes all wind as unknown.
    """

    vehicle: Vehicle
    wind_m_s: float
    bound_m: float
    cruise_speed_m_s: float
    max_speed_m_s: float
    max_accel_m_s2: float
    settle_s: int
    law: Any = field(repr=False)
    room_m: float = 0.0
    vertical_bound_m: float = 0.0
    max_climb_change_m_s: float = math.inf
    known_wind: KnownWind | None = field(default=None, repr=False)

    @property
    def radius_m(self) -> float:
        """How far a recorded track can be from the straight lines between its reference's points, and any room."""
        return self.bound_m + self.max_accel_m_s2 / 8 + TRACK_TOLERANCE_M + self.room_m

    @property
    def vertical_radius_m(self) -> float:
        """How far it can be above or below them."""
        return self.vertical_bound_m + TRACK_TOLERANCE_M if self.vertical_bound_m else 0.0

    @property
    def margin(self) -> Margin:
        """Both radii."""
        return Margin(self.radius_m, self.vertical_radius_m)

    @property
    def climbs_smoothly(self) -> bool:
        """Whether its rate of climb takes time to change."""
        return self.max_climb_change_m_s < math.inf

    @property
    def known_wind_m_s(self) -> float:
        """The strongest wind that it allows for."""
        return self.known_wind.field.strongest if self.known_wind else 0.0

    def during(self, first: float, last: float) -> "Tracker":
        """The tracker for a flight that is in the air at most between two times, with that period's wind."""
        if self.known_wind is None or len(self.known_wind.field.times) == 1:
            return self
        first, last = (min(max(t, self.known_wind.field.begins), self.known_wind.field.ends) for t in (first, last))
        return _during_steps(self, math.floor(first / _PERIOD_STEP_S), math.ceil(last / _PERIOD_STEP_S))


@lru_cache(maxsize=512)
def _during_steps(tracker: Tracker, first: int, last: int) -> Tracker:
    wind = tracker.known_wind
    assert wind
    period = wind.field.during(first * _PERIOD_STEP_S, last * _PERIOD_STEP_S)
    return replace(tracker, known_wind=replace(wind, field=period))
