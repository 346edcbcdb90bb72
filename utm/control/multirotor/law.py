"""The feedback law along one horizontal axis, in the tracking game's own units.

With wind W and spare acceleration a, the unit of speed is W, of time W / a and of length W^2 / a. The game is then
`error' = slip + wind`, `slip' = push`, with wind and push within 1, and one solution serves every vehicle.
Its invariant set is symmetric about the origin: `-limit(-slip) <= error <= limit(slip)`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import uncounted

_APPROACH_RATE = 2.0
_SLIP_GAIN = 8.0
_FASTEST_SLIP = 1.5


class Law(NamedTuple):
    """The invariant set that the law keeps to, and the game's units.

    `limits` are the greatest errors, at slips `spacing` apart and centred on zero. `step` is the time between two
    controls. `length`, `speed` and `accel` are the units, in SI.
    """

    limits: NDArray
    spacing: float
    step: float
    length: float
    speed: float
    accel: float


@uncounted
def limit(law: Law, slip: float) -> float:
    """The greatest error that the set allows at a slip."""
    place = slip * (1 / law.spacing) + len(law.limits) // 2
    node = min(max(int(place), 0), len(law.limits) - 2)
    low = law.limits[np.uint64(node)]
    high = law.limits[np.uint64(node + 1)]  # unsigned, to spare a test for each
    return low + (place - node) * (high - low)


@uncounted
def after_step(law: Law, error: float, slip: float, push: float) -> tuple[float, float]:
    """The next state in still air. Any wind, however it varies, moves the error by at most `step` more."""
    return error + (slip + push * law.step / 2) * law.step, slip + push * law.step


@uncounted
def overshoots(law: Law, error: float, slip: float, push: float) -> tuple[float, float]:
    """How far the worst wind can take the next state past the set's upper and lower side."""
    error, slip = after_step(law, error, slip, push)
    return error + law.step - limit(law, slip), law.step - error - limit(law, -slip)


@uncounted
def safest_push(law: Law, error: float, slip: float) -> float:
    """The game's control: no overshoot, or else the least. One side's grows with the push and the other's shrinks."""
    for push in (-1.0, 1.0):
        upper, lower = overshoots(law, error, slip, push)
        if push * (upper - lower) <= 0:
            return push
    low, high = -1.0, 1.0
    for _ in range(40):
        push = (low + high) / 2
        upper, lower = overshoots(law, error, slip, push)
        if max(upper, lower) <= 0:
            break
        low, high = (low, push) if upper > lower else (push, high)
    return push


@uncounted
def feedback(law: Law, error: float, slip: float) -> float:
    """The push to apply: smoothly to zero error, unless the wind could then force the state out of the set."""
    wanted_slip = min(max(-_APPROACH_RATE * error, -_FASTEST_SLIP), _FASTEST_SLIP)
    push = min(max(_SLIP_GAIN * (wanted_slip - slip), -1.0), 1.0)
    return push if max(overshoots(law, error, slip, push)) <= 0 else safest_push(law, error, slip)


@uncounted
def worst_wind(law: Law, error: float, slip: float) -> tuple[float, float]:
    """The game's optimal disturbance, towards the nearer side of the set, and how far past that side the state is."""
    upper = error - limit(law, slip)
    lower = -error - limit(law, -slip)
    return (1.0, upper) if upper >= lower else (-1.0, lower)
