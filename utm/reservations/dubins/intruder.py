"""One adversarial intruder, present for a bounded time.

Reservations leave each vehicle room for any manoeuvre of that length. A vehicle evades by the relative game only when
it must, and only those that did are planned again, behind all the others.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from reach.systems.aircraft import dubins_rates, seen_from_car
from utm.control.dubins.car import HEADING, Car, Pose, ahead_and_left, seen_from
from utm.errors import InputError
from utm.model.geometry import X
from utm.reservations.dubins.planner import Booking, SequentialPlanner

_NODES = (61, 61, 36)
_STEPS = 100


def evasion_room(car: Car, duration: float) -> float:
    """How far any control and wind can take a vehicle while the intruder is there."""
    return (car.fastest + car.wind) * duration


@dataclass(frozen=True, eq=False)
class Encounter:
    """An intruder's poses at each of `times`, and the vehicles' `poses`, which are NaN while on the ground.

    `replanned` has the new booking of each vehicle that evaded, by its place among the planner's.
    """

    times: NDArray = field(repr=False)
    intruder: NDArray = field(repr=False)
    poses: NDArray = field(repr=False)
    replanned: dict[int, Booking]


class _Attack(NamedTuple):
    """The disturbance of the relative game. Its wind is the sum of what blows on the two."""

    wind_x: Any
    wind_y: Any
    turn: Any
    speed: Any
    intruder_drift: Any
    own_drift: Any


def relative_game(car: Car, intruder: Car, separation: float, duration: float) -> reach.Solution:
    """The intruder's poses, in the vehicle's frame, from which it can force a collision in its remaining time."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        turn, speed = u
        attack = _Attack(*d)
        wind = attack.wind_x, attack.wind_y
        rates = dubins_rates(x[HEADING], attack.speed, attack.turn + attack.intruder_drift, wind)
        return seen_from_car(x, rates, speed, turn + attack.own_drift)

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

    It has this `pose` at the time it `appears`, which must be outside every vehicle's unsafe set. The planner's
    bookings are updated.
    """
    car = planner.car
    step = duration / _STEPS
    if planner.method != "tracking" or planner.room < evasion_room(car, duration):
        raise InputError(f'Plan with the method "tracking" and room={evasion_room(car, duration):.3g} or more.')
    game = relative_game(car, intruder, planner.separation, duration)
    guard = reach.SafetyFilter(game, game.grid.spacing[X] / 2 + evasion_room(intruder, 2 * step), off_grid="allow")
    times = appears + step * np.arange(_STEPS + 1)
    poses = np.array([_poses_at(times, *planner.fly(booking)) for booking in planner.bookings])

    hunter = [np.array(pose, float)]
    evading: set[int] = set()
    for k, clock in enumerate(np.linspace(-duration, 0, _STEPS + 1)[:-1]):
        airborne = np.flatnonzero(np.isfinite(poses[:, k, X])).tolist()
        seen = {vehicle: _relative(Pose(*hunter[-1]), Pose(*poses[vehicle, k])) for vehicle in airborne}
        values = {vehicle: game.value(seen[vehicle], clock, fill=np.inf) for vehicle in airborne}
        if k == 0 and min(values.values(), default=1) <= 0:
            raise InputError("The intruder appears where a collision can no longer be avoided. Start it further away.")

        prey = min(values, key=lambda vehicle: values[vehicle], default=None)
        attack = _Attack(0.0, 0.0, turn=0.0, speed=intruder.fastest, intruder_drift=0.0, own_drift=0.0)
        downwind = np.zeros(2)
        if prey is not None and np.isfinite(values[prey]):
            attack = _Attack(*game.disturbance(seen[prey], clock))
            blowing = ahead_and_left(attack.wind_x, attack.wind_y, -poses[prey, k, HEADING])
            downwind = np.divide(blowing, max(car.wind + intruder.wind, 1e-12))

        evading |= {vehicle for vehicle in airborne if guard.intervenes(seen[vehicle], clock)}
        for vehicle in evading:
            control = guard(seen[vehicle], [0, (car.slowest + car.fastest) / 2], clock)
            rates = car.system(poses[vehicle, k], control, [*(-car.wind * downwind), attack.own_drift])
            poses[vehicle, k + 1] = poses[vehicle, k] + step * rates
        wind = [*(intruder.wind * downwind), attack.intruder_drift]
        hunter.append(hunter[-1] + step * intruder.system(hunter[-1], [attack.turn, attack.speed], wind))
    return Encounter(times, np.array(hunter), poses, _replan(planner, sorted(evading), poses[:, -1], times[-1]))


def _poses_at(times: NDArray, flown_times: NDArray, flown_poses: NDArray) -> NDArray:
    """A flight's poses at other times, and NaN while it is on the ground."""
    return np.column_stack([np.interp(times, flown_times, axis, np.nan, np.nan) for axis in flown_poses.T])


def _replan(planner: SequentialPlanner, vehicles: list[int], poses: NDArray, now: float) -> dict[int, Booking]:
    """Plans those that evaded again, with their full control, since they may now face anywhere.

    The intruder is gone, so no room is kept.
    """
    after = SequentialPlanner(
        "centralized", planner.car, planner.grid, planner.separation, walls=planner.walls, backend=planner.backend
    )
    after.bookings = [booking for number, booking in enumerate(planner.bookings) if number not in vehicles]
    for vehicle in vehicles:
        mission = replace(planner.bookings[vehicle].mission, start=tuple(poses[vehicle]))
        planner.bookings[vehicle] = after.earliest_arrival(mission, now, airborne=True)
    return {vehicle: planner.bookings[vehicle] for vehicle in vehicles}


def _relative(pose: Pose, frame: Pose) -> NDArray:
    return np.array(seen_from(frame, pose))
