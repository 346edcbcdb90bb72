"""The cost of flying a metre over each place."""

import hashlib
import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from reach import Grid
from utm.errors import InputError
from utm.model import Airspace, CostMap, Scenario, Terrain
from utm.model.falling import fall
from utm.reuse import reused
from utm.routing.people import people_per_km2
from utm.routing.rasters import burn, cell_of, grid_over

_CELLS_ACROSS = 300
_MOST_CELLS = 25_000_000
# This many times its height away, a vehicle is 14 dB quieter than from straight below.
_EARSHOT_HEIGHTS = 5


def build_cost_map(airspace: Airspace, scenario: Scenario) -> CostMap:
    """The cost map of an airspace, at the scenario's prices.

    Land costs more with every person living on it. Water and airports replace that, and `cost` layers scale it. The
    cost of climbing is added, and so are those of the risk and the noise that reach people and quiet areas.
    """
    layers = (airspace.population, airspace.water, airspace.airports, airspace.cost, airspace.quiet)
    digest = hashlib.sha256()
    for layer in layers:
        digest.update(str(len(layer.shapes)).encode())
        digest.update(b"".join(shapely.to_wkb(layer.shapes)))
        digest.update(layer.values.tobytes())
    key = digest.digest(), airspace.terrain, airspace.bounds, scenario.cost, scenario.area.cell_m
    reach = _reach_of(airspace, scenario)
    return reused((*key, reach), lambda: _build(airspace, scenario, reach))


class _Reach(NamedTuple):
    """For a typical flight: its height, where the wind carries a fall, and how widely falls scatter round that."""

    height_m: float
    drift: tuple[float, float]
    scatter_m: float


def _reach_of(airspace: Airspace, scenario: Scenario) -> _Reach:
    height = float(np.median(scenario.policy.altitudes_m))
    if not scenario.cost.risk:
        return _Reach(height, (0.0, 0.0), 0.0)
    vehicle = scenario.vehicles[scenario.default_vehicle or next(iter(scenario.vehicles))]
    (throw,), (seconds,), *_ = fall(vehicle, height, vehicle.cruise_speed_m_s)
    middle = np.add(airspace.bounds.south_west, airspace.bounds.north_east)[None] / 2
    aloft = np.column_stack([middle, np.nan_to_num(airspace.ground_at(middle)) + height])
    # The heading is not known, so the throw may be in any direction.
    scatter = math.hypot(throw, seconds * scenario.wind.gusts(airspace.known_wind_m_s).flown) / math.sqrt(2)
    (wind,) = airspace.wind_at(np.zeros(1), aloft)
    return _Reach(height, tuple((seconds * wind).tolist()), scatter)


def _build(airspace: Airspace, scenario: Scenario, reach: _Reach) -> CostMap:
    west, south, east, north = airspace.bounds
    cell = scenario.area.cell_m or max(east - west, north - south) / _CELLS_ACROSS
    grid = grid_over(airspace.bounds, cell)
    prices = scenario.cost
    if grid.size > _MOST_CELLS:
        raise InputError(f"area.cell_m = {cell:g} makes a cost map of {grid.size:,} cells. Raise it, or leave it out.")
    water = burn(grid, airspace.water.shapes) > 0
    people = np.where(water, 0, people_per_km2(grid, airspace, water))
    crowding = people / prices.city_people_per_km2
    if prices.categories:
        crowding = (crowding >= 1).astype(float)
    cost = np.where(water, prices.water, prices.land + (prices.city - prices.land) * crowding)
    cost = np.where(burn(grid, airspace.airports.shapes, touched=True) > 0, np.maximum(cost, prices.airport), cost)
    dearest_last = np.argsort(airspace.cost.values, kind="stable")
    cost *= burn(grid, airspace.cost.shapes[dearest_last], airspace.cost.values[dearest_last], fill=1.0)
    if airspace.terrain:
        cost += prices.climb * _slopes(grid, airspace.terrain)
    share_of_city = people / prices.city_people_per_km2
    if prices.risk:
        scattered = ndimage.gaussian_filter(share_of_city, reach.scatter_m / cell)
        cost += prices.risk * ndimage.shift(scattered, np.negative(reach.drift) / cell, order=1, mode="nearest")
    if prices.noise:
        cost += prices.noise * _within_earshot(share_of_city, cell, reach.height_m)
    if len(airspace.quiet.shapes):
        cost += prices.quiet * _within_earshot(burn(grid, airspace.quiet.shapes, touched=True), cell, reach.height_m)
    return CostMap((west, south), cell, cost, people if len(airspace.population.shapes) else None)


def _slopes(grid: Grid, terrain: Terrain) -> NDArray:
    """The metres up or down for each metre straight up the slope. An Eikonal cost cannot depend on the direction."""
    ground = terrain.elevation_at(grid.states.reshape(-1, 2)).reshape(grid.shape)
    return np.nan_to_num(np.hypot(*np.gradient(ground, cell_of(grid))))


def _within_earshot(values: NDArray, cell: float, height_m: float) -> NDArray:
    """For each node, the mean of some values on the ground, weighted by the sound that reaches them from above it."""
    from scipy.signal import fftconvolve

    span = math.ceil(_EARSHOT_HEIGHTS * height_m / cell)
    offsets = cell * np.arange(-span, span + 1)
    squared = np.add.outer(offsets**2, offsets**2)
    weights = (squared <= (span * cell) ** 2) / (squared + height_m**2)
    return fftconvolve(values, weights / weights.sum(), "same").clip(0)
