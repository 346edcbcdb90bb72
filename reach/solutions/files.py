"""Saving and loading solutions."""

import os
from typing import Any

import numpy as np

from reach.dynamics.system import System
from reach.dynamics.tracing import Dynamics
from reach.errors import ReachError
from reach.solutions.archive import read_archive
from reach.solutions.solution import Solution


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Writes a solution to exactly `path`, atomically. The dynamics are not stored."""
    solution.save(path)


def load(path: str | os.PathLike[str], system: System | None = None, running_cost: Dynamics | None = None) -> Solution:
    """Reads a solution that `save` wrote.

    Controls and trajectories need the `system` that was solved, and its `running_cost` if it had one.
    """
    stored = read_archive(path)
    if system and ("running_cost" in stored["traits"]) != (running_cost is not None):
        raise ReachError(f"{path}: pass running_cost= if and only if the solve had one. It decides the control.")
    return restored(path, stored, system, running_cost)


def restored(path: Any, stored: dict[str, Any], system: System | None, running_cost: Dynamics | None) -> Solution:
    """A solution from the fields that a file held, once they are known to fit together."""
    grid = stored["grid"]
    times = stored["times"]
    history = stored["history"]
    if history.shape != (len(times), *grid.shape) or not (np.diff(np.abs(times)) > 0).all():
        raise ReachError(f"{path}: the values do not match the grid and the times. Write the file again.")
    if not np.isfinite(history).all():
        raise ReachError(f"{path}: some values are NaN or infinite. Solve again.")
    if system and system.ndim != grid.ndim:
        raise ReachError(
            f"{path} has {grid.ndim} axes and the system {system.ndim} states. Pass the one it was solved for."
        )
    return Solution(**stored, system=system, game=system.game_with(running_cost) if system else None)
