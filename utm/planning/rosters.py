"""What a fleet's vehicles and pads are booked for, as the plan shows it."""

import bisect
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from utm.model import Denial, FlightPlan, Tracker
from utm.model.deliveries import BACK, FleetKeys
from utm.model.geometry import XY, Point
from utm.model.power import usable_wh
from utm.planning.state import PlanState
from utm.routing.envelope import energy_wh

_AT_THE_PAD_M = 1.0
# A depot's place in the airspace's list, and a type of vehicle.
Pool = tuple[int, str]


class Trip(NamedTuple):
    """A delivery's flight out, and what has become of its flight back, if it still has one."""

    out: FlightPlan
    back: FlightPlan | Denial | None


def ends_at(planned: FlightPlan, pad: Point) -> bool:
    """Whether a flight comes down on a pad, in a state to fly again."""
    return planned.failed_at is None and math.dist(planned.reference.points[-1, XY], pad) <= _AT_THE_PAD_M


def charge_used(planned: FlightPlan, tracker: Tracker) -> float:
    """The share of a full charge that a flight may take: of the usable battery, or of an ideal vehicle's endurance."""
    if tracker.vehicle.is_physical:
        return energy_wh(planned.reference, tracker) / usable_wh(tracker.vehicle)
    return planned.reference.duration / tracker.vehicle.endurance_s


@dataclass
class Airframe:
    """One vehicle, which came `home` with some share of its `charge`. It then charges, or gets a fresh battery."""

    number: int
    keys: FleetKeys
    home: float = -math.inf
    charge: float = 1.0

    def ready(self, needed: float = 0.0) -> float:
        """When it can next leave with a share of a full charge. Never, if it is lost."""
        return self.home + max(self.keys.turnaround_s, (needed - self.charge) * self.keys.charge_s)

    def fly(self, trip: Trip, state: PlanState) -> None:
        """Moves it on to the end of a trip."""
        out, back = trip
        if self.keys.charge_s and self.home > -math.inf:
            self.charge = min(self.charge + (out.reference.start - self.home) / self.keys.charge_s, 1.0)
        self.charge -= charge_needed(trip, state) if self.keys.charge_s else 0.0
        if isinstance(back, FlightPlan):
            self.home = back.reference.end if ends_at(back, back.flight.destination) else math.inf
        else:
            self.home = out.reference.end if ends_at(out, out.flight.origin) else math.inf


def charge_needed(trip: Trip, state: PlanState) -> float:
    """The share of a full charge that a trip may take."""
    return sum(charge_used(leg, state.tracker_of(leg)) for leg in trip if isinstance(leg, FlightPlan))


def trips_by_airframe(state: PlanState) -> dict[tuple[Pool, int], list[Trip]]:
    """The trips that each vehicle has in the plan, in order of time."""
    trips = defaultdict(list)
    for out in sorted(state.accepted(), key=lambda planned: planned.reference.start):
        delivery = out.flight.delivery
        if delivery and delivery.leg == "out":
            trip = Trip(out, state.outcomes.get(delivery.order + BACK))
            trips[(delivery.depot, out.flight.vehicle), delivery.airframe].append(trip)
    return trips


@dataclass
class PadDiary:
    """When each pad is taken: for `pad_s` before a take-off, and after a landing."""

    pad_s: float
    starts: dict[Point, list[float]] = field(default_factory=lambda: defaultdict(list))

    def book(self, planned: FlightPlan) -> None:
        """Enters a delivery's use of its depot's pad."""
        pad, start = self._use_by(planned)
        bisect.insort(self.starts[pad], start)

    def wait_for(self, planned: FlightPlan) -> float:
        """By how much a flight must be put off to find its depot's pad free."""
        pad, start = self._use_by(planned)
        return self.first_free(pad, start) - start

    def first_free(self, pad: Point, start: float) -> float:
        """The first time from `start` at which a pad can be taken."""
        starts = self.starts[pad]
        for taken in starts[bisect.bisect_right(starts, start - self.pad_s) :]:
            if taken >= start + self.pad_s:
                break
            start = taken + self.pad_s
        return start

    def best(self, pads: tuple[Point, ...], start: float) -> Point:
        """The pad that is free soonest and, among those, has its nearest other use furthest away."""

        def rank(pad: Point) -> tuple[float, float]:
            place = bisect.bisect(self.starts[pad], start)
            neighbours = self.starts[pad][max(place - 1, 0) : place + 1]
            return self.first_free(pad, start), -min((abs(each - start) for each in neighbours), default=math.inf)

        return min(pads, key=rank)

    def _use_by(self, planned: FlightPlan) -> tuple[Point, float]:
        flight = planned.flight
        if flight.delivery and flight.delivery.leg == "out":
            return flight.origin, planned.reference.start - self.pad_s
        return flight.destination, planned.reference.end
