"""One vehicle, integrated from take-off to touch-down. A `row` of its reference is a second of the plan."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.control.limits import CENTRED_M, STEPS_PER_SECOND
from utm.model import Mode
from utm.model.geometry import X, Y, Z
from utm.model.plan import Phases, Shelters
from utm.simulation.dynamics import STATE_SIZE, Airframe, Blowing, Lead, advance
from utm.simulation.recorder import SAMPLE, record_second, write_sample

# A vehicle that is not where it must be to go on down waits this long in all, and then gives up.
PATIENCE_S = 120
# The wind has its full strength this far above a pad's shelter.
_FADE_M = 5.0
_CRUISE = int(Mode.CRUISE)
_DESCENT = int(Mode.DESCENT)


class VehicleType(NamedTuple):
    """A type of vehicle as it is flown: its feedback law, its limits, and the worst wind's strength, if that blows."""

    law: Any
    airframe: Airframe
    adversary: float


class Route(NamedTuple):
    """A `Reference`, as compiled code takes it."""

    points: NDArray
    velocities: NDArray
    phases: Phases
    shelters: Shelters


class Heights(NamedTuple):
    """The wanted height at the start and the end of a second. The wind builds up over `fade` metres above `shelter`."""

    start: float
    end: float
    shelter: float
    fade: float


class Second(NamedTuple):
    """What one second of flight asks of a vehicle: to track `lead`, which is given at `moment` within the second."""

    lead: Lead
    moment: float
    heights: Heights
    wind: NDArray  # east, north, and how each changes over the second


@compiled
def fly_one(route: Route, model: VehicleType, winds: NDArray) -> tuple[NDArray, bool]:
    """The samples of a flight, timed from take-off, and whether it landed. `winds` has a row for each second."""
    points, velocities, phases, shelters = route
    duration = len(points) - 1
    samples = np.empty((duration + PATIENCE_S) * STEPS_PER_SECOND + 1, SAMPLE)
    flown = np.empty((STEPS_PER_SECOND + 1, 3))
    state = np.zeros(STATE_SIZE)
    _copy_point(points[0], state)

    row = second = mode = count = 0
    while row < duration and second - row < PATIENCE_S:
        following = row if must_wait(points, row, phases, state, model.airframe.bound) else row + 1
        mode = mode_towards(following, phases)
        lead = lead_between(points, velocities, row, following)
        heights = heights_between(points, row, following, phases, shelters)
        fly_steps(model, state, Second(lead, 0.0, heights, winds[second]), 0, STEPS_PER_SECOND, flown)
        count = record_second(flown, second, mode, samples, count)
        row = following
        second += 1
    write_sample(samples[count], second, state, mode)
    return samples[: count + 1].copy(), row == duration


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
    """The heights of the second from one row to the `following` one."""
    mode = mode_towards(following, phases)
    if mode == _CRUISE:
        return Heights(points[row, Z], points[following, Z], -math.inf, _FADE_M)
    shelter = shelters.destination if mode >= _DESCENT else shelters.origin
    top = points[phases.descent if mode >= _DESCENT else phases.cruise, Z]
    return Heights(points[row, Z], points[following, Z], shelter, min(_FADE_M, top - shelter))


@uncounted
def fly_steps(model: VehicleType, state: NDArray, second: Second, first: int, end: int, flown: NDArray) -> None:
    """Flies the control steps from `first` to `end` of one second. `flown` gets the position at each."""
    dt = 1 / STEPS_PER_SECOND
    lead, heights = second.lead, second.heights
    wind_x, wind_y, change_x, change_y = second.wind
    most_climb = model.airframe.climb_rate * dt
    for step in range(first, end):
        _copy_point(state, flown[step])
        t = step * dt
        since = t - second.moment
        vx, vy = lead.vx + lead.ax * since, lead.vy + lead.ay * since
        x = lead.x + (lead.vx + vx) / 2 * since
        y = lead.y + (lead.vy + vy) / 2 * since

        exposure = min(max((state[Z] - heights.shelter) / heights.fade, 0.0), 1.0)
        east = exposure * (wind_x + t * change_x)
        north = exposure * (wind_y + t * change_y)
        blowing = Blowing(east, north, exposure * model.adversary)
        advance(model.law, model.airframe, state, Lead(x, y, vx, vy, lead.ax, lead.ay), blowing)

        climb = heights.start + (heights.end - heights.start) * (step + 1) * dt - state[Z]
        state[Z] += min(max(climb, -most_climb), most_climb)
    _copy_point(state, flown[end])


@uncounted
def _copy_point(source: NDArray, target: NDArray) -> None:
    for axis in X, Y, Z:
        target[axis] = source[axis]
