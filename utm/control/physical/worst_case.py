"""The exact worst case of one axis under the law, with no grid.

While its thrust is within the limits, the loop is linear. An input that is at most 1 can then drive an output to the
sum of the absolute values of its response to one pulse, and no further. The same holds for the length of a vector in
the plane, since both horizontal axes have the same loop. The sum counts every control step, and the delay exactly.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.control.limits import STEPS_PER_SECOND
from utm.control.physical.autopilot import DT, Channel

# A response has died away once the whole state is below this.
_NOTHING = 1e-9
_LONGEST_S = 2000


class Swing(NamedTuple):
    """The largest error, slip and commanded correction."""

    error: float
    slip: float
    command: float


class Responses(NamedTuple):
    """The sizes of a loop's responses, as rows of a `Swing` for each step.

    Attributes:
        push: To a unit acceleration that lasts one step.
        bias: To a unit error in the estimate of position that lasts one step.
        drift: To such an error that grows at unit speed for one step, and then stays. Its error does not die away.
        kink: To a unit jump in the reference's velocity.
    """

    push: NDArray
    bias: NDArray
    drift: NDArray
    kink: NDArray


def worst(response: NDArray, every: int = 1) -> NDArray:
    """The `Swing` that inputs of at most 1 can cause, if one may come in `every` so many steps."""
    return np.max([response[phase::every].sum(axis=0) for phase in range(every)], axis=0)


@lru_cache(maxsize=64)
def responses(channel: Channel, delay: int, damping: float) -> Responses:
    """The responses of an axis on which the slip meets a linear drag of `damping`."""
    push = _after_pulse(channel, delay, damping, push=1.0)
    bias = _after_pulse(channel, delay, damping, bias=1.0)
    kink = _after_pulse(channel, delay, damping, slip=1.0)
    return Responses(np.abs(push), np.abs(bias), np.abs(DT * bias.cumsum(axis=0)), np.abs(kink))


def _after_pulse(
    channel: Channel, delay: int, damping: float, *, push: float = 0.0, bias: float = 0.0, slip: float = 0.0
) -> NDArray:
    """The rows of a `Swing`, with their signs, after a push or a bias in the first step, or from a first slip."""
    error = correction = 0.0
    fixes = [(0.0, 0.0)] * delay
    corrections = [0.0] * delay
    rows = []
    for step in range(_LONGEST_S * STEPS_PER_SECOND):
        fixes.append((error, slip))
        seen_error, seen_slip = fixes[step]
        for since in corrections[step:]:
            seen_error += seen_slip * DT + since * DT**2 / 2
            seen_slip += since * DT
        command = -channel.error_gain * (seen_error + bias) - channel.slip_gain * seen_slip
        command -= channel.correction_gain * correction
        rows.append((error, slip, command))

        corrections.append(command + (correction - command) * channel.lag.on_average)
        correction = command + (correction - command) * channel.lag.at_end
        accel = corrections[-1] + push - damping * slip
        error += slip * DT + accel * DT**2 / 2
        slip += accel * DT
        push = bias = 0.0
        if step > delay and abs(error) + abs(slip) + abs(correction) < _NOTHING:
            return np.array(rows)
    return np.full((STEPS_PER_SECOND, 3), np.inf)
