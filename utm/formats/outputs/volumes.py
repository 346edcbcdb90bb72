"""Cuts flights into volumes in space and time, as coarsely as keeps those of different flights from meeting."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Margin, Policy, Reference
from utm.model.geometry import XY, Z

_LONGEST_S = 20
_SHORTEST_S = 1 / 8
# Volumes need a height, and a track should lie strictly inside them.
_VERTICAL_MARGIN_M = 1.0
_SIDEWAYS_MARGIN_M = 0.5
# A radius times this puts the sides of an outline outside the true arcs.
_OUTSIDE_ARCS = 1.08
# Volumes this near each other count as meeting, since a reader rounds and projects them in its own way.
_APART_M = 0.25
_APART_IN_HEIGHT_M = 0.02


class Tube(NamedTuple):
    """A reference, and the `margin` within which its vehicle stays."""

    reference: Reference
    margin: Margin


@dataclass(frozen=True, eq=False)
class Volume:
    """What holds the vehicle of the tube with the number `tube` from second `start` to `end`, both included."""

    tube: int
    start: float
    end: float
    outline: shapely.Polygon
    bottom: float
    top: float


class Cut(NamedTuple):
    """Each tube's `volumes` in order of time, and the pairs of tubes whose volumes meet however finely they are cut."""

    volumes: list[list[Volume]]
    meeting: list[tuple[int, int]]


def cut_apart(tubes: Sequence[Tube], policy: Policy, lift: Callable[[NDArray], NDArray]) -> Cut:
    """Volumes that hold some tubes. `lift` gives the metres to add to true heights over some points."""
    cutter = _Cutter(tubes, policy, lift)
    volumes, meeting = cutter.cut(given_up=set())
    if meeting:  # for these the fine cuts were in vain
        volumes, meeting = cutter.cut(given_up=meeting)
    by_tube: list[list[Volume]] = [[] for _ in tubes]
    for volume in sorted(volumes, key=lambda each: each.start):
        by_tube[volume.tube].append(volume)
    return Cut(by_tube, sorted(meeting))


class _Cutter:
    def __init__(self, tubes: Sequence[Tube], policy: Policy, lift: Callable[[NDArray], NDArray]) -> None:
        self._tubes = tubes
        self._lifts = [lift(tube.reference.points) for tube in tubes]
        self._vertical_margin = min(_VERTICAL_MARGIN_M, policy.vertical_separation_m / 8)
        self._coarse = [
            self._volume(number, start, end)
            for number, tube in enumerate(tubes)
            for start, end in _spans(tube.reference)
        ]
        self._coarse_pairs = _meeting_pairs(self._coarse)

    def cut(self, given_up: set[tuple[int, int]]) -> tuple[set[Volume], set[tuple[int, int]]]:
        """Halves the longer of any two volumes that meet, unless their tubes are `given_up`, and adds to those."""
        volumes = set(self._coarse)
        given_up = set(given_up)
        pairs = self._coarse_pairs
        while pairs:
            given_up |= {(a.tube, b.tube) for a, b in pairs if max(_seconds(a), _seconds(b)) <= _SHORTEST_S}
            pairs = [(a, b) for a, b in pairs if (a.tube, b.tube) not in given_up]
            halves = {each: self._halves(each) for each in {max(pair, key=_seconds) for pair in pairs}}
            volumes = (volumes - halves.keys()).union(*halves.values())
            pairs = _those_that_meet([(x, y) for a, b in pairs for x in halves.get(a, [a]) for y in halves.get(b, [b])])
        return volumes, given_up

    def _halves(self, volume: Volume) -> list[Volume]:
        """Each half is cut to the whole, so that it meets nothing that the whole did not."""
        middle = (volume.start + volume.end) / 2
        if _seconds(volume) > 1:
            middle = math.floor(middle)
        halves = self._volume(volume.tube, volume.start, middle), self._volume(volume.tube, middle, volume.end)
        return [replace(half, outline=_within(half.outline, volume.outline)) for half in halves]

    def _volume(self, number: int, start: float, end: float) -> Volume:
        reference, (radius, vertical) = self._tubes[number]
        rows = np.unique([start, *range(math.ceil(start), math.ceil(end)), end]) - reference.start
        before = np.minimum(rows.astype(int), reference.duration - 1)
        shares = (rows - before)[:, None]
        points = (1 - shares) * reference.points[before] + shares * reference.points[before + 1]
        heights = points[:, Z] + self._lifts[number][before]
        hull = shapely.multipoints(points[:, XY]).convex_hull.simplify(0.1)  # which has no holes or crossing edges
        outline = hull.buffer(_OUTSIDE_ARCS * radius + _SIDEWAYS_MARGIN_M, quad_segs=3).simplify(0.05)
        margin = vertical + self._vertical_margin
        return Volume(number, start, end, outline, float(heights.min() - margin), float(heights.max() + margin))


def _seconds(volume: Volume) -> float:
    return volume.end - volume.start


def _within(outline: shapely.Polygon, whole: shapely.Polygon) -> shapely.Polygon:
    return (outline & whole).convex_hull.simplify(0.01)


def _spans(reference: Reference) -> list[tuple[int, int]]:
    """The first and last second of each of the coarsest volumes. The cruise is kept apart from the columns."""
    rows = np.unique([0, *reference.phases, reference.duration]) + reference.start
    return [
        span for first, last in pairwise(rows.tolist()) for span in pairwise([*range(first, last, _LONGEST_S), last])
    ]


def _meeting_pairs(volumes: list[Volume]) -> list[tuple[Volume, Volume]]:
    """The volumes of different tubes that meet, with that of the lower number first. Each minute is searched alone."""
    by_minute: dict[int, list[Volume]] = {}
    for volume in volumes:
        for minute in range(int(volume.start // 60), int(volume.end // 60) + 1):
            by_minute.setdefault(minute, []).append(volume)
    pairs = set()
    for present in by_minute.values():
        outlines = [each.outline for each in present]
        near = shapely.STRtree(outlines).query(outlines, "dwithin", _APART_M)
        pairs |= {(present[i], present[j]) for i, j in near.T.tolist() if present[i].tube < present[j].tube}
    return _those_that_meet(list(pairs))


def _those_that_meet(pairs: list[tuple[Volume, Volume]]) -> list[tuple[Volume, Volume]]:
    pairs = [
        (a, b)
        for a, b in pairs
        if a.start <= b.end and b.start <= a.end and max(a.bottom - b.top, b.bottom - a.top) <= _APART_IN_HEIGHT_M
    ]
    near = shapely.dwithin([a.outline for a, _ in pairs], [b.outline for _, b in pairs], _APART_M)
    return [pair for pair, is_near in zip(pairs, near, strict=True) if is_near]
