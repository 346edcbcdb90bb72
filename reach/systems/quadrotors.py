"""Multirotors."""

import math
from typing import Any

from reach.dynamics.functions import cos, sin, tan
from reach.dynamics.inputs import Ball, Box
from reach.dynamics.system import System

GRAVITY = 9.81
# The published constants of the 10D model: tilt' = state - D1 tilt, and state' = N0 command - D0 tilt.
D0 = 10.0
D1 = 8.0
N0 = 10.0
THRUST_GAIN = 0.91


def planar_quadrotor(acceleration: float = 3.0, wind: float = 0.0) -> System:
    """A quadrotor in level flight: (x, vx, y, vy).

    The control is the acceleration along each axis, and the disturbance a wind within a disc.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, vx, _, vy = x
        accel_x, accel_y = u
        wind_x, wind_y = d
        return [vx + wind_x, accel_x, vy + wind_y, accel_y]

    return System(dynamics, 4, _square(acceleration), Ball([0, 0], wind))


def relative_planar_quadrotor(acceleration: float = 3.0, other_acceleration: float = 3.0) -> System:
    """Two planar quadrotors: (x, vx, y, vy) of one less those of the other, whose acceleration is the disturbance."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, vx, _, vy = x
        accel_x, accel_y = u - d
        return [vx, accel_x, vy, accel_y]

    return System(dynamics, 4, _square(acceleration), _square(other_acceleration))


def tracking_axis(acceleration: float = 3.0, wind: float = 6.0) -> System:
    """A multirotor that tracks a point along one axis: (position error, airspeed error).

    The least invariant error is `wind**2 / acceleration`.
    """
    return System(lambda x, u, d, t: [x[1] + d[0], u[0]], 2, Box(-acceleration, acceleration), Box(-wind, wind))


def _square(limit: float) -> Box:
    return Box([-limit, -limit], [limit, limit])


def quadrotor6d(max_thrust: float = 18.39375) -> System:
    """A quadrotor in a vertical plane: (x, vx, y, vy, roll, roll rate). The control is its two rotors' thrusts."""
    mass = 1.25
    drag = 0.25
    spin_drag = 0.02255
    arm = 0.5
    inertia = 0.03

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, vx, _, vy, roll, roll_rate = x
        first_rotor, second_rotor = u
        thrust = first_rotor + second_rotor
        accel_x = -(drag * vx + thrust * sin(roll)) / mass
        accel_y = (thrust * cos(roll) - drag * vy) / mass - GRAVITY
        roll_accel = (arm * (second_rotor - first_rotor) - spin_drag * roll_rate) / inertia
        return [vx, accel_x, vy, accel_y, roll_rate, roll_accel]

    return System(dynamics, 6, Box([0, 0], [max_thrust] * 2))


def quadrotor10d(tilt: float = math.radians(10), thrust: float = 2 * GRAVITY, wind: float = 0.5) -> System:
    """A quadrotor near hover: (position, velocity, tilt, tilt state) along x and along y, then (z, vz).

    The control is the two commanded tilts and the thrust, and the disturbance a wind along each axis.
    """

    def across(axis: Any, command: Any, blown: Any) -> list[Any]:
        _, velocity, lean, lean_state = axis
        return [velocity + blown, GRAVITY * tan(lean), lean_state - D1 * lean, N0 * command - D0 * lean]

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        along_x = x[:4]
        along_y = x[4:8]
        _, vz = x[8:]
        command_x, command_y, lift = u
        wind_x, wind_y, wind_z = d
        vertical = vz + wind_z, THRUST_GAIN * lift - GRAVITY
        return [*across(along_x, command_x, wind_x), *across(along_y, command_y, wind_y), *vertical]

    return System(dynamics, 10, Box([-tilt, -tilt, 0], [tilt, tilt, thrust]), Box([-wind] * 3, [wind] * 3))


# The 10D quadrotor's tilt follows its command through two lags in series, at these rates.
SLOW, FAST = (D1 / 2 + side * math.sqrt(D1**2 / 4 - D0) for side in (-1, 1))


def axis_rates(x: Any, command: Any, tilt: float) -> list[Any]:
    """The 10D quadrotor's rates along one horizontal axis, with its tilt as two lags in series.

    The states are (position, velocity, tilt, delayed command). The last two are shares of the greatest `tilt`.
    """
    _, velocity, lean, delayed = x
    return [velocity, GRAVITY * tan(tilt * lean), SLOW * (delayed - lean), FAST * (N0 / D0 * command / tilt - delayed)]
