"""A coarse map of how high the obstacles reach, which spares most of a track the exact test."""

from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.audit.compiling import compiled, inlined
from utm.model.geometry import X, Y, Z

_CELLS_ACROSS = 256


class Skyline(NamedTuple):
    """For each square cell, the highest of the `tops` of all shapes whose boxes touch it."""

    west: float
    south: float
    cell: float
    tops: NDArray

    @classmethod
    def of(cls, shapes: NDArray, tops: NDArray, distance: float) -> "Skyline":
        """That of some shapes with these true heights, each widened by a distance."""
        is_there = ~shapely.is_empty(shapes)
        boxes = shapely.bounds(shapes[is_there]) + distance * np.array([-1.0, -1, 1, 1])
        west, south, _, _ = boxes.min(axis=0).tolist() if len(boxes) else (0.0,) * 4
        _, _, east, north = boxes.max(axis=0).tolist() if len(boxes) else (0.0,) * 4
        cell = max(east - west, north - south, 1.0) / _CELLS_ACROSS
        skyline = cls(west, south, cell, np.full((_CELLS_ACROSS + 1, _CELLS_ACROSS + 1), -np.inf))
        _raise_to(skyline, boxes, tops[is_there].astype(float))
        return skyline


@inlined
def _cells_under(skyline: Skyline, west: float, south: float, east: float, north: float) -> NDArray:
    """A view of the cells that a box touches."""
    most = float(len(skyline.tops))
    first_x = int(min(max((west - skyline.west) // skyline.cell, 0.0), most))
    first_y = int(min(max((south - skyline.south) // skyline.cell, 0.0), most))
    end_x = int(min(max((east - skyline.west) // skyline.cell + 1, 0.0), most))
    end_y = int(min(max((north - skyline.south) // skyline.cell + 1, 0.0), most))
    return skyline.tops[first_x:end_x, first_y:end_y]


@compiled
def _raise_to(skyline: Skyline, boxes: NDArray, tops: NDArray) -> None:
    for number in range(len(boxes)):
        west, south, east, north = boxes[number]
        cells = _cells_under(skyline, west, south, east, north)
        for i, j in np.ndindex(cells.shape):
            cells[i, j] = max(cells[i, j], tops[number])


@compiled
def runs_below(
    skyline: Skyline, points: NDArray, firsts: NDArray, lengths: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """For runs of so many motions from some first rows: whether each dips into the skyline, and its box's corners."""
    lows = np.full((len(firsts), 3), np.inf)
    highs = np.full((len(firsts), 3), -np.inf)
    dips = np.zeros(len(firsts), np.bool_)
    for run in range(len(firsts)):
        for row in range(firsts[run], firsts[run] + lengths[run] + 1):
            for axis in range(3):
                lows[run, axis] = min(lows[run, axis], points[row, axis])
                highs[run, axis] = max(highs[run, axis], points[row, axis])
        cells = _cells_under(skyline, lows[run, X], lows[run, Y], highs[run, X], highs[run, Y])
        for i, j in np.ndindex(cells.shape):
            dips[run] |= cells[i, j] >= lows[run, Z]
    return dips, lows, highs
