"""Where the hubs stand, and which of them are joined."""

import warnings
from itertools import combinations

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.cluster.vq import kmeans2

from utm.model import CostMap, Scenario
from utm.routing import Guides, Level


def choose_hubs(pads: NDArray, count: int, level: Level, seed: int) -> NDArray:
    """The centres of clusters of pads, with a row in `pads` for each use of one. A blocked centre moves to a pad."""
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


def neighbours(hubs: NDArray) -> list[tuple[int, int]]:
    """The Gabriel graph: pairs whose circle holds no other hub. It is connected, and its links do not cross."""
    return [
        (a, b)
        for a, b in combinations(range(len(hubs)), 2)
        if (((hubs - hubs[a]) * (hubs - hubs[b])).sum(axis=1) >= 0).all()
    ]


def place_highways(pads: NDArray, scenario: Scenario, cost_map: CostMap, level: Level) -> tuple[NDArray, ...]:
    """Eikonal routes between neighbouring hubs."""
    hubs, guides = choose_hubs(pads, scenario.highways.hubs, level, scenario.seed), Guides(cost_map, level)
    trips = [(tuple(hubs[a]), tuple(hubs[b])) for a, b in neighbours(hubs)]
    guides.prepare(trips)
    return tuple(guides(*trip) for trip in trips)
