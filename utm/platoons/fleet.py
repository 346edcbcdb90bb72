"""The published platoon model in closed loop: double integrators in one altitude band, without wind."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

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
    """The limits of a `Fleet`, in metres and seconds.

    Attributes:
        accel, top_speed: Along each axis.
        distance: A collision is being within this along both axes.
        spacing, largest: The distance between the slots of a platoon, and how many it has.
        faulty_s: How long a faulty vehicle takes to leave the altitude band, which is how far vehicles look ahead.
        margin: The value of the safety set at which a vehicle evades.
        patience: A vehicle gives a manoeuvre up after this long.
        step: The time between two controls.
    """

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
    """A straight line through `start`, along which leaders fly at `speed`. `heading` is in radians from the x axis."""

    start: tuple[float, float]
    heading: float
    speed: float = 10.0

    @property
    def direction(self) -> NDArray:
        """The unit vector along it."""
        return np.array([math.cos(self.heading), math.sin(self.heading)])

    def at(self, along: float, left: float = 0.0) -> NDArray:
        """The point so far along it, and so far to its left."""
        return self.start + along * self.direction + left * self.direction[::-1] * [-1, 1]


class Entering(NamedTuple):
    """The task of founding a platoon at a point of a highway."""

    highway: Highway
    point: NDArray


class Joining(NamedTuple):
    """The task of taking the last slot of a platoon."""

    platoon: int


class Landing(NamedTuple):
    """The task of coming to rest on a pad."""

    pad: NDArray


class Falling(NamedTuple):
    """What a faulty vehicle does until it has left the altitude band."""

    acceleration: NDArray


Task = Entering | Joining | Landing | Falling


class TrackRow(NamedTuple):
    """Where a vehicle was at one step, in which role, and whether the safety set had taken over."""

    t: float
    x: float
    y: float
    role: str
    evading: bool


@dataclass
class Craft:
    """One vehicle: its state, the task that it was given at the time `since`, and its track so far.

    `status` is "flying", "landed" or "aborted".
    """

    position: NDArray
    velocity: NDArray
    cooperative: bool
    task: Task | None = None
    since: float = 0.0
    status: str = "flying"
    track: list[TrackRow] = field(default_factory=list)


class Fleet:
    """Vehicles that take orders, and carry them out as `run` moves the time `t` on.

    `craft` has each by name, and `roster` their platoons. `closest` is the least distance of any two so far, along the
    axis on which they were further apart.
    """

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
        """Adds a free vehicle. One that is not `cooperative` flies straight on."""
        self.craft[name] = Craft(np.array(position, float), np.array(velocity, float), cooperative)

    def add_platoon(self, names: list[str], highway: Highway, along: float, speed: float) -> int:
        """Adds vehicles as a platoon, leader first at `along` on a highway, and returns its number."""
        for place, name in enumerate(names):
            self.add(name, highway.at(along - place * self.rules.spacing), speed * highway.direction)
        platoon = self.roster.enter(self.t, names[0])
        self._highways[platoon] = highway
        for name in names[1:]:
            self.roster.join(self.t, name, platoon)
        return platoon

    def enter(self, name: str, highway: Highway, along: float) -> None:
        """Orders a vehicle to found a platoon at that point of a highway."""
        self._order(name, Entering(highway, highway.at(along)))

    def join(self, name: str, platoon: int) -> None:
        """Orders a vehicle to the back of another platoon."""
        if platoon == self.roster.platoon_of[name] or self._places_taken(platoon) >= self.rules.largest:
            raise IllegalTransitionError(f"{name} is in platoon {platoon} already, or that is full.")
        self._order(name, Joining(platoon))

    def merge(self, leader: str, platoon: int) -> None:
        """Orders a leader's whole platoon to close up behind another."""
        self._require_flying(leader)
        if self._places_taken(platoon) + self._places_taken(self.roster.platoon_of[leader]) > self.rules.largest:
            raise IllegalTransitionError(f"Platoon {platoon} has no room for that of {leader}.")
        self.roster.merge(self.t, leader, platoon)

    def split(self, name: str) -> None:
        """Makes a follower the leader of those behind it."""
        highway = self._highways.get(self.roster.platoon_of[name])
        platoon = self.roster.split(self.t, name)
        self._highways[platoon] = highway  # type: ignore[assignment]

    def land(self, name: str, pad: ArrayLike) -> None:
        """Orders a vehicle to land on a pad."""
        self._order(name, Landing(np.array(pad, float)))

    def fail(self, name: str) -> None:
        """Makes a vehicle faulty. It reverses at full power, and leaves the altitude band after `faulty_s`."""
        self._require_flying(name)
        self.roster.fail(self.t, name)
        craft = self.craft[name]
        craft.task = Falling(-np.sign(craft.velocity) * self.rules.accel * _shares(craft.velocity))
        craft.since = self.t

    def run(self, seconds: float) -> None:
        """Flies on for so many seconds."""
        for _ in range(round(seconds / self.rules.step)):
            if flying := {name: craft for name, craft in self.craft.items() if craft.status == "flying"}:
                self._step(flying)
            self.t += self.rules.step

    def _require_flying(self, name: str) -> None:
        if self.craft[name].status != "flying" or self.roster.roles[name] == Role.FAULTY:
            raise IllegalTransitionError(f"{name} takes no more orders.")

    def _order(self, name: str, task: Task) -> None:
        """A vehicle leaves its platoon to manoeuvre, so that the others do not follow it."""
        self._require_flying(name)
        if self.roster.platoon_of[name]:
            self.roster.exit(self.t, name)
        self.craft[name].task = task
        self.craft[name].since = self.t

    def _queue(self, platoon: int) -> list[str]:
        """A platoon's members, and then those on their way to it, in the order of their slots."""
        joining = {name: craft.task for name, craft in self.craft.items() if isinstance(craft.task, Joining)}
        coming = [name for name, task in joining.items() if task.platoon == platoon]
        return [*self.roster.members.get(platoon, []), *sorted(coming, key=lambda name: self.craft[name].since)]

    def _places_taken(self, platoon: int) -> int:
        return len(self._queue(platoon))

    def _step(self, flying: dict[str, Craft]) -> None:
        """Each vehicle flies as it wants to, unless it must answer its worst threat."""
        rules = self.rules
        positions = np.array([craft.position for craft in flying.values()])
        velocities = np.array([craft.velocity for craft in flying.values()])
        offsets = positions[:, None] - positions
        closing = velocities[:, None] - velocities
        others = ~np.eye(len(flying), dtype=bool)
        self.closest = min(self.closest, np.abs(offsets).max(axis=2)[others].min(initial=math.inf))

        platoons = np.array([self.roster.platoon_of[name] for name in flying])
        together = ((platoons[:, None] == platoons) & (platoons > 0)).astype(int)
        values = np.choose(together, [safety.values(offsets, closing) for safety in self._safety])
        values[~others] = math.inf

        wanted = [self._control(name, craft) for name, craft in flying.items()]
        for k, (name, craft) in enumerate(flying.items()):
            threat = values[k].argmin()
            role = self.roster.roles[name]
            evading = bool(craft.cooperative and role != Role.FAULTY and values[k, threat] <= rules.margin)
            push = wanted[k]
            if evading:
                push = self._safety[together[k, threat]].control(offsets[k, threat], closing[k, threat], rules.accel)
            x, y = craft.position.tolist()
            craft.track.append(TrackRow(self.t, x, y, role if craft.cooperative else "intruder", evading))
            self._accelerate(craft, push)

    def _accelerate(self, craft: Craft, push: NDArray) -> None:
        rules = self.rules
        velocity = craft.velocity + rules.step * push.clip(-rules.accel, rules.accel)
        velocity = velocity.clip(-rules.top_speed, rules.top_speed)
        craft.position = craft.position + rules.step * (craft.velocity + velocity) / 2
        craft.velocity = velocity

    def _control(self, name: str, craft: Craft) -> NDArray:
        """The wanted acceleration. Finishing or giving up a task makes its transition."""
        waited = self.t - craft.since
        stopping = -craft.velocity * craft.cooperative
        match craft.task:
            case None:
                return self._in_role(name, craft) if self.roster.platoon_of[name] else stopping
            case Falling(acceleration) if waited < self.rules.faulty_s:
                return acceleration
            case Joining(platoon) if platoon not in self.roster.members:  # it is gone
                craft.task = Landing(craft.position)
            case task if isinstance(task, Falling) or waited > self.rules.patience:
                _end(craft, "aborted")
            case Entering(highway, point):
                return self._entering(name, craft, highway, point)
            case Joining(platoon):
                return self._in_slot(name, craft, platoon)
            case Landing(pad) if np.abs([craft.position - pad, craft.velocity]).max() < _LANDED:
                _end(craft, "landed")
            case Landing(pad):
                return self._towards(self._slots, craft.position - pad, craft.velocity)
        return stopping

    def _in_role(self, name: str, craft: Craft) -> NDArray:
        """A follower keeps to its slot, and a leader to its highway."""
        platoon = self.roster.platoon_of[name]
        if self.roster.roles[name] == Role.FOLLOWER:
            return self._in_slot(name, craft, platoon)
        highway = self._highways[platoon]
        offset = craft.position - highway.start
        aside = offset - (offset @ highway.direction) * highway.direction
        return 2 * (highway.speed * highway.direction - craft.velocity - (aside / 2).clip(-4, 4))

    def _entering(self, name: str, craft: Craft, highway: Highway, point: NDArray) -> NDArray:
        approach = Approach(self.rules.accel, tuple(highway.speed * highway.direction))
        if approach.arrived(craft.position - point, craft.velocity):
            self._highways[self.roster.enter(self.t, name)] = highway
            craft.task = None
        push = approach.control(craft.position - point, craft.velocity)
        return self._pursuit(craft.position - point, craft.velocity) if push is None else push

    def _in_slot(self, name: str, craft: Craft, platoon: int) -> NDArray:
        queue = self._queue(platoon)
        leader = self.craft[queue[0]]
        behind = queue.index(name) * self.rules.spacing
        offset = craft.position - leader.position + behind * self._highways[platoon].direction
        velocity = craft.velocity - leader.velocity
        is_next = queue.index(name) == len(self.roster.members[platoon])
        if craft.task and is_next and self._slots.arrived(offset, velocity):
            self.roster.join(self.t, name, platoon)
            craft.task = None
        return self._towards(self._slots, offset, velocity)

    def _towards(self, approach: Approach, offset: NDArray, velocity: NDArray) -> NDArray:
        if np.abs(offset).max() <= _SLOT_M:
            return -offset - 2 * velocity
        push = approach.control(offset, velocity)
        return self._pursuit(offset, velocity) if push is None else push

    def _pursuit(self, offset: NDArray, velocity: NDArray) -> NDArray:
        """Straight at a target that is beyond the sets. This phase carries no guarantee."""
        return -0.5 * self.rules.top_speed * offset / max(math.hypot(*offset), 1) - velocity


def _end(craft: Craft, status: str) -> None:
    craft.task = None
    craft.status = status


def _shares(vector: NDArray) -> NDArray:
    """The size of each component, as a share of the greatest."""
    return np.abs(vector) / max(np.abs(vector).max(), 1e-9)
