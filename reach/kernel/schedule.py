"""A run of time steps, spelled out stage by stage so that a back end only has to execute it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reach.kernel.schemes import Scheme

# Columns of `Schedule.slots`: three buffers, the rows of the tables and masks, and the slice to record. -1 is none.
SOURCE, BASE, RESULT, TABLES, TARGET, OBSTACLE, RECORD = range(7)
NEUTRAL = np.float32(3e38)


@dataclass(frozen=True)
class Schedule:
    """Tables have a row per stage and masks a row per step, or else one row that serves throughout."""

    slots: NDArray
    scalars: NDArray
    tables: NDArray
    targets: NDArray
    obstacles: NDArray


def buffer_count(scheme: Scheme) -> int:
    return 2 if len(scheme.stages) < 3 else 3


def build_schedule(
    scheme: Scheme,
    current: int,
    steps: NDArray,
    records: NDArray,
    freeze: bool,
    tables: NDArray,
    targets: NDArray,
    obstacles: NDArray,
) -> Schedule:
    """`current` is the buffer that holds the values. With `freeze`, no value rises: the rate is `min(0, H)`."""
    count, stages = len(steps), len(scheme.stages)
    number = np.arange(count)
    slots = np.full((count, stages, 7), -1, np.int64)
    if stages == 1:
        slots[:, 0, SOURCE] = slots[:, 0, BASE] = (current + number) % 2
        slots[:, 0, RESULT] = (current + number + 1) % 2
    else:
        # The last stage may overwrite the base, which is read only at the node being written.
        between = [1 + stage % 2 for stage in range(stages - 1)]
        slots[..., SOURCE], slots[..., BASE], slots[..., RESULT] = (0, *between), 0, (*between, 0)
        # A stage that keeps none of the base need not fetch it.
        unblended = [stage for stage, (keep, _) in enumerate(scheme.stages) if not keep]
        slots[:, unblended, BASE] = slots[:, unblended, SOURCE]
    slots[..., TABLES] = np.arange(count * stages).reshape(count, stages) if len(tables) > 1 else 0
    slots[:, -1, TARGET] = np.minimum(number, len(targets) - 1)
    slots[:, -1, OBSTACLE] = np.minimum(number, len(obstacles) - 1)
    if scheme.stride > 1:  # a long step could carry the set over a thin obstacle
        slots[..., OBSTACLE] = slots[:, -1:, OBSTACLE]
    slots[:, -1, RECORD] = records
    scalars = np.empty((count, stages, 3), np.float32)
    scalars[..., 0] = steps[:, None] / scheme.stride
    scalars[..., 1] = [keep for keep, _ in scheme.stages]
    scalars[..., 2] = 0 if freeze else NEUTRAL
    return Schedule(slots.reshape(-1, 7), scalars.reshape(-1, 3), tables, targets, obstacles)
