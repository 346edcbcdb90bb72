"""Intruders over the city: the references of threatened flights evade them, and the vehicles track those as ever.

Evading through the reference keeps the tracking bound valid. An evader and its old reference each accelerate by at most
`a`, so in time `T` they part by at most `a T^2`: the room that `policy.intruder_s` adds to every reservation. An evader
takes a step only if it can still stop clear of the map afterwards, so a building turns an evasion and never ends it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from utm.model import FlightPlan, Intruder, Policy, Tracker
from utm.model.geometry import XY, Point, Z
from utm.reservations.conflicts import gap_between, seconds_too_close
from utm.reservations.index import Gap

_NODES = (45, 45, 13, 13)
# An evader minds where it and the other flights would be if they flew on for this long.
_LOOK_AHEAD_S = 5
_AIRSPEED_SHARE = 0.97
_ANGLES = 2 * np.pi * np.arange(16) / 16
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class Motion(NamedTuple):
    """A point and a velocity for each second from `start`, and the rate of `climb` in the second before."""

    start: int
    points: NDArray
    velocities: NDArray
    climb: float


# The points of a flight's level motion, at heights that it can fly and that clear the map. Or None.
Fit = Callable[[FlightPlan, Motion], NDArray | None]


def evasion_room(tracker: Tracker, seconds: float) -> float:
    """How far an evasion of so many seconds can take a reference from where it would have been, in metres."""
    return tracker.max_accel_m_s2 * seconds**2


@lru_cache(maxsize=8)
def _game(
    distance: float, speed: float, accel: float, intruder_speed: float, seconds: int, wind: Point
) -> reach.Solution:
    """Where the intruder can force its way within `distance`, over its offset and the reference's velocity.

    That velocity counts through the known `wind`.
    """
    wind_x, wind_y = wind

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, _, vx, vy = x
        intruder_vx, intruder_vy = d
        share = speed / reach.maximum(reach.sqrt(vx**2 + vy**2), speed)  # no gain from passing the speed limit
        return [intruder_vx - share * vx - wind_x, intruder_vy - share * vy - wind_y, *u]

    span = 1.5 * (distance + (speed + math.hypot(*wind) + intruder_speed) * seconds)
    fastest = 1.25 * speed
    return reach.solve(
        reach.System(dynamics, 4, reach.Ball([0, 0], accel), reach.Ball([0, 0], intruder_speed)),
        reach.Grid([-span, -span, -fastest, -fastest], [span, span, fastest, fastest], _NODES),
        reach.shapes.ball([0, 0], distance, dims=[0, 1]),
        seconds,
        aim="avoid",
        keep=-np.arange(seconds + 1),
    )


class Evasion(NamedTuple):
    """An evader's points and velocities from take-off until it has come to rest, and the second that it `began`."""

    points: NDArray
    velocities: NDArray
    began: int


@dataclass(frozen=True, eq=False)
class Chase:
    """Each intruder's track by its name, and each evader's evasion by its id."""

    tracks: dict[str, NDArray] = field(repr=False)
    evasions: dict[str, Evasion] = field(repr=False)


class _Hunter:
    """An intruder in play, with its places so far."""

    def __init__(self, intruder: Intruder) -> None:
        self.intruder = intruder
        self.places = [np.array(intruder.position)]
        self.leaves = intruder.known + intruder.duration

    def is_there(self, t: int) -> bool:
        return self.intruder.known <= t < self.leaves


class _Prey:
    """A flight in play. It follows its reference until it first has to evade."""

    def __init__(self, planned: FlightPlan, tracker: Tracker, policy: Policy) -> None:
        self.planned = planned
        self.tracker = tracker
        self.began: int | None = None
        self._policy = policy
        self._start = planned.reference.start
        self._points = planned.reference.points
        self._velocities = planned.reference.velocities
        # Once it evades: the rows of a stop that it is known to be able to make from its last point.
        self._stop = self._points[:0], self._velocities[:0]

    def is_exposed(self, hunter: _Hunter, t: int) -> bool:
        """Whether it is in the air, and at an intruder's height before that leaves."""
        if not 0 <= t - self._start < len(self._points) - (self.began is None):
            return False
        heights = self._points[t - self._start : hunter.leaves - self._start + 1, Z]
        reach_m = self._policy.vertical_separation_m + self.tracker.vertical_radius_m + hunter.intruder.vertical_radius
        return bool((np.abs(heights - hunter.intruder.altitude) < reach_m).any())

    def can_evade(self, t: int) -> bool:
        """Whether it is in cruise. In the column over a pad it cannot step aside."""
        phases = self.planned.reference.phases
        return self.began is not None or phases.cruise <= t - self._start < phases.descent

    def game(self, hunter: _Hunter) -> reach.Solution:
        intruder = hunter.intruder
        distance = self._policy.separation_m + self.tracker.radius_m + intruder.radius
        limits = self.tracker.max_speed_m_s, self.tracker.max_accel_m_s2
        return _game(distance, *limits, intruder.speed, intruder.duration, self._wind_at(hunter))

    def _wind_at(self, hunter: _Hunter) -> Point:
        """The known wind where an intruder appears. It is rounded, so that the flights share a game."""
        intruder = hunter.intruder
        if self.tracker.known_wind is None:
            return 0.0, 0.0
        (wind,) = self.tracker.known_wind.at(intruder.known, np.array([[*intruder.position, intruder.altitude]]))
        x, y = wind.round(1).tolist()
        return x, y

    def offset(self, hunter: _Hunter, t: int) -> NDArray:
        return hunter.places[-1] - self._points[t - self._start, XY]

    def state(self, hunter: _Hunter, t: int) -> NDArray:
        return np.append(self.offset(hunter, t), self._velocities[t - self._start] - self._wind_at(hunter))

    def value(self, hunter: _Hunter, t: int) -> float:
        """The metres that it can be sure to keep to spare from an intruder. Infinite beyond the game's grid."""
        return float(self.game(hunter).value(self.state(hunter, t), t - hunter.leaves, fill=np.inf))

    def must_evade(self, hunter: _Hunter, t: int) -> bool:
        """A reference changes its acceleration once a second, so it must start a second and a cell early."""
        cell, *_ = self.game(hunter).grid.spacing
        early = cell + evasion_room(self.tracker, 1) + self.tracker.max_accel_m_s2 * (hunter.leaves - t)
        return self.value(hunter, t) <= early

    def evade(self, hunters: Sequence[_Hunter], t: int, others: Sequence["_Prey"], fit: Fit) -> None:
        """Takes the best step against some intruders that leads into no other flight, and leaves a clear stop.

        With no such step it keeps to its plan or, once it has left that, brakes.
        """
        row = t - self._start
        place, velocity = self._points[row], self._velocities[row]
        climb = float(place[Z] - self._points[max(row - 1, 0), Z])
        nearby = [each for each in others if each is not self and each.may_meet(self, t)]
        for following in self._steps(hunters, t):
            moved = place + np.append((velocity + following) / 2, 0)
            if any(each.meets(self, _coasting(moved, following), t + 1) for each in nearby):
                continue
            braking, velocities = self._braking(moved, following)
            motion = fit(self.planned, Motion(t, np.vstack([place, braking]), np.vstack([velocity, velocities]), climb))
            if motion is not None:
                points = motion[1:]
                break
        else:
            if self.began is None:
                return
            points, velocities = (rows[min(1, len(rows) - 1) :] for rows in self._stop)
        self._stop = points, velocities
        self._points = np.vstack([self._points[: row + 1], points[0]])
        self._velocities = np.vstack([self._velocities[: row + 1], velocities[0]])
        self.began = t if self.began is None else self.began

    def may_meet(self, other: "_Prey", t: int) -> bool:
        """Whether it is in the air, and near enough to another for the two to meet within the look-ahead."""
        if not 0 <= t - self._start < len(self._points):
            return False
        fastest = sum(each.tracker.max_speed_m_s + each.tracker.known_wind_m_s for each in (self, other))
        closing = fastest * (_LOOK_AHEAD_S + 1)
        distance = math.dist(self._points[t - self._start], other._points[t - other._start])
        return self._policy.reservations and distance < closing + self._gap(other).horizontal

    def meets(self, other: "_Prey", motion: NDArray, start: int) -> bool:
        """Whether another's motion comes too near it, if it keeps to its plan or, as an evader, flies straight on."""
        points = self._points
        if self.began is not None:
            points = np.vstack([points[:-1], _coasting(points[-1], self._velocities[-1])])
        return bool(len(seconds_too_close(motion, start, points, self._start, self._gap(other))))

    def _gap(self, other: "_Prey") -> Gap:
        return gap_between(self._policy, self.tracker, other.tracker)

    def evasion(self) -> Evasion:
        """Its motion so far, and then a straight stop."""
        assert self.began is not None
        points, velocities = self._stop
        return Evasion(
            np.vstack([self._points[:-1], points]), np.vstack([self._velocities[:-1], velocities]), self.began
        )

    def _steps(self, hunters: Sequence[_Hunter], t: int) -> NDArray:
        """The velocities that it could have in a second, best first. Against one intruder, the best is the game's."""
        if not hunters:
            return np.empty((0, 2))
        velocity = self._velocities[t - self._start]
        controls = [self.game(each).control(self.state(each, t), t - each.leaves, fill=0.0) for each in hunters]
        following = velocity + np.vstack([*controls, self.tracker.max_accel_m_s2 * _DIRECTIONS]) * (1 - 1e-9)
        wind = self._wind_at(hunters[0])
        airspeeds = following - wind
        # The wind is not quite the same along the stop that must follow.
        most = self.tracker.max_speed_m_s * (_AIRSPEED_SHARE if self.tracker.known_wind else 1)
        following = wind + airspeeds * np.minimum(1, most / np.hypot(*airspeeds.T).clip(min=1e-9))[:, None]
        values = np.full(len(following), np.inf)
        for hunter in hunters:
            states = np.column_stack(
                [self.offset(hunter, t) - (velocity + following) / 2, following - self._wind_at(hunter)]
            )
            values = np.minimum(values, self.game(hunter).value(states, t + 1 - hunter.leaves, fill=np.inf))
        if len(hunters) == 1:
            values[0] = np.inf
        return following[np.argsort(-values, kind="stable")]

    def _braking(self, place: NDArray, velocity: NDArray) -> tuple[NDArray, NDArray]:
        """The points and velocities of a straight, level stop."""
        seconds = math.ceil(math.hypot(*velocity) / self.tracker.max_accel_m_s2)
        velocities = velocity * np.linspace(1, 0, seconds + 1)[:, None]
        points = np.tile(place, (seconds + 1, 1))
        points[1:, XY] += np.cumsum((velocities[:-1] + velocities[1:]) / 2, axis=0)
        return points, velocities


def _coasting(place: NDArray, velocity: NDArray) -> NDArray:
    return place + np.outer(np.arange(_LOOK_AHEAD_S + 1), np.append(velocity, 0))


def play(
    intruders: Sequence[Intruder],
    flights: Sequence[tuple[FlightPlan, Tracker]],
    policy: Policy,
    now: int,
    fit: Fit,
) -> Chase:
    """Plays out intruders, each of which hunts the flight most exposed to it. No flight can react before `now`."""
    hunters = [_Hunter(each) for each in intruders]
    first = min(each.known for each in intruders)
    end = max(each.leaves for each in hunters)
    preys = [
        _Prey(planned, tracker, policy)
        for planned, tracker in sorted(flights, key=lambda pair: pair[0].flight.id)
        if planned.reference.start < end and planned.reference.end > first
    ]
    for t in range(first, end):
        present = [each for each in hunters if each.is_there(t)]
        moves = [_hunt(hunter, [each for each in preys if each.is_exposed(hunter, t)], t) for hunter in present]
        for prey in preys:
            near = [each for each in present if prey.is_exposed(each, t) and math.isfinite(prey.value(each, t))]
            threatened = t >= now and prey.can_evade(t) and any(prey.must_evade(each, t) for each in near)
            if threatened or prey.began is not None:
                prey.evade(near, t, preys, fit)
        for hunter, move in zip(present, moves, strict=True):
            hunter.places.append(hunter.places[-1] + move)

    tracks = {each.intruder.name: np.insert(each.places, Z, each.intruder.altitude, axis=1) for each in hunters}
    return Chase(tracks, {each.planned.flight.id: each.evasion() for each in preys if each.began is not None})


def _hunt(hunter: _Hunter, exposed: Sequence[_Prey], t: int) -> NDArray:
    """An intruder's next move: the game's against the flight of least value, or straight at one beyond the grid."""
    if not exposed:
        return np.zeros(2)
    prey = min(exposed, key=lambda each: (each.value(hunter, t), math.hypot(*each.offset(hunter, t))))
    if math.isfinite(prey.value(hunter, t)):
        return prey.game(hunter).disturbance(prey.state(hunter, t), t - hunter.leaves)
    offset = prey.offset(hunter, t)
    return -hunter.intruder.speed * offset / math.hypot(*offset)
