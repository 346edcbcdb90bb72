"""Cheapest ways across the whole map, on the cost map's coarse grid. They see zones; buildings come later."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import shapely
from numpy.typing import NDArray

import reach
from reach.runtime.cores import THREADS
from utm.model import CostMap
from utm.model.geometry import Point
from utm.routing.level import Level, grow
from utm.routing.lines import simplified, without_repeats
from utm.routing.rasters import burn, grid_of

Trip = tuple[Point, Point]
# Zones are dear here, not blocked: the grid is too coarse to say that there is no way.
_INSIDE_ZONE = 300.0
_BESIDE_ZONE = 1.5


class Guides:
    """Rough routes, as polylines, round one level's zones. One Eikonal solve serves every trip from an origin.

    `routes` has those that were solved so far. `base` are the guides of the level's own base, whose zones are drawn.
    """

    def __init__(self, cost_map: CostMap, level: Level, base: "Guides | None" = None) -> None:
        self._grid = grid_of(cost_map)
        self._cell = cost_map.cell
        self._uniform = np.ptp(cost_map.values) == 0
        zones = slice(len(level.base.shapes) if base and level.base else len(level.shapes) - len(level.zones), None)
        closed = grow(level.shapes[zones], level.distances[zones])
        factors = burn(self._grid, [closed.buffer(1.2 * self._cell), closed], [_BESIDE_ZONE, _INSIDE_ZONE], fill=1.0)
        self._closed: list[shapely.Geometry] = [*base._closed, closed] if base else [closed]
        self._cost: NDArray = np.maximum(cost_map.values * factors, base._cost if base else 0)
        self.routes: dict[Trip, NDArray] = {}

    def prepare(self, trips: Iterable[Trip]) -> None:
        """Solves many trips together, which is far quicker than one by one."""
        wanted = defaultdict(list)
        for trip in dict.fromkeys(trips):
            if trip in self.routes:
                continue
            if self._uniform and not shapely.intersects(self._closed, shapely.linestrings(trip)).any():
                self.routes[trip] = np.array(trip)
            else:
                origin, destination = trip
                wanted[origin].append(destination)
        with ThreadPoolExecutor(THREADS) as pool:
            for routes in pool.map(self._from_origin, wanted, wanted.values()):
                self.routes.update(routes)

    def __call__(self, origin: Point, destination: Point) -> NDArray:
        """The guide of one trip, solved now if it was not prepared."""
        if (origin, destination) not in self.routes:
            self.prepare([(origin, destination)])
        return self.routes[origin, destination]

    def _from_origin(self, origin: Point, destinations: list[Point]) -> dict[Trip, NDArray]:
        field = reach.eikonal(self._grid, self._cost, origin, until=destinations)
        return {(origin, end): without_repeats(simplified(field.path(end), 0.5 * self._cell)) for end in destinations}
