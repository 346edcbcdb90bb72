"""A region's edges in a grid of cells, for quick tests of routes against it. The exact checks do not use this."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted
from utm.model.geometry import X, Y

# The grid has so many cells for each edge, and at most so many along a side.
_CELLS_PER_EDGE = 16
_MOST_ACROSS = 512
# An edge that passes this near to a cell, as a share of its side, is filed in it.
_SPARE = 1e-6


class Outline(NamedTuple):
    """The edges of a region, in cells from its south-west corner.

    Those that may touch the cell `k` are the `edges[filed[starts[k] : starts[k + 1]]]`. `is_inside` is about the
    cells' centres.
    """

    west: float
    south: float
    cell: float
    edges: NDArray
    starts: NDArray
    filed: NDArray
    is_inside: NDArray

    @classmethod
    def of(cls, region: shapely.Geometry) -> "Outline":
        """That of some polygons which do not overlap."""
        corners, rings = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(region)), return_index=True)
        west, south, east, north = region.bounds if len(corners) else (0.0, 0.0, 1.0, 1.0)
        across = min(math.isqrt(_CELLS_PER_EDGE * len(corners)) + 4, _MOST_ACROSS)
        cell = max(east - west, north - south) / (across - 2)
        # The odd margin keeps the cells' centres off edges that were drawn at round numbers.
        west, south = west - math.sqrt(0.5) * cell, south - math.sqrt(0.7) * cell
        corners = (corners - (west, south)) / cell
        edges = np.hstack([corners[:-1], corners[1:]])[rings[:-1] == rings[1:]]
        return cls(west, south, cell, edges, *_file(edges, across), _centres_inside(edges, across))


@uncounted
def _rows_in_column(x: float, y: float, next_x: float, next_y: float, column: int, across: int) -> tuple[int, int]:
    """The first row of the cells in a column that a straight line may touch, and the one after the last."""
    low, high = min(y, next_y), max(y, next_y)
    if abs(next_x - x) > _SPARE:
        slope = (next_y - y) / (next_x - x)
        at_west, at_east = y + slope * (column - _SPARE - x), y + slope * (column + 1 + _SPARE - x)
        low, high = max(low, min(at_west, at_east)), min(high, max(at_west, at_east))
    return _cells_between(low, high, across)


@uncounted
def _cells_between(low: float, high: float, across: int) -> tuple[int, int]:
    """Along one axis, the first of the cells between two places, and the one after the last."""
    first = min(max(low - _SPARE, 0.0), across)
    end = min(max(high + _SPARE + 1, 0.0), across)
    return int(first), int(end)


@compiled
def _file(edges: NDArray, across: int) -> tuple[NDArray, NDArray]:
    """The `starts` and the `filed` of an outline. A first pass counts each cell's edges."""
    starts = np.zeros(across**2 + 1, np.int32)
    filed = np.empty(0, np.int32)
    for is_counting in True, False:
        for number in range(len(edges)):
            x, y, next_x, next_y = edges[number]
            for column in range(*_cells_between(min(x, next_x), max(x, next_x), across)):
                for row in range(*_rows_in_column(x, y, next_x, next_y, column, across)):
                    cell = column * across + row
                    starts[cell] += 1 if is_counting else -1
                    if not is_counting:
                        filed[starts[cell]] = number
        if is_counting:
            for cell in range(1, len(starts)):
                starts[cell] += starts[cell - 1]
            filed = np.empty(starts[-1], np.int32)
    return starts, filed


@compiled
def _centres_inside(edges: NDArray, across: int) -> NDArray:
    """A centre is inside if an odd number of edges pass south of it."""
    is_inside = np.zeros((across, across), np.bool_)
    for number in range(len(edges)):
        x, y, next_x, next_y = edges[number]
        for column in range(math.ceil(min(x, next_x) - 0.5), math.ceil(max(x, next_x) - 0.5)):
            crossing = y + (next_y - y) * (column + 0.5 - x) / (next_x - x)
            is_inside[column, math.ceil(crossing - 0.5)] ^= True
    for column in range(across):
        for row in range(1, across):
            is_inside[column, row] ^= is_inside[column, row - 1]
    return is_inside


@uncounted
def _crossings(outline: Outline, cell: int, x: float, y: float, next_x: float, next_y: float) -> int:
    """How many of a cell's edges a straight line crosses."""
    count = 0
    for place in range(outline.starts[cell], outline.starts[cell + 1]):
        edge = outline.edges[outline.filed[place]]
        from_x, from_y, to_x, to_y = edge[0], edge[1], edge[2], edge[3]
        edge_straddles = _is_left(x, y, next_x, next_y, from_x, from_y) != _is_left(x, y, next_x, next_y, to_x, to_y)
        if edge_straddles:
            count += _is_left(from_x, from_y, to_x, to_y, x, y) != _is_left(from_x, from_y, to_x, to_y, next_x, next_y)
    return count


@uncounted
def _is_left(x: float, y: float, next_x: float, next_y: float, point_x: float, point_y: float) -> bool:
    return (next_x - x) * (point_y - y) > (next_y - y) * (point_x - x)


@uncounted
def _holds(outline: Outline, x: float, y: float) -> bool:
    across = len(outline.is_inside)
    if not (0 <= x < across and 0 <= y < across):
        return False
    column, row = int(x), int(y)
    between = _crossings(outline, column * across + row, column + 0.5, row + 0.5, x, y)
    return outline.is_inside[column, row] != (between % 2 == 1)


@compiled
def points_inside(outline: Outline, points: NDArray) -> NDArray:
    """Which of some rows `(x, y, ...)` lie in the region."""
    found = np.empty(len(points), np.bool_)
    for k in range(len(points)):
        x, y = (points[k, X] - outline.west) / outline.cell, (points[k, Y] - outline.south) / outline.cell
        found[k] = _holds(outline, x, y)
    return found


@compiled
def legs_meeting(outline: Outline, points: NDArray) -> NDArray:
    """Which legs of a polyline have some part in the region."""
    found = np.zeros(len(points) - 1, np.bool_)
    for k in range(len(found)):
        x, y = (points[k, X] - outline.west) / outline.cell, (points[k, Y] - outline.south) / outline.cell
        next_x = (points[k + 1, X] - outline.west) / outline.cell
        next_y = (points[k + 1, Y] - outline.south) / outline.cell
        found[k] = _holds(outline, x, y) or _is_crossed(outline, x, y, next_x, next_y)
    return found


@uncounted
def _is_crossed(outline: Outline, x: float, y: float, next_x: float, next_y: float) -> bool:
    across = len(outline.is_inside)
    first_column, end_column = _cells_between(min(x, next_x), max(x, next_x), across)
    for column in range(first_column, end_column):
        first_row, end_row = _rows_in_column(x, y, next_x, next_y, column, across)
        for row in range(first_row, end_row):
            if _crossings(outline, column * across + row, x, y, next_x, next_y):
                return True
    return False
