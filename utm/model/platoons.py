"""The platoon automaton's states, and its record."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple


class Role(StrEnum):
    """What a vehicle is to a platoon."""

    FREE = "free"
    LEADER = "leader"
    FOLLOWER = "follower"
    FAULTY = "faulty"


@dataclass(frozen=True)
class Transition:
    """An `event` at time `t` that changed a flight's role or platoon.

    `platoon` is the number of the one that it is in afterwards, or 0.
    """

    t: float
    flight: str
    event: str
    before: Role
    after: Role
    platoon: int


class Absence(NamedTuple):
    """At the second `t`, a flight leaves its route to give way, or `is_back` on it, so many seconds `late`."""

    t: int
    flight: str
    is_back: bool
    late: int
