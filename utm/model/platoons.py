"""The platoon automaton's states, and its record."""

from dataclasses import dataclass
from enum import StrEnum


class Role(StrEnum):
    FREE = "free"
    LEADER = "leader"
    FOLLOWER = "follower"
    FAULTY = "faulty"


@dataclass(frozen=True)
class Transition:
    """`platoon` is the one that the vehicle is in afterwards, or 0."""

    t: float
    flight: str
    event: str
    before: Role
    after: Role
    platoon: int
