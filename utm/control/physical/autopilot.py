"""The law: from late and inexact fixes to a command of thrust. All forces are per kilogram.

It commands what holds the weight and the drag of the planned airspeed, and adds a correction along each axis. A fix
is carried forward to the present by the corrections made since, and the correction is linear in that estimate.
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from reach.runtime.compiled import inlined, uncounted
from utm.control.limits import STEPS_PER_SECOND
from utm.model.vehicle_keys import GRAVITY

DT = 1 / STEPS_PER_SECOND
# Updrafts and downdrafts reach this share of the gust.
UPDRAFT_SHARE = 0.25
# The estimate of position is dead-reckoned, and takes at least this long to move by the whole error of a fix.
FIX_BLEND_S = 8.0
# Rotors never stop, or the vehicle could not turn itself.
LEAST_LIFT = 0.2 * GRAVITY

# The autopilot's memory has a block for each axis: the error of its estimate, its correction, and the past steps.
_BIAS, _CORRECTION, _PAST = range(3)
_PAST_ERROR, _PAST_SLIP, _PAST_CORRECTION, _PER_STEP = range(4)


class Vector(NamedTuple):
    """East, north and up."""

    x: float
    y: float
    z: float


class Lag(NamedTuple):
    """The share of its distance from a command that a lagging thrust keeps: at the end of a step, and on average."""

    at_end: float
    on_average: float


class Channel(NamedTuple):
    """The law along one axis. An error beyond `farthest` is corrected no harder, so the way back is calm."""

    error_gain: float
    slip_gain: float
    correction_gain: float
    lag: Lag
    fix_error: float
    farthest: float


class Body(NamedTuple):
    """The loaded airframe. At an airspeed `v`, horizontal drag is `(linear + quadratic v) v`."""

    linear_drag: float
    quadratic_drag: float
    vertical_drag: float
    tan_tilt: float
    most_thrust: float


class Autopilot(NamedTuple):
    """The law for a `body`. Its fixes are `delay` steps old."""

    body: Body
    horizontal: Channel
    vertical: Channel
    delay: int


@inlined
def memory_size(law: Autopilot) -> int:
    """The length of the array that the autopilot keeps from step to step. It starts as zeros."""
    return 3 * (_PAST + _PER_STEP * law.delay)


@inlined
def drag(body: Body, airspeed: Vector) -> Vector:
    """The force against an airspeed, with its sign turned: the thrust that balances it."""
    slope = body.linear_drag + body.quadratic_drag * math.sqrt(airspeed.x**2 + airspeed.y**2)
    return Vector(slope * airspeed.x, slope * airspeed.y, body.vertical_drag * airspeed.z)


@inlined
def lagged(thrust: float, command: float, kept: float) -> float:
    """A thrust that has kept only a share of its distance from the command."""
    return command + (thrust - command) * kept


@uncounted
def command(
    law: Autopilot, memory: NDArray, error: Vector, slip: Vector, fix_error: Vector, airspeed: Vector
) -> Vector:
    """The thrust to command for the next step. It moves `memory` on by that step.

    `error` and `slip` are the true position and velocity less those of the reference. The law sees them only after its
    delay, and the position with `fix_error` added. `airspeed` is that of the reference in the known wind.
    """
    size = len(memory) // 3
    east, north, up = memory[:size], memory[size : 2 * size], memory[2 * size :]
    _blend_fixes(law, east, north, up, fix_error)

    ahead = drag(law.body, airspeed)
    wanted = Vector(
        ahead.x + _correction(law.horizontal, east, error.x, slip.x),
        ahead.y + _correction(law.horizontal, north, error.y, slip.y),
        ahead.z + _correction(law.vertical, up, error.z, slip.z) + GRAVITY,
    )
    thrust = _within_limits(law.body, wanted)
    _remember(law.horizontal, east, error.x, slip.x, thrust.x - ahead.x)
    _remember(law.horizontal, north, error.y, slip.y, thrust.y - ahead.y)
    _remember(law.vertical, up, error.z, slip.z, thrust.z - ahead.z - GRAVITY)
    return thrust


@uncounted
def _blend_fixes(law: Autopilot, east: NDArray, north: NDArray, up: NDArray, fix_error: Vector) -> None:
    """Draws the estimate towards the fix at a limited rate. So it is never further off than a fix can be."""
    most = law.horizontal.fix_error * DT / FIX_BLEND_S
    x, y = fix_error.x - east[_BIAS], fix_error.y - north[_BIAS]
    square = x * x + y * y
    share = most / math.sqrt(square) if square > most * most else 1.0
    east[_BIAS] += share * x
    north[_BIAS] += share * y
    most = law.vertical.fix_error * DT / FIX_BLEND_S
    up[_BIAS] += min(max(fix_error.z - up[_BIAS], -most), most)


@uncounted
def _correction(channel: Channel, block: NDArray, error: float, slip: float) -> float:
    """The command along one axis. With a delay, `error` and `slip` give way to the oldest in the memory."""
    if len(block) > _PAST:
        error, slip = block[_PAST + _PAST_ERROR], block[_PAST + _PAST_SLIP]
    for step in range(_PAST, len(block), _PER_STEP):
        gain = block[step + _PAST_CORRECTION] * DT
        error += (slip + gain / 2) * DT
        slip += gain
    error = min(max(error + block[_BIAS], -channel.farthest), channel.farthest)
    return -(channel.error_gain * error + channel.slip_gain * slip + channel.correction_gain * block[_CORRECTION])


@uncounted
def _remember(channel: Channel, block: NDArray, error: float, slip: float, commanded: float) -> None:
    newest = len(block) - _PER_STEP
    if newest >= _PAST:
        for place in range(_PAST, newest):
            block[place] = block[place + _PER_STEP]
        block[newest + _PAST_ERROR] = error
        block[newest + _PAST_SLIP] = slip
        block[newest + _PAST_CORRECTION] = lagged(block[_CORRECTION], commanded, channel.lag.on_average)
    block[_CORRECTION] = lagged(block[_CORRECTION], commanded, channel.lag.at_end)


@inlined
def _within_limits(body: Body, wanted: Vector) -> Vector:
    """The nearest thrust that the tilt and the rotors allow. Holding the height comes first."""
    lift = min(max(wanted.z, LEAST_LIFT), body.most_thrust)
    most_square = min((lift * body.tan_tilt) ** 2, body.most_thrust**2 - lift**2)
    square = wanted.x**2 + wanted.y**2
    share = math.sqrt(most_square / square) if square > most_square else 1.0
    return Vector(share * wanted.x, share * wanted.y, lift)
