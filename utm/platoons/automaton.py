"""The hybrid automaton. Every change of role or platoon goes through its one table. Avoidance changes neither."""

from collections import defaultdict

from utm.model import Role, Transition

TRANSITIONS = {
    (Role.FREE, "enter"): Role.LEADER,
    (Role.FREE, "join"): Role.FOLLOWER,
    (Role.FREE, "fail"): Role.FAULTY,
    (Role.LEADER, "enter"): Role.LEADER,  # on another highway
    (Role.LEADER, "join"): Role.FOLLOWER,
    (Role.LEADER, "merge"): Role.FOLLOWER,
    (Role.LEADER, "exit"): Role.FREE,
    (Role.LEADER, "fail"): Role.FAULTY,
    (Role.FOLLOWER, "enter"): Role.LEADER,
    (Role.FOLLOWER, "join"): Role.FOLLOWER,
    (Role.FOLLOWER, "split"): Role.LEADER,
    (Role.FOLLOWER, "promote"): Role.LEADER,
    (Role.FOLLOWER, "regroup"): Role.FOLLOWER,  # carried along by a merge or a split ahead
    (Role.FOLLOWER, "exit"): Role.FREE,
    (Role.FOLLOWER, "fail"): Role.FAULTY,
}


class IllegalTransitionError(ValueError):
    """An event that the vehicle's role does not allow. Nothing has changed."""


class Roster:
    """Who is in which platoon. When a member leaves, those behind move up.

    `members` lists each platoon, by its number, leader first. `platoon_of` is 0 for a vehicle that is in none. `log`
    has every transition. Each event takes the time `t` at which it happens.
    """

    def __init__(self) -> None:
        self.roles: dict[str, Role] = defaultdict(lambda: Role.FREE)
        self.platoon_of: dict[str, int] = defaultdict(int)
        self.members: dict[int, list[str]] = {}
        self.log: list[Transition] = []
        self._founded = 0

    def allows(self, name: str, event: str) -> bool:
        """Whether a vehicle's role allows an event."""
        return (self.roles[name], event) in TRANSITIONS

    def enter(self, t: float, name: str) -> int:
        """Founds a platoon, alone, and returns its number."""
        self._founded += 1
        self._move(t, [name], "enter", self._founded)
        return self._founded

    def join(self, t: float, name: str, platoon: int) -> None:
        """Goes to the back of another platoon, alone."""
        self._require_other(name, platoon)
        self._move(t, [name], "join", platoon)

    def merge(self, t: float, leader: str, platoon: int) -> None:
        """Takes a whole platoon to the back of another."""
        self._require_other(leader, platoon)
        self._move(t, self._with_those_behind(leader), "merge", platoon)

    def split(self, t: float, name: str) -> int:
        """Founds a platoon with those behind, and returns its number."""
        self._founded += 1
        self._move(t, self._with_those_behind(name), "split", self._founded)
        return self._founded

    def exit(self, t: float, name: str) -> None:
        """Leaves its platoon, and is free."""
        self._move(t, [name], "exit", 0)

    def fail(self, t: float, name: str) -> None:
        """Becomes faulty for good, and leaves any platoon."""
        self._move(t, [name], "fail", 0)

    def _with_those_behind(self, name: str) -> list[str]:
        line = self.members.get(self.platoon_of[name], [name])
        return line[line.index(name) :]

    def _require_other(self, name: str, platoon: int) -> None:
        if platoon not in self.members or platoon == self.platoon_of[name]:
            raise IllegalTransitionError(f"Platoon {platoon} is gone, or is the one that {name} is in.")

    def _move(self, t: float, names: list[str], event: str, platoon: int) -> None:
        """Moves a vehicle, and any behind it that follow it in `names`, to a platoon or, for 0, to none."""
        first, *behind = names
        if not self.allows(first, event):
            raise IllegalTransitionError(f"{first} is {self.roles[first]}, and cannot {event}.")
        old = self.platoon_of[first]
        staying = [name for name in self.members.pop(old, []) if name not in names]
        if platoon:
            self.members.setdefault(platoon, []).extend(names)
        self._record(t, first, event, platoon)
        for name in behind:
            self._record(t, name, "regroup", platoon)
        if staying:
            self.members[old] = staying
            if self.roles[staying[0]] == Role.FOLLOWER:
                self._record(t, staying[0], "promote", old)

    def _record(self, t: float, name: str, event: str, platoon: int) -> None:
        before = self.roles[name]
        self.roles[name] = TRANSITIONS[before, event]
        self.platoon_of[name] = platoon
        self.log.append(Transition(t, name, event, before, self.roles[name], platoon))
