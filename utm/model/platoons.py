"""The platoon automaton's states, and its record."""

from dataclasses import dataclass
from enum import StrEnum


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
