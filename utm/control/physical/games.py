"""The tracking games of one axis, which give the law and its bound.

    error' = slip        slip' = correction + push        correction' = command - correction

The correction is the thrust that the vehicle adds to what its reference needs. The push is all that it does not
know. Time counts in the correction's lag and acceleration in the greatest push, so the games serve every vehicle.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

import reach
from utm.control.game_cache import tracking_values

# The greatest command, in pushes. More would hold the vehicle closer, and leave less thrust for speed.
_AUTHORITY = 1.4
_GRID = reach.Grid([-40, -7, -_AUTHORITY], [40, 7, _AUTHORITY], (41, 41, 15))
_LOOP_GRID = reach.Grid([-17, -2.5, -2.5], [17, 2.5, 2.5], (29, 13, 13))
# The law is fitted where the value is between these multiples of its least. Further in, any command is as good.
_SHELL = 1.1, 1.6
# The steepness with which the command crosses the plane. A steeper law gains little, and excites what is not modelled.
_CORRECTION_GAIN = 2.0


class Gains(NamedTuple):
    """A linear law: the command is minus the sum of each gain times its part of the state."""

    error: float
    slip: float
    correction: float


@cache
def law_gains() -> Gains:
    """The law, from the game of the command against the push.

    The game's command is the greatest one way or the other, and switches on a surface that is nearly a plane. The law
    crosses that plane smoothly, so that rotors can follow it, and needs about the same authority.
    """

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        (_, slip, correction), (command,), (push,) = x, u, d
        return [slip, correction + push, command - correction]

    system = reach.System(dynamics, 3, reach.Box(-_AUTHORITY, _AUTHORITY), reach.Box(-1, 1))
    values = tracking_values("lagged thrust", system, _GRID, 1, max_horizon=400, tolerance=0.02, window=4, watch=28)

    inner, outer = np.multiply(_SHELL, values.min())
    in_shell = (inner < values) & (values < outer)
    # The command opposes this slope, and matters as much as it is steep.
    slopes = np.gradient(values, axis=-1)[in_shell]
    weights = np.sqrt(np.abs(slopes))
    normal, *_ = np.linalg.lstsq(_GRID.states[in_shell] * weights[:, None], np.sign(slopes) * weights)
    plane = Gains(*normal)
    return Gains(*(_CORRECTION_GAIN * normal / plane.correction).round(3).tolist())


def bound_per_push(latency: float) -> float:
    """The largest error that the push can force under the law, if the vehicle's fixes are `latency` old.

    The law acts on a fix that is carried forward by the corrections since, and so learns of a push late. By then the
    push has added `latency` to the slip, which the law trades for error, and `latency^2 / 2` to the error itself.
    """
    gains = law_gains()
    return _bound_without_latency() + latency * gains.slip / gains.error + latency**2 / 2


@cache
def _bound_without_latency() -> float:
    """The value, from rest, of the game of the push against the law."""
    gains = law_gains()

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        # With the command as an axis in place of the slip, a small grid holds all that can be reached.
        (error, correction, command), (push,) = x, d
        slip = -(command + gains.error * error + gains.correction * correction) / gains.slip
        correcting = command - correction
        commanding = -(gains.error * slip + gains.slip * (correction + push) + gains.correction * correcting)
        return [slip, correcting, commanding]

    system = reach.System(dynamics, 3, reach.Box(0, 0), reach.Box(-1, 1))
    values = tracking_values(
        f"lagged thrust under {gains}", system, _LOOP_GRID, 1, max_horizon=400, tolerance=2e-3, watch=12
    )
    return float(_LOOP_GRID.interpolate(values, [0, 0, 0]))
