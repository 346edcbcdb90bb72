"""How high the tracks were above the ground, measured on the terrain's own cells."""

import math

import numpy as np
from numpy.typing import NDArray

from utm.audit.compiling import compiled, inlined
from utm.model import Band, Terrain, Tracks
from utm.model.geometry import XY, X, Y, Z
from utm.model.tracks import IN_COLUMN

# A pad is taken as level, and this wide to every side, whatever the slope that the terrain has there.
_PAD_M = 0.5
_ROUNDING_M = 1e-6
_ROWS_AT_ONCE = 500_000


def heights_above_ground(tracks: Tracks, terrain: Terrain | None) -> tuple[NDArray, NDArray]:
    """The least and the greatest height above the ground from each row of the tracks to the next.

    They are NaN over unknown ground, and at a flight's last row, from which no motion starts.
    """
    least = np.full(len(tracks.times), np.nan)
    greatest = least.copy()
    for first in range(0, len(tracks.times) - 1, _ROWS_AT_ONCE):
        points = tracks.points[first : first + _ROWS_AT_ONCE + 1]
        rows = slice(first, first + len(points) - 1)
        heights = points[:, Z]
        if terrain is None:
            least[rows], greatest[rows] = np.minimum(heights[:-1], heights[1:]), np.maximum(heights[:-1], heights[1:])
        else:
            in_cells = np.column_stack([terrain.cells_at(points), heights])
            least[rows], greatest[rows] = _extremes(terrain.elevations, in_cells)
    least[tracks.offsets[1:] - 1] = greatest[tracks.offsets[1:] - 1] = np.nan
    return least, greatest


def below_ground(tracks: Tracks, least: NDArray) -> NDArray:
    """The rows from which a flight gets below the ground, other than straight over one of its pads."""
    rows = np.flatnonzero(least < -_ROUNDING_M)
    flights = tracks.flight_of(rows)
    on_a_pad = np.zeros(len(rows), bool)
    for pads in tracks.points[tracks.offsets[flights]], tracks.points[tracks.offsets[flights + 1] - 1]:
        offsets = np.array([tracks.points[rows] - pads, tracks.points[rows + 1] - pads])
        straight_over = (np.linalg.norm(offsets[..., XY], axis=-1) <= _PAD_M).all(axis=0)
        on_a_pad |= straight_over & (least[rows] > -2 * _PAD_M)
    return rows[~(on_a_pad & np.isin(tracks.modes[rows], IN_COLUMN))]


def outside_band(tracks: Tracks, least: NDArray, greatest: NDArray, band: Band) -> tuple[NDArray, NDArray]:
    """The rows from which a flight in cruise gets below a band, and those from which it gets above it."""
    cruising = ~np.isin(tracks.modes, IN_COLUMN)
    too_low = cruising & (least < band.lowest - _ROUNDING_M)
    too_high = cruising & (greatest > band.highest + _ROUNDING_M)
    return np.flatnonzero(too_low), np.flatnonzero(too_high)


@compiled
def _extremes(elevations: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """The same for points of (column, row, true height). Each motion is cut where it crosses from cell to cell."""
    least = np.full(len(points) - 1, np.inf)
    greatest = np.full(len(points) - 1, -np.inf)
    for k in range(len(points) - 1):
        a, b = points[k], points[k + 1]
        begin = 0.0
        while begin < 1:
            end = min(_next_crossing(a[X], b[X], begin), _next_crossing(a[Y], b[Y], begin), 1.0)
            first = _height(elevations, a, b, begin)
            middle = _height(elevations, a, b, (begin + end) / 2)
            last = _height(elevations, a, b, end)
            if math.isnan(first + middle + last):
                least[k] = greatest[k] = np.nan
                break
            # Within a cell the height is a parabola, whose vertex may lie between the ends.
            bend = 2 * (first + last - 2 * middle)
            slope = last - first - bend
            share = min(max(-slope / (2 * bend), 0.0), 1.0) if bend else 0.0
            vertex = first + share * (slope + share * bend)
            least[k] = min(least[k], first, last, vertex)
            greatest[k] = max(greatest[k], first, last, vertex)
            begin = end
    return least, greatest


@inlined
def _next_crossing(start: float, end: float, after: float) -> float:
    """The next share of the way from one coordinate to another at which it is a whole number."""
    if not abs(end - start) > 1e-9:
        return 1.0
    here = start + after * (end - start)
    whole = math.floor(here + 1e-9) + 1 if end > start else math.ceil(here - 1e-9) - 1
    return (whole - start) / (end - start)


@inlined
def _height(elevations: NDArray, a: NDArray, b: NDArray, share: float) -> float:
    """The height above the ground at a share of the way between two points."""
    column = a[X] + share * (b[X] - a[X])
    row = a[Y] + share * (b[Y] - a[Y])
    if not (0 <= column < elevations.shape[X] - 1 and 0 <= row < elevations.shape[Y] - 1):
        return np.nan
    i, j = int(column), int(row)
    u, v = column - i, row - j
    ground = (1 - u) * ((1 - v) * elevations[i, j] + v * elevations[i, j + 1])
    ground += u * ((1 - v) * elevations[i + 1, j] + v * elevations[i + 1, j + 1])
    return a[Z] + share * (b[Z] - a[Z]) - ground
