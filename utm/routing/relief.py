"""How low and how high the ground is near a place. The bounds are exact for the terrain's bilinear surface.

Unknown ground could be anything, so near it the lowest is minus infinity and the highest is infinity.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import shapely
from affine import Affine
from numpy.typing import NDArray
from rasterio import features

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.model import Terrain
from utm.model.geometry import XY, Bounds, X, Y

_FINEST_CELL_M = 10.0
_MOST_CELLS = 2_000_000


class Relief(NamedTuple):
    """The `lowest` and the `highest` ground near each of some places."""

    lowest: NDArray
    highest: NDArray


class Ground(NamedTuple):
    """A `Terrain`, as compiled code takes it. Flat ground has no `elevations`."""

    elevations: NDArray
    cells: NDArray
    west: float
    south: float
    spacing: float


def ground_of(terrain: Terrain | None) -> Ground:
    """Some terrain, or the flat ground, for compiled code."""
    if terrain is None:
        return Ground(np.empty((0, 0), np.float32), np.empty((0, 0, 2)), 0.0, 0.0, 1.0)
    west, south = terrain.corner
    return Ground(terrain.elevations, terrain.cells, float(west), float(south), float(terrain.spacing))


def boxes_round(starts: NDArray, ends: NDArray, radius: float) -> NDArray:
    """A row of (west, south, east, north) for each straight leg, with a margin of `radius`."""
    return np.hstack([np.minimum(starts[:, XY], ends[:, XY]) - radius, np.maximum(starts[:, XY], ends[:, XY]) + radius])


def relief_in(terrain: Terrain | None, boxes: NDArray) -> Relief:
    """The relief within each of some boxes."""
    if terrain is None:
        return Relief(np.zeros(len(boxes)), np.zeros(len(boxes)))
    return Relief(*_extremes_of_each(ground_of(terrain), np.ascontiguousarray(boxes, float)))


@dataclass(frozen=True, eq=False)
class ReliefMap:
    """The relief near each square cell of an area. The cell `[0, 0]` is in the south-west corner of `bounds`."""

    relief: Relief = field(repr=False)
    bounds: Bounds
    cell: float

    def within(self, bounds: Bounds) -> "ReliefMap":
        """The cells that touch a rectangle."""
        corner = self.bounds.south_west
        first = (np.subtract(bounds.south_west, corner) // self.cell).clip(min=0).astype(int)
        end = (np.subtract(bounds.north_east, corner) // self.cell + 1).clip(min=0).astype(int)
        cells = slice(first[X], end[X]), slice(first[Y], end[Y])
        part = Relief(self.relief.lowest[cells], self.relief.highest[cells])
        return ReliefMap(part, Bounds(*(corner + first * self.cell), *(corner + end * self.cell)), self.cell)

    def outline(self, chosen: NDArray) -> shapely.Geometry:
        """The region that the chosen cells make up."""
        if not chosen.any():
            return shapely.MultiPolygon()
        transform = Affine(self.cell, 0, self.bounds.west, 0, self.cell, self.bounds.south)
        image = np.ascontiguousarray(chosen.T)
        patches = features.shapes(image.astype(np.uint8), image, transform=transform)
        return shapely.multipolygons([shapely.geometry.shape(patch) for patch, _ in patches])


@lru_cache(maxsize=4)
def relief_map(terrain: Terrain, bounds: Bounds, radius: float) -> ReliefMap:
    """The relief within `radius` of each cell of an area."""
    cell = max(math.sqrt(bounds.width * bounds.height / _MOST_CELLS), _FINEST_CELL_M, radius / 3)
    x = np.arange(bounds.west, bounds.east, cell)
    y = np.arange(bounds.south, bounds.north, cell)
    corners = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    lowest, highest = relief_in(terrain, boxes_round(corners, corners + cell, radius))
    return ReliefMap(Relief(lowest.reshape(len(x), len(y)), highest.reshape(len(x), len(y))), bounds, cell)


@compiled
def _extremes_of_each(ground: Ground, boxes: NDArray) -> tuple[NDArray, NDArray]:
    lowest = np.empty(len(boxes))
    highest = np.empty(len(boxes))
    for k in range(len(boxes)):
        west, south, east, north = boxes[k]
        lowest[k], highest[k] = extremes(ground, west, south, east, north)
    return lowest, highest


@uncounted
def extremes(ground: Ground, west: float, south: float, east: float, north: float) -> tuple[float, float]:
    """The lowest and the highest ground in a box."""
    first_column = first_row = math.inf
    last_column = last_row = -math.inf
    for x in west, east:
        for y in south, north:
            i = (x - ground.west) / ground.spacing
            j = (y - ground.south) / ground.spacing
            if not _is_within(ground.cells, i, j):
                return -math.inf, math.inf
            column = _bilinear(ground.cells[:, :, X], i, j)
            row = _bilinear(ground.cells[:, :, Y], i, j)
            first_column, last_column = min(first_column, column), max(last_column, column)
            first_row, last_row = min(first_row, row), max(last_row, row)
    elevations = ground.elevations
    if not (_is_within(elevations, first_column, first_row) and _is_within(elevations, last_column, last_row)):
        return -math.inf, math.inf

    # A bilinear surface has its extremes where the lines of its grid and the sides of the box cross.
    lowest, highest = math.inf, -math.inf
    for whole_column in range(math.floor(first_column), math.ceil(last_column) + 1):
        column = min(max(whole_column, first_column), last_column)
        for whole_row in range(math.floor(first_row), math.ceil(last_row) + 1):
            elevation = _bilinear(elevations, column, min(max(whole_row, first_row), last_row))
            if math.isnan(elevation):
                return -math.inf, math.inf
            lowest, highest = min(lowest, elevation), max(highest, elevation)
    return lowest, highest


@inlined
def _is_within(table: NDArray, i: float, j: float) -> bool:
    return 0 <= i < table.shape[X] - 1 and 0 <= j < table.shape[Y] - 1


@inlined
def _bilinear(table: NDArray, i: float, j: float) -> float:
    column, row = int(i), int(j)
    across, along = i - column, j - row
    before = table[column, row] * (1 - along) + table[column, row + 1] * along
    after = table[column + 1, row] * (1 - along) + table[column + 1, row + 1] * along
    return before * (1 - across) + after * across
