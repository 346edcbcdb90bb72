"""One control step of the physical vehicle. All forces are per kilogram.

position' = velocity
velocity' = thrust - gravity - drag(velocity - wind)
thrust' = (command - thrust) / lag
"""

import math
from typing import NamedTuple

from numpy.typing import NDArray

from reach.runtime.compiled import inlined, uncounted
from utm.control.physical.autopilot import DT, UPDRAFT_SHARE, Autopilot, Lag, Vector, command, drag, lagged, memory_size
from utm.model.geometry import X, Y, Z
from utm.model.vehicle_keys import GRAVITY
from utm.simulation.steps import Air, Airframe, Height, Lead

# After its position, the state has its velocity, its thrust beyond the weight, and then the autopilot's memory.
_VELOCITY, _THRUST, _MEMORY = 3, 6, 9
# How many metres of error the adversary weighs against each m/s of airspeed.
_BACKWARD_S = 2.0


class Disturbance(NamedTuple):
    """The whole `wind` on a vehicle, and the error of its fix."""

    wind: Vector
    fix_error: Vector


def state_size(law: Autopilot) -> int:
    """The length of a vehicle's state. It starts as zeros, but for the position."""
    return _MEMORY + memory_size(law)


@uncounted
def step(law: Autopilot, airframe: Airframe, state: NDArray, lead: Lead, height: Height, air: Air) -> None:
    """Updates `state` by one step."""
    if state[Z] <= height.pad and height.climb <= 0:  # it stands on the pad
        return
    velocity = Vector(state[_VELOCITY + X], state[_VELOCITY + Y], state[_VELOCITY + Z])
    error = Vector(state[X] - lead.x, state[Y] - lead.y, state[Z] - height.z)
    slip = Vector(velocity.x - lead.vx, velocity.y - lead.vy, velocity.z - height.climb)
    planned_airspeed = airspeed_of(lead, height, air)
    wind, fix_error = disturbance(law, air, error, slip, planned_airspeed)

    memory = state[_MEMORY : _MEMORY + memory_size(law)]
    commanded = command(law, memory, error, slip, fix_error, planned_airspeed)
    against = drag(law.body, Vector(velocity.x - wind.x, velocity.y - wind.y, velocity.z - wind.z))
    _move(state, X, commanded.x, against.x, law.horizontal.lag)
    _move(state, Y, commanded.y, against.y, law.horizontal.lag)
    _move(state, Z, commanded.z - GRAVITY, against.z, law.vertical.lag)
    if state[Z] < height.pad:
        state[Z] = height.pad
        state[_VELOCITY + Z] = 0.0


@inlined
def airspeed_of(lead: Lead, height: Height, air: Air) -> Vector:
    """The velocity of a reference through the known wind."""
    return Vector(lead.vx - air.exposure * air.known_x, lead.vy - air.exposure * air.known_y, height.climb)


@uncounted
def disturbance(law: Autopilot, air: Air, error: Vector, slip: Vector, airspeed: Vector) -> Disturbance:
    """The wind and the error of the fix, for a vehicle with this error and slip from a reference at an airspeed."""
    gust = Vector(air.gust_x, air.gust_y, air.updraft)
    fix = Vector(air.fix_x, air.fix_y, air.fix_z)
    if air.adversary.plays:
        # The adversary pushes outward, and has the fix show the vehicle as far the other way.
        outward = _outward(law, error, slip, airspeed)
        gust = _strongest_push(law, outward, airspeed, air.adversary.gust)
        fix = Vector(-outward.x, -outward.y, -outward.z)
    share = air.exposure
    wind = Vector(share * (air.known_x + gust.x), share * (air.known_y + gust.y), share * gust.z)
    beside = share * law.horizontal.fix_error
    return Disturbance(wind, Vector(beside * fix.x, beside * fix.y, share * law.vertical.fix_error * fix.z))


@inlined
def _outward(law: Autopilot, error: Vector, slip: Vector, airspeed: Vector) -> Vector:
    """The way in which the error can grow most: a unit vector on the map, and a sign for the height.

    In a hover, that is where the error is heading. At speed it is backward, since a gust from ahead adds most drag.
    """
    ahead_s = 0.5 * law.horizontal.slip_gain / law.horizontal.error_gain
    x = error.x + ahead_s * slip.x - _BACKWARD_S * airspeed.x + 1e-9
    y = error.y + ahead_s * slip.y - _BACKWARD_S * airspeed.y
    length = math.sqrt(x * x + y * y)
    return Vector(x / length, y / length, math.copysign(1.0, error.z + ahead_s * slip.z))


@inlined
def _strongest_push(law: Autopilot, outward: Vector, airspeed: Vector, gust: float) -> Vector:
    """The gust that pushes hardest along `outward`. Drag is steeper along the airspeed than across it."""
    body = law.body
    speed = math.sqrt(airspeed.x**2 + airspeed.y**2) + 1e-9
    across = body.linear_drag + body.quadratic_drag * speed + 1e-9
    along = body.quadratic_drag * (outward.x * airspeed.x + outward.y * airspeed.y) / speed
    x = across * outward.x + along * airspeed.x
    y = across * outward.y + along * airspeed.y
    scale = gust / math.sqrt(x * x + y * y)
    return Vector(scale * x, scale * y, UPDRAFT_SHARE * gust * outward.z)


@uncounted
def _move(state: NDArray, axis: int, commanded: float, against: float, lag: Lag) -> None:
    thrust = state[_THRUST + axis]
    gain = (lagged(thrust, commanded, lag.on_average) - against) * DT
    state[axis] += (state[_VELOCITY + axis] + gain / 2) * DT
    state[_VELOCITY + axis] += gain
    state[_THRUST + axis] = lagged(thrust, commanded, lag.at_end)
