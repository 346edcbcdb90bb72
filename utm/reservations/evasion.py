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

_NODES = (45, 45, 13, 13)


def evasion_room(tracker: Tracker, seconds: float) -> float:
    return tracker.max_accel_m_s2 * seconds**2


@lru_cache(maxsize=8)
def _game(distance: float, speed: float, accel: float, intruder_speed: float, seconds: int) -> reach.Solution:
    """Over the intruder's offset and the reference's velocity: where it can force its way within `distance`."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        share = speed / reach.maximum(reach.sqrt(x[2] ** 2 + x[3] ** 2), speed)  # no gain from passing the speed limit
        return [d[0] - share * x[2], d[1] - share * x[3], u[0], u[1]]

    span, fastest = 1.5 * (distance + (speed + intruder_speed) * seconds), 1.25 * speed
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


def play(intruder: Intruder, start: int, flights: list[tuple[FlightPlan, Tracker]], policy: Policy) -> Chase:
    """The intruder hunts the most exposed flight. Only one in level cruise at its height all along can evade."""
    seconds, motions, games = intruder.duration, {}, {}
    for planned, tracker in flights:
        reference, row = planned.reference, start - planned.reference.start
        heights = reference.points[max(row, 0) : row + seconds + 1, 2]
        cruising = reference.phases[0] <= row <= reference.phases[1] - seconds and not np.ptp(heights)
        if cruising and abs(heights[0] - intruder.altitude) < policy.vertical_separation_m:
            end = row + seconds + 1
            motions[planned.flight.id] = reference.points[:end].copy(), reference.velocities[:end].copy(), row, tracker
            limits = tracker.max_speed_m_s, tracker.max_accel_m_s2, intruder.speed
            games[planned.flight.id] = _game(policy.separation_m + tracker.radius_m, *limits, seconds)

    track, evading = [np.array(intruder.position)], set()
    for second in range(seconds):
        left = second - seconds
        states = {
            name: np.append(track[-1] - points[row + second, :2], velocities[row + second])
            for name, (points, velocities, row, _) in motions.items()
        }
        values = {name: float(games[name].value(state, left, fill=np.inf)) for name, state in states.items()}
        for name, (points, velocities, row, tracker) in motions.items():
            # A reference changes its acceleration once a second, so it must start a second and a cell early.
            margin = games[name].grid.spacing[0] + evasion_room(tracker, 1) + tracker.max_accel_m_s2 * -left
            if values[name] <= margin:
                evading.add(name)
            if name in evading:
                now = row + second
                velocity = velocities[now] + games[name].control(states[name], left, fill=0.0)
                velocities[now + 1] = velocity * min(1, tracker.max_speed_m_s / max(math.hypot(*velocity), 1e-9))
                points[now + 1, :2] = points[now, :2] + (velocities[now] + velocities[now + 1]) / 2
        prey = min(states, key=lambda name: (values[name], math.hypot(*states[name][:2])), default=None)
        if prey is None:
            move = np.zeros(2)
        elif math.isfinite(values[prey]):
            move = games[prey].disturbance(states[prey], left)
        else:
            move = -intruder.speed * states[prey][:2] / math.hypot(*states[prey][:2])
        track.append(track[-1] + move)
    level = np.column_stack([track, np.full(len(track), intruder.altitude)])
    return Chase(level, {name: motions[name][:2] for name in motions if name in evading})
