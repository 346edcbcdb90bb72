"""Takes the samples of tracks as they are flown. Beyond a few, they go to temporary files and not to memory."""

import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import uncounted
from utm.control.limits import STEPS_PER_SECOND
from utm.model import TRACK_TOLERANCE_M
from utm.model.geometry import X, Y, Z
from utm.model.platoons import Absence

# `flight` is the flight's place among those accepted.
SAMPLE = np.dtype([("t", float), ("x", float), ("y", float), ("z", float), ("mode", np.int32), ("flight", np.int32)])
_BYTES_IN_MEMORY = 16 << 20
_ROWS_AT_ONCE = 1 << 18


class Columns(NamedTuple):
    """The samples of all flights, end to end, as `Tracks` holds them."""

    offsets: NDArray
    times: NDArray
    points: NDArray
    modes: NDArray


def _spool() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)


@dataclass
class Recorder:
    """The samples so far, and the notes on flights that `Tracks` has."""

    aborted: set[str] = field(default_factory=set)
    released: dict[str, float] = field(default_factory=dict)
    causes: dict[str, str] = field(default_factory=dict)
    grounded: dict[str, str] = field(default_factory=dict)
    interventions: int = 0
    failed: dict[str, int] = field(default_factory=dict)
    absences: list[Absence] = field(default_factory=list)
    file: IO[bytes] = field(default_factory=_spool)

    def add(self, samples: NDArray) -> None:
        """Takes an array of `SAMPLE`. Each flight's must come in order of time."""
        self.file.write(samples.tobytes())

    def by_flight(self, flights: int) -> Columns:
        """The samples of so many flights, sorted by flight."""
        counts = np.zeros(flights + 1, np.int64)
        for samples in self._blocks():
            counts += np.bincount(samples["flight"] + 1, minlength=flights + 1)
        offsets = np.cumsum(counts)
        total = offsets[-1]
        columns = Columns(offsets, _allocate((total,), float), _allocate((total, 3), float), _allocate((total,), "i1"))
        next_rows = offsets.copy()
        for samples in self._blocks():
            _distribute(samples, next_rows, columns)
        return columns

    def _blocks(self) -> Iterator[NDArray]:
        self.file.seek(0)
        while block := self.file.read(_ROWS_AT_ONCE * SAMPLE.itemsize):
            yield np.frombuffer(block, SAMPLE)


def _allocate(shape: tuple[int, ...], dtype: Any) -> NDArray:
    """An array in memory or, if it is large, in a temporary file."""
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
def _distribute(samples: NDArray, next_rows: NDArray, columns: Columns) -> None:
    for sample in samples:
        row = next_rows[sample.flight]
        next_rows[sample.flight] += 1
        columns.times[row] = sample.t
        columns.points[row, X] = sample.x
        columns.points[row, Y] = sample.y
        columns.points[row, Z] = sample.z
        columns.modes[row] = sample.mode


@uncounted
def write_sample(sample: Any, t: float, point: NDArray, mode: int) -> None:
    """Fills in all of a sample but its flight."""
    sample.t = t
    sample.x = point[X]
    sample.y = point[Y]
    sample.z = point[Z]
    sample.mode = mode


@uncounted
def record_second(flown: NDArray, second: int, mode: int, samples: NDArray, count: int) -> int:
    """Appends to the first `count` samples, and returns their new count.

    It takes as few of one second's positions as keep the straight lines between them within the track tolerance.
    """
    first = 0
    while first < STEPS_PER_SECOND:
        write_sample(samples[count], second + first / STEPS_PER_SECOND, flown[first], mode)
        count += 1
        last = STEPS_PER_SECOND
        while True:
            split = _furthest_from_line(flown, first, last)
            if split == last:
                break
            last = split
        first = last
    return count


@uncounted
def _furthest_from_line(flown: NDArray, first: int, last: int) -> int:
    """The step between two that the straight line misses by the most, or `last` if it is near enough to all."""
    # Within a step the path bends by up to accel dt^2 / 8, which the last fifth of the tolerance covers.
    worst_square = (0.8 * TRACK_TOLERANCE_M) ** 2
    furthest = last
    for step in range(first + 1, last):
        share = (step - first) / (last - first)
        miss_x = flown[first, X] + share * (flown[last, X] - flown[first, X]) - flown[step, X]
        miss_y = flown[first, Y] + share * (flown[last, Y] - flown[first, Y]) - flown[step, Y]
        miss_z = flown[first, Z] + share * (flown[last, Z] - flown[first, Z]) - flown[step, Z]
        square = max(miss_x**2 + miss_y**2, miss_z**2)
        if square > worst_square:
            worst_square = square
            furthest = step
    return furthest
