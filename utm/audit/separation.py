"""Closest approaches between flights, by sweep and prune over short slabs of time."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.audit.compiling import compiled, inlined
from utm.model import Policy, Tracks, Traffic
from utm.model.geometry import X, Y, Z
from utm.model.tracks import IN_COLUMN

SLAB_S = 4.0
_SLABS_AT_ONCE = 250
# Heights this close to the vertical separation count as separated: layers may be exactly that far apart.
_ROUNDING_M = 1e-6
# One flight during one slab: the rows of its track that span the slab, and the box that holds them.
_BOX = np.dtype(
    [
        *((name, np.int64) for name in ("slab", "flight", "first_row", "last_row")),
        *((name, np.float64) for name in ("west", "south", "bottom", "east", "north", "top")),
    ]
)


class Encounter(NamedTuple):
    """Two flights during one slab: the least distance that they had to spare, with the distance and time then."""

    flight: int
    other: int
    spare_m: float
    distance_m: float
    t: float
    seconds_lost: float
    seconds_lost_in_cruise: float


_ENCOUNTER = np.dtype(list(Encounter.__annotations__.items()))


class _Limits(NamedTuple):
    horizontal: float
    between_members: float
    vertical: float


class _Samples(NamedTuple):
    """The rows of all tracks, and each track's size: its radius and its vertical radius."""

    times: NDArray
    points: NDArray
    platoons: NDArray
    in_cruise: NDArray
    radii: NDArray
    vertical_radii: NDArray


def encounters(
    tracks: Tracks, traffic: Sequence[Traffic], policy: Policy, resolution: float, only_traffic: bool = False
) -> tuple[NDArray, float]:
    """The pairs that come within `resolution` of their limit while vertically close, and the least distance of any.

    The pairs are a record array with the fields of `Encounter`. The last tracks are those of the `traffic`, whose
    meetings with each other are not our affair. Distances count from the edge of such an aircraft.
    With `only_traffic`, pairs of our own flights are left out too.
    """
    if not tracks.ids:
        return np.empty(0, _ENCOUNTER), math.inf
    limits = _Limits(
        horizontal=float(policy.separation_m),
        between_members=float(policy.member_separation_m),
        vertical=policy.vertical_separation_m - _ROUNDING_M,
    )
    ours = len(tracks.ids) - len(traffic)
    samples = _Samples(
        times=tracks.times,
        points=tracks.points,
        platoons=tracks.platoon_numbers,
        in_cruise=~np.isin(tracks.modes, IN_COLUMN),
        radii=np.append(np.zeros(ours), [each.radius for each in traffic]),
        vertical_radii=np.append(np.zeros(ours), [each.vertical_radius for each in traffic]),
    )
    first_slabs = (tracks.starts // SLAB_S).astype(np.int64)
    last_slabs = (tracks.ends // SLAB_S).astype(np.int64)

    found = []
    least = math.inf
    for first in range(first_slabs.min(), last_slabs.max() + 1, _SLABS_AT_ONCE):
        last = first + _SLABS_AT_ONCE - 1
        boxes = _boxes(tracks.offsets, samples, first_slabs.clip(min=first), last_slabs.clip(max=last))
        boxes = boxes[np.lexsort((boxes["west"], boxes["slab"]))]
        pairs, least = _sweep(boxes, ours, only_traffic, samples, limits, resolution, least)
        found.append(pairs)
    return np.concatenate(found), least


@compiled
def _boxes(offsets: NDArray, samples: _Samples, first_slabs: NDArray, last_slabs: NDArray) -> NDArray:
    """A box for each flight in each slab from its first to its last."""
    times = samples.times
    count = 0
    for flight in range(len(offsets) - 1):
        count += max(last_slabs[flight] - first_slabs[flight] + 1, 0)
    boxes = np.empty(count, _BOX)

    count = 0
    for flight in range(len(offsets) - 1):
        first = offsets[flight]
        end = offsets[flight + 1] - 1
        for slab in range(first_slabs[flight], last_slabs[flight] + 1):
            while first + 1 < end and times[first + 1] <= slab * SLAB_S:
                first += 1
            last = first + 1
            while last < end and times[last] < (slab + 1) * SLAB_S:
                last += 1
            box = boxes[count]
            box.slab = slab
            box.flight = flight
            box.first_row = first
            box.last_row = last
            box.west, box.east = _extent(samples.points, first, last, X, samples.radii[flight])
            box.south, box.north = _extent(samples.points, first, last, Y, samples.radii[flight])
            box.bottom, box.top = _extent(samples.points, first, last, Z, samples.vertical_radii[flight])
            count += 1
    return boxes


@inlined
def _extent(points: NDArray, first: int, last: int, axis: int, size: float) -> tuple[float, float]:
    low = high = points[first, axis]
    for row in range(first + 1, last + 1):
        low = min(low, points[row, axis])
        high = max(high, points[row, axis])
    return low - size, high + size


@compiled
def _sweep(
    boxes: NDArray, ours: int, only_traffic: bool, samples: _Samples, limits: _Limits, resolution: float, least: float
) -> tuple[NDArray, float]:
    """The encounters among boxes sorted by slab and then from the west, and the `least` distance so far, updated."""
    noticed_within = max(limits.horizontal, limits.between_members) + resolution
    found = []
    for i in range(len(boxes)):
        a = boxes[i]
        for j in range(i + 1, len(boxes)):
            b = boxes[j]
            reach = max(noticed_within, least)
            if b.slab != a.slab or b.west - a.east > reach:
                break
            if max(b.south - a.north, a.south - b.north) > reach:
                continue
            if max(b.bottom - a.top, a.bottom - b.top) >= limits.vertical or min(a.flight, b.flight) >= ours:
                continue
            if only_traffic and max(a.flight, b.flight) < ours:
                continue
            nearest, encounter = _approach(a, b, samples, limits)
            least = min(least, nearest)
            if encounter.spare_m < resolution:
                found.append(encounter)

    table = np.empty(len(found), _ENCOUNTER)
    for number, encounter in enumerate(found):
        row = table[number]
        row.flight, row.other, row.spare_m, row.distance_m, row.t, row.seconds_lost, row.seconds_lost_in_cruise = (
            encounter
        )
    return table, least


@inlined
def _relative(times: NDArray, points: NDArray, i: int, j: int, axis: int, now: float) -> tuple[float, float]:
    """The offset at `now`, and its rate, between the motions that start at rows `i` and `j`."""
    rate_i = (points[i + 1, axis] - points[i, axis]) / (times[i + 1] - times[i])
    rate_j = (points[j + 1, axis] - points[j, axis]) / (times[j + 1] - times[j])
    return points[i, axis] - points[j, axis] + rate_i * (now - times[i]) - rate_j * (now - times[j]), rate_i - rate_j


@compiled
def _approach(a: Any, b: Any, samples: _Samples, limits: _Limits) -> tuple[float, Encounter]:
    """The least distance between two boxes' flights while they are vertically close, and their encounter."""
    times, points, platoons, in_cruise, radii, vertical_radii = samples
    size = radii[a.flight] + radii[b.flight]
    vertical = limits.vertical + vertical_radii[a.flight] + vertical_radii[b.flight]
    least = spare = tightest = np.inf
    when = seconds_lost = lost_in_cruise = 0.0
    i, j = a.first_row, b.first_row
    while i < a.last_row and j < b.last_row:
        same_platoon = platoons[i] and platoons[i] == platoons[j]
        horizontal = limits.between_members if same_platoon else limits.horizontal

        # From `now`, both fly straight. They are vertically close from `first` to `last` seconds later.
        now = max(times[i], times[j], a.slab * SLAB_S)
        first = 0.0
        last = min(times[i + 1], times[j + 1], (a.slab + 1) * SLAB_S) - now
        z, dz = _relative(times, points, i, j, Z, now)
        if dz != 0:
            first = max(first, (-math.copysign(vertical, dz) - z) / dz)
            last = min(last, (math.copysign(vertical, dz) - z) / dz)

        if first <= last and (dz != 0 or abs(z) < vertical):
            x, dx = _relative(times, points, i, j, X, now)
            y, dy = _relative(times, points, i, j, Y, now)
            moment, from_centres, lost = _pass((x, y), (dx, dy), first, last, horizontal + size)
            distance = from_centres - size
            least = min(least, max(distance, 0.0))
            if distance - horizontal < spare:
                spare = distance - horizontal
                tightest = max(distance, 0.0)
                when = now + moment
            seconds_lost += lost
            if in_cruise[i] and in_cruise[j]:
                lost_in_cruise += lost

        if times[i + 1] <= times[j + 1]:
            i += 1
        else:
            j += 1
    flight, other = min(a.flight, b.flight), max(a.flight, b.flight)
    return least, Encounter(flight, other, spare, tightest, when, seconds_lost, lost_in_cruise)


@inlined
def _pass(offset: Any, velocity: Any, first: float, last: float, limit: float) -> tuple[float, float, float]:
    """When a straight relative motion between two times is closest, how close, and for how long within `limit`."""
    x, y = offset
    dx, dy = velocity
    speed_squared = dx * dx + dy * dy
    is_moving = speed_squared > 1e-18
    nearest = -(x * dx + y * dy) / speed_squared if is_moving else first
    moment = min(max(nearest, first), last)
    distance = math.hypot(x + dx * moment, y + dy * moment)
    seconds_within = 0.0
    if distance < limit:
        half_chord_squared = max(limit**2 - (x + dx * nearest) ** 2 - (y + dy * nearest) ** 2, 0.0)
        half = math.sqrt(half_chord_squared / speed_squared) if is_moving else np.inf
        seconds_within = max(min(last, nearest + half) - max(first, nearest - half), 0.0)
    return moment, distance, seconds_within
