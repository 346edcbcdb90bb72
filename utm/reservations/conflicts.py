"""A motion against the book: exactly, to accept it, and on a grid, to plan it."""

import math

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, inlined, uncounted
from utm.reservations.book import FIRST_POINT, OWNER, RADIUS, SECONDS, SPAN, START, Shelves, bound, near

FREE = -1
# Layers that are exactly the vertical separation apart must not conflict by a rounding error.
_ROUNDING_M = 1e-9


@compiled
def blockers(shelves: Shelves, points: NDArray, start: int, delays: int, horizontal: float, vertical: float) -> NDArray:
    """For each delay from 0, a reservation that the motion would conflict with, or `FREE`. Exact in continuous time.

    `horizontal` is the separation plus the motion's own radius.
    """
    owners, box = np.full(delays, FREE), np.empty(6)
    vertical, others, chunks, boxes = vertical - _ROUNDING_M, shelves.points, shelves.chunks, shelves.boxes
    for first in range(0, len(points) - 1, SPAN):
        end = min(first + SPAN, len(points) - 1)
        bound(points[first : end + 1], box)
        for chunk in near(shelves, box, horizontal, vertical, start + first, start + end + delays - 2):
            apart = horizontal + boxes[chunk, RADIUS]
            _mark(points, first, end, others, chunks[chunk], start, apart, vertical, owners)
    return owners


@uncounted
def _mark(
    points: NDArray,
    first: int,
    end: int,
    others: NDArray,
    row: NDArray,
    start: int,
    apart: float,
    vertical: float,
    owners: NDArray,
) -> None:
    """Notes the delays at which some seconds of the motion meet one chunk."""
    for second in range(row[SECONDS]):
        theirs, undelayed = row[FIRST_POINT] + second, row[START] + second - start
        for own in range(max(first, undelayed - len(owners) + 1), min(end, undelayed + 1)):
            if owners[undelayed - own] == FREE and _meet(points, own, others, theirs, apart, vertical):
                owners[undelayed - own] = row[OWNER]


@inlined
def _meet(a: NDArray, i: int, b: NDArray, j: int, horizontal: float, vertical: float) -> bool:
    """Whether two straight motions over the same second are ever too close both ways at once."""
    x, y, next_x, next_y = a[i, 0] - b[j, 0], a[i, 1] - b[j, 1], a[i + 1, 0] - b[j + 1, 0], a[i + 1, 1] - b[j + 1, 1]
    if max(min(x, next_x), min(y, next_y), -max(x, next_x), -max(y, next_y)) > horizontal:
        return False
    z = a[i, 2] - b[j, 2]
    dz = a[i + 1, 2] - b[j + 1, 2] - z
    first, last = 0.0, 1.0
    if dz:
        enter, leave = (-vertical - z) / dz, (vertical - z) / dz
        first, last = max(first, min(enter, leave)), min(last, max(enter, leave))
    if first > last or (not dz and abs(z) >= vertical):
        return False
    dx, dy = next_x - x, next_y - y
    closest = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), first), last)
    return (x + closest * dx) ** 2 + (y + closest * dy) ** 2 < horizontal**2


@compiled
def carve(
    shelves: Shelves, nodes: NDArray, start: int, horizontal: float, vertical: float, room: NDArray, phase: float
) -> None:
    """Lowers `room[k, lag, lane]` to the distance to spare at `nodes[k, lane]` at time `start + k + lag + phase`."""
    steps, lags, lanes = room.shape
    box, most, middle = np.empty(6), room.max(), lanes // 2
    for first in range(0, steps, SPAN):
        end = min(first + SPAN, steps)
        bound(nodes[first:end].reshape(-1, 3), box)
        for chunk in near(
            shelves, box, horizontal + most, vertical - _ROUNDING_M, start + first, start + end + lags - 2
        ):
            row, apart = shelves.chunks[chunk], horizontal + shelves.boxes[chunk, RADIUS]
            for second in range(row[SECONDS]):
                a, b = shelves.points[row[FIRST_POINT] + second], shelves.points[row[FIRST_POINT] + second + 1]
                if max(min(a[2], b[2]) - box[2], box[2] - max(a[2], b[2])) >= vertical - _ROUNDING_M:
                    continue
                x, y, undelayed = (
                    a[0] + phase * (b[0] - a[0]),
                    a[1] + phase * (b[1] - a[1]),
                    row[START] + second - start,
                )
                for k in range(max(first, undelayed - lags + 1), min(end, undelayed + 1)):
                    width = abs(nodes[k, 0, 0] - nodes[k, middle, 0]) + abs(nodes[k, 0, 1] - nodes[k, middle, 1])
                    if max(abs(nodes[k, middle, 0] - x), abs(nodes[k, middle, 1] - y)) > apart + most + width:
                        continue
                    for lane in range(lanes):
                        spare = math.sqrt((nodes[k, lane, 0] - x) ** 2 + (nodes[k, lane, 1] - y) ** 2) - apart
                        room[k, undelayed - k, lane] = min(room[k, undelayed - k, lane], spare)
