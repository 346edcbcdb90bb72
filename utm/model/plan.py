"""What the planner hands to the simulator."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.model.flight import Flight
from utm.model.geometry import XY, X, Y, Z
from utm.model.platoons import Transition
from utm.model.tracker import Tracker

# What an event last did to a flight's plan. One that `returned` has gone back to its origin, one that was `redirected`
# to another pad, and one that was `put_down` has landed where there is none.
History = Literal["", "replanned", "diverted", "evaded", "returned", "redirected", "put_down", "faulty", "urgent"]


class Phases(NamedTuple):
    """The seconds after take-off at which each part of a flight begins. The `hold` is above the roofs."""

    cruise: int
    descent: int
    hold: int
    landing: int


class Shelters(NamedTuple):
    """The true heights, at each pad, below which there is no wind."""

    origin: float
    destination: float


@dataclass(frozen=True, eq=False)
class Reference:
    """A motion from pad to pad that a vehicle is to track, with a row for each whole second from `start`.

    `points` are (x, y, true height), and `velocities` horizontal. Between rows the horizontal acceleration and the rate
    of climb are constant. A cruise that was planned within a band has the `aim` that it keeps near, above the ground.
    """

    start: int
    points: NDArray = field(repr=False)
    velocities: NDArray = field(repr=False)
    phases: Phases
    shelters: Shelters
    aim: float | None = None

    def __post_init__(self) -> None:
        _name_fields(self, phases=Phases, shelters=Shelters)

    @property
    def duration(self) -> int:
        """The seconds from take-off to touch-down."""
        return len(self.points) - 1

    @property
    def end(self) -> int:
        """The second of touch-down."""
        return self.start + self.duration

    @property
    def cruise(self) -> NDArray:
        """The points from the top of the climb to the start of the descent."""
        return self.points[self.phases.cruise : self.phases.descent + 1]

    @property
    def length(self) -> float:
        """The metres flown over the ground."""
        steps = self.cruise[1:] - self.cruise[:-1]
        return float(np.sqrt(steps[:, X] ** 2 + steps[:, Y] ** 2).sum())

    @property
    def altitude(self) -> float:
        """The height above the ground that it aims at, or else that at which its cruise begins."""
        return float(self.cruise[0, Z]) if self.aim is None else self.aim

    def at(self, times: NDArray) -> NDArray:
        """Positions `(x, y, z)`. Before the start and after the end it waits on its pad."""
        since = np.clip(times - self.start, 0, self.duration)
        whole_seconds = since.astype(int)
        if (whole_seconds == since).all():
            return self.points.take(whole_seconds, axis=0)
        row = np.minimum(whole_seconds, self.duration - 1)
        share = (since - row)[:, None]
        before = self.points.take(row, axis=0)
        positions = before + share * (self.points.take(row + 1, axis=0) - before)
        accelerations = (self.velocities[1:] - self.velocities[:-1]).take(row, axis=0)
        positions[:, XY] -= accelerations * (share * (1 - share) / 2)
        return positions


class OnHighway(NamedTuple):
    """The seconds at which a flight comes onto the highways, and leaves them."""

    enters: int
    leaves: int


class Following(NamedTuple):
    """The id of the flight `ahead` in a platoon, and the seconds from and until which it is followed."""

    ahead: str
    joins: int
    leaves: int


class Quickest(NamedTuple):
    """A flight's quickest way with no other traffic."""

    duration_s: int
    length_m: float


@dataclass(frozen=True, eq=False)
class FlightPlan:
    """An accepted request, and the reference that it is to fly.

    Attributes:
        unimpeded_s: How long the same route at the same altitude takes with no other traffic.
        manoeuvres: Whether it slows or steps aside for others.
        history: What an event last did to the plan, or nothing.
        failed_at: The second at which the vehicle became faulty.
        failure: The kind of that fault, or nothing.
        keeps_room: Whether it still holds the room that `policy.intruder_s` reserves for evading.
        alone, causes: Its quickest way at any altitude with no other traffic, and who stood in that way.
    """

    flight: Flight
    reference: Reference
    unimpeded_s: int
    manoeuvres: bool = False
    history: History = ""
    highway: OnHighway | None = None
    follows: Following | None = None
    failed_at: int | None = None
    alone: Quickest | None = None
    causes: tuple[str, ...] = ()
    keeps_room: bool = True
    failure: str = ""

    @property
    def has_strayed(self) -> bool:
        """Whether it has left its reference for good, by falling or by flying away."""
        return self.failure in ("fly_away", "fall")

    @property
    def is_out_of_hand(self) -> bool:
        """Whether it has failed so that it follows no new plan, and gives way to nobody."""
        return self.failure not in ("", "degraded")

    def __post_init__(self) -> None:
        _name_fields(self, highway=OnHighway, follows=Following, alone=Quickest)


@dataclass(frozen=True)
class Denial:
    """A request that is not flown. The `reason` says why, and what to change."""

    flight: Flight
    reason: str


@dataclass(frozen=True)
class Unresolved:
    """A danger that an event brought, and that no change of plan could avert.

    Attributes:
        flight: The id of the flight in danger.
        hazard: The name of the zone, the aircraft or the other flight that it may meet.
        at_s: The second from which it may.
        reported_s: The second at which the planner said so.
        notice_s, needed_notice_s: The notice that the event gave, and one that would have been enough.
    """

    flight: str
    hazard: str
    at_s: int
    reported_s: int
    notice_s: int
    needed_notice_s: int

    def __str__(self) -> str:
        return (
            f"Flight {self.flight} cannot be kept clear of {self.hazard} from {self.at_s} s. It had {self.notice_s} s "
            f"of notice, and needed {self.needed_notice_s} s."
        )


@dataclass(frozen=True, eq=False)
class CostMap:
    """The cost of flying a metre: `values[i, j]` holds at `corner + cell * (i, j)`.

    `people_per_km2` is on the same nodes, if there is a population layer.
    """

    corner: tuple[float, float]
    cell: float
    values: NDArray = field(repr=False)
    people_per_km2: NDArray | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Plan:
    """All that the simulator is to fly.

    Attributes:
        outcomes: An entry for each request, in the order requested.
        trackers: The feedback law and error bound of each vehicle type.
        highways: Polylines.
        reach_solves: How many reach-avoid problems were posed.
        now: The planner's clock.
        transitions: Every step of the platoon automaton.
        unreserved: The flights that an event left in danger, and that tactical avoidance is to watch from then.
        unresolved: Every danger that could not be averted.
        request_s, event_s: How long each request took to plan, and each second's events to settle.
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
    unresolved: tuple[Unresolved, ...] = ()
    event_s: tuple[float, ...] = field(default=(), repr=False)

    @property
    def accepted(self) -> list[FlightPlan]:
        """The outcomes that fly."""
        return [outcome for outcome in self.outcomes if isinstance(outcome, FlightPlan)]


def _name_fields(record: object, **kinds: Any) -> None:
    """Turns plain tuples, as files and callers may give them, into the named ones."""
    for name, kind in kinds.items():
        value = getattr(record, name)
        if value is not None and type(value) is not kind:
            object.__setattr__(record, name, kind(*value))
