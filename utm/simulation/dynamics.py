"""One control step of each vehicle model, under its feedback law and the wind."""

import math
from typing import Any, NamedTuple

from numba.extending import overload
from numpy.typing import NDArray

from reach.runtime.compiled import inlined, uncounted
from utm.control import quadrotor
from utm.control.dubins import chase
from utm.control.dubins.car import Pose, ahead_and_left, drive
from utm.control.limits import STEPS_PER_SECOND
from utm.control.multirotor.law import Law, feedback, worst_wind
from utm.control.physical.autopilot import Autopilot
from utm.control.quadrotor import Axis
from utm.model.geometry import X, Y
from utm.simulation import physical
from utm.simulation.steps import Air, Airframe, Height, Lead

# A vehicle's state starts like a point: x, y and a height, which no ideal model's step touches. The rest is its own.
_AIRSPEED_X, _AIRSPEED_Y, _TILT_X, _TILT_Y, _DELAYED_X, _DELAYED_Y, _HEADING, _IDEAL_SIZE = range(3, 11)
_DT = 1 / STEPS_PER_SECOND


class Blowing(NamedTuple):
    """The wind on an ideal vehicle. The game's own wind adds to it, at the strength `adversary`."""

    x: float
    y: float
    adversary: float


def state_size(law: Any) -> int:
    """The length of the state of the model that a law belongs to."""
    return physical.state_size(law) if isinstance(law, Autopilot) else _IDEAL_SIZE


def advance(law: Any, airframe: Airframe, state: NDArray, lead: Lead, height: Height, air: Air) -> None:
    """Updates `state` by one step of the model that the law belongs to."""
    _MODELS[type(law)](law, airframe, state, lead, height, air)


@overload(advance, inline="always")
def _compiled_advance(law, airframe, state, lead, height, air):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """The same in compiled code, where the model is picked once, at compilation."""
    model = _MODELS[law.instance_class]
    return lambda law, airframe, state, lead, height, air: model(law, airframe, state, lead, height, air)


@inlined
def _blowing(air: Air) -> Blowing:
    share = air.exposure
    return Blowing(share * (air.known_x + air.gust_x), share * (air.known_y + air.gust_y), share * air.adversary.gust)


@inlined
def limited(x: float, y: float, most: float) -> tuple[float, float]:
    """A vector, shortened to the length `most` if it is longer."""
    size = x * x + y * y
    scale = most / math.sqrt(size) if size > most * most else 1.0
    return x * scale, y * scale


@uncounted
def _multirotor(law: Law, airframe: Airframe, state: NDArray, lead: Lead, height: Height, air: Air) -> None:
    air_x, air_y = state[_AIRSPEED_X], state[_AIRSPEED_Y]
    per_length, per_speed = 1 / law.length, 1 / law.speed  # divisions that need not wait for the state
    error_x = (state[X] - lead.x) * per_length
    error_y = (state[Y] - lead.y) * per_length
    slip_x = (air_x - lead.vx) * per_speed
    slip_y = (air_y - lead.vy) * per_speed

    wind_x, wind_y, adversary = _blowing(air)
    if adversary > 0:  # all of it goes to the axis that is nearer to its limit
        way_x, peril_x = worst_wind(law, error_x, slip_x)
        way_y, peril_y = worst_wind(law, error_y, slip_y)
        if peril_x >= peril_y:
            wind_x += adversary * way_x
        else:
            wind_y += adversary * way_y

    wanted_x = lead.ax + law.accel * feedback(law, error_x, slip_x)
    wanted_y = lead.ay + law.accel * feedback(law, error_y, slip_y)
    accel_x, accel_y = limited(wanted_x, wanted_y, airframe.max_accel)
    next_x, next_y = limited(air_x + accel_x * _DT, air_y + accel_y * _DT, airframe.max_speed)
    state[X] += ((air_x + next_x) / 2 + wind_x) * _DT
    state[Y] += ((air_y + next_y) / 2 + wind_y) * _DT
    state[_AIRSPEED_X], state[_AIRSPEED_Y] = next_x, next_y


@uncounted
def _dubins(law: chase.Chase, airframe: Airframe, state: NDArray, lead: Lead, height: Height, air: Air) -> None:
    pose = Pose(state[X], state[Y], state[_HEADING])
    ahead, left = ahead_and_left((lead.x - pose.x) / law.length, (lead.y - pose.y) / law.length, pose.heading)
    lead_ahead, lead_left = ahead_and_left(lead.vx, lead.vy, pose.heading)
    speed, turn = chase.steer(law, ahead, left, lead_ahead / law.speed, lead_left / law.speed)

    wind_x, wind_y, adversary = _blowing(air)
    if adversary > 0:
        way_ahead, way_left, after = chase.escape(law, ahead, left)
        if after < law.level - law.step and (ahead or left):  # where the game is indifferent, straight outward
            way_ahead = ahead / math.hypot(ahead, left)
            way_left = left / math.hypot(ahead, left)
        # The quarry gains where the vehicle is blown the other way.
        way_x, way_y = ahead_and_left(way_ahead, way_left, -pose.heading)
        wind_x -= adversary * way_x
        wind_y -= adversary * way_y

    airspeed = min(speed * law.speed, airframe.max_speed)
    state[X], state[Y], state[_HEADING] = drive(pose, airspeed, turn * law.turn_rate * _DT, _DT, (wind_x, wind_y))


@uncounted
def _quadrotor(
    law: quadrotor.Tilting, airframe: Airframe, state: NDArray, lead: Lead, height: Height, air: Air
) -> None:
    # Along each axis: the state as the error from a point at rest at the origin, and as that from the lead.
    east = Axis(state[X], state[_AIRSPEED_X], state[_TILT_X], state[_DELAYED_X])
    north = Axis(state[Y], state[_AIRSPEED_Y], state[_TILT_Y], state[_DELAYED_Y])
    off_east = Axis(east.error - lead.x, east.slip - lead.vx, east.tilt, east.delayed)
    off_north = Axis(north.error - lead.y, north.slip - lead.vy, north.tilt, north.delayed)

    wind_x, wind_y, adversary = _blowing(air)
    if adversary > 0 and abs(off_east.error) >= abs(off_north.error):
        wind_x += adversary * quadrotor.worst_wind(law, off_east)
    elif adversary > 0:
        wind_y += adversary * quadrotor.worst_wind(law, off_north)

    east = quadrotor.stepped(law, east, quadrotor.steer(law, off_east, lead.ax), wind_x, 0.0)
    north = quadrotor.stepped(law, north, quadrotor.steer(law, off_north, lead.ay), wind_y, 0.0)
    state[X], state[_AIRSPEED_X], state[_TILT_X], state[_DELAYED_X] = east
    state[Y], state[_AIRSPEED_Y], state[_TILT_Y], state[_DELAYED_Y] = north


# By the type of a model's law, its step.
_MODELS: dict[type, Any] = {
    Law: _multirotor,
    chase.Chase: _dubins,
    quadrotor.Tilting: _quadrotor,
    Autopilot: physical.step,
}
