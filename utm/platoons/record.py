"""A plan's platoons, played through the automaton."""

from collections.abc import Sequence

import numpy as np

from utm.model import FlightPlan, Role, Transition
from utm.platoons.automaton import Roster

# The order of what happens in the same second.
_SPLIT, _FAIL, _EXIT, _ENTER, _MERGE = range(5)
_FURTHEST_GAP_S = 30


def replay(flights: Sequence[FlightPlan], platoons: bool) -> tuple[Transition, ...]:
    """Every transition of these flights, in order of time. Without `platoons`, only faults make any.

    A flight alone on a highway leads a platoon of one.
    """
    by_name = {planned.flight.id: planned for planned in flights}
    agenda = [(each.failed_at, _FAIL, name, "") for name, each in by_name.items() if each.failed_at is not None]
    for name, each in by_name.items():
        if platoons and each.highway:
            agenda.append((each.highway.enters, _ENTER, name, ""))
            agenda.append((each.highway.leaves, _EXIT, name, ""))
            if each.follows:
                agenda.append((each.follows.joins, _MERGE, name, each.follows.ahead))
                agenda.append((each.follows.leaves, _SPLIT, name, ""))

    roster = Roster()
    for t, kind, name, ahead in sorted(agenda):
        role = roster.roles[name]
        if kind == _FAIL:
            roster.fail(t, name)
        elif kind == _ENTER and role == Role.FREE:
            roster.enter(t, name)
        elif kind == _EXIT and roster.platoon_of[name]:
            roster.exit(t, name)
        elif kind == _SPLIT and role == Role.FOLLOWER:
            roster.split(t, name)
        elif kind == _MERGE and role == Role.LEADER and roster.platoon_of[ahead] not in (0, roster.platoon_of[name]):
            # An event may have given the flight ahead another plan since.
            here, in_a_second = by_name[name].reference.at(np.array([t, t + 1]))
            (there,) = by_name[ahead].reference.at(np.array([t]))
            if np.linalg.norm(there - here) < _FURTHEST_GAP_S * np.linalg.norm(in_a_second - here):
                roster.merge(t, name, roster.platoon_of[ahead])
    return tuple(roster.log)
