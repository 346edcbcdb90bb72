"""Vehicles that move along their heading."""

from typing import Any

from reach.functions import cos, sin
from reach.inputs import Ball, Box, Product
from reach.system import System


def air3d(
    evader_speed: float = 5.0, pursuer_speed: float = 5.0, evader_turn_rate: float = 1.0, pursuer_turn_rate: float = 1.0
) -> System:
    """The two-aircraft game: the pursuer's (x, y, heading) in the evader's frame. The evader has the control."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        return [
            -evader_speed + pursuer_speed * cos(x[2]) + u[0] * x[1],
            pursuer_speed * sin(x[2]) - u[0] * x[0],
            d[0] - u[0],
        ]

    return System(dynamics, 3, Box(-evader_turn_rate, evader_turn_rate), Box(-pursuer_turn_rate, pursuer_turn_rate))


def dubins(
    speed: float | tuple[float, float] = 1.0, turn_rate: float = 1.0, wind: float = 0.0, heading_drift: float = 0.0
) -> System:
    """(x, y, heading). The control is (turn rate), or (turn rate, speed) if `speed` is a range.

    The disturbance is a wind within a disc, then a drift of the heading.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        v = u[1] if len(u) > 1 else speed
        return [v * cos(x[2]) + d[0], v * sin(x[2]) + d[1], u[0] + d[2]]

    turns = Box(-turn_rate, turn_rate)
    control = Product(turns, Box(*speed)) if isinstance(speed, tuple | list) else turns
    return System(dynamics, 3, control, Product(Ball([0, 0], wind), Box(-heading_drift, heading_drift)))


def plane4d(turn_rate: float = 1.0, acceleration: tuple[float, float] = (-1.0, 1.0), wind: float = 0.0) -> System:
    """(x, y, heading, speed). The control is (turn rate, acceleration) and the disturbance a wind within a disc."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        return [x[3] * cos(x[2]) + d[0], x[3] * sin(x[2]) + d[1], u[0], u[1]]

    return System(dynamics, 4, Product(Box(-turn_rate, turn_rate), Box(*acceleration)), Ball([0, 0], wind))
