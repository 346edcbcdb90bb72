"""A rapidly-exploring random tree among boxes."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def is_clear(start: NDArray, end: NDArray, boxes: NDArray) -> bool:
    """Whether a segment misses every box, each a lower and an upper corner."""
    run = np.where(end == start, 1e-300, end - start)
    with np.errstate(over="ignore"):
        crossings = np.sort((boxes - start) / run, axis=1)
    near_sides, far_sides = crossings.swapaxes(0, 1)
    enters = near_sides.max(axis=1, initial=0)
    leaves = far_sides.min(axis=1, initial=1)
    return not (enters <= leaves).any()


class RRT:
    """A planner for `navigate`, within the box from `lower` to `upper`.

    The tree grows by at most `stride` at a time, and gives up after so many `tries`.
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, stride: float = 1.5, tries: int = 20_000, seed: int = 0
    ) -> None:
        self.lower = np.asarray(lower, float)
        self.upper = np.asarray(upper, float)
        self.stride = stride
        self.tries = tries
        self._random = np.random.default_rng(seed)

    def __call__(self, start: NDArray, goal: NDArray, boxes: NDArray) -> NDArray | None:
        """Waypoints from the start to the goal that miss the boxes, or None if none were found."""
        nodes = np.tile(np.asarray(start, float), (self.tries + 1, 1))
        parents = [-1]
        for _ in range(self.tries):
            if is_clear(nodes[len(parents) - 1], goal, boxes):
                way = [len(parents) - 1]
                while way[-1]:
                    way.append(parents[way[-1]])
                return _shortened(np.vstack([nodes[way[::-1]], goal]), boxes)
            offsets = self._random.uniform(self.lower, self.upper) - nodes[: len(parents)]
            distances = np.linalg.norm(offsets, axis=1)
            nearest = int(distances.argmin())
            nodes[len(parents)] = nodes[nearest] + offsets[nearest] * min(self.stride / distances[nearest], 1)
            if is_clear(nodes[nearest], nodes[len(parents)], boxes):
                parents.append(nearest)
        return None


def _shortened(way: NDArray, boxes: NDArray) -> NDArray:
    """Skips from each waypoint to the furthest one in plain sight."""
    kept = [0]
    while kept[-1] < len(way) - 1:
        kept.append(max(k for k in range(kept[-1] + 1, len(way)) if is_clear(way[kept[-1]], way[k], boxes)))
    return way[kept]
