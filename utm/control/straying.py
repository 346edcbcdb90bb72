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
    """From the origin, or None if a state passes `limits`.

    `moves` gives rows of a successor and its value, for some states under each extreme disturbance. It must hold a
    disturbance for long enough to cross a cell, or the search stalls.
    """
    half, size = np.asarray(limits, float), np.asarray(cell, float)
    counts = tuple((2 * half / size).astype(int) + 1)
    worst, reached = np.full(np.prod(counts), -np.inf), [np.zeros((1, len(half)))]
    while len(frontier := reached[-1]):
        found = []
        for first in range(0, len(frontier), _BATCH):
            ends = moves(frontier[first : first + _BATCH])
            states, values = ends[:, :-1], ends[:, -1]
            if not (np.abs(states) < half).all():
                return None
            cells = np.ravel_multi_index(tuple(((states + half) / size).astype(int).T), counts)
            rows = np.flatnonzero(values > worst[cells] + _GAIN * size[0])
            rows = rows[np.argsort(-values[rows], kind="stable")]
            rows = rows[np.unique(cells[rows], return_index=True)[1]]
            worst[cells[rows]] = values[rows]
            found.append(states[rows])
        reached.append(np.concatenate(found))
    return np.concatenate(reached)
