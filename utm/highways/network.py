"""The network as a graph, and the way of one flight along it."""

from functools import lru_cache
from itertools import pairwise, permutations
from typing import Any

import networkx as nx
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from utm.model import CostMap
from utm.model.geometry import Point
from utm.routing.lines import densified, left_of, leg_lengths, simplified, without_repeats
from utm.routing.rasters import cost_at

# Flights can join or leave a highway about this many times across the map.
_RAMPS_ACROSS = 60
_SAMPLES_PER_LEG = 32
_PADS_KEPT = 4096


class Network:
    """Two-way highways along `lines`. Each lane lies `lane_offset_m` to the right, and is an edge of `graph`.

    A metre off the network costs `off_network` times what the cost map says.
    """

    def __init__(self, lines: tuple[NDArray, ...], cost_map: CostMap, off_network: float, lane_offset_m: float) -> None:
        self.lines = lines
        self._cost_map = cost_map
        self._off_network = off_network
        self._offset = lane_offset_m
        self.graph: nx.DiGraph = nx.DiGraph()
        spacing = max(max(cost_map.values.shape) * cost_map.cell / _RAMPS_ACROSS, 4 * lane_offset_m)
        for line in self.lines:
            for a, b in pairwise(densified(line, spacing)):
                cost = self._straight_cost(a, b[None]).item()
                self.graph.add_edges_from(permutations([tuple(a), tuple(b)]), weight=cost)
        self._ramps = np.array(self.graph.nodes)
        # Many trips share a pad.
        self._off_to_ramps = lru_cache(maxsize=_PADS_KEPT)(self._costs_off_to_ramps)
        self._on_to_ramps = lru_cache(maxsize=_PADS_KEPT)(self._costs_on_to_ramps)
        if self.lines:
            matrix = nx.to_scipy_sparse_array(self.graph)
            self._costs, self._previous = csgraph.dijkstra(matrix, return_predecessors=True)

    def guide(self, origin: Point, destination: Point) -> NDArray | None:
        """A trip's way: pad, ramp, lanes, ramp, pad.

        It is None if the trip is cheaper wholly off the network, even at the higher price.
        """
        if not self.lines:
            return None
        to_ramps, entries = self._on_to_ramps(tuple(origin))
        totals = to_ramps + self._off_to_ramps(tuple(destination))
        leave = totals.argmin()
        entry = entries[leave]
        alone = self._off_network * self._straight_cost(np.array(origin), np.array([destination])).item()
        if entry == leave or totals[leave] >= alone:
            return None
        return without_repeats(np.vstack([origin, _keep_right(self._between(entry, leave), self._offset), destination]))

    def centre_line(self, start: Point, end: Point) -> NDArray:
        """The cheapest way along the network between its points nearest to these two."""
        return self._between(*(np.hypot(*(self._ramps - point).T).argmin() for point in (start, end)))

    def _costs_off_to_ramps(self, pad: Point) -> NDArray:
        """The cost of flying straight between a pad and each ramp."""
        return self._off_network * self._straight_cost(np.array(pad), self._ramps)

    def _costs_on_to_ramps(self, pad: Point) -> tuple[NDArray, NDArray]:
        """The least cost from a pad to each ramp by way of the network, and the ramp at which that way enters it."""
        totals = self._off_to_ramps(pad)[:, None] + self._costs
        return totals.min(axis=0), totals.argmin(axis=0)

    def _between(self, entry: Any, leave: Any) -> NDArray:
        if np.isinf(self._costs[entry, leave]):
            raise ValueError("The network does not join these points.")
        ramps = [leave]
        while ramps[-1] != entry:
            ramps.append(self._previous[entry, ramps[-1]])
        return simplified(self._ramps[ramps[::-1]], 1e-3)

    def _straight_cost(self, start: NDArray, ends: NDArray) -> NDArray:
        shares = (np.arange(_SAMPLES_PER_LEG)[:, None, None] + 0.5) / _SAMPLES_PER_LEG
        x, y = np.moveaxis(start + shares * (ends - start), -1, 0)
        return cost_at(self._cost_map, x, y).mean(axis=0) * np.hypot(*(ends - start).T)


def _keep_right(line: NDArray, offset: float) -> NDArray:
    """A line moved `offset` to its right."""
    normals = left_of(np.diff(line, axis=0) / leg_lengths(line)[:, None])
    before = np.vstack([normals[0], normals])
    after = np.vstack([normals, normals[-1]])
    # The mitre, cut short at sharp corners.
    return line - offset * (before + after) / np.maximum(1 + (before * after).sum(axis=1, keepdims=True), 0.5)
