"""A plan's platoons, played through the automaton."""

import heapq
from collections.abc import Sequence

import numpy as np

from utm.model import FlightPlan, Role, Transition
from utm.model.platoons import Absence
from utm.platoons.automaton import Roster

# A member that is forced out has this long to open up from the members' separation to the full one.
PARTING_S = 20
# The order of what happens in the same second.
_SPLIT, _FAIL, _GIVE_WAY, _EXIT, _ENTER, _COME_BACK, _MERGE = range(7)
_FURTHEST_GAP_S = 30


def replay(flights: Sequence[FlightPlan], platoons: bool, absences: Sequence[Absence] = ()) -> tuple[Transition, ...]:
    """Every transition of these flights, in order of time. Without `platoons`, only faults make any.

    A flight alone on a highway leads a platoon of one. One that gives way in one of the `absences` leaves its platoon.
    Once it is back on the highway it enters again, and merges behind the flight that it followed if that is still near.
    """
    by_name = {planned.flight.id: planned for planned in flights}
    # The last field is how late the flight is to be for the entry to count. Lateness changes as it gives way.
    agenda = [(each.failed_at, _FAIL, name, 0) for name, each in by_name.items() if each.failed_at is not None]
    if platoons:
        agenda += [entry for each in flights for entry in _on_the_highway(each, late=0, since=-np.inf)]
        agenda += [(each.t, _COME_BACK if each.is_back else _GIVE_WAY, each.flight, each.late) for each in absences]
    heapq.heapify(agenda)

    roster = Roster()
    lateness: dict[str, int | None] = dict.fromkeys(by_name, 0)
    while agenda:
        t, kind, name, late = heapq.heappop(agenda)
        role = roster.roles[name]
        if kind == _FAIL:
            roster.fail(t, name)
        elif kind == _COME_BACK:
            lateness[name] = late
            for entry in _on_the_highway(by_name[name], late, since=t):
                heapq.heappush(agenda, entry)
        elif kind == _GIVE_WAY:
            lateness[name] = None
            if roster.platoon_of[name]:
                roster.exit(t, name)
        elif late != lateness[name]:
            continue
        elif kind == _ENTER and role == Role.FREE:
            roster.enter(t, name)
        elif kind == _EXIT and roster.platoon_of[name]:
            roster.exit(t, name)
        elif kind == _SPLIT and role == Role.FOLLOWER:
            roster.split(t, name)
        elif kind == _MERGE and role == Role.LEADER:
            _merge(roster, t, by_name[name], by_name, lateness)
    return tuple(roster.log)


def parts_at(change: Transition, planned: FlightPlan, gave_way: bool) -> float:
    """The second from which a flight counts as being where a transition has put it, and no longer with its old platoon.

    A faulty member counts as one until it has left the level, and one that `gave_way` for `PARTING_S`.
    """
    if gave_way and change.event == "exit":
        return change.t + PARTING_S
    if change.event == "fail" and planned.highway:
        return max(change.t, min(planned.highway.leaves, change.t + PARTING_S))
    return change.t


def _on_the_highway(planned: FlightPlan, late: int, since: float) -> list[tuple[int, int, str, int]]:
    """The entries of the agenda for what is left of a flight's time on the highways, if it is so late."""
    entries = []
    for span, begin, end in (planned.highway, _ENTER, _EXIT), (planned.follows, _MERGE, _SPLIT):
        if span is not None:
            *_, first, last = span
            if last + late > since:
                entries.append((int(max(first + late, since)), begin, planned.flight.id, late))
                entries.append((last + late, end, planned.flight.id, late))
    return entries


def _merge(
    roster: Roster, t: int, planned: FlightPlan, by_name: dict[str, FlightPlan], lateness: dict[str, int | None]
) -> None:
    """Merges behind the flight that was to be followed, unless an event or a manoeuvre has since taken that away."""
    assert planned.follows
    name, ahead = planned.flight.id, planned.follows.ahead
    if roster.platoon_of[ahead] in (0, roster.platoon_of[name]):
        return
    here, in_a_second = planned.reference.at(np.array([t, t + 1]) - (lateness[name] or 0))
    (there,) = by_name[ahead].reference.at(np.array([t]) - (lateness[ahead] or 0))
    step = in_a_second - here
    is_ahead = not (lateness[name] or lateness[ahead]) or (there - here) @ step > 0
    if is_ahead and np.linalg.norm(there - here) < _FURTHEST_GAP_S * np.linalg.norm(step):
        roster.merge(t, name, roster.platoon_of[ahead])
