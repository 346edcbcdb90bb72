"""Takes the rows of tracks as they are flown. Beyond a few, they go to temporary files and not to memory."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from reach.compiled import uncounted

_BYTES_IN_MEMORY, _ROWS_AT_ONCE = 16 << 20, 1 << 18
_ROW_BYTES = 6 * 8


def _spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)


@dataclass
class Recorder:
    """Also notes who did not land, and when and for whom avoidance took a flight off its plan."""

    aborted: set[str] = field(default_factory=set)
    released: dict[str, float] = field(default_factory=dict)
    causes: dict[str, str] = field(default_factory=dict)
    file: IO[bytes] = field(default_factory=_spool)

    def add(self, rows: NDArray) -> None:
        """Rows of `(t, x, y, z, mode, the flight's number)`. Each flight's come in order of time."""
        self.file.write(rows.tobytes())

    def by_flight(self, flights: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        """The offsets, times, points and modes of `Tracks`."""
        counts = np.zeros(flights + 1, np.int64)
        for rows in self._blocks():
            counts += np.bincount(rows[:, 5].astype(np.int64) + 1, minlength=flights + 1)
        offsets = np.cumsum(counts)
        times, points, modes = _room((offsets[-1],), float), _room((offsets[-1], 3), float), _room((offsets[-1],), "i1")
        places = offsets.copy()
        for rows in self._blocks():
            _deal(rows, places, times, points, modes)
        return offsets, times, points, modes

    def _blocks(self) -> Iterator[NDArray]:
        self.file.seek(0)
        while block := self.file.read(_ROWS_AT_ONCE * _ROW_BYTES):
            yield np.frombuffer(block).reshape(-1, 6)


def _room(shape: tuple[int, ...], dtype: Any) -> NDArray:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size <= _BYTES_IN_MEMORY:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        # Written out now, a full disk is an error. Met through the mapping, it would kill the process.
        for start in range(0, size, _BYTES_IN_MEMORY):
            file.write(bytes(min(size - start, _BYTES_IN_MEMORY)))
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r+", shape=shape))


@uncounted
def _deal(rows: NDArray, places: NDArray, times: NDArray, points: NDArray, modes: NDArray) -> None:
    for row in rows:
        place = places[int(row[5])]
        places[int(row[5])] += 1
        times[place], modes[place] = row[0], row[4]
        points[place, 0], points[place, 1], points[place, 2] = row[1], row[2], row[3]
