"""Cheapest ways across the whole map, on the cost map's coarse grid. They see zones; buildings come later."""

from collections import defaultdict
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray

import reach
from reach.runtime.compiled import compiled
from reach.runtime.cores import THREADS
from utm.model import CostMap, Tracker
from utm.model.geometry import Bounds, Point, X, Y
from utm.routing.airspeed import cruise_speeds
from utm.routing.level import Level, grow
from utm.routing.lines import densified, leg_lengths, simplified, without_repeats
from utm.routing.rasters import burn, grid_of, grid_over
from utm.routing.zermelo import Navigator

Trip = tuple[Point, Point]
# Zones are dear here, not blocked: the grid is too coarse to say that there is no way.
_INSIDE_ZONE = 300.0
_BESIDE_ZONE = 1.5
# Where every metre costs the same, a way is first sought among those at most so much longer than a straight one.
_LIKELY_DETOUR = 1.2
# Cells by which such a search is widened, so that its edge does not bend the way.
_SPARE_CELLS = 8
# The solve for a wind that varies has so many cells along the map's longer side.
_WIND_CELLS = 64
# Its time grows with the range of the costs, so that is cut.
_WIND_COST_RANGE = 6.0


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
        self._navigator = lru_cache(maxsize=16)(self._navigator_for)
        self.in_wind = lru_cache(maxsize=64)(self._in_wind)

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

    def _in_wind(self, origin: Point, destination: Point, altitude: float, tracker: Tracker) -> NDArray:
        """The guide of a trip in the tracker's known wind at an altitude, where a metre costs by the time it takes.

        The quickest way is solved on a coarser grid than the plain guide, so the cheaper of the two is taken.
        """
        plain = self(origin, destination)
        navigator = self._navigator(altitude, tracker)
        quickest = navigator.way(origin, destination) if navigator else None
        if quickest is None:
            return plain
        return min(plain, quickest, key=lambda guide: self._cost_in_wind(guide, altitude, tracker))

    def _navigator_for(self, altitude: float, tracker: Tracker) -> Navigator | None:
        """None if the wind is the same all over the map."""
        if tracker.known_wind is None or not tracker.known_wind.field.varies_over_the_map:
            return None
        bounds = Bounds(*self._grid.lower, *self._grid.upper)
        grid = grid_over(bounds, max(bounds.width, bounds.height) / _WIND_CELLS)
        places = grid.states.reshape(-1, 2)
        winds, *_ = tracker.known_wind.cases_at(places, altitude)
        weights = (self._costs_at(places) / self._cost.min()).clip(1, _WIND_COST_RANGE).reshape(grid.shape)
        return Navigator(grid, winds.reshape(*grid.shape, 2), tracker.cruise_speed_m_s, weights)

    def _cost_in_wind(self, guide: NDArray, altitude: float, tracker: Tracker) -> float:
        points = densified(guide, self._cell)
        seconds = leg_lengths(points) / cruise_speeds(points, altitude, tracker)[:-1].clip(min=1e-3)
        return float(self._costs_at((points[:-1] + points[1:]) / 2) @ seconds)

    def _costs_at(self, places: NDArray) -> NDArray:
        return self._grid.interpolate(self._cost, places.clip(self._grid.lower, self._grid.upper))

    def _from_origin(self, origin: Point, destinations: list[Point]) -> dict[Trip, NDArray]:
        field = self._field_near_straight_ways(origin, destinations) if self._uniform else None
        field = field or reach.eikonal(self._grid, self._cost, origin, until=destinations)
        return {(origin, end): without_repeats(simplified(field.path(end), 0.5 * self._cell)) for end in destinations}

    def _field_near_straight_ways(self, origin: Point, destinations: list[Point]) -> reach.CostField | None:
        """A solve within an ellipse round each trip, or None if a cheaper way might lead outside them."""
        longest = _LIKELY_DETOUR * np.hypot(*np.subtract(destinations, origin).T)
        xs, ys = self._grid.axes
        near = _in_ellipses(xs, ys, origin, np.array(destinations), longest + _SPARE_CELLS * self._cell)
        field = reach.eikonal(self._grid, np.where(near, self._cost, np.inf), origin, until=destinations)
        return field if (field.value(destinations) <= longest * self._cost.min()).all() else None


@compiled
def _in_ellipses(xs: NDArray, ys: NDArray, origin: Point, ends: NDArray, lengths: NDArray) -> NDArray:
    """Which nodes lie on a way from the origin to one of the `ends` that is no longer than its entry in `lengths`."""
    near = np.zeros((len(xs), len(ys)), np.bool_)
    for i, x in enumerate(xs):
        out = np.sqrt((x - origin[X]) ** 2 + (ys - origin[Y]) ** 2)
        for k, length in enumerate(lengths):
            if abs(x - origin[X]) + abs(x - ends[k, X]) <= length:
                near[i] |= out + np.sqrt((x - ends[k, X]) ** 2 + (ys - ends[k, Y]) ** 2) <= length
    return near
