"""The plan as it stands: what has become of each request, the airspace that is reserved, and the clock."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from utm.errors import InputError, suggest
from utm.model import Airspace, Closure, Denial, FlightPlan, Scenario, Tracker
from utm.planning.exposure import seconds_exposed
from utm.platoons import Formation
from utm.reservations import Reservations
from utm.reservations.evasion import evasion_room


class PlanState:
    """What requests and events change. It keeps the outcomes and the reservations in step with each other.

    Attributes:
        airspace: The map, which gains closures and traffic as they become known.
        trackers: Each vehicle type's tracker, with the room that `policy.intruder_s` reserves for evading.
        bare_trackers: The same without that room.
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

    def advance(self, now: float) -> None:
        """Moves the clock on, to a whole second."""
        if not self.now <= now < math.inf:
            raise InputError(f"The plan's clock is at {self.now:g} s and cannot go to {now:g} s. Give a later time.")
        self.now = math.ceil(now)
        if self.scenario.policy.avoidance == "none":  # avoidance must know who was crowded in the past too
            self.reservations.index.expire(self.now)

    def require_new(self, name: str) -> None:
        """Raises if a flight or an aircraft already has this name."""
        if name in self.outcomes or any(traffic.name == name for traffic in self.airspace.traffic):
            raise InputError(f"The id {name!r} is already in the plan. Choose another, or cancel that flight first.")

    def accepted(self) -> list[FlightPlan]:
        """The outcomes that fly."""
        return [outcome for outcome in self.outcomes.values() if isinstance(outcome, FlightPlan)]

    def tracker_of(self, planned: FlightPlan) -> Tracker:
        """The tracker that a flight is reserved with. One that has evaded has used up its room."""
        trackers = self.bare_trackers if planned.history == "evaded" else self.trackers
        return trackers[planned.flight.vehicle]

    def exposure(self, planned: FlightPlan, closures: Sequence[Closure]) -> int:
        """For how many seconds from now a flight might be inside any of these closures while it is in force."""
        return seconds_exposed(planned.reference, closures, self.tracker_of(planned).radius_m, self.now)

    def conflicts(self, planned: FlightPlan, whole: bool = False) -> bool:
        """Whether the rest of a reserved flight, or the `whole` of it, meets any other reservation."""
        reference = planned.reference
        flown = 0 if whole else int(max(self.now - reference.start, 0))
        with self.reservations.without(planned.flight.id):
            return not self.reservations.is_free(
                self.tracker_of(planned), reference.start + flown, reference.points[flown:]
            )

    def unreserved(self) -> frozenset[str]:
        """The flights for which an event left no free way. Only tactical avoidance needs to know them."""
        policy = self.scenario.policy
        if policy.avoidance == "none" or self.now == -math.inf:
            return frozenset()
        members_fly_close = policy.forms_platoons and policy.member_separation_m < policy.separation_m

        def is_crowded(planned: FlightPlan) -> bool:
            # Members of a platoon are close on purpose, unless an event has changed the flight since it joined.
            on_purpose = members_fly_close and planned.highway and not planned.history
            return not on_purpose and self.conflicts(planned, whole=True)

        return frozenset(planned.flight.id for planned in self.accepted() if is_crowded(planned))
