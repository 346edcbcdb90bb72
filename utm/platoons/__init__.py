"""Platoons on air highways: the automaton, its reachable-set controllers, and flying them."""

from utm.platoons.automaton import TRANSITIONS, IllegalTransitionError, Roster
from utm.platoons.fleet import Fleet, Highway, Rules
from utm.platoons.formation import Formation, on_highway
from utm.platoons.record import replay

__all__ = [
    "TRANSITIONS",
    "Fleet",
    "Formation",
    "Highway",
    "IllegalTransitionError",
    "Roster",
    "Rules",
    "on_highway",
    "replay",
]
