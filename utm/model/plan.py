"""What the planner hands to the simulator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from utm.model.flight import Flight
from utm.model.platoons import Transition
from utm.model.scenario import Vehicle
from utm.model.tracks import TRACK_TOLERANCE_M


@dataclass(frozen=True, eq=False)
class Tracker:
    """A vehicle's feedback law for a stated wind, and what it is good for.

    The vehicle stays within `bound_m` of any reference that keeps to `max_speed_m_s` and `max_accel_m_s2`. In still
    air it is over its reference within `settle_s`. `law` is the compiled law's argument. `room_m` is reserved
    besides, for evading an intruder.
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

    @property
    def radius_m(self) -> float:
        """How far a recorded track can be from the straight lines between its reference's points, and any room."""
        return self.bound_m + self.max_accel_m_s2 / 8 + TRACK_TOLERANCE_M + self.room_m


@dataclass(frozen=True, eq=False)
class Reference:
    """A motion from pad to pad, with a row for each whole second from `start`.

    Between rows the horizontal acceleration and the rate of climb are constant. `phases` are the seconds after take-off
    at which the cruise begins, the descent begins, the hold above the roofs begins, and the landing begins.
    `shelters` are the heights, at each pad, below which there is no wind.
    """

    start: int
    points: NDArray = field(repr=False)
    velocities: NDArray = field(repr=False)
    phases: tuple[int, int, int, int]
    shelters: tuple[float, float]

    @property
    def duration(self) -> int:
        return len(self.points) - 1

    @property
    def end(self) -> int:
        return self.start + self.duration

    @property
    def cruise(self) -> NDArray:
        return self.points[self.phases[0] : self.phases[1] + 1]

    @property
    def length(self) -> float:
        steps = self.cruise[1:] - self.cruise[:-1]
        return float(np.sqrt(steps[:, 0] ** 2 + steps[:, 1] ** 2).sum())

    @property
    def altitude(self) -> float:
        return float(self.cruise[0, 2])

    def at(self, times: NDArray) -> NDArray:
        """Positions `(x, y, z)`. Before the start and after the end it waits on its pad."""
        since = np.clip(times - self.start, 0, self.duration)
        row = np.minimum(since.astype(int), self.duration - 1)
        share = (since - row)[:, None]
        before, change = self.points.take(row, axis=0), (self.velocities[1:] - self.velocities[:-1]).take(row, axis=0)
        positions = before + share * (self.points.take(row + 1, axis=0) - before)
        positions[:, :2] -= change * (share * (1 - share) / 2)
        return positions


@dataclass(frozen=True, eq=False)
class FlightPlan:
    """`unimpeded_s` is how long the same route at the same altitude takes with no other traffic.

    `history` is what an event did to the plan: "replanned", "diverted", "evaded", "returned" home, "faulty", or
    "urgent". `highway` is when it enters and leaves the highways, and `follows` whom it follows, from when to when.
    `alone` is the seconds and metres of its quickest way with no other traffic, and `causes` are who stood in that way.
    """

    flight: Flight
    reference: Reference
    unimpeded_s: int
    manoeuvres: bool = False
    history: str = ""
    highway: tuple[int, int] | None = None
    follows: tuple[str, int, int] | None = None
    failed_at: int | None = None
    alone: tuple[int, float] | None = None
    causes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Denial:
    flight: Flight
    reason: str


@dataclass(frozen=True, eq=False)
class CostMap:
    """`values[i, j]` is the cost per metre at `corner + cell * (i, j)`."""

    corner: tuple[float, float]
    cell: float
    values: NDArray = field(repr=False)
    people_per_km2: NDArray | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Plan:
    """`outcomes` has an entry for each request, in the order requested. `highways` are polylines.

    `unreserved` are the flights for which an event left no free way. `request_s` is how long each request took to plan.
    """

    outcomes: tuple[FlightPlan | Denial, ...]
    trackers: Mapping[str, Tracker]
    cost_map: CostMap
    highways: tuple[NDArray, ...] = ()
    reach_solves: int = 0
    now: float = -np.inf
    transitions: tuple[Transition, ...] = ()
    unreserved: frozenset[str] = frozenset()
    request_s: tuple[float, ...] = field(default=(), repr=False)

    @property
    def accepted(self) -> list[FlightPlan]:
        return [outcome for outcome in self.outcomes if isinstance(outcome, FlightPlan)]
