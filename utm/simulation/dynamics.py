"""One control step of each vehicle model, under its feedback law and the wind.

`state` is (x, y, airspeed east, airspeed north) for a multirotor and (x, y, heading, unused) for a Dubins vehicle.
Then comes the height, which is not touched here. A 10D quadrotor is like a multirotor, with its two tilts and delayed
commands last. `goal` is the reference's position, velocity and acceleration. `wind` is the wind's two components and
then, if the wind is the game's own, its strength.
"""

import math
from typing import Any, NamedTuple

from numba.extending import overload
from numpy.typing import NDArray

from reach.compiled import inlined, uncounted
from utm.control import dubins, quadrotor
from utm.control.law import Law, feedback, worst_wind
from utm.control.limits import STEPS_PER_SECOND
from utm.model import Tracker

STATE_SIZE = 9
_DT = 1 / STEPS_PER_SECOND


class Airframe(NamedTuple):
    max_speed: float
    max_accel: float
    climb_rate: float
    bound: float


def airframe_of(tracker: Tracker) -> Airframe:
    vehicle = tracker.vehicle
    limits = vehicle.max_speed_m_s, vehicle.max_accel_m_s2, vehicle.climb_rate_m_s, tracker.bound_m
    return Airframe(*map(float, limits))


def advance(law: Any, airframe: Airframe, state: NDArray, goal: Any, wind: Any) -> None:
    """Updates `state` by the model that the law belongs to."""
    _MODELS[type(law)](law, airframe, state, goal, wind)


@overload(advance, inline="always")
def _compiled_advance(law, airframe, state, goal, wind):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    model = _MODELS[law.instance_class]
    return lambda law, airframe, state, goal, wind: model(law, airframe, state, goal, wind)


@inlined
def limited(x: float, y: float, most: float) -> tuple[float, float]:
    size = x * x + y * y
    scale = most / math.sqrt(size) if size > most * most else 1.0
    return x * scale, y * scale


@uncounted
def _multirotor(law: Law, airframe: Airframe, state: NDArray, goal: Any, wind: Any) -> None:
    per_length, per_speed = 1 / law.length, 1 / law.speed  # divisions that need not wait for the state
    error_x, error_y = (state[0] - goal[0]) * per_length, (state[1] - goal[1]) * per_length
    slip_x, slip_y = (state[2] - goal[2]) * per_speed, (state[3] - goal[3]) * per_speed
    wind_x, wind_y, adversary = wind
    if adversary > 0:
        (way_x, peril_x), (way_y, peril_y) = worst_wind(law, error_x, slip_x), worst_wind(law, error_y, slip_y)
        wind_x, wind_y = (adversary * way_x, 0.0) if peril_x >= peril_y else (0.0, adversary * way_y)
    accel_x, accel_y = limited(
        goal[4] + law.accel * feedback(law, error_x, slip_x),
        goal[5] + law.accel * feedback(law, error_y, slip_y),
        airframe.max_accel,
    )
    air_x, air_y = limited(state[2] + accel_x * _DT, state[3] + accel_y * _DT, airframe.max_speed)
    state[0] += ((state[2] + air_x) / 2 + wind_x) * _DT
    state[1] += ((state[3] + air_y) / 2 + wind_y) * _DT
    state[2], state[3] = air_x, air_y


@uncounted
def _dubins(law: dubins.Chase, airframe: Airframe, state: NDArray, goal: Any, wind: Any) -> None:
    cosine, sine = math.cos(state[2]), math.sin(state[2])
    east, north = (goal[0] - state[0]) / law.length, (goal[1] - state[1]) / law.length
    ahead, left = cosine * east + sine * north, cosine * north - sine * east
    lead_ahead, lead_left = cosine * goal[2] + sine * goal[3], cosine * goal[3] - sine * goal[2]
    speed, turn = dubins.steer(law, ahead, left, lead_ahead / law.speed, lead_left / law.speed)
    wind_x, wind_y, adversary = wind
    if adversary > 0:
        # The quarry gains where the vehicle is blown the other way.
        way_ahead, way_left, after = dubins.escape(law, ahead, left)
        if after < law.level - law.step and (ahead or left):  # where the game is indifferent, straight outward
            way_ahead, way_left = ahead / math.hypot(ahead, left), left / math.hypot(ahead, left)
        wind_x, wind_y = (
            adversary * (sine * way_left - cosine * way_ahead),
            -adversary * (sine * way_ahead + cosine * way_left),
        )
    speed, turn = min(speed * law.speed, airframe.max_speed), turn * law.turn_rate * _DT
    state[0] += (speed * math.cos(state[2] + turn / 2) + wind_x) * _DT
    state[1] += (speed * math.sin(state[2] + turn / 2) + wind_y) * _DT
    state[2] += turn


@uncounted
def _quadrotor(law: quadrotor.Tilting, airframe: Airframe, state: NDArray, goal: Any, wind: Any) -> None:
    east = state[0] - goal[0], state[2] - goal[2], state[5], state[6]
    north = state[1] - goal[1], state[3] - goal[3], state[7], state[8]
    wind_x, wind_y, adversary = wind
    if adversary > 0:
        way_x, way_y = quadrotor.worst_push(law, east, 0), quadrotor.worst_push(law, north, 0)
        wind_x, wind_y = (adversary * way_x, 0.0) if abs(east[0]) >= abs(north[0]) else (0.0, adversary * way_y)
    for axis in range(2):
        relative, lag = north if axis else east, 5 + 2 * axis
        own = state[axis], state[2 + axis], relative[2], relative[3]
        after = quadrotor.stepped(
            law, own, quadrotor.steer(law, relative, goal[4 + axis]), wind_y if axis else wind_x, 0.0
        )
        state[axis], state[2 + axis], state[lag], state[lag + 1] = after


_MODELS: dict[type, Any] = {Law: _multirotor, dubins.Chase: _dubins, quadrotor.Tilting: _quadrotor}
