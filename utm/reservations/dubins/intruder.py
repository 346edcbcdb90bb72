"""One adversarial intruder, present for a bounded time.

Reservations leave each vehicle room for any manoeuvre of that length. A vehicle evades by the relative game only when
it must, and only those that did are planned again, behind all the others.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from utm.control.car import Car
from utm.errors import InputError
from utm.reservations.dubins.planner import Booking, SequentialPlanner

_NODES, _STEPS = (61, 61, 36), 100


def evasion_room(car: Car, duration: float) -> float:
    """How far any control and wind can take a vehicle while the intruder is there."""
    return (car.fastest + car.wind) * duration


@dataclass(frozen=True, eq=False)
class Encounter:
    """`poses[k]` is vehicle k's motion at `times`, NaN while it is on the ground. `replanned` has those that evaded."""

    times: NDArray = field(repr=False)
    intruder: NDArray = field(repr=False)
    poses: NDArray = field(repr=False)
    replanned: dict[int, Booking]


def relative_game(car: Car, intruder: Car, separation: float, duration: float) -> reach.Solution:
    """The intruder's poses, in the vehicle's frame, from which it can force a collision in its remaining time."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        return [
            d[3] * reach.cos(x[2]) - u[1] + (u[0] + d[5]) * x[1] + d[0],
            d[3] * reach.sin(x[2]) - (u[0] + d[5]) * x[0] + d[1],
            d[2] + d[4] - u[0] - d[5],
        ]

    limits = [intruder.turn_rate, intruder.fastest, intruder.drift, car.drift]
    floors = [-intruder.turn_rate, intruder.slowest, -intruder.drift, -car.drift]
    system = reach.System(
        dynamics,
        3,
        reach.Box([-car.turn_rate, car.slowest], [car.turn_rate, car.fastest]),
        reach.Product(reach.Ball([0, 0], car.wind + intruder.wind), reach.Box(floors, limits)),
    )
    span = 1.2 * (separation + evasion_room(car, duration) + evasion_room(intruder, duration))
    grid = reach.Grid([-span, -span, -np.pi], [span, span, np.pi], _NODES, periodic=[2])
    collision = reach.shapes.ball([0, 0], separation, dims=[0, 1])
    return reach.solve(system, grid, collision, duration, aim="avoid", keep=np.linspace(0, -duration, 21))


def meet_intruder(
    planner: SequentialPlanner, intruder: Car, pose: tuple[float, float, float], appears: float, duration: float
) -> Encounter:
    """Plays out an intruder that hunts the most exposed vehicle, with the wind on its side.

    It must appear outside every vehicle's unsafe set. The planner's bookings are updated.
    """
    car, step = planner.car, duration / _STEPS
    if planner.method != "tracking" or planner.room < evasion_room(car, duration):
        raise InputError(f'Plan with the method "tracking" and room={evasion_room(car, duration):.3g} or more.')
    game = relative_game(car, intruder, planner.separation, duration)
    guard = reach.SafetyFilter(game, game.grid.spacing[0] / 2 + evasion_room(intruder, 2 * step), off_grid="allow")
    times = appears + step * np.arange(_STEPS + 1)
    flights = map(planner.fly, planner.bookings)
    poses = np.array([[np.interp(times, at, axis, np.nan, np.nan) for axis in flown.T] for at, flown in flights])
    poses, hunter, evading = poses.transpose(0, 2, 1).copy(), [np.array(pose, float)], set()

    for k, left in enumerate(np.linspace(-duration, 0, _STEPS + 1)[:-1]):
        airborne = np.flatnonzero(np.isfinite(poses[:, k, 0])).tolist()
        seen = {vehicle: _relative(hunter[-1], poses[vehicle, k]) for vehicle in airborne}
        values = {vehicle: game.value(seen[vehicle], left, fill=np.inf) for vehicle in airborne}
        if k == 0 and min(values.values(), default=1) <= 0:
            raise InputError("The intruder appears where a collision can no longer be avoided. Start it further away.")
        prey = min(values, key=lambda vehicle: values[vehicle], default=None)
        attack = np.array([0, 0, 0, intruder.fastest, 0, 0.0])
        if prey is not None and np.isfinite(values[prey]):
            attack = game.disturbance(seen[prey], left)
            attack[:2] = _rotated(attack[:2], poses[prey, k, 2]) / max(car.wind + intruder.wind, 1e-12)
        evading |= {vehicle for vehicle in airborne if guard.intervenes(seen[vehicle], left)}
        for vehicle in evading:
            control = guard(seen[vehicle], [0, (car.slowest + car.fastest) / 2], left)
            wind = [*(-car.wind * attack[:2]), attack[5]]
            poses[vehicle, k + 1] = poses[vehicle, k] + step * car.system(poses[vehicle, k], control, wind)
        wind = [*(intruder.wind * attack[:2]), attack[4]]
        hunter.append(hunter[-1] + step * intruder.system(hunter[-1], attack[2:4], wind))
    return Encounter(times, np.array(hunter), poses, _replan(planner, sorted(evading), poses[:, -1], times[-1]))


def _replan(planner: SequentialPlanner, vehicles: list[int], poses: NDArray, now: float) -> dict[int, Booking]:
    """With the vehicle's full control, since it may now face anywhere. The intruder is gone, so no room is kept."""
    after = SequentialPlanner(
        "centralized", planner.car, planner.grid, planner.separation, walls=planner.walls, backend=planner.backend
    )
    after.bookings = [booking for number, booking in enumerate(planner.bookings) if number not in vehicles]
    for vehicle in vehicles:
        mission = replace(planner.bookings[vehicle].mission, start=tuple(poses[vehicle]))
        planner.bookings[vehicle] = after.earliest_arrival(mission, now, airborne=True)
    return {vehicle: planner.bookings[vehicle] for vehicle in vehicles}


def _rotated(vector: NDArray, angle: float) -> NDArray:
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]) @ vector


def _relative(pose: NDArray, frame: NDArray) -> NDArray:
    return np.append(_rotated(pose[:2] - frame[:2], -frame[2]), pose[2] - frame[2])
