"""The quickest way through a wind that varies from place to place: Zermelo's problem.

The set that a vehicle can reach from its origin grows under `position' = airspeed + wind`. Its front moves along the
quickest ways, so one is traced back from the destination. Where flying is dear, the vehicle counts as slower.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

import reach
from utm.model.geometry import Point, X, Y
from utm.routing.lines import simplified, without_repeats
from utm.routing.rasters import cell_of

# The front starts as a disc of so many cells.
_START_CELLS = 2.0
# The solve gives up after so many times as long as crossing the grid takes in still air.
_PATIENCE = 6
# A wind is worth steering by where it strays from its mean by this share of the airspeed. Less saves under 0.1%.
_VARYING_WIND = 0.05


class Navigator:
    """The quickest ways over a `grid`, at an `airspeed`, through the `winds[i, j]` at its nodes.

    A second at a node counts as `weights[i, j]` seconds, which is at least 1.
    """

    def __init__(self, grid: reach.Grid, winds: NDArray, airspeed: float, weights: NDArray | float = 1.0) -> None:
        self._grid = grid
        self._places = grid.states
        self._winds = winds
        self._airspeed = airspeed
        paces = np.broadcast_to(1 / weights, grid.shape)
        pace, east, north = (reach.Field(grid, each) for each in (paces, paces * winds[..., X], paces * winds[..., Y]))

        def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
            return [pace(*x) * u[X] + east(*x), pace(*x) * u[Y] + north(*x)]

        self._system = reach.System(dynamics, 2, reach.Ball([0, 0], airspeed))
        self._horizon = _PATIENCE * float(np.hypot(*np.subtract(grid.upper, grid.lower)) / airspeed / paces.mean())

    def way(self, origin: Point, destination: Point) -> NDArray | None:
        """The quickest way as a polyline.

        None if the wind lets none through, hardly varies round the trip, or the grid cannot resolve that.
        """
        cell = cell_of(self._grid)
        start_radius = _START_CELLS * cell
        length = math.dist(origin, destination)
        distances = np.linalg.norm(self._places - origin, axis=-1)
        # A way that is half as long again as the straight one stays within this ellipse.
        near = self._winds[distances + np.linalg.norm(self._places - destination, axis=-1) <= 1.5 * length]
        if length < 3 * start_radius or np.hypot(*(near - near.mean(axis=0)).T).max() < _VARYING_WIND * self._airspeed:
            return None
        solution = reach.solve(
            self._system,
            self._grid,
            distances - start_radius,
            self._horizon,
            aim="reach",
            direction="forward",
            accuracy="medium",
            backend="cpu",
            until=reach.Contains(destination),
            time_to_reach=True,
            warn=False,
        )
        if solution.time_to_reach is None or not solution.contains(destination):
            return None
        times = np.abs(solution.time_to_reach)
        # Beyond the front, the values still show which way it would go on.
        times = np.where(np.isfinite(times), times, solution.horizon + solution.values / self._airspeed)
        path = self._traced_back(np.gradient(times), np.array(destination), distances, 1.5 * start_radius)
        return None if path is None else without_repeats(simplified(np.array([origin, *path[::-1]]), 0.05 * cell))

    def _traced_back(self, slopes: Any, end: NDArray, distances: NDArray, near: float) -> list[NDArray] | None:
        """The points from `end` back to `near` the origin. The best heading is square to the front."""
        cell = cell_of(self._grid)
        tables = *slopes, self._winds[..., X], self._winds[..., Y], distances
        path = [end]
        for _ in range(4 * sum(self._grid.shape)):
            node = ((path[-1] - self._grid.lower) / cell)[:, None]
            *heading, east, north, distance = (
                ndimage.map_coordinates(each, node, order=1, mode="nearest").item() for each in tables
            )
            if distance <= near:
                return path
            velocity = self._airspeed * np.divide(heading, np.hypot(*heading) + 1e-12) + (east, north)
            path.append(path[-1] - 0.5 * cell * velocity / np.hypot(*velocity))
        return None
