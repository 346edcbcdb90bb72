"""Cheapest paths thinned to waypoints, and merged into trunks and branches."""

import math
from collections.abc import Iterable
from itertools import pairwise

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from utm.model import CostMap
from utm.routing import Level
from utm.routing.lines import densified, runs, simplified, stations, without_repeats
from utm.routing.rasters import cost_along

# The published change of heading that calls for a waypoint.
_TURN_RAD = math.radians(15)
# How much dearer a straight leg may be than the bends that it replaces.
_DEARER = 1.005


def waypoints(path: NDArray, level: Level, cost_map: CostMap) -> NDArray:
    """Few of a clear path's points. Straightening neither cuts into `level` nor strays onto costly ground."""
    headings = np.unwrap(np.arctan2(*np.diff(path, axis=0).T[::-1]))
    kept = [0]
    for k in range(1, len(headings)):
        if abs(headings[k] - headings[kept[-1]]) >= _TURN_RAD:
            kept.append(k)

    def straightened(first: int, last: int) -> list[int]:
        leg = path[[first, last]]
        if last - first < 2:
            return [last]
        if level.misses(leg) and cost_along(cost_map, leg) <= _DEARER * cost_along(cost_map, path[first : last + 1]):
            return [last]
        middle = (first + last) // 2
        return straightened(first, middle) + straightened(middle, last)

    return path[[0, *(k for pair in pairwise([*kept, len(path) - 1]) for k in straightened(*pair))]]


def merged(paths: Iterable[NDArray], level: Level, within_m: float) -> tuple[NDArray, ...]:
    """Lines that meet only at their ends. Where a path runs within `within_m` of a longer one, it uses that one."""
    graph: nx.Graph = nx.Graph()
    paths = sorted(paths, key=lambda path: -stations(path)[-1])
    for path in paths:
        points = densified(path, within_m / 2)
        for piece in _new_pieces(points, np.array(graph.nodes), level, within_m) if graph else [points]:
            graph.add_edges_from(pairwise(map(tuple, without_repeats(piece).tolist())))
        if not nx.has_path(graph, *map(tuple, points[[0, -1]].tolist())):  # it ran beside a line that leads elsewhere
            graph.add_edges_from(pairwise(map(tuple, points.tolist())))
    # Ties that no trip turns out to need are dropped.
    trips = [list(map(tuple, path[[0, -1]].tolist())) for path in paths]
    ways = (nx.shortest_path(graph, *trip, weight=lambda a, b, _: math.dist(a, b)) for trip in trips)
    return _chains(nx.Graph(leg for way in ways for leg in pairwise(way)), {end for trip in trips for end in trip})


def _new_pieces(points: NDArray, nodes: NDArray, level: Level, within_m: float) -> list[NDArray]:
    """The stretches that run apart from the network, each tied to it where they leave and meet it."""
    gaps, nearest = KDTree(nodes).query(points)
    shared = gaps <= within_m
    for first, end in runs(shared):
        # Merely crossing is not sharing, and a tie may not pass through an obstacle.
        crossing = end - first < 8 and first > 0 and end < len(points)
        ties = (np.array([points[k], nodes[nearest[k]] + 1e-6]) for k in range(first, end))
        if crossing or not all(map(level.misses, ties)):
            shared[first:end] = False
    pieces = [np.array([points[k], nodes[nearest[k]]]) for k in (0, -1) if shared[k]]
    for first, end in runs(~shared):
        before = [nodes[nearest[first - 1]], points[first - 1]] if first else []
        after = [points[end], nodes[nearest[end]]] if end < len(points) else []
        pieces.append(_eased(np.array([*before, *points[first:end], *after]), bool(before), bool(after), level))
    return pieces


def _eased(piece: NDArray, starts_tied: bool, ends_tied: bool, level: Level) -> NDArray:
    """Makes a tie a slip road instead of a sideways step, where that is clear."""
    skip = min(6, (len(piece) - 2) // 2)
    if starts_tied and level.misses(piece[[0, skip + 1]]):
        piece = np.delete(piece, slice(1, skip + 1), axis=0)
    if ends_tied and level.misses(piece[[-skip - 2, -1]]):
        piece = np.delete(piece, slice(len(piece) - skip - 1, -1), axis=0)
    return piece


def _chains(graph: nx.Graph, stops: set[tuple[float, float]]) -> tuple[NDArray, ...]:
    """A graph of points as lines from junction to junction. `stops` end a line too."""
    ends = {node for node, degree in graph.degree if degree != 2} | stops
    left = graph.copy()
    lines = []
    for start in [node for node in graph if node in ends]:
        while left.degree(start):
            line = [start]
            while len(line) == 1 or line[-1] not in ends:
                line.append(next(iter(left[line[-1]])))
                left.remove_edge(line[-2], line[-1])
            lines.append(simplified(np.array(line), 1e-3))
    return tuple(lines)
