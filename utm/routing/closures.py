"""When a motion is inside a closure. A motion has a point for each second, and the vehicle within `margin` of it."""

from collections.abc import Iterable

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Closure, Margin, Terrain
from utm.model.geometry import XY, X, Y, Z
from utm.model.terrain import true_height
from utm.routing.lines import runs
from utm.routing.relief import boxes_round, relief_in

_NEVER = np.empty(0, int)


def seconds_in_closure(
    start: int, points: NDArray, closure: Closure, margin: Margin, terrain: Terrain | None
) -> NDArray:
    """The seconds in which a vehicle might be inside a closure that is in force."""
    first = max(closure.opens - 1, start)
    last = int(min(closure.closes, start + len(points) - 2))
    if first > last:
        return _NEVER
    return first + np.flatnonzero(_inside(points[first - start : last - start + 2], closure, margin, terrain))


def closed_starts(
    points: NDArray, closures: Iterable[Closure], margin: Margin, terrain: Terrain | None
) -> list[tuple[float, float]]:
    """The spans of seconds, ends included, at which a motion must not start if it is to keep out of the closures."""
    return [
        (closure.opens - end, closure.closes - first)
        for closure in closures
        for first, end in runs(_inside(points, closure, margin, terrain)).tolist()
    ]


def _inside(points: NDArray, closure: Closure, margin: Margin, terrain: Terrain | None) -> NDArray:
    """For each second of a motion, whether the vehicle might be within a closure's volume."""
    radius = margin.beside
    low = np.minimum(points[:-1], points[1:])
    high = np.maximum(points[:-1], points[1:])
    west, south, east, north = closure.shape.bounds
    inside = (high[:, X] >= west - radius) & (low[:, X] <= east + radius)
    inside &= (high[:, Y] >= south - radius) & (low[:, Y] <= north + radius)
    if inside.any():
        relief = relief_in(terrain, boxes_round(low[inside], high[inside], radius))
        reaches_floor = high[inside, Z] + margin.vertical >= true_height(
            closure.lower, closure.lower_datum, relief.lowest
        )
        reaches_top = low[inside, Z] - margin.vertical <= true_height(
            closure.upper, closure.upper_datum, relief.highest
        )
        inside[inside.copy()] = reaches_floor & reaches_top
    rows = np.flatnonzero(inside)
    if len(rows):
        # The nudge gives a hover some length, without which it would be no valid line.
        legs = shapely.linestrings(np.stack([points[rows, XY], points[rows + 1, XY] + 1e-9], axis=1))
        shapely.prepare(closure.shape)
        inside[rows] = shapely.dwithin(closure.shape, legs, radius)
    return inside
