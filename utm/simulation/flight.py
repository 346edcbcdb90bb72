"""One vehicle, integrated from take-off to touch-down. A `row` of its reference is a second of the plan."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.control.limits import CENTRED_M, STEPS_PER_SECOND
from utm.control.physical.budget import WIND_FADE_M
from utm.model import Mode, Reference, Tracker
from utm.model.geometry import X, Y, Z
from utm.model.plan import Phases, Shelters
from utm.simulation import wind
from utm.simulation.dynamics import advance, state_size
from utm.simulation.recorder import SAMPLE, record_second, write_sample
from utm.simulation.steps import Adversary, Air, Airframe, Height, Lead, airframe_of

# A vehicle that is not where it must be to go on down waits this long in all, and then gives up.
PATIENCE_S = 120
_DT = 1 / STEPS_PER_SECOND
_CRUISE = int(Mode.CRUISE)
_DESCENT = int(Mode.DESCENT)


class VehicleType(NamedTuple):
    """A type of vehicle as it is flown: its feedback law, its limits, who plays against it, and its state's length."""

    law: Any
    airframe: Airframe
    adversary: Adversary
    state_size: int


class Route(NamedTuple):
    """A `Reference`, as compiled code takes it, with the `known` wind at each row."""

    points: NDArray
    velocities: NDArray
    phases: Phases
    shelters: Shelters
    known: NDArray


class Heights(NamedTuple):
    """The wanted height at the start and the end of a second, and that of the `pad` below, if it is over one.

    The wind builds up over `fade` metres above `shelter`.
    """

    start: float
    end: float
    shelter: float
    fade: float
    pad: float


class Known(NamedTuple):
    """The known wind at the start of a second, and its change during that."""

    x: float
    y: float
    change_x: float
    change_y: float


class Second(NamedTuple):
    """What one second of flight asks of a vehicle: to track `lead`, which is given at `moment` within the second."""

    lead: Lead
    moment: float
    heights: Heights
    known: Known
    unknown: NDArray  # a row of the weather's series


def vehicle_type(tracker: Tracker, adversary: Adversary) -> VehicleType:
    """A tracker, as compiled code takes it."""
    return VehicleType(tracker.law, airframe_of(tracker), adversary, state_size(tracker.law))


def route_of(reference: Reference, weather: wind.Weather) -> Route:
    """The same for a reference."""
    known = weather.known_along(reference)
    return Route(reference.points, reference.velocities, reference.phases, reference.shelters, known)


@compiled
def fly_one(route: Route, model: VehicleType, winds: NDArray) -> tuple[NDArray, bool]:
    """The samples of a flight, timed from take-off, and whether it landed. `winds` has a row for each second."""
    points, phases = route.points, route.phases
    duration = len(points) - 1
    samples = np.empty((duration + PATIENCE_S) * STEPS_PER_SECOND + 1, SAMPLE)
    flown = np.empty((STEPS_PER_SECOND + 1, 3))
    state = np.zeros(model.state_size)
    _copy_point(points[0], state)

    row = second = mode = count = 0
    while row < duration and second - row < PATIENCE_S:
        following = row if must_wait(points, row, phases, state, model.airframe.bound) else row + 1
        mode = mode_towards(following, phases)
        fly_steps(model, state, second_between(route, row, following, winds[second]), 0, STEPS_PER_SECOND, flown)
        count = record_second(flown, second, mode, samples, count)
        row = following
        second += 1
    write_sample(samples[count], second, state, mode)
    return samples[: count + 1].copy(), row == duration


@inlined
def second_between(route: Route, row: int, following: int, unknown: NDArray) -> Second:
    """The second from one row of a route to the `following` one."""
    lead = lead_between(route.points, route.velocities, row, following)
    heights = heights_between(route.points, row, following, route.phases, route.shelters)
    x, y = route.known[row, X], route.known[row, Y]
    known = Known(x, y, route.known[following, X] - x, route.known[following, Y] - y)
    return Second(lead, 0.0, heights, known, unknown)


@inlined
def must_wait(points: NDArray, row: int, phases: Phases, state: NDArray, bound: float) -> bool:
    """Whether the vehicle is too far off its reference to begin the descent, or to sink below the roofs."""
    off_course = math.hypot(state[X] - points[row, X], state[Y] - points[row, Y])
    return (row == phases.descent and off_course > bound) or (row == phases.landing and off_course > CENTRED_M)


@inlined
def mode_towards(row: int, phases: Phases) -> int:
    """The `Mode` of the second that ends at a row. The first modes are numbered in the order of the phases."""
    return int(row > phases.cruise) + int(row > phases.descent) + int(row > phases.hold) + int(row > phases.landing)


@inlined
def lead_between(points: NDArray, velocities: NDArray, row: int, following: int) -> Lead:
    """The reference at a row, with the acceleration that takes it to the `following` one."""
    vx, vy = velocities[row, X], velocities[row, Y]
    return Lead(points[row, X], points[row, Y], vx, vy, velocities[following, X] - vx, velocities[following, Y] - vy)


@uncounted
def heights_between(points: NDArray, row: int, following: int, phases: Phases, shelters: Shelters) -> Heights:
    """The heights of the second from one row to the `following` one. The last of the `points` is on the pad."""
    mode = mode_towards(following, phases)
    if mode == _CRUISE:
        return Heights(points[row, Z], points[following, Z], -math.inf, WIND_FADE_M, -math.inf)
    shelter = shelters.destination if mode >= _DESCENT else shelters.origin
    top = points[phases.descent if mode >= _DESCENT else phases.cruise, Z]
    pad = points[-1 if mode >= _DESCENT else 0, Z]
    return Heights(points[row, Z], points[following, Z], shelter, min(WIND_FADE_M, max(top - shelter, 1e-6)), pad)


@uncounted
def fly_steps(model: VehicleType, state: NDArray, second: Second, first: int, end: int, flown: NDArray) -> None:
    """Flies the control steps from `first` to `end` of one second. `flown` gets the position at each."""
    heights = second.heights
    most_climb = model.airframe.climb_rate * _DT
    for step in range(first, end):
        _copy_point(state, flown[step])
        t = step * _DT
        height = height_at(second, t)
        # The wind on a physical vehicle builds up with its planned height, since that is what its law allows for.
        air = air_at(second, t, state[Z] if model.airframe.holds_height else height.z, model.adversary)
        advance(model.law, model.airframe, state, lead_at(second, t), height, air)
        if model.airframe.holds_height:
            climb = heights.start + (heights.end - heights.start) * (step + 1) * _DT - state[Z]
            state[Z] += min(max(climb, -most_climb), most_climb)
    _copy_point(state, flown[end])


@uncounted
def lead_at(second: Second, t: float) -> Lead:
    """The lead point at a time within a second."""
    lead = second.lead
    since = t - second.moment
    vx, vy = lead.vx + lead.ax * since, lead.vy + lead.ay * since
    return Lead(lead.x + (lead.vx + vx) / 2 * since, lead.y + (lead.vy + vy) / 2 * since, vx, vy, lead.ax, lead.ay)


@uncounted
def height_at(second: Second, t: float) -> Height:
    """The same for the height."""
    climb = second.heights.end - second.heights.start
    return Height(second.heights.start + climb * t, climb, second.heights.pad)


@uncounted
def air_at(second: Second, t: float, height: float, adversary: Adversary) -> Air:
    """The same for all that acts from outside, on a vehicle at a height."""
    known, unknown = second.known, second.unknown
    return Air(
        known_x=known.x + t * known.change_x,
        known_y=known.y + t * known.change_y,
        gust_x=unknown[wind.GUST_X] + t * unknown[wind.CHANGE_X],
        gust_y=unknown[wind.GUST_Y] + t * unknown[wind.CHANGE_Y],
        updraft=unknown[wind.UPDRAFT],
        fix_x=unknown[wind.FIX_X],
        fix_y=unknown[wind.FIX_Y],
        fix_z=unknown[wind.FIX_Z],
        adversary=adversary,
        exposure=min(max((height - second.heights.shelter) / second.heights.fade, 0.0), 1.0),
    )


@uncounted
def _copy_point(source: NDArray, target: NDArray) -> None:
    for axis in X, Y, Z:
        target[axis] = source[axis]
