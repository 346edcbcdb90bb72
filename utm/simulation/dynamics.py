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
from utm.control.quadrotor import Axis
from utm.model import Tracker
from utm.model.geometry import X, Y

# A vehicle's state starts like a point: x, y and a height, which no step here touches. The rest is its model's own.
_AIRSPEED_X, _AIRSPEED_Y, _TILT_X, _TILT_Y, _DELAYED_X, _DELAYED_Y, _HEADING, STATE_SIZE = range(3, 11)
_DT = 1 / STEPS_PER_SECOND


class Airframe(NamedTuple):
    """A vehicle's own limits, and its tracking bound."""

    max_speed: float
    max_accel: float
    climb_rate: float
    bound: float


class Lead(NamedTuple):
    """The point that a vehicle tracks: its position, velocity and acceleration."""

    x: float
    y: float
    vx: float
    vy: float
    ax: float
    ay: float


class Blowing(NamedTuple):
    """The wind on a vehicle. If `adversary` is positive, it is instead the game's own wind, at that strength."""

    x: float
    y: float
    adversary: float


def airframe_of(tracker: Tracker) -> Airframe:
    """A tracker's limits, as compiled code takes them."""
    return Airframe(
        max_speed=float(tracker.vehicle.max_speed_m_s),
        max_accel=float(tracker.vehicle.max_accel_m_s2),
        climb_rate=float(tracker.vehicle.climb_rate_m_s),
        bound=float(tracker.bound_m),
    )


def advance(law: Any, airframe: Airframe, state: NDArray, lead: Lead, wind: Blowing) -> None:
    """Updates `state` by one step of the model that the law belongs to."""
    _MODELS[type(law)](law, airframe, state, lead, wind)


@overload(advance, inline="always")
def _compiled_advance(law, airframe, state, lead, wind):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """The same in compiled code, where the model is picked once, at compilation."""
    model = _MODELS[law.instance_class]
    return lambda law, airframe, state, lead, wind: model(law, airframe, state, lead, wind)


@inlined
def limited(x: float, y: float, most: float) -> tuple[float, float]:
    """A vector, shortened to the length `most` if it is longer."""
    size = x * x + y * y
    scale = most / math.sqrt(size) if size > most * most else 1.0
    return x * scale, y * scale


@uncounted
def _multirotor(law: Law, airframe: Airframe, state: NDArray, lead: Lead, wind: Blowing) -> None:
    air_x, air_y = state[_AIRSPEED_X], state[_AIRSPEED_Y]
    per_length, per_speed = 1 / law.length, 1 / law.speed  # divisions that need not wait for the state
    error_x = (state[X] - lead.x) * per_length
    error_y = (state[Y] - lead.y) * per_length
    slip_x = (air_x - lead.vx) * per_speed
    slip_y = (air_y - lead.vy) * per_speed

    wind_x, wind_y = wind.x, wind.y
    if wind.adversary > 0:  # all of it goes to the axis that is nearer to its limit
        way_x, peril_x = worst_wind(law, error_x, slip_x)
        way_y, peril_y = worst_wind(law, error_y, slip_y)
        wind_x, wind_y = (wind.adversary * way_x, 0.0) if peril_x >= peril_y else (0.0, wind.adversary * way_y)

    wanted_x = lead.ax + law.accel * feedback(law, error_x, slip_x)
    wanted_y = lead.ay + law.accel * feedback(law, error_y, slip_y)
    accel_x, accel_y = limited(wanted_x, wanted_y, airframe.max_accel)
    next_x, next_y = limited(air_x + accel_x * _DT, air_y + accel_y * _DT, airframe.max_speed)
    state[X] += ((air_x + next_x) / 2 + wind_x) * _DT
    state[Y] += ((air_y + next_y) / 2 + wind_y) * _DT
    state[_AIRSPEED_X], state[_AIRSPEED_Y] = next_x, next_y


@uncounted
def _dubins(law: chase.Chase, airframe: Airframe, state: NDArray, lead: Lead, wind: Blowing) -> None:
    pose = Pose(state[X], state[Y], state[_HEADING])
    ahead, left = ahead_and_left((lead.x - pose.x) / law.length, (lead.y - pose.y) / law.length, pose.heading)
    lead_ahead, lead_left = ahead_and_left(lead.vx, lead.vy, pose.heading)
    speed, turn = chase.steer(law, ahead, left, lead_ahead / law.speed, lead_left / law.speed)

    wind_x, wind_y = wind.x, wind.y
    if wind.adversary > 0:
        way_ahead, way_left, after = chase.escape(law, ahead, left)
        if after < law.level - law.step and (ahead or left):  # where the game is indifferent, straight outward
            way_ahead = ahead / math.hypot(ahead, left)
            way_left = left / math.hypot(ahead, left)
        # The quarry gains where the vehicle is blown the other way.
        way_x, way_y = ahead_and_left(way_ahead, way_left, -pose.heading)
        wind_x = -wind.adversary * way_x
        wind_y = -wind.adversary * way_y

    airspeed = min(speed * law.speed, airframe.max_speed)
    state[X], state[Y], state[_HEADING] = drive(pose, airspeed, turn * law.turn_rate * _DT, _DT, (wind_x, wind_y))


@uncounted
def _quadrotor(law: quadrotor.Tilting, airframe: Airframe, state: NDArray, lead: Lead, wind: Blowing) -> None:
    # Along each axis: the state as the error from a point at rest at the origin, and as that from the lead.
    east = Axis(state[X], state[_AIRSPEED_X], state[_TILT_X], state[_DELAYED_X])
    north = Axis(state[Y], state[_AIRSPEED_Y], state[_TILT_Y], state[_DELAYED_Y])
    off_east = Axis(east.error - lead.x, east.slip - lead.vx, east.tilt, east.delayed)
    off_north = Axis(north.error - lead.y, north.slip - lead.vy, north.tilt, north.delayed)

    wind_x, wind_y = wind.x, wind.y
    if wind.adversary > 0 and abs(off_east.error) >= abs(off_north.error):
        wind_x = wind.adversary * quadrotor.worst_wind(law, off_east)
        wind_y = 0.0
    elif wind.adversary > 0:
        wind_x = 0.0
        wind_y = wind.adversary * quadrotor.worst_wind(law, off_north)

    east = quadrotor.stepped(law, east, quadrotor.steer(law, off_east, lead.ax), wind_x, 0.0)
    north = quadrotor.stepped(law, north, quadrotor.steer(law, off_north, lead.ay), wind_y, 0.0)
    state[X], state[_AIRSPEED_X], state[_TILT_X], state[_DELAYED_X] = east
    state[Y], state[_AIRSPEED_Y], state[_TILT_Y], state[_DELAYED_Y] = north


# By the type of a model's law, its step.
_MODELS: dict[type, Any] = {Law: _multirotor, chase.Chase: _dubins, quadrotor.Tilting: _quadrotor}
