"""The published platoon model in closed loop: double integrators in one altitude band, without wind."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from utm.model import Role
from utm.platoons.automaton import IllegalTransitionError, Roster
from utm.platoons.sets import Approach, safety_set

# A follower further than this from its slot steers by the reachable set, and nearer by feedback.
_SLOT_M = 5.0
_LANDED = 0.5


@dataclass(frozen=True)
class Rules:
    """A collision is being within `distance` along both axes. A vehicle gives a manoeuvre up after `patience`."""

    accel: float = 3.0
    top_speed: float = 20.0
    distance: float = 5.0
    spacing: float = 20.0
    largest: int = 5
    faulty_s: float = 3.0
    margin: float = 2.0
    patience: float = 90.0
    step: float = 0.05


@dataclass(frozen=True)
class Highway:
    start: tuple[float, float]
    heading: float
    speed: float = 10.0

    @property
    def direction(self) -> NDArray:
        return np.array([math.cos(self.heading), math.sin(self.heading)])

    def at(self, along: float, left: float = 0.0) -> NDArray:
        return self.start + along * self.direction + left * self.direction[::-1] * [-1, 1]


@dataclass
class Craft:
    """`task` is empty, ("enter", highway, point), ("join", platoon), ("land", pad) or ("fall", acceleration)."""

    position: NDArray
    velocity: NDArray
    cooperative: bool
    task: tuple = ()
    since: float = 0.0
    status: str = "flying"
    track: list[tuple] = field(default_factory=list)


class Fleet:
    """Give orders, and call `run`. A craft's `track` has rows `(t, x, y, role, evading)`."""

    def __init__(self, rules: Rules | None = None) -> None:
        self.rules = rules = rules or Rules()
        self.t = 0.0
        self.craft: dict[str, Craft] = {}
        self.roster = Roster()
        self.closest = math.inf
        self._highways: dict[int, Highway] = {}
        self._slots = Approach(rules.accel)
        # Members of one platoon fly close, and look half as far ahead towards each other.
        self._safety = [
            safety_set(rules.accel, rules.accel, rules.distance, horizon, rules.top_speed)
            for horizon in (rules.faulty_s, rules.faulty_s / 2)
        ]

    def add(self, name: str, position: ArrayLike, velocity: ArrayLike = (0, 0), cooperative: bool = True) -> None:
        """One that is not cooperative flies straight on."""
        self.craft[name] = Craft(np.array(position, float), np.array(velocity, float), cooperative)

    def add_platoon(self, names: list[str], highway: Highway, along: float, speed: float) -> int:
        for place, name in enumerate(names):
            self.add(name, highway.at(along - place * self.rules.spacing), speed * highway.direction)
        platoon = self.roster.enter(self.t, names[0])
        self._highways[platoon] = highway
        for name in names[1:]:
            self.roster.join(self.t, name, platoon)
        return platoon

    def enter(self, name: str, highway: Highway, along: float) -> None:
        """Founds a platoon at that point of a highway."""
        self._order(name, ("enter", highway, highway.at(along)))

    def join(self, name: str, platoon: int) -> None:
        if platoon == self.roster.platoon_of[name] or self._places_taken(platoon) >= self.rules.largest:
            raise IllegalTransitionError(f"{name} is in platoon {platoon} already, or that is full.")
        self._order(name, ("join", platoon))

    def merge(self, leader: str, platoon: int) -> None:
        """Its whole platoon closes up behind another."""
        self._require_flying(leader)
        if self._places_taken(platoon) + self._places_taken(self.roster.platoon_of[leader]) > self.rules.largest:
            raise IllegalTransitionError(f"Platoon {platoon} has no room for that of {leader}.")
        self.roster.merge(self.t, leader, platoon)

    def split(self, name: str) -> None:
        highway = self._highways.get(self.roster.platoon_of[name])
        platoon = self.roster.split(self.t, name)
        self._highways[platoon] = highway  # type: ignore[assignment]

    def land(self, name: str, pad: ArrayLike) -> None:
        self._order(name, ("land", np.array(pad, float)))

    def fail(self, name: str) -> None:
        """It reverses at full power, and leaves the altitude band after `faulty_s`."""
        self._require_flying(name)
        self.roster.fail(self.t, name)
        craft = self.craft[name]
        craft.task, craft.since = (
            ("fall", -np.sign(craft.velocity) * self.rules.accel * _shares(craft.velocity)),
            self.t,
        )

    def run(self, seconds: float) -> None:
        for _ in range(round(seconds / self.rules.step)):
            if flying := {name: craft for name, craft in self.craft.items() if craft.status == "flying"}:
                self._step(flying)
            self.t += self.rules.step

    def _require_flying(self, name: str) -> None:
        if self.craft[name].status != "flying" or self.roster.roles[name] == Role.FAULTY:
            raise IllegalTransitionError(f"{name} takes no more orders.")

    def _order(self, name: str, task: tuple) -> None:
        """A vehicle leaves its platoon to manoeuvre, so that the others do not follow it."""
        self._require_flying(name)
        if self.roster.platoon_of[name]:
            self.roster.exit(self.t, name)
        self.craft[name].task, self.craft[name].since = task, self.t

    def _queue(self, platoon: int) -> list[str]:
        """Its members, and then those on their way to it, in the order of their slots."""
        coming = [
            name for name, craft in self.craft.items() if craft.task[:1] == ("join",) and craft.task[1] == platoon
        ]
        return [*self.roster.members.get(platoon, []), *sorted(coming, key=lambda name: self.craft[name].since)]

    def _places_taken(self, platoon: int) -> int:
        return len(self._queue(platoon))

    def _step(self, flying: dict[str, Craft]) -> None:
        rules = self.rules
        positions, velocities = (
            np.array([getattr(c, key) for c in flying.values()]) for key in ("position", "velocity")
        )
        offsets, closing, others = (
            positions[:, None] - positions,
            velocities[:, None] - velocities,
            np.eye(len(flying)) == 0,
        )
        self.closest = min(self.closest, np.abs(offsets).max(axis=2)[others].min(initial=math.inf))
        platoons = np.array([self.roster.platoon_of[name] for name in flying])
        together = ((platoons[:, None] == platoons) & (platoons > 0)).astype(int)
        perils = np.where(
            others, np.choose(together, [each.values(offsets, closing) for each in self._safety]), math.inf
        )
        wanted = [self._control(name, craft) for name, craft in flying.items()]
        for k, (name, craft) in enumerate(flying.items()):
            threat, role = perils[k].argmin(), self.roster.roles[name]
            evading = bool(craft.cooperative and role != Role.FAULTY and perils[k, threat] <= rules.margin)
            safety = self._safety[together[k, threat]]
            push = safety.control(offsets[k, threat], closing[k, threat], rules.accel) if evading else wanted[k]
            craft.track.append((self.t, *craft.position.tolist(), role if craft.cooperative else "intruder", evading))
            velocity = (craft.velocity + rules.step * push.clip(-rules.accel, rules.accel)).clip(
                -rules.top_speed, rules.top_speed
            )
            craft.position, craft.velocity = craft.position + rules.step * (craft.velocity + velocity) / 2, velocity

    def _control(self, name: str, craft: Craft) -> NDArray:
        """The wanted acceleration. Finishing or giving up a task makes its transition."""
        kind, waited, platoon = (*craft.task, "")[0], self.t - craft.since, self.roster.platoon_of[name]
        if kind == "fall" and waited < self.rules.faulty_s:
            return craft.task[1]
        if kind == "join" and craft.task[1] not in self.roster.members:
            craft.task = ("land", craft.position)  # the platoon is gone
        elif kind == "fall" or (kind and waited > self.rules.patience):
            craft.task, craft.status = (), "aborted"
        elif kind == "enter":
            return self._entering(name, craft, *craft.task[1:])
        elif kind == "land":
            if np.abs([craft.position - craft.task[1], craft.velocity]).max() < _LANDED:
                craft.task, craft.status = (), "landed"
            else:
                return self._towards(self._slots, craft.position - craft.task[1], craft.velocity)
        elif kind == "join" or self.roster.roles[name] == Role.FOLLOWER:
            return self._in_slot(name, craft, craft.task[1] if kind else platoon)
        elif platoon:
            highway = self._highways[platoon]
            aside = (offset := craft.position - highway.start) - (offset @ highway.direction) * highway.direction
            return 2 * (highway.speed * highway.direction - craft.velocity - (aside / 2).clip(-4, 4))
        return -craft.velocity * craft.cooperative

    def _entering(self, name: str, craft: Craft, highway: Highway, point: NDArray) -> NDArray:
        approach = Approach(self.rules.accel, tuple(highway.speed * highway.direction))
        if approach.arrived(craft.position - point, craft.velocity):
            self._highways[self.roster.enter(self.t, name)], craft.task = highway, ()
        push = approach.control(craft.position - point, craft.velocity)
        return self._pursuit(craft.position - point, craft.velocity) if push is None else push

    def _in_slot(self, name: str, craft: Craft, platoon: int) -> NDArray:
        queue = self._queue(platoon)
        leader, behind = self.craft[queue[0]], queue.index(name) * self.rules.spacing
        offset = craft.position - leader.position + behind * self._highways[platoon].direction
        velocity = craft.velocity - leader.velocity
        if (
            craft.task
            and self._slots.arrived(offset, velocity)
            and queue.index(name) == len(self.roster.members[platoon])
        ):
            self.roster.join(self.t, name, platoon)
            craft.task = ()
        return self._towards(self._slots, offset, velocity)

    def _towards(self, approach: Approach, offset: NDArray, velocity: NDArray) -> NDArray:
        if np.abs(offset).max() <= _SLOT_M:
            return -offset - 2 * velocity
        push = approach.control(offset, velocity)
        return self._pursuit(offset, velocity) if push is None else push

    def _pursuit(self, offset: NDArray, velocity: NDArray) -> NDArray:
        """Straight at a target that is beyond the sets. This phase carries no guarantee."""
        return -0.5 * self.rules.top_speed * offset / max(math.hypot(*offset), 1) - velocity


def _shares(vector: NDArray) -> NDArray:
    return np.abs(vector) / max(np.abs(vector).max(), 1e-9)
