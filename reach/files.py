"""Solutions on disk: NumPy archives that hold numbers and labels only, so that opening one runs no code."""

import json
import os
import zipfile
from dataclasses import asdict
from typing import Any

import numpy as np

from reach.errors import ReachError
from reach.grid import Grid
from reach.solution import Solution
from reach.storage import replacing
from reach.system import System
from reach.tracing import Dynamics

FORMAT_VERSION = 1
_LABELS = ("aim", "kind", "direction", "accuracy", "backend", "reason", "steps", "traits")


def save(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Writes to exactly `path`, atomically. The dynamics are not stored."""
    header = {label: getattr(solution, label) for label in _LABELS}
    header |= {"format_version": FORMAT_VERSION, "grid": asdict(solution.grid)}
    arrays: dict[str, Any] = {"times": solution.times, "history": solution.history}
    if solution.time_to_reach is not None:
        arrays["time_to_reach"] = solution.time_to_reach
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, header=json.dumps(header), **arrays)


def load(path: str | os.PathLike[str], system: System | None = None, running_cost: Dynamics | None = None) -> Solution:
    """Controls and trajectories need the `system` that was solved, and its running cost if it had one."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:  # noqa: PTH123
            header = json.loads(str(archive["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise ReachError(
                    f"{path} has format version {header['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade reach-utm."
                )
            stored = {label: header[label] for label in _LABELS} | {"traits": tuple(header["traits"])}
            stored |= {name: archive[name] for name in ("times", "history")}
            stored |= {"grid": Grid(**header["grid"]), "time_to_reach": archive.get("time_to_reach")}
    except ReachError:
        raise
    except OSError as error:
        raise ReachError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise ReachError(
            f"{path} is damaged, or was not written by reach.save. For a MATLAB file, use reach.load_mat."
        ) from error
    if system and ("running_cost" in stored["traits"]) != (running_cost is not None):
        raise ReachError(f"{path}: pass running_cost= if and only if the solve had one. It decides the control.")
    return restored(path, stored, system, running_cost)


def restored(path: Any, stored: dict[str, Any], system: System | None, running_cost: Dynamics | None) -> Solution:
    """A solution from the fields that a file held, once they are known to fit together."""
    grid, times, history = stored["grid"], stored["times"], stored["history"]
    if history.shape != (len(times), *grid.shape) or not (np.diff(np.abs(times)) > 0).all():
        raise ReachError(f"{path}: the values do not match the grid and the times. Write the file again.")
    if not np.isfinite(history).all():
        raise ReachError(f"{path}: some values are NaN or infinite. Solve again.")
    if system and system.ndim != grid.ndim:
        raise ReachError(
            f"{path} has {grid.ndim} axes and the system {system.ndim} states. Pass the one it was solved for."
        )
    return Solution(**stored, system=system, game=system.game_with(running_cost) if system else None)
