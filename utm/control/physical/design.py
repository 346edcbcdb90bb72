"""A physical vehicle's law, the briskest pace that its thrust allows, and its bounds at that pace."""

import math

import numpy as np

from utm.control.limits import CENTRED_M, SLOWEST_M_S, STEPS_PER_SECOND
from utm.control.physical.autopilot import DT, FIX_BLEND_S, Autopilot, Body, Channel, Lag
from utm.control.physical.budget import Budget, Load, Pace, Weather, budget
from utm.control.physical.games import bound_per_push, law_gains
from utm.control.physical.worst_case import worst
from utm.errors import InputError
from utm.model import Tracker, Vehicle
from utm.model.vehicle_keys import GRAVITY

# The games' unit of time is the lag, but at least this long. The law is then gentle enough for real rotors.
_LEAST_HORIZONTAL_UNIT_S = 0.2
_LEAST_VERTICAL_UNIT_S = 0.3
# Left above the cruise speed, for stepping aside and for a wind that changes with the height or the hour.
_SPEED_HEADROOM = 1.1
# Of the reference's horizontal acceleration.
_CLIMB_CHANGE_SHARE = 0.4
# A vehicle that is short of thrust first gives up any acceleration beyond this share of what its tilt allows.
_USUAL_ACCEL_SHARE = 0.11
# Then it slows down in these steps. Its accelerations fall too, but only so far.
_SHARES = np.linspace(1, 0.05, 39)
_LEAST_AGILITY = 0.4
# Covers the motion between two control steps.
_MARGIN = 1.02
_FARTHEST_BOUNDS = 3


def bound_ceiling(vehicle: Vehicle, wind_m_s: float, name: str) -> float:
    """The bound itself, as the games are quick. Raises if the vehicle cannot hold the wind."""
    return design_tracker(vehicle, wind_m_s, name).bound_m


def design_tracker(vehicle: Vehicle, wind_m_s: float, name: str, wind_change_m_s2: float = 0.0) -> Tracker:
    """The law and its bounds, for gusts up to `wind_m_s` about a known wind that changes at most so quickly."""
    law = autopilot_of(vehicle)
    pace, spent = _briskest(vehicle, law, Weather(wind_m_s, wind_change_m_s2), name)
    horizontal_unit, vertical_unit = _units_of_time(vehicle)
    bound = _bound(spent.horizontal, horizontal_unit, law.delay)
    vertical_bound = _bound(spent.vertical, vertical_unit, law.delay)
    return Tracker(
        vehicle=vehicle,
        wind_m_s=wind_m_s,
        bound_m=bound,
        cruise_speed_m_s=min(round(pace.airspeed / _SPEED_HEADROOM, 9), vehicle.cruise_speed_m_s),
        max_speed_m_s=pace.airspeed,
        max_accel_m_s2=pace.accel,
        settle_s=_settle_s(spent.horizontal, vehicle),
        law=law._replace(
            horizontal=law.horizontal._replace(farthest=_FARTHEST_BOUNDS * bound),
            vertical=law.vertical._replace(farthest=_FARTHEST_BOUNDS * vertical_bound),
        ),
        vertical_bound_m=vertical_bound,
        max_climb_change_m_s=pace.climb_change,
    )


def autopilot_of(vehicle: Vehicle) -> Autopilot:
    """The games' law, scaled to a vehicle's lags. The latency is rounded up to whole control steps."""
    linear = vehicle.drag_per_s / vehicle.loading
    quadratic = vehicle.drag_per_m / vehicle.loading
    body = Body(
        linear_drag=linear,
        quadratic_drag=quadratic,
        vertical_drag=linear + quadratic * vehicle.cruise_speed_m_s,
        tan_tilt=math.tan(math.radians(vehicle.max_tilt_deg)),
        most_thrust=GRAVITY * vehicle.thrust_to_weight / vehicle.loading,
    )
    horizontal_unit, vertical_unit = _units_of_time(vehicle)
    return Autopilot(
        body=body,
        horizontal=_channel(vehicle.tilt_lag_s, horizontal_unit, vehicle.navigation_error_m),
        vertical=_channel(vehicle.thrust_lag_s, vertical_unit, vehicle.height_error_m),
        delay=math.ceil(round(vehicle.latency_s * STEPS_PER_SECOND, 6)),
    )


def _channel(lag_s: float, unit: float, fix_error: float) -> Channel:
    """A thrust that is quicker than the `unit` of time is commanded only a share of the way, and so acts as slow."""
    gains = law_gains()
    kept = math.exp(-DT / lag_s)
    share = (1 - math.exp(-DT / unit)) / (1 - kept)
    return Channel(
        error_gain=share * gains.error / unit**2,
        slip_gain=share * gains.slip / unit,
        correction_gain=share * (gains.correction + 1) - 1,
        lag=Lag(at_end=kept, on_average=(1 - kept) * lag_s / DT),
        fix_error=float(fix_error),
        farthest=math.inf,
    )


def _units_of_time(vehicle: Vehicle) -> tuple[float, float]:
    return max(vehicle.tilt_lag_s, _LEAST_HORIZONTAL_UNIT_S), max(vehicle.thrust_lag_s, _LEAST_VERTICAL_UNIT_S)


def _briskest(vehicle: Vehicle, law: Autopilot, weather: Weather, name: str) -> tuple[Pace, Budget]:
    """The quickest pace at which the thrust suffices in the worst case, and the top airspeed is kept to in any gust."""
    fastest = min(_SPEED_HEADROOM * vehicle.cruise_speed_m_s, vehicle.max_speed_m_s - weather.gust)
    asked = vehicle.planning_share * vehicle.max_accel_m_s2
    usual = min(asked, _USUAL_ACCEL_SHARE * GRAVITY * law.body.tan_tilt)
    gentler = [(fastest, accel) for accel in np.geomspace(asked, usual, 12).tolist() if accel > usual]
    slower = [(share * fastest, max(share, _LEAST_AGILITY) * usual) for share in _SHARES.tolist()]
    for airspeed, accel in gentler + slower:
        pace = Pace(airspeed, accel, vehicle.climb_rate_m_s, _CLIMB_CHANGE_SHARE * accel)
        if pace.airspeed < _SPEED_HEADROOM * SLOWEST_M_S:
            break
        spent = budget(vehicle, law, pace, weather)
        if spent.fits:
            return pace, spent
    raise InputError(
        f"vehicles.{name} cannot hold gusts of {weather.gust:g} m/s: correcting for them leaves too little of its "
        "tilt, thrust or top speed to make headway. Lower wind.gust_m_s or wind.max_m_s, give the steady part as "
        "wind.mean_m_s, or raise its max_tilt_deg, thrust_to_weight or max_speed_m_s."
    )


def _bound(load: Load, unit: float, delay: int) -> float:
    """The push's share of the error is the game's or, where the exact sum is larger, that."""
    by_game = unit**2 * bound_per_push(delay * DT / unit)
    by_sum, _, _ = worst(load.responses.push).tolist()
    return _MARGIN * (load.swing.error + load.push * max(by_game - by_sum, 0))


def _settle_s(load: Load, vehicle: Vehicle) -> int:
    """The seconds for the estimate to be drawn to the pad's exact fix, and for all earlier errors to die away."""
    errors = (load.push * load.responses.push[:, 0], vehicle.navigation_error_m * load.responses.bias[:, 0])
    # What the inputs that ended so many steps ago can still add up to.
    steps = max(int(np.argmax(each[::-1].cumsum()[::-1] < CENTRED_M / 3)) for each in errors)
    return math.ceil(steps * DT + (FIX_BLEND_S if vehicle.navigation_error_m else 0))
