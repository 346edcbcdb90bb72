"""The order in which the CPU sweeps a grid, as a table of tasks that compiled code carries out.

A tile is a few rows, small enough for its slopes to stay in the nearest cache. Tiles march along the outer axes, so the
cell between two of them is worked out once and carried over. Each tile fills just the ghost cells that it is about to
read, so a stage needs no second pass, and threads meet once a stage.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.kernel.layout import SLACK, Layout, whole_vectors
from reach.kernel.schedule import BASE, RESULT, SOURCE

# A row of the table is one of these kinds, followed by the fields of its task, and padded with zeros.
# Places are offsets into the values or into a thread's scratch space.
FACE, ENDS, CELLS, STAGE = range(4)
NO_OPPOSITE = -1
_ALWAYS = -1
_TILE_FLOATS = 2000
_FEWEST_ROWS = 6
_FEWEST_ROWS_IF_SPARSE = 4
Row = tuple[int, ...]


class FaceTask(NamedTuple):
    """Fills the ghost cells beyond `length` nodes at the grid's `edge`: from the `opposite` one, if the axis wraps."""

    edge: int
    outward: int
    opposite: int
    length: int


class EndsTask(NamedTuple):
    """Fills the ghost cells at both ends of some rows."""

    start: int
    rows: int


class CellsTask(NamedTuple):
    """Works out the slopes of `length` cells that each reach from a node to the one `stride` further on.

    The slopes at their near and far ends go to those places in the scratch space. Meanwhile a place in one of the
    stage's buffers is fetched, so that waiting for memory overlaps the arithmetic.
    """

    start: int
    stride: int
    length: int
    near_ends: int
    far_ends: int
    fetched_buffer: int
    fetched_place: int


class StageTask(NamedTuple):
    """Updates the values of some rows, of which the first has the number `first_row` in the whole grid.

    In the table it is followed by that row's index on each outer axis, and then by the places of each axis's left and
    right slopes.
    """

    start: int
    rows: int
    first_row: int


@dataclass(frozen=True, eq=False)
class Sweep:
    """One pass over a grid. Job `k` is the `tasks` from `starts[k]` to `starts[k + 1]`, and needs `scratch` floats."""

    tasks: NDArray
    starts: NDArray
    scratch: int


@dataclass(frozen=True, eq=False)
class SparseTiles:
    """The `tasks` of a grid's small tiles, from which a sweep over any of them is picked.

    For each task there is the `tile` that it belongs to, and the tile `behind` that makes it needless if the same job
    has done that one, or `_ALWAYS`. `first_rows` has each tile's first row.
    """

    tasks: NDArray
    tile: NDArray
    behind: NDArray
    first_rows: NDArray
    scratch: int

    def sweep(self, is_active: NDArray, jobs: int) -> Sweep:
        """A sweep, in at most so many jobs, over the tiles whose rows are active."""
        chosen = is_active.ravel()[self.first_rows]
        count = max(int(chosen.sum()), 1)
        jobs = min(jobs, count)
        job_of = np.where(chosen, (chosen.cumsum() - 1) * jobs // count, -1)
        job = job_of[self.tile]
        needed = np.flatnonzero((job >= 0) & ((self.behind == _ALWAYS) | (job_of[self.behind] != job)))
        return Sweep(self.tasks.take(needed, axis=0), np.searchsorted(job[needed], np.arange(jobs + 1)), self.scratch)


def in_whole_tiles(is_active: NDArray) -> NDArray:
    """All the rows of each small tile that has an active one. The flags are in the shape of the outer axes."""
    cuts = _cuts(is_active.shape[-1], _FEWEST_ROWS_IF_SPARSE)
    return np.logical_or.reduceat(is_active, cuts[:-1], axis=-1).repeat(np.diff(cuts), axis=-1)


@lru_cache(maxsize=4)
def plan_sparse_tiles(layout: Layout, by_cells: bool) -> SparseTiles:
    """Each tile's tasks as if it were the first of a job."""
    tiler = _Tiler(layout, by_cells, _FEWEST_ROWS_IF_SPARSE)
    tasks: list[Row] = []
    tiles, behind, first_rows = [], [], []
    for number, ((first_row, end_row), index) in enumerate(tiler.tiles):
        for task, carried_along in tiler.tasks(first_row, end_row, index, number, done=0):
            tasks.append(task)
            tiles.append(number)
            behind.append(_ALWAYS if carried_along is None else number - tiler.between[carried_along])
        first_rows.append(tiler.first_row(first_row, index))
    return SparseTiles(_as_table(tasks), np.array(tiles), np.array(behind), np.array(first_rows), tiler.scratch)


@lru_cache(maxsize=128)
def plan_sweep(layout: Layout, by_cells: bool, jobs: int) -> Sweep:
    """A sweep in at most so many jobs. Without `by_cells`, the stage works out its own slopes."""
    tiler = _Tiler(layout, by_cells, max(_TILE_FLOATS // layout.padded_shape[-1], _FEWEST_ROWS))
    job_ends = np.linspace(0, len(tiler.tiles), min(jobs, len(tiler.tiles)) + 1).astype(int).tolist()

    tasks: list[Row] = []
    starts = [0]
    for first, end in pairwise(job_ends):
        for number in range(first, end):
            (first_row, end_row), index = tiler.tiles[number]
            tasks += [task for task, _ in tiler.tasks(first_row, end_row, index, number, done=number - first)]
        starts.append(len(tasks))
    return Sweep(_as_table(tasks), np.array(starts), tiler.scratch)


def _as_table(tasks: list[Row]) -> NDArray:
    width = max(*map(len, tasks), 1 + len(CellsTask._fields))
    return np.array([task + (0,) * (width - len(task)) for task in tasks])


def _cuts(rows: int, fewest: int) -> list[int]:
    """The rows at which a plane's tiles begin, and its end."""
    return np.linspace(0, rows, max(rows // fewest, 1) + 1).astype(int).tolist()


@dataclass
class _TileWork:
    """The tasks of one tile as they are gathered, and where its slopes will lie."""

    start: int
    length: int
    faces: list[FaceTask]
    cells: list[CellsTask]
    slopes: list[int]
    # The cells that are worked out only because the job has not been to the tile behind, and along which axis.
    fresh: dict[CellsTask, int]


class _Tiler:
    """Cuts a layout into tiles. Axes are counted in storage order, and `outer` are those beyond a plane of rows."""

    def __init__(self, layout: Layout, by_cells: bool, fewest_rows: int) -> None:
        self.layout = layout
        self.by_cells = by_cells
        self.outer = layout.shape[:-2]
        self.pitch = layout.padded_shape[-1]
        self.rows = math.prod(layout.shape[-2:-1])
        cuts = _cuts(self.rows, fewest_rows)
        self.tiles = list(product(pairwise(cuts), product(*map(range, self.outer))))
        # The scratch space is a series of slots, each for one tile's slopes on one side.
        self.slot = whole_vectors((math.ceil(self.rows / (len(cuts) - 1)) + 1) * self.pitch) + SLACK
        # For each outer axis, how many tiles lie between one and the next along it. Each of them carries two slots.
        self.between = [math.prod(self.outer[axis + 1 :]) for axis in range(len(self.outer))]
        self.carried = np.cumsum([2 * layout.ndim, *(2 * each for each in self.between)]).tolist()
        self.scratch = self.slot * self.carried[-1] if by_cells else 0

    def tasks(
        self, first: int, end: int, index: tuple[int, ...], number: int, done: int
    ) -> list[tuple[Row, int | None]]:
        """The tasks of the tile with a `number`: the rows from `first` to `end` of the plane at `index`.

        The same job has `done` so many tiles before. With each task comes the axis along which the tile behind would
        have spared it, or None.
        """
        layout = self.layout
        plane_start = sum(node * stride for node, stride in zip(index, layout.strides, strict=False))
        start = layout.origin + plane_start + first * self.pitch
        work = _TileWork(start, (end - first) * self.pitch, faces=[], cells=[], slopes=[], fresh={})
        for axis, node in enumerate(index):
            self._along_outer_axis(work, axis, node, number, fresh=not node or done < self.between[axis])
        self._within_plane(work, is_first=not first, is_last=end == self.rows)

        stage = StageTask(start, rows=end - first, first_row=self.first_row(first, index))
        row_index = (*index, first) if layout.ndim > 1 else ()
        tasks: list[tuple[Row, int | None]] = [((FACE, *face), None) for face in work.faces]
        tasks.append(((ENDS, *EndsTask(start, stage.rows)), None))
        if self.by_cells:
            tasks += [((CELLS, *cells), work.fresh.get(cells)) for cells in work.cells]
        tasks.append(((STAGE, *stage, *row_index, *work.slopes), None))
        return tasks

    def first_row(self, row: int, index: tuple[int, ...]) -> int:
        """The number, in the whole grid, of a row of the plane at `index`."""
        return sum(node * between for node, between in zip(index, self.between, strict=True)) * self.rows + row

    def _along_outer_axis(self, work: _TileWork, axis: int, node: int, number: int, fresh: bool) -> None:
        """The left slopes are carried over from the tile behind, unless the tile is `fresh` along this axis."""
        ghosts = self.layout.ghosts
        stride = self.layout.strides[axis]
        last = self.outer[axis] - 1
        if node < ghosts and fresh:
            work.faces.append(self._face(axis, work.start - node * stride, -1, work.length))
        if node > last - ghosts and (fresh or node == last - ghosts + 1):
            work.faces.append(self._face(axis, work.start + (last - node) * stride, 1, work.length))

        pair = self.carried[axis] + 2 * (number % self.between[axis])
        left = self.slot * (pair + node % 2)
        next_left = self.slot * (pair + 1 - node % 2)
        right = self.slot * 2 * axis
        furthest_read = work.start + ghosts * stride
        if fresh:
            work.cells.append(CellsTask(work.start - stride, stride, work.length, right, left, SOURCE, furthest_read))
        if fresh and node:
            work.fresh[work.cells[-1]] = axis
        read_next = furthest_read + self.layout.strides[len(self.outer) - 1]
        work.cells.append(CellsTask(work.start, stride, work.length, right, next_left, SOURCE, read_next))
        work.slopes += [left, right]

    def _within_plane(self, work: _TileWork, is_first: bool, is_last: bool) -> None:
        """Across the rows and along them, a tile works out all of its cells itself."""
        layout = self.layout
        across = self.layout.ndim - 2
        if across >= 0 and is_first:
            work.faces.append(self._face(across, work.start, -1, layout.shape[-1]))
        if across >= 0 and is_last:
            work.faces.append(self._face(across, work.start + work.length - self.pitch, 1, layout.shape[-1]))

        for axis in range(len(self.outer), layout.ndim):
            stride = layout.strides[axis]
            cells = CellsTask(
                start=work.start - stride,
                stride=stride,
                length=work.length + stride,
                near_ends=self.slot * 2 * axis,
                far_ends=self.slot * (2 * axis + 1),
                fetched_buffer=RESULT if axis == layout.ndim - 1 else BASE,
                fetched_place=work.start,
            )
            work.cells.append(cells)
            work.slopes += [cells.far_ends, cells.near_ends + stride]

    def _face(self, axis: int, edge: int, direction: int, length: int) -> FaceTask:
        outward = direction * self.layout.strides[axis]
        wraps = self.layout.order[axis] in self.layout.periodic
        opposite = edge - (self.layout.shape[axis] - 1) * outward if wraps else NO_OPPOSITE
        return FaceTask(edge, outward, opposite, length)
