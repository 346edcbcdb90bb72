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
# Cells and spans wrap round after so many. Neighbours stay neighbours in memory, which a scattering hash would spoil.
_CELLS, _SPANS, _MOST_LOOKS = 32, 4096, 20_000
# Columns of `Shelves.chunks`, and of `Shelves.boxes`, which starts with the lowest and highest x, y and z.
FIRST_POINT, SECONDS, START, OWNER, _CELL_X, _CELL_Y, _NEXT, _HIDDEN = range(8)
RADIUS = 6


class Shelves(NamedTuple):
    """`extent` is the furthest that any chunk, with its radius, reaches from its centre along an axis.

    `looks` has the arguments of each call of `near`, as far as it has room, and `looked` counts them.
    """

    points: NDArray
    chunks: NDArray
    boxes: NDArray
    heads: NDArray
    found: NDArray
    extent: float
    looks: NDArray
    looked: NDArray


class Book:
    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        heads = np.zeros(_SPANS * _CELLS**2, np.int32)  # each slot's newest chunk, plus 1
        self.shelves = Shelves(
            *(np.empty((0, 3)), np.empty((0, 8), np.int64), np.empty((0, 7)), heads, np.empty(0, int)),
            *(0.0, np.empty((_MOST_LOOKS, 10)), np.zeros(1, np.int64)),
        )
        self.owners: list[str] = []
        self._held: dict[str, slice] = {}
        self._points = self._chunks = 0

    def add(self, owner: str, start: int, points: NDArray, radius: float) -> None:
        """Replaces any reservation that the owner holds."""
        self.hide(owner)
        first = self._chunks
        # A second on the pad at either end keeps one vehicle from lifting off at the instant another touches down.
        points = np.concatenate([points[:1], points, points[-1:]])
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

    def expire(self, now: float) -> None:
        """Drops what was removed or ended before `now`, once that is half of the book. The rest keeps its order."""
        old, owners = self.shelves, self.owners
        chunks = old.chunks[: self._chunks]
        if 2 * np.count_nonzero((chunks[:, START] + SPAN < now) | chunks[:, _HIDDEN]) <= len(chunks):
            return
        held = sorted(self._held.values(), key=lambda rows: rows.start)
        self._clear()
        for rows in held:
            first, seconds = chunks[rows.start], chunks[rows, SECONDS].sum()
            if first[START] + seconds + 1 >= now:
                points = old.points[first[FIRST_POINT] + 1 : first[FIRST_POINT] + seconds]
                self.add(owners[first[OWNER]], int(first[START]) + 1, points, old.boxes[rows.start, RADIUS])

    @property
    def edition(self) -> int:
        """It grows with every reservation that is added."""
        return self._chunks

    def take_looks(self) -> NDArray | None:
        """What was searched since this was last asked, or None if that was too much to note."""
        count, self.shelves.looked[0] = self.shelves.looked[0], 0
        return self.shelves.looks[:count].copy() if count <= _MOST_LOOKS else None

    def changed_since(self, edition: int, looks: NDArray | None) -> bool:
        """Whether those searches could find a reservation that was added after `edition`."""
        return edition < self.edition and (looks is None or _would_find(self.shelves, looks, edition, self.edition))


def _with_room(array: NDArray, rows: int) -> NDArray:
    if rows <= len(array):
        return array
    larger = np.empty((2 * rows, *array.shape[1:]), array.dtype)  # the spare half takes no memory until it is used
    larger[: len(array)] = array
    return larger


@inlined
def _slot(cell_x: int, cell_y: int, span: int) -> int:
    return (span % _SPANS * _CELLS + cell_x % _CELLS) * _CELLS + cell_y % _CELLS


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
        row[_CELL_X], row[_CELL_Y], row[_NEXT], row[_HIDDEN] = cell_x, cell_y, shelves.heads[slot] - 1, 0
        shelves.heads[slot] = chunk + 1
        chunk, first, start, seconds = chunk + 1, first + taken, start + taken, seconds - taken
    return chunk, extent


@uncounted
def _is_near(boxes: NDArray, chunk: int, box: NDArray, horizontal: float, vertical: float) -> bool:
    east = max(boxes[chunk, 0] - box[3], box[0] - boxes[chunk, 3])
    north = max(boxes[chunk, 1] - box[4], box[1] - boxes[chunk, 4])
    level = max(boxes[chunk, 2] - box[5], box[2] - boxes[chunk, 5]) < vertical
    return level and max(east, north) <= horizontal + boxes[chunk, RADIUS]


@compiled
def near(shelves: Shelves, box: NDArray, horizontal: float, vertical: float, first: int, last: int) -> NDArray:
    """The chunks whose tubes may come within the distances of `box` in the seconds from `first` to `last`.

    The answer is overwritten by the next call.
    """
    if shelves.looked[0] < len(shelves.looks):
        look = shelves.looks[shelves.looked[0]]
        for side in range(6):
            look[side] = box[side]
        look[6], look[7], look[8], look[9] = horizontal, vertical, first, last
    shelves.looked[0] += 1
    count, reach = 0, horizontal + shelves.extent
    chunks, boxes, found = shelves.chunks, shelves.boxes, shelves.found
    for span in range(first // SPAN, last // SPAN + 1):
        for cell_x in range(int((box[0] - reach) // _CELL_M), int((box[3] + reach) // _CELL_M) + 1):
            for cell_y in range(int((box[1] - reach) // _CELL_M), int((box[4] + reach) // _CELL_M) + 1):
                chunk = shelves.heads[_slot(cell_x, cell_y, span)] - 1
                while chunk >= 0:
                    filed_here = chunks[chunk, _CELL_X] == cell_x and chunks[chunk, _CELL_Y] == cell_y
                    shown = chunks[chunk, START] // SPAN == span and not chunks[chunk, _HIDDEN]
                    if filed_here and shown and _is_near(boxes, chunk, box, horizontal, vertical):
                        found[count] = chunk
                        count += 1
                    chunk = chunks[chunk, _NEXT]
    return found[:count]


@uncounted
def _would_find(shelves: Shelves, looks: NDArray, first: int, end: int) -> bool:
    for look in looks:
        for chunk in range(first, end):
            in_time = int(look[8]) // SPAN <= shelves.chunks[chunk, START] // SPAN <= int(look[9]) // SPAN
            if in_time and _is_near(shelves.boxes, chunk, look, look[6], look[7]):
                return True
    return False
