"""Vehicles that move along their heading. All are made of one Dubins car."""

from typing import Any

from reach.dynamics.functions import cos, sin
from reach.dynamics.inputs import Ball, Box, Product
from reach.dynamics.system import System


def dubins_rates(heading: Any, speed: Any, turn_rate: Any, wind: Any = (0, 0)) -> list[Any]:
    """The rates of a Dubins car's (x, y, heading). It takes traced values, numbers and arrays alike."""
    wind_x, wind_y = wind
    return [speed * cos(heading) + wind_x, speed * sin(heading) + wind_y, turn_rate]


def seen_from_car(pose: Any, rates: list[Any], own_speed: Any, own_turn_rate: Any) -> list[Any]:
    """The rates of a `pose` (ahead, left, heading) in the frame of a Dubins car, from its `rates` over the ground."""
    ahead, left, _ = pose
    ahead_rate, left_rate, turn_rate = rates
    return [ahead_rate - own_speed + own_turn_rate * left, left_rate - own_turn_rate * ahead, turn_rate - own_turn_rate]


def air3d(
    evader_speed: float = 5.0, pursuer_speed: float = 5.0, evader_turn_rate: float = 1.0, pursuer_turn_rate: float = 1.0
) -> System:
    """The two-aircraft game: the pursuer's (x, y, heading) in the evader's frame. The evader has the control."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, _, heading = x
        (evader_turn,), (pursuer_turn,) = u, d
        return seen_from_car(x, dubins_rates(heading, pursuer_speed, pursuer_turn), evader_speed, evader_turn)

    return System(dynamics, 3, Box(-evader_turn_rate, evader_turn_rate), Box(-pursuer_turn_rate, pursuer_turn_rate))


def dubins(
    speed: float | tuple[float, float] = 1.0, turn_rate: float = 1.0, wind: float = 0.0, heading_drift: float = 0.0
) -> System:
    """A Dubins car: (x, y, heading). The control is (turn rate), or (turn rate, speed) if `speed` is a range.

    The disturbance is a wind within a disc of radius `wind`, then a drift of the heading.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, _, heading = x
        turn, airspeed = u if len(u) > 1 else (*u, speed)
        *blown, drift = d
        return dubins_rates(heading, airspeed, turn + drift, blown)

    turns = Box(-turn_rate, turn_rate)
    control = Product(turns, Box(*speed)) if isinstance(speed, tuple | list) else turns
    return System(dynamics, 3, control, Product(Ball([0, 0], wind), Box(-heading_drift, heading_drift)))


def plane4d(turn_rate: float = 1.0, acceleration: tuple[float, float] = (-1.0, 1.0), wind: float = 0.0) -> System:
    """A Dubins car that changes speed: (x, y, heading, speed).

    The control is (turn rate, acceleration), and the disturbance a wind within a disc.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, _, heading, speed = x
        turn, push = u
        return [*dubins_rates(heading, speed, turn, wind=d), push]

    return System(dynamics, 4, Product(Box(-turn_rate, turn_rate), Box(*acceleration)), Ball([0, 0], wind))
