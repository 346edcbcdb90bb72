"""Straight lines on the map, for compiled code."""

import math
from typing import Any, NamedTuple

from reach.runtime.compiled import inlined, uncounted


class Segment(NamedTuple):
    """A straight line from (x, y) to its end."""

    x: float
    y: float
    end_x: float
    end_y: float


@uncounted
def coasting_miss(x: float, y: float, vx: float, vy: float, seconds: float) -> float:
    """The least distance within some seconds if neither accelerates."""
    t = min(max(-(x * vx + y * vy) / (vx * vx + vy * vy + 1e-12), 0.0), seconds)
    return math.sqrt((x + vx * t) ** 2 + (y + vy * t) ** 2)


@inlined
def distance_to(line: Any, x: float, y: float) -> float:
    """From a point to a segment."""
    return coasting_miss(line.x - x, line.y - y, line.end_x - line.x, line.end_y - line.y, 1.0)


@inlined
def boxes_apart(a: Any, b: Any) -> float:
    """The gap between the boxes round two segments, along x or y. The segments are at least so far apart."""
    along_x = max(min(a.x, a.end_x) - max(b.x, b.end_x), min(b.x, b.end_x) - max(a.x, a.end_x))
    along_y = max(min(a.y, a.end_y) - max(b.y, b.end_y), min(b.y, b.end_y) - max(a.y, a.end_y))
    return max(along_x, along_y)


@uncounted
def gap_between(a: Any, b: Any) -> float:
    """The distance between two segments."""
    a_crosses = _left_of(b, a.x, a.y) * _left_of(b, a.end_x, a.end_y) < 0
    if a_crosses and _left_of(a, b.x, b.y) * _left_of(a, b.end_x, b.end_y) < 0:
        return 0.0
    from_a = min(distance_to(b, a.x, a.y), distance_to(b, a.end_x, a.end_y))
    return min(from_a, distance_to(a, b.x, b.y), distance_to(a, b.end_x, b.end_y))


@inlined
def is_east_of(line: Any, x: float, y: float) -> bool:
    """Whether a ray from a point to the east crosses a segment. Inside a polygon, an odd number of edges do."""
    return (line.y > y) != (line.end_y > y) and (_left_of(line, x, y) > 0) == (line.end_y > line.y)


@inlined
def _left_of(line: Any, x: float, y: float) -> float:
    """How far a point is to the left of a segment, times that segment's length."""
    return (line.end_x - line.x) * (y - line.y) - (line.end_y - line.y) * (x - line.x)
