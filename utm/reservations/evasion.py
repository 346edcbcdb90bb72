"""An intruder over the city: the references of threatened flights evade it, and the vehicles track them as ever.

Evading through the reference keeps the tracking bound valid. An evader and its old reference each accelerate by at most
`a`, so in time `T` they part by at most `a T^2`: the room that `policy.intruder_s` adds to every reservation.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from utm.model import FlightPlan, Intruder, Policy, Tracker
from utm.model.geometry import XY, Z

_NODES = (45, 45, 13, 13)


def evasion_room(tracker: Tracker, seconds: float) -> float:
    """How far an evasion of so many seconds can take a reference from where it would have been, in metres."""
    return tracker.max_accel_m_s2 * seconds**2


@lru_cache(maxsize=8)
def _game(distance: float, speed: float, accel: float, intruder_speed: float, seconds: int) -> reach.Solution:
    """Where the intruder can force its way within `distance`, over its offset and the reference's velocity."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, _, vx, vy = x
        intruder_vx, intruder_vy = d
        share = speed / reach.maximum(reach.sqrt(vx**2 + vy**2), speed)  # no gain from passing the speed limit
        return [intruder_vx - share * vx, intruder_vy - share * vy, *u]

    span = 1.5 * (distance + (speed + intruder_speed) * seconds)
    fastest = 1.25 * speed
    return reach.solve(
        reach.System(dynamics, 4, reach.Ball([0, 0], accel), reach.Ball([0, 0], intruder_speed)),
        reach.Grid([-span, -span, -fastest, -fastest], [span, span, fastest, fastest], _NODES),
        reach.shapes.ball([0, 0], distance, dims=[0, 1]),
        seconds,
        aim="avoid",
        keep=-np.arange(seconds + 1),
    )


@dataclass(frozen=True, eq=False)
class Chase:
    """The intruder's track, and each evader's points and velocities from take-off until the intruder leaves."""

    track: NDArray = field(repr=False)
    evasions: dict[str, tuple[NDArray, NDArray]] = field(repr=False)


@dataclass(eq=False)
class _Exposed:
    """A flight that could evade: its reference until the intruder leaves, and the `row` at which that appears."""

    points: NDArray
    velocities: NDArray
    row: int
    tracker: Tracker
    game: reach.Solution
    evading: bool = False

    def offset(self, intruder: NDArray, second: int) -> NDArray:
        return intruder - self.points[self.row + second, XY]

    def state(self, intruder: NDArray, second: int) -> NDArray:
        return np.append(self.offset(intruder, second), self.velocities[self.row + second])

    def must_evade(self, value: float, seconds_left: int) -> bool:
        """A reference changes its acceleration once a second, so it must start a second and a cell early."""
        cell, *_ = self.game.grid.spacing
        return value <= cell + evasion_room(self.tracker, 1) + self.tracker.max_accel_m_s2 * seconds_left

    def accelerate(self, second: int, accel: NDArray) -> None:
        """Rewrites the next row of the reference."""
        now = self.row + second
        velocity = self.velocities[now] + accel
        self.velocities[now + 1] = velocity * min(1, self.tracker.max_speed_m_s / max(math.hypot(*velocity), 1e-9))
        self.points[now + 1, XY] = self.points[now, XY] + (self.velocities[now] + self.velocities[now + 1]) / 2


def play(intruder: Intruder, start: int, flights: list[tuple[FlightPlan, Tracker]], policy: Policy) -> Chase:
    """Plays out an intruder that appears at `start` and hunts the most exposed flight."""
    exposed = _exposed_flights(intruder, start, flights, policy)
    track = [np.array(intruder.position)]
    for second in range(intruder.duration):
        place = track[-1]
        clock = second - intruder.duration  # the game's runs up to 0
        values = {
            each: float(each.game.value(each.state(place, second), clock, fill=np.inf)) for each in exposed.values()
        }
        for flight, value in values.items():
            flight.evading |= flight.must_evade(value, -clock)
            if flight.evading:
                flight.accelerate(second, flight.game.control(flight.state(place, second), clock, fill=0.0))
        track.append(place + _hunt(intruder, place, second, values))

    level = np.column_stack([track, np.full(len(track), intruder.altitude)])
    return Chase(level, {name: (each.points, each.velocities) for name, each in exposed.items() if each.evading})


def _exposed_flights(
    intruder: Intruder, start: int, flights: list[tuple[FlightPlan, Tracker]], policy: Policy
) -> dict[str, _Exposed]:
    """Those that are in level cruise at the intruder's height for all of its time. No other can evade."""
    exposed = {}
    for planned, tracker in flights:
        reference = planned.reference
        row = start - reference.start
        end = row + intruder.duration + 1
        if not reference.phases.cruise <= row <= reference.phases.descent - intruder.duration:
            continue
        heights = reference.points[row:end, Z]
        if np.ptp(heights) or abs(heights[0] - intruder.altitude) >= policy.vertical_separation_m:
            continue
        distance = policy.separation_m + tracker.radius_m
        game = _game(distance, tracker.max_speed_m_s, tracker.max_accel_m_s2, intruder.speed, intruder.duration)
        points = reference.points[:end].copy()
        velocities = reference.velocities[:end].copy()
        exposed[planned.flight.id] = _Exposed(points, velocities, row, tracker, game)
    return exposed


def _hunt(intruder: Intruder, place: NDArray, second: int, values: dict[_Exposed, float]) -> NDArray:
    """The intruder's next move: the game's against the flight of least value, or straight at one beyond the grid."""
    if not values:
        return np.zeros(2)
    prey = min(values, key=lambda flight: (values[flight], math.hypot(*flight.offset(place, second))))
    if math.isfinite(values[prey]):
        return prey.game.disturbance(prey.state(place, second), second - intruder.duration)
    offset = prey.offset(place, second)
    return -intruder.speed * offset / math.hypot(*offset)
