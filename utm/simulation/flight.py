"""One vehicle, integrated from take-off to touch-down."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, inlined, uncounted
from utm.control.limits import CENTRED_M, STEPS_PER_SECOND
from utm.model import TRACK_TOLERANCE_M, Mode
from utm.simulation.dynamics import STATE_SIZE, Airframe, advance

# A vehicle that is not where it must be to go on down waits this long in all, and then gives up.
PATIENCE_S = 120
# The wind has its full strength this far above a pad's shelter.
_FADE_M = 5.0
_CRUISE, _DESCENT = int(Mode.CRUISE), int(Mode.DESCENT)
# What a vehicle tracks: position, velocity and acceleration at some moment of this second, and that moment.
Lead = tuple[float, float, float, float, float, float, float]
# The wanted height at the start and the end of this second, where the wind begins, and over what height it builds up.
Heights = tuple[float, float, float, float]


@compiled
def fly_one(
    points: NDArray,
    velocities: NDArray,
    phases: tuple[int, int, int, int],
    shelters: tuple[float, float],
    airframe: Airframe,
    law: Any,
    winds: NDArray,
    adversary: float,
) -> tuple[NDArray, bool]:
    """Rows `(seconds, x, y, z, mode)`, and whether it landed. A positive `adversary` is the worst wind's strength."""
    duration = len(points) - 1
    track, count = np.empty(((duration + PATIENCE_S) * STEPS_PER_SECOND + 1, 5)), 0
    flown, state = np.empty((STEPS_PER_SECOND + 1, 3)), np.zeros(STATE_SIZE)
    state[0], state[1], state[4] = points[0, 0], points[0, 1], points[0, 2]
    row = second = mode = 0
    while row < duration and second - row < PATIENCE_S:
        following = row if must_wait(points, row, phases, state, airframe.bound) else row + 1
        mode = mode_towards(following, phases)
        lead = lead_between(points, velocities, row, following)
        heights = heights_between(points, row, following, phases, shelters)
        fly_steps(law, airframe, state, lead, heights, winds[second], adversary, 0, STEPS_PER_SECOND, flown)
        count = record(flown, second, mode, track, count)
        row, second = following, second + 1
    track[count, 0], track[count, 4] = second, mode
    track[count, 1], track[count, 2], track[count, 3] = state[0], state[1], state[4]
    return track[: count + 1].copy(), row == duration


@inlined
def must_wait(points: NDArray, row: int, phases: Any, state: NDArray, bound: float) -> bool:
    off_course = math.hypot(state[0] - points[row, 0], state[1] - points[row, 1])
    return (row == phases[1] and off_course > bound) or (row == phases[3] and off_course > CENTRED_M)


@inlined
def mode_towards(row: int, phases: Any) -> int:
    return int(row > phases[0]) + int(row > phases[1]) + int(row > phases[2]) + int(row > phases[3])


@inlined
def lead_between(points: NDArray, velocities: NDArray, row: int, following: int) -> Lead:
    vx, vy = velocities[row, 0], velocities[row, 1]
    return points[row, 0], points[row, 1], vx, vy, velocities[following, 0] - vx, velocities[following, 1] - vy, 0.0


@uncounted
def heights_between(points: NDArray, row: int, following: int, phases: Any, shelters: Any) -> Heights:
    mode = mode_towards(following, phases)
    shelter, top = (shelters[1], phases[1]) if mode >= _DESCENT else (shelters[0], phases[0])
    if mode == _CRUISE:
        return points[row, 2], points[following, 2], -math.inf, _FADE_M
    return points[row, 2], points[following, 2], shelter, min(_FADE_M, points[top, 2] - shelter)


@uncounted
def fly_steps(
    law: Any,
    airframe: Airframe,
    state: NDArray,
    lead: Lead,
    heights: Heights,
    wind: NDArray,
    adversary: float,
    first: int,
    end: int,
    flown: NDArray,
) -> None:
    """Some control steps of one second. `flown` gets the positions."""
    dt = 1 / STEPS_PER_SECOND
    x, y, vx, vy, ax, ay, moment = lead
    low, high, shelter, fade = heights
    for step in range(first, end):
        flown[step, 0], flown[step, 1], flown[step, 2] = state[0], state[1], state[4]
        t, since = step * dt, step * dt - moment
        speed_x, speed_y = vx + ax * since, vy + ay * since
        goal = x + (vx + speed_x) / 2 * since, y + (vy + speed_y) / 2 * since, speed_x, speed_y, ax, ay
        exposure = min(max((state[4] - shelter) / fade, 0.0), 1.0)
        blowing = exposure * (wind[0] + t * wind[2]), exposure * (wind[1] + t * wind[3]), exposure * adversary
        advance(law, airframe, state, goal, blowing)
        climb = low + (high - low) * (step + 1) * dt - state[4]
        state[4] += min(max(climb, -airframe.climb_rate * dt), airframe.climb_rate * dt)
    flown[end, 0], flown[end, 1], flown[end, 2] = state[0], state[1], state[4]


@uncounted
def record(flown: NDArray, second: int, mode: int, track: NDArray, count: int) -> int:
    """Appends as few of one second's steps as keep the straight lines between them within the track tolerance."""
    first = 0
    while first < STEPS_PER_SECOND:
        track[count, 0], track[count, 4] = second + first / STEPS_PER_SECOND, mode
        track[count, 1], track[count, 2], track[count, 3] = flown[first, 0], flown[first, 1], flown[first, 2]
        count += 1
        last = STEPS_PER_SECOND
        while True:
            # Within a step the path bends by up to accel dt^2 / 8, which the last fifth of the tolerance covers.
            furthest, split = (0.8 * TRACK_TOLERANCE_M) ** 2, last
            for step in range(first + 1, last):
                share = (step - first) / (last - first)
                miss_x = flown[first, 0] + share * (flown[last, 0] - flown[first, 0]) - flown[step, 0]
                miss_y = flown[first, 1] + share * (flown[last, 1] - flown[first, 1]) - flown[step, 1]
                if miss_x**2 + miss_y**2 > furthest:
                    furthest, split = miss_x**2 + miss_y**2, step
            if split == last:
                break
            last = split
        first = last
    return count
