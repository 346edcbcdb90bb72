"""The reachable sets that platoons steer by, for a planar double integrator. Each is solved along one axis.

Accelerations are limited along, and the unsafe square is aligned with, the map's own axes.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import reach
from reach.runtime.compiled import compiled, uncounted
from utm.control.interpolation import bilinear
from utm.model.geometry import X, Y

# In units of the acceleration limit and seconds. A target is a box this far round a position and a speed.
_GRID = reach.Grid([-36, -8], [36, 8], (289, 129))
_TARGET = (0.75, 0.5)
_TIMES = np.linspace(0, 14, 71)


@lru_cache(maxsize=32)
def _arrivals(speed: float) -> NDArray:
    """The states that can be in the target after exactly each of `_TIMES`, so that two axes can get there together."""
    target = reach.shapes.box(np.subtract([0, speed], _TARGET), np.add([0, speed], _TARGET))
    system = reach.systems.double_integrator()
    cap = np.full(_GRID.shape, -8.0)
    options = {"aim": "reach", "kind": "set", "keep": -_TIMES, "accuracy": "high", "warn": False}
    solution = reach.solve(system, _GRID, np.minimum(target.on(_GRID), -cap), _TIMES[-1], **options)  # type: ignore[arg-type]
    return np.ascontiguousarray(solution.history)


class Approach:
    """A controller that steers to a point, to pass it at `velocity`. With none, it serves for a slot in a platoon."""

    def __init__(self, accel: float, velocity: tuple[float, float] = (0.0, 0.0)) -> None:
        self._accel = accel
        self._velocity = np.array(velocity)
        self._sets = tuple(_arrivals(round(speed / accel, 3)) for speed in velocity)

    def arrived(self, offset: NDArray, velocity: NDArray) -> bool:
        """Whether a vehicle at this offset from the point, with this velocity, is in the target."""
        errors = np.abs([offset, velocity - self._velocity]).max(axis=1)
        return bool((errors <= np.multiply(_TARGET, self._accel)).all())

    def control(self, offset: NDArray, velocity: NDArray) -> NDArray | None:
        """The time-optimal acceleration, or None if the target is too far for the sets to say."""
        east, north = self._sets
        x, y = _steer(east, north, *np.append(offset, velocity) / self._accel)
        return None if np.isnan(x) else self._accel * np.array([x, y])

    def into_slot(self, offsets: NDArray, fastest: float, longest_s: int) -> NDArray | None:
        """Two successive offsets from a slot, and those of each later second until the vehicle is in it.

        It closes no faster than `fastest` along either axis. None if that takes longer than `longest_s`.
        """
        east, north = self._sets
        trail = _into_slot(east, north, np.array(offsets, float), self._accel, fastest, longest_s)
        return trail if len(trail) else None


_LEAST_POSITION, _LEAST_SPEED = _GRID.lower
_POSITION_CELL, _SPEED_CELL = _GRID.spacing.tolist()


@uncounted
def _at(values: NDArray, position: float, speed: float) -> float:
    x = (position - _LEAST_POSITION) / _POSITION_CELL
    y = (speed - _LEAST_SPEED) / _SPEED_CELL
    if not (0 <= x < values.shape[0] - 1 and 0 <= y < values.shape[1] - 1):
        return 1e3
    return bilinear(values, x, y)


@uncounted
def _push(values: NDArray, position: float, speed: float) -> float:
    return np.sign(_at(values, position, speed - _SPEED_CELL) - _at(values, position, speed + _SPEED_CELL))


@compiled
def _steer(east: NDArray, north: NDArray, x: float, y: float, speed_x: float, speed_y: float) -> tuple[float, float]:
    """The push along each axis, by the first of its sets that hold the state with some to spare. NaN if none does."""
    for k in range(1, len(east)):
        if max(_at(east[k], x, speed_x), _at(north[k], y, speed_y)) <= -0.1:
            return _push(east[k], x, speed_x), _push(north[k], y, speed_y)
    return np.nan, np.nan


@compiled
def _into_slot(east: NDArray, north: NDArray, offsets: NDArray, accel: float, fastest: float, most: int) -> NDArray:
    trail = np.zeros((most + 2, 2))
    trail[:2] = offsets
    for now in range(1, most - 1):
        x, y = trail[now]
        speed_x, speed_y = x - trail[now - 1, X], y - trail[now - 1, Y]
        if max(abs(x), abs(y), abs(x + speed_x), abs(y + speed_y)) <= accel / 2:
            return trail[: now + 3]
        # The sets reach only so far in units of the acceleration. Beyond, and within their target, feedback takes over.
        pushes = np.nan, np.nan
        if max(abs(x), abs(y)) > 4 * accel:
            pushes = _steer(east, north, x / accel, y / accel, speed_x / accel, speed_y / accel)
        for axis in X, Y:
            offset = trail[now, axis]
            speed = offset - trail[now - 1, axis]
            push = -0.6 * speed - 0.15 * offset if np.isnan(pushes[axis]) else accel * pushes[axis]
            push = min(max(speed + push, -fastest), fastest) - speed
            trail[now + 1, axis] = offset + speed + min(max(push, -accel), accel)
    return trail[:0]


class Safety(NamedTuple):
    """The states, relative to another vehicle, from which it could force a collision along one axis.

    A collision needs both axes, and either one's evasion prevents it, so the states that are in this tube along both
    hold the whole unsafe set. Intersecting fixed-time sets instead would understate it.
    """

    tube: reach.Solution

    def values(self, offsets: NDArray, velocities: NDArray) -> NDArray:
        """The value for arrays of (east, north) offsets and relative velocities: negative where they are unsafe."""
        return self._by_axis(offsets, velocities).max(axis=-1)

    def control(self, offset: NDArray, velocity: NDArray, accel: float) -> NDArray:
        """The acceleration away along both axes. On the very ridge, where either way is as good, it is positive."""
        _, by_velocity = self.tube.gradient(self._states(offset, velocity)).T
        ways = np.where(np.abs(by_velocity) > 1e-3, by_velocity, offset + self.tube.horizon * velocity)
        return np.where(ways >= 0, accel, -accel)

    def _by_axis(self, offsets: NDArray, velocities: NDArray) -> NDArray:
        return self.tube.value(self._states(offsets, velocities))

    def _states(self, offsets: NDArray, velocities: NDArray) -> NDArray:
        # The grid spans every relative speed, and further than the horizon can bring a vehicle: beyond is safe.
        return np.clip(np.stack([offsets, velocities], axis=-1), self.tube.grid.lower, self.tube.grid.upper)


@lru_cache(maxsize=8)
def safety_set(accel: float, other_accel: float, distance: float, horizon: float, top_speed: float) -> Safety:
    """Where another vehicle could force its way within `distance` in `horizon` seconds, given both their limits."""
    closing = 2 * top_speed
    span = 1.2 * (distance + closing * horizon + max(other_accel - accel, 0) * horizon**2 / 2)
    grid = reach.Grid([-span, -closing], [span, closing], (2 * int(span / distance * 5) + 1, 81))
    system = reach.systems.double_integrator(accel, other_accel)
    collision = reach.shapes.ball([0], distance, dims=[0])
    return Safety(reach.solve(system, grid, collision, horizon, aim="avoid", warn=False))
