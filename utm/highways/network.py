"""The network as a graph, and the way of one flight along it."""

from itertools import pairwise

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from utm.model import CostMap
from utm.model.flight import Point
from utm.routing.lines import densified, left_of, leg_lengths, simplified, without_repeats
from utm.routing.rasters import cost_at

# Flights can join or leave a highway about this many times across the map.
_RAMPS_ACROSS = 60
_SAMPLES_PER_LEG = 32


class Network:
    """Two-way highways along `lines`. Traffic keeps `lane_offset_m` to the right of them."""

    def __init__(self, lines: tuple[NDArray, ...], cost_map: CostMap, off_network: float, lane_offset_m: float) -> None:
        self.lines, self._cost_map, self._off_network, self._offset = lines, cost_map, off_network, lane_offset_m
        self.graph: nx.Graph = nx.Graph()
        spacing = max(max(cost_map.values.shape) * cost_map.cell / _RAMPS_ACROSS, 4 * lane_offset_m)
        for line in self.lines:
            for a, b in pairwise(densified(line, spacing)):
                self.graph.add_edge(tuple(a), tuple(b), weight=float(self._straight_cost(a, b[None])[0]))
        self._ramps = np.array(self.graph.nodes)
        if self.lines:
            matrix = nx.to_scipy_sparse_array(self.graph)
            self._costs, self._previous = csgraph.dijkstra(matrix, return_predecessors=True)

    def guide(self, origin: Point, destination: Point) -> NDArray | None:
        """Pad, ramp, lanes, ramp, pad. None if the trip is cheaper wholly off the network, even at the higher price."""
        if not self.lines:
            return None
        first, last = (
            self._off_network * self._straight_cost(np.array(pad), self._ramps) for pad in (origin, destination)
        )
        totals = first[:, None] + self._costs + last
        entry, leave = np.unravel_index(totals.argmin(), totals.shape)
        alone = self._off_network * self._straight_cost(np.array(origin), np.array([destination]))[0]
        if entry == leave or totals[entry, leave] >= alone:
            return None
        ramps = [leave]
        while ramps[-1] != entry:
            ramps.append(self._previous[entry, ramps[-1]])
        lane = _keep_right(simplified(self._ramps[ramps[::-1]], 1e-3), self._offset)
        return without_repeats(np.vstack([origin, lane, destination]))

    def _straight_cost(self, start: NDArray, ends: NDArray) -> NDArray:
        shares = (np.arange(_SAMPLES_PER_LEG)[:, None, None] + 0.5) / _SAMPLES_PER_LEG
        x, y = np.moveaxis(start + shares * (ends - start), -1, 0)
        return cost_at(self._cost_map, x, y).mean(axis=0) * np.hypot(*(ends - start).T)


def _keep_right(line: NDArray, offset: float) -> NDArray:
    normals = left_of(np.diff(line, axis=0) / leg_lengths(line)[:, None])
    before, after = np.vstack([normals[0], normals]), np.vstack([normals, normals[-1]])
    # The mitre, cut short at sharp corners.
    return line - offset * (before + after) / np.maximum(1 + (before * after).sum(axis=1, keepdims=True), 0.5)
