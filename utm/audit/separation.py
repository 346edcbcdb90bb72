"""Closest approaches between flights, by sweep and prune over short slabs of time."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from utm.model import Policy, Tracks
from utm.model.tracks import IN_COLUMN

# The horizontal separation, that between members of a platoon, and the vertical one.
Limits = tuple[float, float, float]
# For each row, its platoon and whether it is in cruise.
Marks = tuple[NDArray, NDArray]
_SLAB_S, _SLABS_AT_ONCE = 4.0, 250
# Heights this close to the vertical separation count as separated: layers may be exactly that far apart.
_ROUNDING_M = 1e-6
# Columns of a box: one flight during one slab.
_SLAB, _FLIGHT, _FIRST, _LAST, _LOW, _HIGH = 0, 1, 2, 3, 4, 7


def encounters(tracks: Tracks, ours: int, policy: Policy, resolution: float) -> tuple[NDArray, float]:
    """The pairs that come within `resolution` of their limit while vertically close, and the least distance of any.

    A row is `(flight, other, spare distance, distance, time, seconds in loss, those in cruise)`, for one pair and one
    slab. Tracks after the first `ours` are other traffic, whose meetings with each other are not our affair.
    """
    limits = float(policy.separation_m), float(policy.member_separation_m), policy.vertical_separation_m - _ROUNDING_M
    marks = tracks.platoon_numbers, ~np.isin(tracks.modes, IN_COLUMN)
    spans = (tracks.times[np.column_stack([tracks.offsets[:-1], tracks.offsets[1:] - 1])] // _SLAB_S).astype(np.int64)
    found, least = [np.empty((0, 7))], math.inf
    for first in range(spans.min(), spans.max() + 1, _SLABS_AT_ONCE) if len(spans) else ():
        within = np.column_stack([spans[:, 0].clip(min=first), spans[:, 1].clip(max=first + _SLABS_AT_ONCE - 1)])
        boxes = _boxes(tracks.offsets, tracks.times, tracks.points, within)
        boxes = boxes[np.lexsort((boxes[:, _LOW], boxes[:, _SLAB]))]
        pairs, least = _sweep(boxes, ours, tracks.times, tracks.points, marks, limits, resolution, least)
        found.append(pairs)
    return np.concatenate(found), least


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _boxes(offsets: NDArray, times: NDArray, points: NDArray, slabs: NDArray) -> NDArray:
    """`slabs` has each flight's first and last."""
    count = 0
    for flight in range(len(offsets) - 1):
        count += max(slabs[flight, 1] - slabs[flight, 0] + 1, 0)
    boxes, count = np.empty((count, 10)), 0
    for flight in range(len(offsets) - 1):
        first, end = offsets[flight], offsets[flight + 1] - 1
        for slab in range(slabs[flight, 0], slabs[flight, 1] + 1):
            while first + 1 < end and times[first + 1] <= slab * _SLAB_S:
                first += 1
            last = first + 1
            while last < end and times[last] < (slab + 1) * _SLAB_S:
                last += 1
            boxes[count, _SLAB], boxes[count, _FLIGHT] = slab, flight
            boxes[count, _FIRST], boxes[count, _LAST] = first, last
            for axis in range(3):
                low = high = points[first, axis]
                for row in range(first + 1, last + 1):
                    low, high = min(low, points[row, axis]), max(high, points[row, axis])
                boxes[count, _LOW + axis], boxes[count, _HIGH + axis] = low, high
            count += 1
    return boxes


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _sweep(
    boxes: NDArray,
    ours: int,
    times: NDArray,
    points: NDArray,
    marks: Marks,
    limits: Limits,
    resolution: float,
    least: float,
) -> tuple[NDArray, float]:
    found = [0.0][:0]
    notice, vertical = max(limits[0], limits[1]) + resolution, limits[2]
    for i in range(len(boxes)):
        a = boxes[i]
        for j in range(i + 1, len(boxes)):
            reach = max(notice, least)
            if boxes[j, _SLAB] != a[_SLAB] or boxes[j, _LOW] - a[_HIGH] > reach:
                break
            if max(boxes[j, _LOW + 1] - a[_HIGH + 1], a[_LOW + 1] - boxes[j, _HIGH + 1]) > reach:
                continue
            b = boxes[j]
            if max(b[_LOW + 2] - a[_HIGH + 2], a[_LOW + 2] - b[_HIGH + 2]) >= vertical:
                continue
            if min(a[_FLIGHT], b[_FLIGHT]) >= ours:
                continue
            nearest, spare, distance, when, seconds, cruising = _approach(a, b, times, points, marks, limits)
            least = min(least, nearest)
            if spare < resolution:
                first, second = min(a[_FLIGHT], b[_FLIGHT]), max(a[_FLIGHT], b[_FLIGHT])
                for number in first, second, spare, distance, when, seconds, cruising:
                    found.append(number)
    return np.array(found).reshape(-1, 7), least


@numba.njit(cache=True, error_model="numpy", inline="always")
def _relative(times: NDArray, points: NDArray, i: int, j: int, axis: int, now: float) -> tuple[float, float]:
    """The offset at `now`, and its rate, between the motions that start at rows `i` and `j`."""
    rate_i = (points[i + 1, axis] - points[i, axis]) / (times[i + 1] - times[i])
    rate_j = (points[j + 1, axis] - points[j, axis]) / (times[j + 1] - times[j])
    return points[i, axis] - points[j, axis] + rate_i * (now - times[i]) - rate_j * (now - times[j]), rate_i - rate_j


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _approach(
    a: NDArray, b: NDArray, times: NDArray, points: NDArray, marks: Marks, limits: Limits
) -> tuple[float, float, float, float, float, float]:
    """The least distance; the least to spare, with its distance and time; the seconds in loss; those in cruise."""
    i, j, least, when, seconds = int(a[_FIRST]), int(b[_FIRST]), np.inf, 0.0, 0.0
    spare, tightest, vertical, cruising = np.inf, np.inf, limits[2], 0.0
    platoons, in_cruise = marks
    while i < a[_LAST] and j < b[_LAST]:
        horizontal = limits[1] if platoons[i] and platoons[i] == platoons[j] else limits[0]
        now = max(times[i], times[j], a[_SLAB] * _SLAB_S)
        first, last = 0.0, min(times[i + 1], times[j + 1], (a[_SLAB] + 1) * _SLAB_S) - now
        z, dz = _relative(times, points, i, j, 2, now)
        if dz != 0:
            first = max(first, (-math.copysign(vertical, dz) - z) / dz)
            last = min(last, (math.copysign(vertical, dz) - z) / dz)
        if first <= last and (dz != 0 or abs(z) < vertical):
            (x, dx), (y, dy) = _relative(times, points, i, j, 0, now), _relative(times, points, i, j, 1, now)
            closing = dx * dx + dy * dy
            nearest = -(x * dx + y * dy) / closing if closing > 1e-18 else first
            moment = min(max(nearest, first), last)
            distance = math.hypot(x + dx * moment, y + dy * moment)
            least = min(least, distance)
            if distance - horizontal < spare:
                spare, tightest, when = distance - horizontal, distance, now + moment
            if distance < horizontal:
                depth = max(horizontal**2 - (x + dx * nearest) ** 2 - (y + dy * nearest) ** 2, 0.0)
                half = math.sqrt(depth / closing) if closing > 1e-18 else np.inf
                lost = max(min(last, nearest + half) - max(first, nearest - half), 0.0)
                seconds, cruising = seconds + lost, cruising + lost * (in_cruise[i] and in_cruise[j])
        if times[i + 1] <= times[j + 1]:
            i += 1
        else:
            j += 1
    return least, spare, tightest, when, seconds, cruising
