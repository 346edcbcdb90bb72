"""The order in which the CPU sweeps a grid, as a table of tasks that compiled code carries out.

A tile is a few rows, small enough for its slopes to stay in the nearest cache. Tiles march along the outer axes, so the
cell between two of them is worked out once and carried over. Each tile fills just the ghost cells that it is about to
read, so a stage needs no second pass, and threads meet once a stage.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product

import numpy as np
from numpy.typing import NDArray

from reach.kernel.layout import SLACK, Layout, whole_vectors
from reach.kernel.schedule import BASE, RESULT, SOURCE

# A task is one of these, followed by its operands. Places are offsets into the values or the scratch space.
FACE, ENDS, CELLS, STAGE = range(4)
# FACE: edge, outward stride, opposite edge or -1, length.  ENDS: start, rows.
# CELLS: the node behind the first cell, stride, length, where the near ends go, where the far ends go, and
# an array and a place in it to fetch meanwhile, so that waiting for memory overlaps the arithmetic.
# STAGE: start, rows, the first row's number, its index on each outer axis, each axis's left and right slopes.
_TILE_FLOATS, _FEWEST_ROWS = 2000, 6
Task = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Sweep:
    """Job `k` is the `tasks` from `starts[k]` to `starts[k + 1]`, and needs `scratch` floats to work in."""

    tasks: NDArray
    starts: NDArray
    scratch: int


@lru_cache(maxsize=128)
def plan_sweep(layout: Layout, by_cells: bool, jobs: int) -> Sweep:
    """Without `by_cells`, the stage works out its own slopes."""
    tiler = _Tiler(layout, by_cells)
    tiles = list(product(pairwise(tiler.cuts), product(*map(range, tiler.outer))))
    tasks: list[Task] = []
    starts = [0]
    for first, end in pairwise(np.linspace(0, len(tiles), min(jobs, len(tiles)) + 1).astype(int).tolist()):
        for done, ((low, high), index) in enumerate(tiles[first:end]):
            tasks += tiler.tasks(low, high, index, done)
        starts.append(len(tasks))
    width = max(3 * len(layout.shape) + 3, 8)
    return Sweep(np.array([task + (0,) * (width - len(task)) for task in tasks]), np.array(starts), tiler.scratch)


class _Tiler:
    def __init__(self, layout: Layout, by_cells: bool) -> None:
        self.layout, self.by_cells, self.outer = layout, by_cells, layout.shape[:-2]
        self.pitch, self.rows = layout.padded_shape[-1], math.prod(layout.shape[-2:-1])
        blocks = max(self.rows // max(_TILE_FLOATS // self.pitch, _FEWEST_ROWS), 1)
        self.cuts = np.linspace(0, self.rows, blocks + 1).astype(int).tolist()
        self.slot = whole_vectors((math.ceil(self.rows / blocks) + 1) * self.pitch) + SLACK
        # For each outer axis, how many tiles lie between one and the next along it. Each of them carries two slots.
        self.between = [math.prod(self.outer[place + 1 :]) for place in range(len(self.outer))]
        self.carried = np.cumsum([2 * len(layout.shape), *(2 * each for each in self.between)]).tolist()
        self.scratch = self.slot * self.carried[-1] * by_cells

    def tasks(self, first: int, end: int, index: tuple[int, ...], done: int) -> Iterator[Task]:
        """`done` tiles came before it in its job."""
        layout, pitch, ghosts, ndim = self.layout, self.pitch, self.layout.ghosts, len(self.layout.shape)
        start = (
            layout.origin + first * pitch + sum(k * stride for k, stride in zip(index, layout.strides, strict=False))
        )
        length, slopes, cells = (end - first) * pitch, [], []
        for place, k in enumerate(index):
            stride, last, fresh = layout.strides[place], self.outer[place] - 1, not k or done < self.between[place]
            if k < ghosts and fresh:
                yield self._face(place, start - k * stride, -1, length)
            if k > last - ghosts and (fresh or k == last - ghosts + 1):
                yield self._face(place, start + (last - k) * stride, 1, length)
            ahead = start + ghosts * stride + layout.strides[len(index) - 1]
            pair = self.carried[place] + 2 * (done % self.between[place])
            left, following, right = (self.slot * each for each in (pair + k % 2, pair + 1 - k % 2, 2 * place))
            cells += [(CELLS, start - stride, stride, length, right, left, SOURCE, start + ghosts * stride)] * fresh
            cells.append((CELLS, start, stride, length, right, following, SOURCE, ahead))
            slopes += [left, right]
        if ndim > 1 and not first:
            yield self._face(ndim - 2, start, -1, layout.shape[-1])
        if ndim > 1 and end == self.rows:
            yield self._face(ndim - 2, start + length - pitch, 1, layout.shape[-1])
        for place in range(len(index), ndim):
            stride, near, far = layout.strides[place], self.slot * 2 * place, self.slot * (2 * place + 1)
            cells.append(
                (
                    CELLS,
                    start - stride,
                    stride,
                    length + stride,
                    near,
                    far,
                    RESULT if place == ndim - 1 else BASE,
                    start,
                )
            )
            slopes += [far, near + stride]
        yield ENDS, start, end - first
        yield from cells if self.by_cells else ()
        row = sum(k * between for k, between in zip(index, self.between, strict=True)) * self.rows + first
        yield STAGE, start, end - first, row, *index, *(first,) * (ndim > 1), *slopes

    def _face(self, place: int, edge: int, outward: int, length: int) -> Task:
        stride, wraps = outward * self.layout.strides[place], self.layout.order[place] in self.layout.periodic
        return FACE, edge, stride, edge - (self.layout.shape[place] - 1) * stride if wraps else -1, length
