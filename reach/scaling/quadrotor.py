"""The 10D quadrotor behind a planner in 3D, ready for `FaSTrack`.

Along each horizontal axis the tilt follows its command through two first-order lags in series. With those as the
states, in units of the largest command, they never leave [-1, 1], so a few nodes cover them with none wasted. Side by
side, as modes, they would do that too, but their effects nearly cancel, and a grid then understates the bound.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.inputs import Box
from reach.dynamics.system import System
from reach.grid import Grid
from reach.scaling.fastrack import FaSTrack
from reach.systems.quadrotors import FAST, GRAVITY, SLOW, THRUST_GAIN, axis_rates

# The ten states are position, speed, tilt and the tilt's own state along x, the same along y, then height and climb.
POSITIONS = [0, 4, 8]
_TILTS = [2, 6]
_TILT_STATES = [3, 7]


def relative_state(state: NDArray, place: NDArray, tilt: float) -> NDArray:
    """The tracking game's state, from that of `systems.quadrotor10d`, the planner's place and the greatest tilt."""
    relative = np.array(state, float)
    relative[POSITIONS] -= place
    relative[_TILT_STATES] = (relative[_TILT_STATES] - FAST * relative[_TILTS]) / SLOW
    relative[_TILTS + _TILT_STATES] /= tilt
    return relative


def quadrotor_tracker(
    tilt: float = math.radians(10),
    speed: float = 0.5,
    wind: float = 0.1,
    thrust: float = 1.5 * GRAVITY,
    nodes: tuple[int, int, int, int] = (61, 47, 15, 7),
    **options: Any,
) -> FaSTrack:
    """Solves the tracking game of the 10D quadrotor. The defaults are the published case.

    Its disturbance is the wind, and then the planner's velocity.

    Args:
        tilt, thrust: The greatest commands, in radians and m/s².
        speed, wind: The planner's greatest speed and the strongest wind along each axis, in m/s.
        nodes: The grid's shape along one horizontal axis.
        options: These go to `FaSTrack`.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        along_x = x[:4]
        along_y = x[4:8]
        _, vz = x[8:]
        command_x, command_y, lift = u
        rates = [*axis_rates(along_x, command_x, tilt), *axis_rates(along_y, command_y, tilt)]
        rates += [vz, THRUST_GAIN * lift - GRAVITY]
        winds, planner_velocity = np.split(np.asarray(d), 2)
        for axis, blown, planned in zip(POSITIONS, winds, planner_velocity, strict=True):
            rates[axis] = rates[axis] + blown - planned
        return rates

    control = Box([-tilt, -tilt, 0], [tilt, tilt, thrust])
    limits = np.array([wind] * 3 + [speed] * 3)
    drift = speed + wind
    lift = min(THRUST_GAIN * thrust - GRAVITY, GRAVITY)
    # How far the grid reaches either way: a little beyond the errors and speeds that the game needs.
    across = [1.5 * (drift**2 / (GRAVITY * math.tan(tilt)) + drift), 2.35 * drift, 1, 1]
    half = np.array([*across, *across, 3 * drift**2 / lift, 3 * drift])
    grid = Grid(-half, half, (*nodes, *nodes, 61, 61))
    # The grid's dissipation lets the values creep upward for ever, by somewhat less than this tolerance.
    settings: dict[str, Any] = {"tolerance": 0.01 * drift, "margin": 1.5, "window": 2.0, "max_horizon": 60.0} | options
    return FaSTrack(System(dynamics, 10, control, Box(-limits, limits)), grid, POSITIONS, **settings)
