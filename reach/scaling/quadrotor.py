"""The 10D quadrotor behind a planner in 3D, ready for `FaSTrack`.

Along each horizontal axis the tilt follows its command through two first-order lags in series. With those as the
states, in units of the largest command, they never leave [-1, 1], so a few nodes cover them with none wasted. Side by
side, as modes, they would do that too, but their effects nearly cancel, and a grid then understates the bound.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.grid import Grid
from reach.inputs import Box
from reach.scaling.fastrack import FaSTrack
from reach.system import System
from reach.systems.quadrotors import FAST, GRAVITY, SLOW, THRUST_GAIN, axis_rates


def relative_state(state: NDArray, place: NDArray, tilt: float) -> NDArray:
    """From the state of `systems.quadrotor10d` and the planner's place."""
    relative = np.array(state, float)
    relative[[0, 4, 8]] -= place
    relative[[3, 7]] = (relative[[3, 7]] - FAST * relative[[2, 6]]) / SLOW
    relative[[2, 3, 6, 7]] /= tilt
    return relative


def quadrotor_tracker(
    tilt: float = math.radians(10),
    speed: float = 0.5,
    wind: float = 0.1,
    thrust: float = 1.5 * GRAVITY,
    nodes: tuple[int, int, int, int] = (61, 47, 15, 7),
    **options: Any,
) -> FaSTrack:
    """The defaults are the published case. The disturbance is the wind, and then the planner's velocity."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        rates = [*axis_rates(x[:4], u[0], tilt), *axis_rates(x[4:8], u[1], tilt), x[9], THRUST_GAIN * u[2] - GRAVITY]
        for k, axis in enumerate((0, 4, 8)):
            rates[axis] = rates[axis] + d[k] - d[3 + k]
        return rates

    control = Box([-tilt, -tilt, 0], [tilt, tilt, thrust])
    limits, drift = np.array([wind] * 3 + [speed] * 3), speed + wind
    lift = min(THRUST_GAIN * thrust - GRAVITY, GRAVITY)
    across = [1.5 * (drift**2 / (GRAVITY * math.tan(tilt)) + drift), 2.35 * drift, 1, 1]
    half = np.array([*across, *across, 3 * drift**2 / lift, 3 * drift])
    grid = Grid(-half, half, (*nodes, *nodes, 61, 61))
    # The grid's dissipation lets the values creep upward for ever, by somewhat less than this tolerance.
    settings: dict[str, Any] = {"tolerance": 0.01 * drift, "margin": 1.5, "window": 2.0, "max_horizon": 60.0} | options
    return FaSTrack(System(dynamics, 10, control, Box(-limits, limits)), grid, [0, 4, 8], **settings)
