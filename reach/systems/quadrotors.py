"""Multirotors."""

from typing import Any

from reach.inputs import Ball, Box
from reach.system import System


def planar_quadrotor(acceleration: float = 3.0, wind: float = 0.0) -> System:
    """(x, vx, y, vy) in level flight. The control is the acceleration along each axis, the disturbance a wind."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        return [x[1] + d[0], u[0], x[3] + d[1], u[1]]

    return System(dynamics, 4, _square(acceleration), Ball([0, 0], wind))


def relative_planar_quadrotor(acceleration: float = 3.0, other_acceleration: float = 3.0) -> System:
    """(x, vx, y, vy) of one planar quadrotor minus those of another, whose acceleration is the disturbance."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        return [x[1], u[0] - d[0], x[3], u[1] - d[1]]

    return System(dynamics, 4, _square(acceleration), _square(other_acceleration))


def tracking_axis(acceleration: float = 3.0, wind: float = 6.0) -> System:
    """(position error, airspeed error) along one axis. The least invariant error is `wind**2 / acceleration`."""
    return System(lambda x, u, d, t: [x[1] + d[0], u[0]], 2, Box(-acceleration, acceleration), Box(-wind, wind))


def _square(limit: float) -> Box:
    return Box([-limit, -limit], [limit, limit])
