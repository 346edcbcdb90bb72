"""Shapes on a `reach.Grid` of square cells, whose first axis points east."""

import json
import math
from itertools import product
from typing import Any

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio import features

from reach import Grid
from utm.model import CostMap
from utm.model.geometry import Bounds, X, Y
from utm.routing.lines import densified, leg_lengths

_TILE = 256


def grid_over(bounds: Bounds, cell: float) -> Grid:
    """A grid of square cells that starts at the south-west corner, and covers the bounds."""
    west, south, east, north = bounds
    counts = np.array([max(math.ceil((east - west) / cell), 2), max(math.ceil((north - south) / cell), 2)])
    return Grid([west, south], np.add([west, south], counts * cell), tuple(counts + 1))


def cell_of(grid: Grid) -> float:
    """The side of a grid's square cells."""
    return grid.spacing[X]


def grid_of(cost_map: CostMap) -> Grid:
    """The grid that a cost map's values lie on."""
    shape = cost_map.values.shape
    return Grid(cost_map.corner, np.add(cost_map.corner, np.subtract(shape, 1) * cost_map.cell), shape)


def cost_at(cost_map: CostMap, x: NDArray, y: NDArray) -> NDArray:
    """The cost at the nearest node."""
    nodes = (
        np.minimum(np.maximum(np.rint((along - start) / cost_map.cell).astype(int), 0), count - 1)
        for along, start, count in zip((x, y), cost_map.corner, cost_map.values.shape, strict=True)
    )
    return cost_map.values[tuple(nodes)]


def cost_along(cost_map: CostMap, line: NDArray) -> float:
    """The cost of flying along a polyline."""
    points = densified(line, cost_map.cell / 4)
    return float(cost_at(cost_map, *((points[:-1] + points[1:]) / 2).T) @ leg_lengths(points))


def burn(grid: Grid, shapes: Any, values: Any = 1.0, *, fill: float = 0.0, touched: bool = False) -> NDArray:
    """Each shape's value at the nodes inside it, or at those whose cell it touches. Later shapes cover earlier ones."""
    shapes = np.atleast_1d(shapes)
    # As GeoJSON, which shapely writes many times faster than rasterio would ask for it.
    numbers = np.broadcast_to(values, shapes.shape)
    drawn = np.flatnonzero(~shapely.is_empty(shapes))
    pairs = [
        (json.loads(text), number)
        for text, number in zip(shapely.to_geojson(shapes[drawn]), numbers[drawn], strict=True)
    ]
    if not pairs:
        return np.full(grid.shape, fill)
    cell = cell_of(grid)
    west, south = grid.lower
    transform = Affine(cell, 0, west - cell / 2, 0, cell, south - cell / 2)
    image = features.rasterize(pairs, grid.shape[::-1], fill, transform=transform, all_touched=touched, dtype="float64")
    return np.ascontiguousarray(image.T)


def polygons(shapes: NDArray) -> NDArray:
    """Which shapes have an area."""
    return shapely.get_dimensions(shapes) == 2


class TouchedCells:
    """Which cells a region touches, or those of a `base` do. Tiles of any resolution are drawn when first needed."""

    def __init__(self, region: shapely.Geometry, base: "TouchedCells | None" = None) -> None:
        self._region = region
        self._base = base
        self._tiles: dict[tuple[float, int, int], NDArray] = {}

    def window(self, low: NDArray, high: NDArray, cell: float) -> tuple[Grid, NDArray]:
        """A grid between two corners, with about this cell, and the mask on it."""
        cell = 2.0 ** (round(2 * math.log2(cell)) / 2)  # one of a few sizes, so that windows share their tiles
        west, south = math.ceil(low[X] / cell), math.ceil(low[Y] / cell)
        east = max(math.floor(high[X] / cell), west + 2)
        north = max(math.floor(high[Y] / cell), south + 2)
        mask = np.empty((east + 1 - west, north + 1 - south), bool)
        for i, j in product(range(west // _TILE, east // _TILE + 1), range(south // _TILE, north // _TILE + 1)):
            x, y = i * _TILE - west, j * _TILE - south
            part = mask[max(x, 0) : x + _TILE, max(y, 0) : y + _TILE]
            width, height = part.shape
            part[...] = self._tile(cell, i, j)[max(-x, 0) :, max(-y, 0) :][:width, :height]
        return Grid([west * cell, south * cell], [east * cell, north * cell], mask.shape), mask

    def _tile(self, cell: float, i: int, j: int) -> NDArray:
        if (cell, i, j) not in self._tiles:
            low = np.array([i, j]) * _TILE * cell
            part = shapely.clip_by_rect(self._region, *(low - cell), *(low + _TILE * cell))
            tile = self._base._tile(cell, i, j) if self._base else np.zeros((_TILE, _TILE), bool)
            if not part.is_empty:
                tile = tile | (burn(Grid(low, low + (_TILE - 1) * cell, _TILE), part, touched=True) > 0)
            self._tiles[cell, i, j] = tile
        return self._tiles[cell, i, j]
