"""Point masses and a pendulum."""

from typing import Any

from reach.dynamics.functions import sin
from reach.dynamics.inputs import Ball, Box
from reach.dynamics.system import System


def integrator(ndim: int = 2, speed: float = 1.0, disturbance: float = 0.0) -> System:
    """A point whose velocity is the control plus the disturbance, each within a ball."""
    return System(lambda x, u, d, t: u + d, ndim, Ball([0] * ndim, speed), Ball([0] * ndim, disturbance))


def double_integrator(acceleration: float = 1.0, disturbance: float = 0.0) -> System:
    """A mass on a line: (position, velocity). The control and the disturbance are accelerations."""
    return System(lambda x, u, d, t: [x[1], u[0] + d[0]], 2, Box(-acceleration, acceleration), Ball([0], disturbance))


def pendulum(
    torque: float = 2.0,
    mass: float = 1.0,
    length: float = 1.0,
    damping: float = 0.0,
    gravity: float = 9.81,
    disturbance: float = 0.0,
) -> System:
    """A pendulum: (angle from upright, its rate). The control and the disturbance are torques at the pivot."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        angle, rate = x
        net_torque = u[0] + d[0] - damping * rate
        return [rate, gravity / length * sin(angle) + net_torque / (mass * length**2)]

    return System(dynamics, 2, Box(-torque, torque), Ball([0], disturbance))
