"""The granted reservations, in a space-time hash that returns only the nearby ones.

A reservation is a polyline with a point for each second, and a radius. It is cut into chunks that end on multiples of
`SPAN` seconds, each filed under its time and the map cell of its centre.

The index also logs each query. So a plan that was worked out on a copy of it can be told to be still valid: it is, if
none of its queries would find anything that has been added since.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, inlined, uncounted
from utm.model.geometry import X, Y, Z

SPAN = 16
_CELL_M = 400.0
# Cells and spans wrap round after so many. Neighbours stay neighbours in memory, which a scattering hash would spoil.
_CELLS = 32
_SPANS = 4096
_MOST_QUERIES = 20_000


class Box(NamedTuple):
    """The least box that holds some points."""

    west: float
    south: float
    bottom: float
    east: float
    north: float
    top: float


class Gap(NamedTuple):
    """Two things are too close when they are nearer than both of these at once."""

    horizontal: float
    vertical: float


_CHUNK = np.dtype(
    [
        ("first_point", np.int64),
        ("seconds", np.int64),
        ("start", np.int64),
        ("owner", np.int64),  # a place in `ReservationIndex.owners`
        ("cell_x", np.int64),
        ("cell_y", np.int64),
        ("next", np.int64),  # the chunk that was filed in the same slot before it, or -1
        ("hidden", np.int64),
    ],
    align=True,
)
_TUBE = np.dtype([(name, np.float64) for name in (*Box._fields, "radius", "vertical_radius")], align=True)
_QUERY = np.dtype(
    [*((name, np.float64) for name in (*Box._fields, *Gap._fields)), ("first", np.int64), ("last", np.int64)],
    align=True,
)


class IndexArrays(NamedTuple):
    """The index, as compiled code takes it."""

    points: NDArray
    chunks: NDArray
    tubes: NDArray  # each chunk's size, and its box, whose bottom and top take in its vertical radius
    heads: NDArray  # each slot's newest chunk, plus 1
    found: NDArray  # room for the answer of `near`
    extent: float  # the furthest that any chunk, with its radius, reaches from its centre along an axis
    queries: NDArray  # the log, as far as it has room
    query_count: NDArray  # one number, in an array so that compiled code can change it


class ReservationIndex:
    """Reservations by their owners' names. `arrays` is what `near` searches."""

    def __init__(self) -> None:
        self._clear()

    def _clear(self) -> None:
        self.arrays = IndexArrays(
            points=np.empty((0, 3)),
            chunks=np.empty(0, _CHUNK),
            tubes=np.empty(0, _TUBE),
            heads=np.zeros(_SPANS * _CELLS**2, np.int32),
            found=np.empty(0, int),
            extent=0.0,
            queries=np.empty(_MOST_QUERIES, _QUERY),
            query_count=np.zeros(1, np.int64),
        )
        self.owners: list[str] = []
        self._chunks_of: dict[str, slice] = {}
        self._point_count = 0
        self._chunk_count = 0

    def add(self, owner: str, start: int, points: NDArray, radius: float, vertical_radius: float = 0.0) -> None:
        """Reserves a tube round a point for each second from `start`, in place of any that the owner holds."""
        self.hide(owner)
        # A second on the pad at either end keeps one vehicle from lifting off at the instant another touches down.
        points = np.concatenate([points[:1], points, points[-1:]])
        first_point = self._point_count
        first_chunk = self._chunk_count
        self._point_count += len(points)
        most_chunks = first_chunk + len(points) // SPAN + 2
        arrays = self.arrays._replace(
            points=_with_room(self.arrays.points, self._point_count),
            chunks=_with_room(self.arrays.chunks, most_chunks),
            tubes=_with_room(self.arrays.tubes, most_chunks),
            found=_with_room(self.arrays.found, most_chunks),
        )
        arrays.points[first_point : self._point_count] = points
        rows = first_point, self._point_count - 1
        size = Gap(float(radius), float(vertical_radius))
        self._chunk_count, extent = _file(arrays, first_chunk, rows, start - 1, len(self.owners), size)
        self.arrays = arrays._replace(extent=extent)
        self.owners.append(owner)
        self._chunks_of[owner] = slice(first_chunk, self._chunk_count)

    def hide(self, owner: str, hidden: bool = True) -> bool:
        """Takes an owner's reservation out of every search, or puts it back. Returns whether it was out."""
        flags = self.arrays.chunks["hidden"][self._chunks_of.get(owner, slice(0))]
        was_hidden = bool(flags.any())
        flags[:] = hidden
        return was_hidden

    def remove(self, owner: str) -> None:
        """Ends an owner's reservation, if it holds one."""
        self.hide(owner)
        self._chunks_of.pop(owner, None)

    def expire(self, now: float) -> None:
        """Drops what was removed or ended before `now`, once that is half of the index. The rest keeps its order."""
        old, owners = self.arrays, self.owners
        chunks = old.chunks[: self._chunk_count]
        if 2 * np.count_nonzero((chunks["start"] + SPAN < now) | chunks["hidden"]) <= len(chunks):
            return
        held = sorted(self._chunks_of.values(), key=lambda rows: rows.start)
        self._clear()
        for rows in held:
            first = chunks[rows.start]
            seconds = chunks["seconds"][rows].sum()
            if first["start"] + seconds + 1 >= now:
                without_padding = old.points[first["first_point"] + 1 : first["first_point"] + seconds]
                tube = old.tubes[rows.start]
                start = int(first["start"]) + 1
                self.add(owners[first["owner"]], start, without_padding, tube["radius"], tube["vertical_radius"])

    @property
    def revision(self) -> int:
        """A number that grows with every reservation that is added."""
        return self._chunk_count

    def take_queries(self) -> NDArray | None:
        """The queries since this was last asked, or None if there were too many to log."""
        (count,) = self.arrays.query_count
        self.arrays.query_count[:] = 0
        return self.arrays.queries[:count].copy() if count <= _MOST_QUERIES else None

    def changed_since(self, revision: int, queries: NDArray | None) -> bool:
        """Whether those queries could find a reservation that was added after `revision`."""
        if revision >= self.revision:
            return False
        return queries is None or _would_find(self.arrays, queries, revision, self.revision)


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
def box_around(points: NDArray) -> Box:
    """The least box that holds some points (x, y, z)."""
    west = south = bottom = np.inf
    east = north = top = -np.inf
    for k in range(len(points)):
        west = min(west, points[k, X])
        east = max(east, points[k, X])
        south = min(south, points[k, Y])
        north = max(north, points[k, Y])
        bottom = min(bottom, points[k, Z])
        top = max(top, points[k, Z])
    return Box(west, south, bottom, east, north, top)


@uncounted
def _write_box(record: Any, box: Box) -> None:
    record.west, record.south, record.bottom, record.east, record.north, record.top = box


@compiled
def _file(
    index: IndexArrays, number: int, rows: tuple[int, int], start: int, owner: int, size: Gap
) -> tuple[int, float]:
    """Files the points from one row to another as chunks, from `number` on. Returns the new count and extent."""
    first, last = rows
    extent = index.extent
    while first < last:
        seconds = min(last - first, SPAN - start % SPAN)
        box = box_around(index.points[first : first + seconds + 1])
        tube = index.tubes[number]
        _write_box(tube, box)
        tube.radius, tube.vertical_radius = size
        tube.bottom -= size.vertical
        tube.top += size.vertical
        extent = max(extent, max(box.east - box.west, box.north - box.south) / 2 + size.horizontal)

        chunk = index.chunks[number]
        chunk.first_point = first
        chunk.seconds = seconds
        chunk.start = start
        chunk.owner = owner
        chunk.cell_x = int((box.west + box.east) / 2 // _CELL_M)
        chunk.cell_y = int((box.south + box.north) / 2 // _CELL_M)
        chunk.hidden = False
        slot = _slot(chunk.cell_x, chunk.cell_y, start // SPAN)
        chunk.next = index.heads[slot] - 1
        index.heads[slot] = number + 1

        number += 1
        first += seconds
        start += seconds
    return number, extent


@uncounted
def _is_near(tube: Any, box: Any, gap: Any) -> bool:
    across_x = max(tube.west - box.east, box.west - tube.east)
    across_y = max(tube.south - box.north, box.south - tube.north)
    across_z = max(tube.bottom - box.top, box.bottom - tube.top)
    return across_z < gap.vertical and max(across_x, across_y) <= gap.horizontal + tube.radius


@uncounted
def _log(index: IndexArrays, box: Box, gap: Gap, first: int, last: int) -> None:
    count = index.query_count[0]
    index.query_count[0] = count + 1
    if count < len(index.queries):
        query = index.queries[count]
        _write_box(query, box)
        query.horizontal, query.vertical = gap
        query.first = first
        query.last = last


@compiled
def near(index: IndexArrays, box: Box, gap: Gap, first: int, last: int) -> NDArray:
    """The numbers of the chunks whose tubes may come within `gap` of a box, in the seconds from `first` to `last`.

    The answer is overwritten by the next call.
    """
    _log(index, box, gap, first, last)
    chunks = index.chunks
    tubes = index.tubes
    found = index.found
    reach = gap.horizontal + index.extent
    count = 0
    for span in range(first // SPAN, last // SPAN + 1):
        for cell_x in range(int((box.west - reach) // _CELL_M), int((box.east + reach) // _CELL_M) + 1):
            for cell_y in range(int((box.south - reach) // _CELL_M), int((box.north + reach) // _CELL_M) + 1):
                number = index.heads[_slot(cell_x, cell_y, span)] - 1
                while number >= 0:
                    chunk = chunks[number]
                    filed_here = chunk.cell_x == cell_x and chunk.cell_y == cell_y and chunk.start // SPAN == span
                    if filed_here and not chunk.hidden and _is_near(tubes[number], box, gap):
                        found[count] = number
                        count += 1
                    number = chunk.next
    return found[:count]


@uncounted
def _would_find(index: IndexArrays, queries: NDArray, first: int, end: int) -> bool:
    """Whether any of the queries would find one of the chunks from `first` to `end`."""
    for query in queries:
        for number in range(first, end):
            in_time = query.first // SPAN <= index.chunks[number].start // SPAN <= query.last // SPAN
            if in_time and _is_near(index.tubes[number], query, query):
                return True
    return False
