"""The cost of flying a metre over each place."""

import hashlib

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from reach import Grid
from utm.errors import InputError
from utm.model import Airspace, CostMap, Scenario, Terrain
from utm.reuse import reused
from utm.routing.rasters import burn, cell_of, grid_over, polygons

_CELLS_ACROSS = 300
_MOST_CELLS = 25_000_000


def build_cost_map(airspace: Airspace, scenario: Scenario) -> CostMap:
    """The cost map of an airspace, at the scenario's prices.

    Land costs more with every person living on it. Water and airports replace that, and `cost` layers scale it. The
    cost of climbing is added.
    """
    layers = (airspace.population, airspace.water, airspace.airports, airspace.cost)
    digest = hashlib.sha256()
    for layer in layers:
        digest.update(str(len(layer.shapes)).encode())
        digest.update(b"".join(shapely.to_wkb(layer.shapes)))
        digest.update(layer.values.tobytes())
    key = digest.digest(), airspace.terrain, airspace.bounds, scenario.cost, scenario.area.cell_m
    return reused(key, lambda: _build(airspace, scenario))


def _build(airspace: Airspace, scenario: Scenario) -> CostMap:
    west, south, east, north = airspace.bounds
    cell = scenario.area.cell_m or max(east - west, north - south) / _CELLS_ACROSS
    grid = grid_over(airspace.bounds, cell)
    prices = scenario.cost
    if grid.size > _MOST_CELLS:
        raise InputError(f"area.cell_m = {cell:g} makes a cost map of {grid.size:,} cells. Raise it, or leave it out.")
    water = burn(grid, airspace.water.shapes) > 0
    people = np.where(water, 0, _people_per_km2(grid, airspace, water))
    crowding = people / prices.city_people_per_km2
    if prices.categories:
        crowding = (crowding >= 1).astype(float)
    cost = np.where(water, prices.water, prices.land + (prices.city - prices.land) * crowding)
    cost = np.where(burn(grid, airspace.airports.shapes, touched=True) > 0, np.maximum(cost, prices.airport), cost)
    dearest_last = np.argsort(airspace.cost.values, kind="stable")
    cost *= burn(grid, airspace.cost.shapes[dearest_last], airspace.cost.values[dearest_last], fill=1.0)
    if airspace.terrain:
        cost += prices.climb * _slopes(grid, airspace.terrain)
    return CostMap((west, south), cell, cost, people if len(airspace.population.shapes) else None)


def _slopes(grid: Grid, terrain: Terrain) -> NDArray:
    """The metres up or down for each metre straight up the slope. An Eikonal cost cannot depend on the direction."""
    ground = terrain.elevation_at(grid.states.reshape(-1, 2)).reshape(grid.shape)
    return np.nan_to_num(np.hypot(*np.gradient(ground, cell_of(grid))))


def _people_per_km2(grid: Grid, airspace: Airspace, water: NDArray) -> NDArray:
    shapes = airspace.population.shapes
    people = airspace.population.values
    cell = cell_of(grid)
    large = polygons(shapes) & (shapely.area(shapes) >= 4 * cell**2)
    density = burn(grid, shapes[large], people[large] / shapely.area(shapes[large]))
    if not large.all():
        # Points, and polygons that could fall between nodes, are counted in their cells and spread over the land.
        x, y = shapely.get_coordinates(shapely.centroid(shapes[~large])).T
        edges = [np.append(axis, axis[-1] + cell) - cell / 2 for axis in grid.axes]
        counts, *_ = np.histogram2d(x, y, edges, weights=people[~large])
        spread = max(airspace.population_spread_m / cell if not polygons(shapes).all() else 0, 1)
        land_share = ndimage.gaussian_filter(1.0 - water, spread)
        density += ndimage.gaussian_filter(counts / np.maximum(land_share, 0.2), spread) / cell**2
    return density * 1e6
