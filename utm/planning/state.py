"""The plan as it stands: what has become of each request, the airspace that is reserved, and the clock."""

import math
from collections.abc import Mapping
from dataclasses import replace

from utm.errors import InputError, suggest
from utm.model import Airspace, Denial, FlightPlan, Margin, Scenario, Tracker, Unresolved
from utm.model.geometry import Point
from utm.planning.hazards import Hazards
from utm.planning.surroundings import rest_of
from utm.platoons import Formation, replay
from utm.platoons.record import PARTING_S
from utm.reservations import Reservations
from utm.reservations.conflicts import gap_between, seconds_too_close
from utm.reservations.evasion import evasion_room
from utm.reservations.index import Gap

_ELBOW_ROOM_M = 1000.0


class PlanState:
    """What requests and events change. It keeps the outcomes and the reservations in step with each other.

    Attributes:
        airspace: The map, which gains closures and traffic as they become known.
        trackers: Each vehicle type's tracker, with the room that `policy.intruder_s` reserves for evading.
        bare_trackers: The same without that room.
        unresolved: The dangers that could not be averted, by flight and hazard.
        now: The clock. A flight whose take-off is before it is in the air, or done.
    """

    def __init__(self, scenario: Scenario, airspace: Airspace, trackers: Mapping[str, Tracker], backend: str) -> None:
        self.scenario = scenario
        self.airspace = airspace
        self.bare_trackers = trackers
        self.trackers = {
            name: replace(tracker, room_m=evasion_room(tracker, scenario.policy.intruder_s))
            for name, tracker in trackers.items()
        }
        self.now = -math.inf
        self.outcomes: dict[str, FlightPlan | Denial] = {}
        self.unresolved: dict[tuple[str, str], Unresolved] = {}
        self.reservations = Reservations(scenario.policy, backend)
        self.formation = Formation(scenario.policy, self.outcomes, self.reservations.first_free)
        for traffic in airspace.traffic:
            if traffic.announced:
                self.reservations.keep_clear_of(traffic)

    def commit(self, outcome: FlightPlan | Denial) -> None:
        """Records an outcome, in place of any that its flight had, and reserves its airspace."""
        self.outcomes[outcome.flight.id] = outcome
        self.reserve(outcome)
        if isinstance(outcome, FlightPlan) and self.scenario.policy.forms_platoons:
            self.formation.note(outcome)

    def reserve(self, outcome: FlightPlan | Denial) -> None:
        """Reserves an outcome's airspace, and records nothing else."""
        if isinstance(outcome, FlightPlan):
            self.reservations.reserve(outcome, self.tracker_of(outcome))

    def cancel(self, name: str) -> None:
        """Forgets a request that has not taken off, and frees its airspace."""
        if name not in self.outcomes:
            raise InputError(f"There is no flight {name!r}. {suggest(name, list(self.outcomes)[:1000])[:200]}")
        outcome = self.outcomes[name]
        if isinstance(outcome, FlightPlan) and outcome.reference.start < self.now:
            raise InputError(f"Flight {name} took off at {outcome.reference.start} s, so it cannot be cancelled.")
        self.reservations.release(name)
        del self.outcomes[name]
        self.unresolved = {key: each for key, each in self.unresolved.items() if name not in key}

    def advance(self, now: float) -> None:
        """Moves the clock on, to a whole second."""
        if not self.now <= now < math.inf:
            raise InputError(f"The plan's clock is at {self.now:g} s and cannot go to {now:g} s. Give a later time.")
        self.now = math.ceil(now)
        self.reservations.index.expire(self.now)

    def require_new(self, name: str) -> None:
        """Raises if a flight or an aircraft already has this name."""
        if name in self.outcomes or any(traffic.name == name for traffic in self.airspace.traffic):
            raise InputError(f"The id {name!r} is already in the plan. Choose another, or cancel that flight first.")

    def accepted(self) -> list[FlightPlan]:
        """The outcomes that fly."""
        return [outcome for outcome in self.outcomes.values() if isinstance(outcome, FlightPlan)]

    def plan_of(self, name: str) -> FlightPlan:
        """The plan of a flight that has one."""
        planned = self.outcomes[name]
        assert isinstance(planned, FlightPlan)
        return planned

    def waiting(self) -> list[FlightPlan]:
        """The flights that have yet to take off."""
        return [planned for planned in self.accepted() if planned.reference.start >= self.now]

    def airborne(self) -> list[FlightPlan]:
        """The flights that are in the air, and can be given new plans."""
        in_hand = (planned for planned in self.accepted() if not planned.is_out_of_hand)
        return [planned for planned in in_hand if planned.reference.start < self.now < planned.reference.end]

    def platoon_of(self, planned: FlightPlan) -> list[str]:
        """The ids of the others that are in a platoon with a flight, or were until it failed."""
        if not self.scenario.policy.forms_platoons or not planned.highway:
            return []
        at = self.now if planned.failed_at is None else planned.failed_at
        before = [
            each
            for each in replay(self.accepted(), platoons=True)
            if each.t < at or (each.t == at and each.event != "fail")
        ]
        platoons = {each.flight: each.platoon for each in before}
        own = platoons.pop(planned.flight.id, 0)
        return [name for name, platoon in platoons.items() if own and platoon == own]

    def pads(self) -> list[Point]:
        """Every pad that an accepted flight uses."""
        return sorted({pad for each in self.accepted() for pad in (each.flight.origin, each.flight.destination)})

    def tracker_of(self, planned: FlightPlan) -> Tracker:
        """The tracker that a flight is reserved with. It has the wind for as long as the flight could stay up."""
        has_room = planned.keeps_room and planned.history != "evaded"
        tracker = (self.trackers if has_room else self.bare_trackers)[planned.flight.vehicle]
        return tracker.during(planned.reference.start, planned.reference.start + tracker.vehicle.endurance_s)

    def hazards(self, since: float) -> Hazards:
        """The closures and the announced aircraft that have not ended at a time. Only reservations heed aircraft."""
        policy = self.scenario.policy
        closures = tuple(each for each in self.airspace.closures if each.closes >= since)
        traffic = tuple(each for each in self.airspace.traffic if each.announced and each.end + 1 >= since)
        return Hazards(policy, self.airspace.terrain, closures, traffic if policy.reservations else ())

    def owners_met(self, planned: FlightPlan) -> list[str]:
        """Everyone whose reservation the rest of a flight conflicts with."""
        with self.reservations.without(planned.flight.id):
            return self.reservations.owners_met(self.tracker_of(planned), *rest_of(planned.reference, self.now))

    def flights_met(self, planned: FlightPlan) -> dict[str, int]:
        """The flights that the rest of one may really lose separation with, and the second from which it may.

        The reservations demand more: a second's grace at the pads, and the room for evading.
        """
        policy = self.scenario.policy
        start, points = rest_of(planned.reference, self.now)
        met = {}
        for name in self.owners_met(planned):
            other = self.outcomes.get(name)
            if isinstance(other, FlightPlan):
                gap = gap_between(policy, *(self.bare_trackers[each.flight.vehicle] for each in (planned, other)))
                seconds = seconds_too_close(points, start, other.reference.points, other.reference.start, gap)
                for parting, staying in (planned, other), (other, planned):
                    if len(seconds):  # finding out replays every platoon
                        seconds = seconds[seconds >= self._parted(parting, staying)]
                if len(seconds):
                    met[name] = int(seconds.min())
        return met

    def _parted(self, parting: FlightPlan, staying: FlightPlan) -> float:
        """The second until which a faulty flight is still a member with one that keeps to its plan, and so is apart."""
        if parting.failure != "degraded" or parting.failed_at is None or not parting.highway or staying.history:
            return -math.inf
        if staying.flight.id not in self.platoon_of(parting):
            return -math.inf
        return min(
            parting.highway.leaves, parting.failed_at + PARTING_S, staying.highway.leaves if staying.highway else 0
        )

    def unreserved(self) -> frozenset[str]:
        """The flights that could not be kept clear of some traffic, and that tactical avoidance may try to save.

        Avoidance has no guarantee. So it gets only those that have no other flight and no closure anywhere near.
        """
        traffic = {each.name for each in self.airspace.traffic}
        return frozenset(flight for flight, hazard in self.unresolved if hazard in traffic and self._is_alone(flight))

    def _is_alone(self, name: str) -> bool:
        reference = self.plan_of(name).reference
        vertical = self.tracker_of(self.plan_of(name)).vertical_radius_m
        closures = replace(self.hazards(reference.start), traffic=())
        if closures.threats(reference.start, reference.points, Margin(_ELBOW_ROOM_M, vertical)):
            return False
        gap = Gap(_ELBOW_ROOM_M, math.inf)
        others = (each.reference for each in self.accepted() if each.flight.id != name)
        return not any(
            len(seconds_too_close(reference.points, reference.start, other.points, other.start, gap))
            for other in others
        )
