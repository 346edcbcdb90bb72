"""One vehicle, integrated from take-off to touch-down."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, uncounted
from utm.control.limits import CENTRED_M, STEPS_PER_SECOND
from utm.model import TRACK_TOLERANCE_M, Mode
from utm.simulation.dynamics import Airframe, advance

# A vehicle that is not where it must be to go on down waits this long in all, and then gives up.
PATIENCE_S = 120
# The wind has its full strength this far above a pad's shelter.
_FADE_M = 5.0
_CRUISE, _DESCENT = int(Mode.CRUISE), int(Mode.DESCENT)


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
    dt, duration = 1 / STEPS_PER_SECOND, len(points) - 1
    track, count = np.empty(((duration + PATIENCE_S) * STEPS_PER_SECOND + 1, 5)), 0
    flown = np.empty((STEPS_PER_SECOND + 1, 3))
    state, z = np.zeros(4), points[0, 2]
    state[0], state[1] = points[0, 0], points[0, 1]
    row = second = mode = 0
    while row < duration and second - row < PATIENCE_S:
        off_course = math.hypot(state[0] - points[row, 0], state[1] - points[row, 1])
        waits = (row == phases[1] and off_course > airframe.bound) or (row == phases[3] and off_course > CENTRED_M)
        following = row if waits else row + 1
        mode = 0
        for boundary in phases:
            mode += following > boundary
        shelter, top = (shelters[1], phases[1]) if mode >= _DESCENT else (shelters[0], phases[0])
        fade = min(_FADE_M, points[top, 2] - shelter)
        lead_x, lead_y = velocities[following, 0] - velocities[row, 0], velocities[following, 1] - velocities[row, 1]

        for step in range(STEPS_PER_SECOND):
            flown[step, 0], flown[step, 1], flown[step, 2] = state[0], state[1], z
            t = step * dt
            speed_x, speed_y = velocities[row, 0] + lead_x * t, velocities[row, 1] + lead_y * t
            goal_x = points[row, 0] + (velocities[row, 0] + speed_x) / 2 * t
            goal_y = points[row, 1] + (velocities[row, 1] + speed_y) / 2 * t
            exposure = 1.0 if mode == _CRUISE else min(max((z - shelter) / fade, 0.0), 1.0)
            wind_x = exposure * (winds[second, 0] + t * winds[second, 2])
            wind_y = exposure * (winds[second, 1] + t * winds[second, 3])
            goal = goal_x, goal_y, speed_x, speed_y, lead_x, lead_y
            advance(law, airframe, state, goal, (wind_x, wind_y, exposure * adversary))
            wanted_z = points[row, 2] + (points[following, 2] - points[row, 2]) * (step + 1) * dt
            z += min(max(wanted_z - z, -airframe.climb_rate * dt), airframe.climb_rate * dt)

        flown[-1, 0], flown[-1, 1], flown[-1, 2] = state[0], state[1], z
        count = _record(flown, second, mode, track, count)
        row, second = following, second + 1
    track[count, 0], track[count, 4] = second, mode
    track[count, 1], track[count, 2], track[count, 3] = state[0], state[1], z
    return track[: count + 1].copy(), row == duration


@uncounted
def _record(flown: NDArray, second: int, mode: int, track: NDArray, count: int) -> int:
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
