"""A motion against the reservations: exactly, to accept it, and on a grid, to plan it.

A `gap` here is the separation, with the motion's own radius added to its horizontal part.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.model import Policy, Tracker
from utm.model.geometry import X, Y, Z
from utm.reservations.index import SPAN, Box, Gap, IndexArrays, box_around, near

FREE = -1
# Layers that are exactly the vertical separation apart must not conflict by a rounding error.
_ROUNDING_M = 1e-9


def gap_between(policy: Policy, *trackers: Tracker) -> Gap:
    """The separation, with the margins of some vehicles added."""
    return Gap(
        horizontal=policy.separation_m + sum(each.radius_m for each in trackers),
        vertical=float(policy.vertical_separation_m + sum(each.vertical_radius_m for each in trackers)),
    )


@compiled
def blockers(index: IndexArrays, points: NDArray, start: int, delays: int, gap: Gap) -> NDArray:
    """For each delay from 0, the owner of a reservation that the motion would conflict with, or `FREE`.

    The motion has a point for each second from `start`. The answer is exact in continuous time.
    """
    owners = np.full(delays, FREE)
    still_free = delays
    gap = Gap(gap.horizontal, gap.vertical - _ROUNDING_M)
    reserved = index.points
    chunks = index.chunks
    tubes = index.tubes
    for first in range(0, len(points) - 1, SPAN):
        end = min(first + SPAN, len(points) - 1)
        piece = points[first : end + 1]
        box = box_around(piece)
        for number in near(index, box, gap, start + first, start + end + delays - 2):
            from_centres = Gap(gap.horizontal + tubes[number].radius, gap.vertical + tubes[number].vertical_radius)
            still_free -= _mark_delays(piece, box, start + first, reserved, chunks[number], from_centres, owners)
        if not still_free:
            break
    return owners


@compiled
def seconds_too_close(points: NDArray, start: int, other: NDArray, other_start: int, gap: Gap) -> NDArray:
    """The seconds in which two motions, each with a point for each second from its start, are nearer than `gap`."""
    gap = Gap(gap.horizontal, gap.vertical - _ROUNDING_M)
    first = max(start, other_start)
    end = min(start + len(points), other_start + len(other)) - 1
    close = np.zeros(max(end - first, 0), np.bool_)
    for second in range(first, end):
        close[second - first] = _meet(points, second - start, other, second - other_start, gap)
    return first + np.flatnonzero(close)


@compiled
def crossings(index: IndexArrays, points: NDArray, start: int, gap: Gap) -> NDArray:
    """Where a motion would conflict at some height.

    Each row has its leg, the owner of the reservation, and the lowest and the highest such height.
    """
    at_any_height = Gap(gap.horizontal, np.inf)
    found = []
    for first in range(0, len(points) - 1, SPAN):
        end = min(first + SPAN, len(points) - 1)
        for number in near(index, box_around(points[first : end + 1]), at_any_height, start + first, start + end - 1):
            chunk, tube = index.chunks[number], index.tubes[number]
            from_centres = Gap(gap.horizontal + tube.radius, np.inf)
            apart = gap.vertical + tube.vertical_radius
            for leg in range(max(first, chunk.start - start), min(end, chunk.start + chunk.seconds - start)):
                theirs = chunk.first_point + start + leg - chunk.start
                if _meet(points, leg, index.points, theirs, from_centres):
                    a, b = index.points[theirs, Z], index.points[theirs + 1, Z]
                    found.append((float(leg), float(chunk.owner), min(a, b) - apart, max(a, b) + apart))
    return np.array(found).reshape(-1, 4)


@uncounted
def _mark_delays(piece: NDArray, box: Box, start: int, reserved: NDArray, chunk: Any, gap: Gap, owners: NDArray) -> int:
    """Notes in `owners` the delays at which a piece of the motion, from `start`, meets one chunk. Returns how many."""
    marked = 0
    for second in range(chunk.seconds):
        theirs = chunk.first_point + second
        if _is_far(box, reserved, theirs, gap):
            continue
        undelayed = chunk.start + second - start  # the row that is flown at the same time, with no delay
        for own in range(max(0, undelayed - len(owners) + 1), min(len(piece) - 1, undelayed + 1)):
            delay = undelayed - own
            if owners[delay] == FREE and _meet(piece, own, reserved, theirs, gap):
                owners[delay] = chunk.owner
                marked += 1
    return marked


@inlined
def _meet(a: NDArray, i: int, b: NDArray, j: int, gap: Gap) -> bool:
    """Whether the straight motions over one second, from the rows `a[i]` and `b[j]`, are ever too close."""
    x, y = a[i, X] - b[j, X], a[i, Y] - b[j, Y]
    next_x = a[i + 1, X] - b[j + 1, X]
    next_y = a[i + 1, Y] - b[j + 1, Y]
    if max(min(x, next_x), min(y, next_y), -max(x, next_x), -max(y, next_y)) > gap.horizontal:
        return False

    # The part of the second in which they are too close vertically.
    z = a[i, Z] - b[j, Z]
    dz = a[i + 1, Z] - b[j + 1, Z] - z
    first, last = 0.0, 1.0
    if dz:
        enter, leave = (-gap.vertical - z) / dz, (gap.vertical - z) / dz
        first = max(first, min(enter, leave))
        last = min(last, max(enter, leave))
    if first > last or (not dz and abs(z) >= gap.vertical):
        return False

    dx, dy = next_x - x, next_y - y
    closest = min(max(-(x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), first), last)
    return (x + closest * dx) ** 2 + (y + closest * dy) ** 2 < gap.horizontal**2


@compiled
def carve(index: IndexArrays, nodes: NDArray, start: int, gap: Gap, room: NDArray, phase: float) -> None:
    """Lowers `room[k, lag, lane]` to the distance to spare at `nodes[k, lane]` at time `start + k + lag + phase`.

    Each row of nodes is evenly spaced along a line. Before the call, the room is the same at every lag.
    """
    steps, lags, _ = room.shape
    most = room[:, 0].max()
    searched = Gap(gap.horizontal + most, gap.vertical - _ROUNDING_M)
    reserved = index.points
    for first in range(0, steps, SPAN):
        end = min(first + SPAN, steps)
        box = box_around(np.concatenate((nodes[first:end, 0], nodes[first:end, -1])))
        for number in near(index, box, searched, start + first, start + end + lags - 2):
            chunk = index.chunks[number]
            apart = gap.horizontal + index.tubes[number].radius
            felt = Gap(apart + most, searched.vertical + index.tubes[number].vertical_radius)
            for second in range(chunk.seconds):
                row = chunk.first_point + second
                if _is_far(box, reserved, row, felt):
                    continue
                bottom = min(reserved[row, Z], reserved[row + 1, Z]) - felt.vertical
                top = max(reserved[row, Z], reserved[row + 1, Z]) + felt.vertical
                x = reserved[row, X] + phase * (reserved[row + 1, X] - reserved[row, X])
                y = reserved[row, Y] + phase * (reserved[row + 1, Y] - reserved[row, Y])
                undelayed = chunk.start + second - start
                for k in range(max(first, undelayed - lags + 1), min(end, undelayed + 1)):
                    if bottom < nodes[k, 0, Z] < top:
                        _carve_lanes(nodes[k], (x, y), apart, most, room[k, undelayed - k])


@uncounted
def _carve_lanes(nodes: NDArray, other: tuple[float, float], apart: float, most: float, room: NDArray) -> None:
    """Lowers the room at a row of nodes across the course, for one other vehicle. No room is above `most`."""
    x, y = other
    last = len(nodes) - 1
    first_x, first_y = nodes[0, X] - x, nodes[0, Y] - y
    step_x, step_y = (nodes[last, X] - nodes[0, X]) / last, (nodes[last, Y] - nodes[0, Y]) / last
    if (first_x * step_y - first_y * step_x) ** 2 > (apart + most) ** 2 * (step_x**2 + step_y**2):
        return  # it is far ahead of the row, or far behind
    for lane in range(len(room)):
        spare = np.float32(math.sqrt((first_x + lane * step_x) ** 2 + (first_y + lane * step_y) ** 2) - apart)
        room[lane] = spare if spare < room[lane] else room[lane]


@uncounted
def _is_far(box: Box, points: NDArray, row: int, gap: Gap) -> bool:
    """Whether the motion from one row to the next is surely further than `gap` from a box."""
    x, y, z = points[row, X], points[row, Y], points[row, Z]
    next_x, next_y, next_z = points[row + 1, X], points[row + 1, Y], points[row + 1, Z]
    across_x = max(min(x, next_x) - box.east, box.west - max(x, next_x))
    across_y = max(min(y, next_y) - box.north, box.south - max(y, next_y))
    across_z = max(min(z, next_z) - box.top, box.bottom - max(z, next_z))
    return max(across_x, across_y) > gap.horizontal or across_z > gap.vertical
