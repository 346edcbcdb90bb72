"""Where a vehicle can be at each time, seen from above."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import reach
from reach.systems.aircraft import dubins_rates
from utm.control.dubins.car import HEADING, Car
from utm.model.geometry import XY, X

FAR = 1e6
# The published start set, in cells. A single state would fall between nodes.
_START_CELLS = (1.5, 1.5, 1.6)
_CEILING_CELLS = 10
_CELLS_PER_SLICE = 1.5
_PROBES = 1000
_PROBE_STEPS = 4


@dataclass(frozen=True, eq=False)
class Tube:
    """A footprint within `radius` of a known path."""

    times: NDArray = field(repr=False)
    points: NDArray = field(repr=False)
    radius: float

    def distance(self, plane: reach.Grid, t: float) -> NDArray | float:
        """The distance from each node of the plane to the footprint at time `t`."""
        if not self.times[0] <= t <= self.times[-1]:
            return FAR
        centre = [np.interp(t, self.times, axis) for axis in self.points.T[XY]]
        return reach.shapes.ball(centre, self.radius).on(plane)

    def gap(self, plane: reach.Grid, times: NDArray, points: NDArray) -> float:
        """How near a motion comes to the footprint, measured without the grid."""
        centres = np.column_stack([np.interp(times, self.times, axis, FAR, FAR) for axis in self.points.T[XY]])
        return float(np.hypot(*(points[:, XY] - centres).T).min()) - self.radius


@dataclass(frozen=True, eq=False)
class Shadows:
    """A footprint within the sets whose distance functions are `distances`. Between two times, within either."""

    times: NDArray = field(repr=False)
    distances: NDArray = field(repr=False)

    def distance(self, plane: reach.Grid, t: float) -> NDArray | float:
        """The distance from each node of the plane to the footprint at time `t`."""
        if not self.times[0] <= t <= self.times[-1]:
            return FAR
        after = max(int(np.searchsorted(self.times, t)), 1)
        return np.minimum(self.distances[after - 1], self.distances[after])

    def gap(self, plane: reach.Grid, times: NDArray, points: NDArray) -> float:
        """How near a motion comes to the footprint."""
        during = (self.times[0] <= times) & (times <= self.times[-1])
        pairs = zip(times[during], points[during, XY], strict=True)
        return min(
            (float(plane.interpolate(np.asarray(self.distance(plane, t)), point)) for t, point in pairs), default=FAR
        )


def under_feedback(car: Car, start: NDArray, tube: reach.Solution, arrival: float, goal: NDArray) -> Shadows:
    """Centralized control: where any wind can take a vehicle that applies the tube's optimal control."""
    grid = tube.grid
    headings = grid.coordinates[HEADING]

    def closed_loop(t: float) -> reach.System:
        padded = np.pad(tube.at(t).values, [(0, 0), (0, 0), (1, 1)], "wrap")
        by_x, by_y, by_heading = (slope[..., 1:-1] for slope in np.gradient(padded, *grid.spacing))
        forward = by_x * np.cos(headings) + by_y * np.sin(headings) < 0
        speed = reach.Field(grid, np.where(forward, car.fastest, car.slowest))
        turn = reach.Field(grid, -car.turn_rate * np.sign(by_heading))
        return _moved_by(car, lambda x, controls: (speed(*x), turn(*x)), None)

    return _shadows(closed_loop, car, start, tube, arrival, goal, squeezed=True)


def under_any_safe_control(car: Car, start: NDArray, tube: reach.Solution, arrival: float, goal: NDArray) -> Shadows:
    """Least restrictive control: where any control and wind can take a vehicle that stays in the tube."""
    controls = reach.Box([car.slowest, -car.turn_rate], [car.fastest, car.turn_rate])
    system = _moved_by(car, lambda x, controls: controls, controls)
    return _shadows(lambda t: system, car, start, tube, arrival, goal, squeezed=False)


def _moved_by(car: Car, steering: Callable[[Any, Any], Any], controls: reach.Box | None) -> reach.System:
    """Dynamics in which the wind, and any controls, all spread the set. `steering` gives the speed and the turn."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        wind_x, wind_y, drift, *chosen = u
        speed, turn = steering(x, chosen)
        return dubins_rates(x[HEADING], speed, turn + drift, (wind_x, wind_y))

    winds = reach.Ball([0, 0], car.wind), reach.Box(-car.drift, car.drift)
    return reach.System(dynamics, 3, reach.Product(*winds, *([controls] if controls else [])))


def _shadows(
    system_at: Callable[[float], reach.System],
    car: Car,
    start: NDArray,
    tube: reach.Solution,
    arrival: float,
    goal: NDArray,
    squeezed: bool,
) -> Shadows:
    """The forward set from `start` under `system_at(t)`, seen from above. Feedback has `squeezed` it, or has not."""
    grid = tube.grid
    cell = float(grid.spacing[XY].max())
    values = _start_set(grid, start) * _START_CELLS[X] * cell
    count = max(int(tube.horizon * car.fastest / cell / _CELLS_PER_SLICE), 1)
    times = np.linspace(-tube.horizon, 0, count + 1)

    # Feedback presses the set thinner than a cell, where the grid loses parts of it. Vehicles flown in extreme winds
    # mark those parts.
    random = np.random.default_rng(0)
    probes = np.tile(start, (_PROBES, 1))
    winds = _extreme_winds(car, random)

    def shadow(t: float) -> NDArray:
        # Both policies keep a vehicle in its tube, and one that is in its goal has landed.
        seen = ((values <= 0) & (tube.at(t).values <= cell) & (goal > -cell)).any(axis=HEADING)
        if squeezed:
            flying = probes[grid.interpolate(goal, probes, fill=-1) > 0, :2]
            seen[tuple(np.rint((flying - np.array(grid.lower)[XY]) / grid.spacing[XY]).astype(int).T)] = True
        return ndimage.distance_transform_edt(~seen, grid.spacing[XY]) - cell if seen.any() else seen + FAR

    distances = [shadow(times[0])]
    for before, after in pairwise(times):
        options: dict[str, Any] = {"aim": "reach", "kind": "set", "direction": "forward", "warn": False}
        options["sparse"] = not squeezed  # a set that is thinner than a cell needs all of its values
        values = reach.solve(system_at((before + after) / 2), grid, values, after - before, **options).values
        if squeezed:
            probes = _flown(probes, winds, tube, goal, before, after)
            changes = random.random(_PROBES) < np.linspace(0, 0.3, _PROBES)
            winds[changes] = _extreme_winds(car, random)[changes]
            _thicken(values)
        values = np.minimum(values, _CEILING_CELLS * cell)  # far values would run away at the grid's edge
        distances.append(shadow(after))
    return Shadows(times + arrival, np.array(distances))


def _start_set(grid: reach.Grid, start: NDArray) -> NDArray:
    """A small ellipsoid round a pose, as a function that is -1 at its centre."""
    offsets = [axis - at for axis, at in zip(grid.coordinates, start, strict=True)]
    offsets[HEADING] = (offsets[HEADING] + np.pi) % (2 * np.pi) - np.pi
    squares = ((offset / size) ** 2 for offset, size in zip(offsets, grid.spacing * _START_CELLS, strict=True))
    return np.sqrt(sum(squares)) - 1


def _thicken(values: NDArray) -> None:
    """At each place, gives the least value over the headings to its two neighbours too, so that the grid keeps it."""
    deepest = values.argmin(axis=HEADING)[..., None]
    around = (deepest + np.arange(-1, 2)) % values.shape[HEADING]
    np.put_along_axis(values, around, values.min(axis=HEADING, keepdims=True), axis=HEADING)


def _extreme_winds(car: Car, random: np.random.Generator) -> NDArray:
    """For each probe, a wind (east, north, drift) at its limits."""
    angles = random.uniform(0, 2 * np.pi, _PROBES)
    drifts = random.choice([-1, 1], _PROBES) * car.drift
    return np.column_stack([car.wind * np.cos(angles), car.wind * np.sin(angles), drifts])


def _flown(poses: NDArray, winds: NDArray, tube: reach.Solution, goal: NDArray, start: float, end: float) -> NDArray:
    """Many vehicles under the tube's control. One that has landed stays where it is."""
    for t in np.linspace(start, end, _PROBE_STEPS, endpoint=False):
        turn, speed = tube.control(poses, t, fill=0.0).T
        rates = np.column_stack(dubins_rates(poses[:, HEADING], speed, turn)) + winds
        flying = tube.grid.interpolate(goal, poses, fill=-1) > 0
        poses = poses + flying[:, None] * rates * (end - start) / _PROBE_STEPS
    return poses
