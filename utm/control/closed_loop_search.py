"""A search for everywhere that a disturbance can take a tracker under its law.

A grid game's value only estimates what the law read from its table achieves, and the disturbance read from the same
table can settle somewhere harmless. So this tries every extreme disturbance from every state reached, and keeps the
worst state in each small cell. It proves nothing about what lies between.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

_BATCH = 5000
# A cell is tried again from a state whose value is higher by this share of its first side.
_GAIN = 0.02


def states_reached(moves: Callable[[NDArray], NDArray], limits: ArrayLike, cell: ArrayLike) -> NDArray | None:
    """The states that the search reaches from the origin, or None if one passes `limits` along some axis.

    `moves` gives rows of a successor and its value, for some states under each extreme disturbance. It must hold a
    disturbance for long enough to cross a `cell`, or the search stalls.
    """
    half, size = np.asarray(limits, float), np.asarray(cell, float)
    counts = tuple((2 * half / size).astype(int) + 1)
    worst_in_cell = np.full(np.prod(counts), -np.inf)
    frontier = np.zeros((1, len(half)))
    reached = [frontier]
    while len(frontier):
        found = []
        for first in range(0, len(frontier), _BATCH):
            successors = moves(frontier[first : first + _BATCH])
            states = successors[:, :-1]
            values = successors[:, -1]
            if not (np.abs(states) < half).all():
                return None
            cells = np.ravel_multi_index(tuple(((states + half) / size).astype(int).T), counts)
            worse = np.flatnonzero(values > worst_in_cell[cells] + _GAIN * size[0])
            worst_first = worse[np.argsort(-values[worse], kind="stable")]
            _, first_in_cell = np.unique(cells[worst_first], return_index=True)
            kept = worst_first[first_in_cell]
            worst_in_cell[cells[kept]] = values[kept]
            found.append(states[kept])
        frontier = np.concatenate(found)
        reached.append(frontier)
    return np.concatenate(reached)
