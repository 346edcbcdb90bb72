"""Where people live, as densities on grids, and the ground that a limit on the risk class closes."""

import math
from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

from reach import Grid
from utm.model import Airspace, Closure, Scenario, Tracker, sora
from utm.model.geometry import Bounds, X, Y
from utm.routing.rasters import burn, cell_of, polygons

# SORA's squares are each averaged from up to so many cells a side, on a map of at most about so many cells.
_MOST_PARTS = 4
_MOST_CELLS = 1_000_000
# People are counted this far beyond the area, where a fall could still end. The layers reach at least as far.
_BEYOND_M = 600


def people_per_km2(grid: Grid, airspace: Airspace, water: NDArray) -> NDArray:
    """The density of people at each node. Those that are given as points are spread over the land round them."""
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


@dataclass(frozen=True, eq=False)
class Cells:
    """Values on square cells: `values[i, j]` fills the cell whose south-west corner is at `corner + cell * (i, j)`."""

    corner: tuple[float, float]
    cell: float
    values: NDArray = field(repr=False)

    @classmethod
    def over(cls, bounds: Bounds) -> "Cells":
        """Empty cells that cover some bounds and the ground round them, and that fit into SORA's squares."""
        wide = bounds.widened(_BEYOND_M)
        first = np.floor(np.divide(wide.south_west, sora.CELL_M))
        counts = (np.ceil(np.divide(wide.north_east, sora.CELL_M)) - first).astype(int)
        parts = int(np.clip(math.sqrt(_MOST_CELLS / counts.prod()), 1, _MOST_PARTS))
        west, south = (first * sora.CELL_M).tolist()
        return cls((west, south), sora.CELL_M / parts, np.zeros(counts * parts))

    @property
    def bounds(self) -> Bounds:
        """The rectangle that the cells fill."""
        return Bounds(*self.corner, *np.add(self.corner, np.multiply(self.values.shape, self.cell)).tolist())

    @property
    def centres(self) -> Grid:
        """The grid whose nodes are the cells' centres."""
        inner = self.bounds.widened(-self.cell / 2)
        return Grid(inner.south_west, inner.north_east, self.values.shape)

    def filled(self, values: NDArray) -> "Cells":
        """The same cells with other values."""
        return Cells(self.corner, self.cell, values)

    def index(self, points: NDArray) -> NDArray:
        """The place, in the flattened values, of the cell that holds each point or is nearest to it."""
        columns, rows = self.values.shape
        i = ((points[:, X] - self.corner[X]) / self.cell).astype(int).clip(0, columns - 1)
        j = ((points[:, Y] - self.corner[Y]) / self.cell).astype(int).clip(0, rows - 1)
        return i * rows + j

    def in_squares(self) -> "Cells":
        """The means over SORA's squares."""
        parts = round(sora.CELL_M / self.cell)
        columns, rows = self.values.shape
        means = self.values.reshape(columns // parts, parts, rows // parts, parts).mean(axis=(1, 3))
        return Cells(self.corner, sora.CELL_M, means)


def people_cells(airspace: Airspace) -> Cells | None:
    """People per km² over the whole area, or None without a population layer."""
    if not len(airspace.population.shapes):
        return None
    cells = Cells.over(airspace.bounds)
    water = burn(cells.centres, airspace.water.shapes) > 0
    density = people_per_km2(cells.centres, airspace, water)
    # What was spread over water is not lived on. An area that is said to hold people keeps them, wet or dry.
    was_spread = not polygons(airspace.population.shapes).all()
    return cells.filled(np.where(water & was_spread, 0, density))


def too_dense(people: Cells, scenario: Scenario, trackers: dict[str, Tracker], has_terrain: bool) -> list[Closure]:
    """As lasting zones, the places from which some vehicle's buffers would reach ground above `risk.max_class`."""
    highest_class = scenario.risk.max_class
    assert highest_class
    band = scenario.policy.band(has_terrain)
    top = band.highest if band else max(scenario.policy.altitudes_m)
    squares = people.in_squares()
    areas = []
    for tracker in trackers.values():
        i, j = np.nonzero(squares.values >= sora.densest_allowed(tracker.vehicle, highest_class))
        west, south = squares.corner[X] + i * squares.cell, squares.corner[Y] + j * squares.cell
        dense = shapely.coverage_union_all(shapely.box(west, south, west + squares.cell, south + squares.cell))
        # The class is found from a point for each second, each of which stands for half a second's flight either way.
        buffers = sora.buffers(tracker.vehicle, top + 2 * tracker.vertical_radius_m)
        reach = buffers.contingency_m + buffers.ground_m + tracker.vehicle.max_speed_m_s / 2
        areas.append(dense.buffer(1.02 * reach, quad_segs=4) if len(i) else shapely.Polygon())
    name = f"ground that is too crowded for risk.max_class = {highest_class}"
    parts = shapely.get_parts(shapely.union_all(areas))
    return [Closure(name, part, 0, 0, math.inf, -math.inf, math.inf) for part in parts if not part.is_empty]
