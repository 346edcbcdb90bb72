"""After an event: which dangers are left. It looks at the plans as they stand, whatever made them."""

from collections.abc import Iterable, Sequence

from utm.model import Closure, FlightPlan, Traffic, Unresolved
from utm.planning.hazards import Hazards
from utm.planning.notice import begins, stated_notice
from utm.planning.state import PlanState

NO_PAD = "the ground away from any pad"


def review(state: PlanState, names: Iterable[str], causes: Sequence[Closure | Traffic]) -> None:
    """Brings `state.unresolved` up to date for some flights. `causes` are the hazards that have just become known."""
    names = set(names)
    earlier = state.unresolved
    # What has begun stays on record. What has not may have been averted since.
    state.unresolved = {key: each for key, each in earlier.items() if each.flight not in names or each.at_s < state.now}
    for name in sorted(names):
        planned = state.outcomes.get(name)
        if isinstance(planned, FlightPlan):
            for hazard, at in _dangers(state, planned).items():
                entry = earlier.get((name, hazard)) or _entry(state, planned, hazard, at, causes)
                state.unresolved[name, hazard] = entry


def _dangers(state: PlanState, planned: FlightPlan) -> dict[str, int]:
    """The name of all that a flight may meet, and the second from which it may."""
    reference = planned.reference
    margin = state.bare_trackers[planned.flight.vehicle].margin
    hazards: Hazards = state.hazards(reference.start)
    dangers = state.flights_met(planned)
    for threat in hazards.threats(reference.start, reference.points, margin):
        dangers.setdefault(threat.hazard.name, int(threat.seconds.min()))
    if planned.history == "put_down":
        dangers[NO_PAD] = reference.start + reference.phases.descent
    return dangers


def _entry(
    state: PlanState, planned: FlightPlan, hazard: str, at: int, causes: Sequence[Closure | Traffic]
) -> Unresolved:
    """The notice that is needed is the stated one. Where that was given in vain, it is one that precedes take-off."""
    now = int(state.now)
    itself = [each for each in causes if each.name == hazard]
    newest = [each for each in causes if each.known >= now]  # an earlier intruder is played again, but is no news
    cause = min(itself or newest or causes, key=begins, default=None)
    due = begins(cause) if cause else now
    given = max(due - now, 0)
    needed = max(due - planned.reference.start, given + 1)
    if cause:
        stated = max(stated_notice(cause, each, state.scenario.policy) for each in state.trackers.values())
        if stated > given:
            needed = min(stated, needed)
    return Unresolved(planned.flight.id, hazard, at, reported_s=now, notice_s=given, needed_notice_s=needed)
