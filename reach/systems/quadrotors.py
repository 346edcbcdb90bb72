"""Multirotors."""

import math
from typing import Any

from reach.functions import cos, sin, tan
from reach.inputs import Ball, Box
from reach.system import System

# The published constants of the 10D model.
GRAVITY, D0, D1, N0, THRUST_GAIN = 9.81, 10.0, 8.0, 10.0, 0.91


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


def quadrotor6d(max_thrust: float = 18.39375) -> System:
    """(x, vx, y, vy, roll, roll rate) in a vertical plane, with two rotors' thrusts as the control."""
    mass, drag, spin_drag, arm, inertia = 1.25, 0.25, 0.02255, 0.5, 0.03

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        thrust = u[0] + u[1]
        return [
            *(x[1], -(drag * x[1] + thrust * sin(x[4])) / mass),
            *(x[3], (thrust * cos(x[4]) - drag * x[3]) / mass - GRAVITY),
            *(x[5], (arm * (u[1] - u[0]) - spin_drag * x[5]) / inertia),
        ]

    return System(dynamics, 6, Box([0, 0], [max_thrust] * 2))


def quadrotor10d(tilt: float = math.radians(10), thrust: float = 2 * GRAVITY, wind: float = 0.5) -> System:
    """Near hover: (position, velocity, tilt, tilt state) along x and along y, then (z, vz).

    The control is the two commanded tilts and the thrust, and the disturbance a wind along each axis.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        def across(x: Any, command: Any, wind: Any) -> list[Any]:
            return [x[1] + wind, GRAVITY * tan(x[2]), x[3] - D1 * x[2], N0 * command - D0 * x[2]]

        return [*across(x[:4], u[0], d[0]), *across(x[4:8], u[1], d[1]), x[9] + d[2], THRUST_GAIN * u[2] - GRAVITY]

    return System(dynamics, 10, Box([-tilt, -tilt, 0], [tilt, tilt, thrust]), Box([-wind] * 3, [wind] * 3))


# The 10D quadrotor's tilt follows its command through two lags in series, at these rates.
SLOW, FAST = (D1 / 2 + side * math.sqrt(D1**2 / 4 - D0) for side in (-1, 1))


def axis_rates(x: Any, command: Any, tilt: float) -> list[Any]:
    """Of (position, velocity, tilt, delayed command), for a command of at most `tilt`."""
    return [x[1], GRAVITY * tan(tilt * x[2]), SLOW * (x[3] - x[2]), FAST * (N0 / D0 * command / tilt - x[3])]
