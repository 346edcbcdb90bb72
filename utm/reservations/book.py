"""The granted reservations, in a space-time hash that returns only the nearby ones.

A reservation is a polyline with a point for each second, and a radius. It is cut into chunks that end on multiples of
`SPAN` seconds, each filed under its time and the map cell of its centre.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, inlined, uncounted

SPAN = 16
_CELL_M = 400.0
_SLOTS = 1 << 20
# Columns of `Shelves.chunks`, and of `Shelves.boxes`, which starts with the lowest and highest x, y and z.
FIRST_POINT, SECONDS, START, OWNER, _CELL_X, _CELL_Y, _NEXT, _HIDDEN = range(8)
RADIUS = 6


class Shelves(NamedTuple):
    """`extent` is the furthest that any chunk, with its radius, reaches from its centre along an axis."""

    points: NDArray
    chunks: NDArray
    boxes: NDArray
    heads: NDArray
    found: NDArray
    extent: float


class Book:
    def __init__(self) -> None:
        self.shelves = Shelves(
            np.empty((0, 3)), np.empty((0, 8), np.int64), np.empty((0, 7)), np.full(_SLOTS, -1), np.empty(0, int), 0.0
        )
        self.owners: list[str] = []
        self._held: dict[str, slice] = {}
        self._points = self._chunks = 0

    def add(self, owner: str, start: int, points: NDArray, radius: float) -> None:
        """Replaces any reservation that the owner holds."""
        self.hide(owner)
        first = self._chunks
        # A second on the pad at either end keeps one vehicle from lifting off at the instant another touches down.
        points = np.vstack([points[0], points, points[-1]])
        shelves, chunks = self.shelves, self._chunks + len(points) // SPAN + 2
        shelves = shelves._replace(
            points=_with_room(shelves.points, self._points + len(points)),
            chunks=_with_room(shelves.chunks, chunks),
            boxes=_with_room(shelves.boxes, chunks),
            found=_with_room(shelves.found, chunks),
        )
        shelves.points[self._points : self._points + len(points)] = points
        self._chunks, extent = _file(
            shelves, self._chunks, self._points, len(points) - 1, start - 1, len(self.owners), radius
        )
        self._points += len(points)
        self.shelves = shelves._replace(extent=extent)
        self.owners.append(owner)
        self._held[owner] = slice(first, self._chunks)

    def hide(self, owner: str, hidden: bool = True) -> bool:
        """Takes an owner's reservation out of every search, or puts it back. Returns whether it was out."""
        flags = self.shelves.chunks[self._held.get(owner, slice(0)), _HIDDEN]
        before, flags[:] = bool(flags.any()), hidden
        return before

    def remove(self, owner: str) -> None:
        self.hide(owner)
        self._held.pop(owner, None)


def _with_room(array: NDArray, rows: int) -> NDArray:
    if rows <= len(array):
        return array
    return np.concatenate([array, np.empty((rows, *array.shape[1:]), array.dtype)])


@inlined
def _slot(cell_x: int, cell_y: int, span: int) -> int:
    return (cell_x * 73856093 ^ cell_y * 19349663 ^ span * 83492791) & (_SLOTS - 1)


@uncounted
def bound(points: NDArray, box: NDArray) -> None:
    """Writes the points' lowest and highest x, y and z into `box`."""
    for axis in range(3):
        box[axis], box[3 + axis] = np.inf, -np.inf
        for k in range(len(points)):
            box[axis], box[3 + axis] = min(box[axis], points[k, axis]), max(box[3 + axis], points[k, axis])


@compiled
def _file(
    shelves: Shelves, chunk: int, first: int, seconds: int, start: int, owner: int, radius: float
) -> tuple[int, float]:
    extent = shelves.extent
    while seconds:
        taken = min(seconds, SPAN - start % SPAN)
        box, row = shelves.boxes[chunk], shelves.chunks[chunk]
        bound(shelves.points[first : first + taken + 1], box)
        box[RADIUS] = radius
        extent = max(extent, max(box[3] - box[0], box[4] - box[1]) / 2 + radius)
        cell_x, cell_y = int((box[0] + box[3]) / 2 // _CELL_M), int((box[1] + box[4]) / 2 // _CELL_M)
        slot = _slot(cell_x, cell_y, start // SPAN)
        row[FIRST_POINT], row[SECONDS], row[START], row[OWNER] = first, taken, start, owner
        row[_CELL_X], row[_CELL_Y], row[_NEXT], row[_HIDDEN] = cell_x, cell_y, shelves.heads[slot], 0
        shelves.heads[slot] = chunk
        chunk, first, start, seconds = chunk + 1, first + taken, start + taken, seconds - taken
    return chunk, extent


@compiled
def near(shelves: Shelves, box: NDArray, horizontal: float, vertical: float, first: int, last: int) -> NDArray:
    """The chunks whose tubes may come within the distances of `box` in the seconds from `first` to `last`.

    The answer is overwritten by the next call.
    """
    count, reach = 0, horizontal + shelves.extent
    for span in range(first // SPAN, last // SPAN + 1):
        for cell_x in range(int((box[0] - reach) // _CELL_M), int((box[3] + reach) // _CELL_M) + 1):
            for cell_y in range(int((box[1] - reach) // _CELL_M), int((box[4] + reach) // _CELL_M) + 1):
                chunk = shelves.heads[_slot(cell_x, cell_y, span)]
                while chunk >= 0:
                    row, other = shelves.chunks[chunk], shelves.boxes[chunk]
                    gap = max(other[0] - box[3], box[0] - other[3], other[1] - box[4], box[1] - other[4])
                    filed_here = row[_CELL_X] == cell_x and row[_CELL_Y] == cell_y and row[START] // SPAN == span
                    level = max(other[2] - box[5], box[2] - other[5]) < vertical
                    if filed_here and not row[_HIDDEN] and level and gap <= horizontal + other[RADIUS]:
                        shelves.found[count] = chunk
                        count += 1
                    chunk = row[_NEXT]
    return shelves.found[:count]
