"""One multirotor, integrated from take-off to touch-down."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, inlined, uncounted
from utm.control.law import STEPS_PER_SECOND, Law, feedback, worst_wind
from utm.control.multirotor import CENTRED_M
from utm.model import TRACK_TOLERANCE_M, Mode

# A vehicle that is not where it must be to go on down waits this long in all, and then gives up.
PATIENCE_S = 120
# The wind has its full strength this far above a pad's shelter.
_FADE_M = 5.0
_CRUISE, _DESCENT = int(Mode.CRUISE), int(Mode.DESCENT)


class Airframe(NamedTuple):
    max_speed: float
    max_accel: float
    climb_rate: float
    bound: float


@compiled
def fly_one(
    points: NDArray,
    velocities: NDArray,
    phases: tuple[int, int, int, int],
    shelters: tuple[float, float],
    airframe: Airframe,
    law: Law,
    winds: NDArray,
    adversary: float,
) -> tuple[NDArray, bool]:
    """Rows `(seconds, x, y, z, mode)`, and whether it landed. A positive `adversary` is the worst wind's strength."""
    dt, duration, cruise_height = 1 / STEPS_PER_SECOND, len(points) - 1, points[phases[0], 2]
    track, count = np.empty(((duration + PATIENCE_S) * STEPS_PER_SECOND + 1, 5)), 0
    flown = np.empty((STEPS_PER_SECOND + 1, 3))
    x, y, z, air_x, air_y = points[0, 0], points[0, 1], points[0, 2], 0.0, 0.0
    row = second = mode = 0
    while row < duration and second - row < PATIENCE_S:
        off_course = math.hypot(x - points[row, 0], y - points[row, 1])
        waits = (row == phases[1] and off_course > airframe.bound) or (row == phases[3] and off_course > CENTRED_M)
        following = row if waits else row + 1
        mode = 0
        for boundary in phases:
            mode += following > boundary
        shelter = shelters[1] if mode >= _DESCENT else shelters[0]
        fade = min(_FADE_M, cruise_height - shelter)
        lead_x, lead_y = velocities[following, 0] - velocities[row, 0], velocities[following, 1] - velocities[row, 1]

        for step in range(STEPS_PER_SECOND):
            flown[step, 0], flown[step, 1], flown[step, 2] = x, y, z
            t = step * dt
            error_x = (x - points[row, 0] - (velocities[row, 0] + lead_x * t / 2) * t) / law.length
            error_y = (y - points[row, 1] - (velocities[row, 1] + lead_y * t / 2) * t) / law.length
            slip_x = (air_x - velocities[row, 0] - lead_x * t) / law.speed
            slip_y = (air_y - velocities[row, 1] - lead_y * t) / law.speed

            if adversary > 0:
                (way_x, peril_x), (way_y, peril_y) = worst_wind(law, error_x, slip_x), worst_wind(law, error_y, slip_y)
                wind_x, wind_y = (adversary * way_x, 0.0) if peril_x >= peril_y else (0.0, adversary * way_y)
            else:
                wind_x = winds[second, 0] + t * (winds[second + 1, 0] - winds[second, 0])
                wind_y = winds[second, 1] + t * (winds[second + 1, 1] - winds[second, 1])
            exposure = 1.0 if mode == _CRUISE else min(max((z - shelter) / fade, 0.0), 1.0)

            accel_x, accel_y = _limited(
                lead_x + law.accel * feedback(law, error_x, slip_x),
                lead_y + law.accel * feedback(law, error_y, slip_y),
                airframe.max_accel,
            )
            next_x, next_y = _limited(air_x + accel_x * dt, air_y + accel_y * dt, airframe.max_speed)
            x += ((air_x + next_x) / 2 + exposure * wind_x) * dt
            y += ((air_y + next_y) / 2 + exposure * wind_y) * dt
            air_x, air_y = next_x, next_y
            wanted_z = points[row, 2] + (points[following, 2] - points[row, 2]) * (step + 1) * dt
            z += min(max(wanted_z - z, -airframe.climb_rate * dt), airframe.climb_rate * dt)

        flown[-1, 0], flown[-1, 1], flown[-1, 2] = x, y, z
        count = _record(flown, second, mode, track, count)
        row, second = following, second + 1
    track[count, 0], track[count, 1], track[count, 2], track[count, 3], track[count, 4] = second, x, y, z, mode
    return track[: count + 1].copy(), row == duration


@inlined
def _limited(x: float, y: float, most: float) -> tuple[float, float]:
    size = x * x + y * y
    scale = most / math.sqrt(size) if size > most * most else 1.0
    return x * scale, y * scale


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
