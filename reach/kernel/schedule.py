"""A run of time steps, spelled out stage by stage so that a back end only has to execute it."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.kernel.schemes import Scheme

# Columns of `Schedule.slots`: three buffers, the rows of the tables and masks, and the slice of history to record.
SOURCE, BASE, RESULT, TABLES, TARGET, OBSTACLE, RECORD = _SLOT_COLUMNS = range(7)
NONE = -1
# Columns of `Schedule.scalars`: the Euler step's length, the share of the base to keep, and the cap on the rate.
_STEP, _KEEP, _CAP = _SCALAR_COLUMNS = range(3)
# As a cap or a mask, so large a number changes nothing.
NEUTRAL = np.float32(3e38)


class StageData(NamedTuple):
    """The arrays that stages read, on the back end's own device.

    The tables have a row for each stage, and the masks a row for each step. Or else one row serves throughout. A mask
    that is absent has no row.
    """

    tables: Any
    targets: Any
    obstacles: Any


@dataclass(frozen=True)
class Schedule:
    """A row of `slots` and of `scalars` for each stage of each step, and the `data` that the slots point into."""

    slots: NDArray
    scalars: NDArray
    data: StageData


def buffer_count(scheme: Scheme) -> int:
    """How many arrays of values the scheme works in."""
    return 2 if len(scheme.stages) < 3 else 3


def build_schedule(
    scheme: Scheme, steps: NDArray, data: StageData, *, current: int, records: NDArray, freeze: bool
) -> Schedule:
    """The schedule for time steps of the given lengths.

    Args:
        current: The buffer that holds the values at the start.
        records: For each step, the slice of history that gets its result, or `NONE`.
        freeze: Whether no value may rise, so that the rate is `min(0, H)`.
    """
    count, stages = len(steps), len(scheme.stages)
    number = np.arange(count)
    slots = np.full((count, stages, len(_SLOT_COLUMNS)), NONE, np.int64)
    _assign_buffers(slots, scheme, current)
    slots[..., TABLES] = np.arange(count * stages).reshape(count, stages) if len(data.tables) > 1 else 0
    slots[:, -1, TARGET] = np.minimum(number, len(data.targets) - 1)
    slots[:, -1, OBSTACLE] = np.minimum(number, len(data.obstacles) - 1)
    if scheme.stride > 1:  # a long step could carry the set over a thin obstacle
        slots[..., OBSTACLE] = slots[:, -1:, OBSTACLE]
    slots[:, -1, RECORD] = records

    scalars = np.empty((count, stages, len(_SCALAR_COLUMNS)), data.tables.dtype)
    scalars[..., _STEP] = steps[:, None] / scheme.stride
    scalars[..., _KEEP] = [stage.keep for stage in scheme.stages]
    scalars[..., _CAP] = 0 if freeze else NEUTRAL
    return Schedule(slots.reshape(count * stages, -1), scalars.reshape(count * stages, -1), data)


def _assign_buffers(slots: NDArray, scheme: Scheme, current: int) -> None:
    """Fills in which buffers each stage reads and writes."""
    count, stages, _ = slots.shape
    if stages == 1:
        reading = (current + np.arange(count)) % 2
        slots[:, 0, SOURCE] = slots[:, 0, BASE] = reading
        slots[:, 0, RESULT] = 1 - reading
        return
    # The last stage may overwrite the base, which is read only at the node being written.
    between = [1 + stage % 2 for stage in range(stages - 1)]
    slots[..., SOURCE] = 0, *between
    slots[..., BASE] = 0
    slots[..., RESULT] = *between, 0
    # A stage that keeps none of the base need not fetch it.
    unblended = [number for number, stage in enumerate(scheme.stages) if not stage.keep]
    slots[:, unblended, BASE] = slots[:, unblended, SOURCE]
