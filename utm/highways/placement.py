"""Where the hubs stand, and the highways between them."""

import warnings
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from utm.highways.trunks import merged, waypoints
from utm.model import CostMap, Scenario
from utm.routing import Guides, Level
from utm.routing.detours import clear_path
from utm.routing.guides import Trip

# Highways closer together than this many cells of the cost map become one.
_MERGE_CELLS = 2.0


def place_highways(pads: NDArray, scenario: Scenario, cost_map: CostMap, level: Level) -> tuple[NDArray, ...]:
    """Highways between the neighbours among hubs, as polylines that clear `level`.

    The hubs are the centres of clusters of `pads`, which has a row for each use of one.
    """
    hubs = _choose_hubs(pads, scenario.highways.hubs, level, scenario.seed)
    return connect([(tuple(hubs[a]), tuple(hubs[b])) for a, b in _neighbours(hubs)], cost_map, level)


def connect(trips: Sequence[Trip], cost_map: CostMap, level: Level) -> tuple[NDArray, ...]:
    """Trunks and branches that serve the trips, from one Eikonal solve for each origin."""
    paths = (path for path in _cheapest(trips, cost_map, level) if path is not None)
    return merged(paths, level, _MERGE_CELLS * cost_map.cell)


def avoiding(lines: Sequence[NDArray], cost_map: CostMap, level: Level) -> tuple[NDArray, ...]:
    """The network with just its blocked lines placed again. Those at a blocked junction are joined round it."""
    kept = [line for line in lines if level.misses(line)]
    cut = [line for line in lines if not level.misses(line)]
    # The ends of cut lines, grouped where the lines meet at a blocked junction.
    groups: list[set[tuple[float, float]]] = []
    for line in cut:
        ends = set(map(tuple, line[[0, -1]].tolist()))
        closed = {end for end in ends if shapely.intersects_xy(level.blocked, *end)}
        touching = [group for group in groups if group & closed]
        groups = [group for group in groups if group not in touching] + [ends.union(*touching)]
    trips: list[Trip] = []
    for group in groups:
        open_ends = sorted(end for end in group if not shapely.intersects_xy(level.blocked, *end))
        trips += combinations(open_ends, 2)
    return (*kept, *connect(trips, cost_map, level)) if trips else tuple(kept)


def _cheapest(trips: Sequence[Trip], cost_map: CostMap, level: Level) -> list[NDArray | None]:
    guides = Guides(cost_map, level)
    guides.prepare(trips)
    paths = (clear_path(guides(*trip), level, cost_map) for trip in trips)
    return [None if path is None else waypoints(path, level, cost_map) for path in paths]


def _choose_hubs(pads: NDArray, count: int, level: Level, seed: int) -> NDArray:
    """The centres of clusters of pads. A blocked centre moves to a pad."""
    pads = pads[~shapely.intersects_xy(level.blocked, *pads.T)]
    distinct = np.unique(pads, axis=0)
    if len(distinct) <= count:
        return distinct
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # its centre stays where it was
        hubs, _ = kmeans2(pads, count, iter=25, minit="++", seed=seed)
    for hub in np.flatnonzero(shapely.intersects_xy(level.blocked, *hubs.T)):
        hubs[hub] = distinct[np.hypot(*(distinct - hubs[hub]).T).argmin()]
    return np.unique(hubs, axis=0)


def _neighbours(hubs: NDArray) -> list[tuple[int, int]]:
    """The Gabriel graph: pairs whose circle holds no other hub. It is connected, and its links do not cross."""
    return [
        (a, b)
        for a, b in combinations(range(len(hubs)), 2)
        if (((hubs - hubs[a]) * (hubs - hubs[b])).sum(axis=1) >= 0).all()
    ]
