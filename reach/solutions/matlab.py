"""Exchange with ToolboxLS and helperOC through `.mat` files."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from reach.dynamics.system import System
from reach.errors import ReachError, require_choice
from reach.grid import Grid
from reach.runtime.storage import replacing
from reach.solutions.files import restored
from reach.solutions.solution import Solution


def save_mat(solution: Solution, path: str | os.PathLike[str]) -> None:
    """Writes a MATLAB file as helperOC lays it out: `data` (time last), `tau` (time solved so far), `g` and `pdDims`.

    A file cannot carry ToolboxLS's boundary functions. To solve on in MATLAB, set `g.bdry{k} = @addGhostPeriodic`
    for `k` in `pdDims`, `@addGhostExtrapolate` for the others, and call `processGrid(g)`.
    """
    from scipy.io import savemat

    grid = solution.grid
    axes = np.empty(grid.ndim, object)
    meshes = np.empty(grid.ndim, object)
    for axis, mesh in enumerate(np.broadcast_arrays(*grid.coordinates)):
        axes[axis] = grid.axes[axis]
        meshes[axis] = mesh
    g = {"dim": float(grid.ndim), "min": np.array(grid.lower), "max": np.array([axis[-1] for axis in grid.axes])}
    g |= {"N": np.array(grid.shape, float), "dx": grid.spacing, "vs": axes, "xs": meshes}
    contents = {
        "data": np.moveaxis(solution.history, 0, -1).astype(float),
        "tau": np.abs(solution.times)[None],
        "g": g,
        "pdDims": np.add(grid.periodic, 1.0),
        "labels": {"aim": solution.aim, "kind": solution.kind, "direction": solution.direction},
    }
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, contents, oned_as="column", do_compression=True)


def load_mat(
    path: str | os.PathLike[str],
    *,
    periodic: Sequence[int] | None = None,
    system: System | None = None,
    aim: str | None = None,
    kind: str | None = None,
    direction: str | None = None,
) -> Solution:
    """Reads a solution from a MATLAB file: the values `data`, the grid `g`, and the times `tau` or `t`.

    `periodic` (from 0) is taken from `pdDims` or `g.bdry` if the file has either. Unless the file came from `save_mat`,
    it is taken as a backward tube, and controls need the `aim` as well as the `system`.
    """
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        contents = loadmat(os.fspath(path), simplify_cells=True, appendmat=False)
        g = contents["g"]
        data = np.asarray(contents["data"], np.float32)
        lower, last, counts = (np.atleast_1d(np.asarray(g[key], float)) for key in ("min", "max", "N"))
        times = np.atleast_1d(np.asarray(contents.get("tau", contents.get("t", 0.0)), float))
    except NotImplementedError as error:
        raise ReachError(f"{path} is a version 7.3 file. Save it in MATLAB with the option -v7.") from error
    except (OSError, ValueError, TypeError, KeyError, IndexError, MatReadError) as error:
        raise ReachError(
            f"{path} cannot be read ({error!r}). Give a MATLAB file with the values in `data` and the grid in `g`."
        ) from error

    periodic = _periodic_axes(contents) if periodic is None else periodic
    # ToolboxLS gives a periodic axis's last node as its `max`, not the end of the period.
    upper = last + np.isin(np.arange(len(last)), periodic) * (last - lower) / (counts - 1)
    grid = Grid(lower, upper, counts.tolist(), periodic)
    history = np.moveaxis(data, -1, 0) if data.ndim > grid.ndim else data[None]
    if len(times) > 1:
        times = times - times[0]
    if len(history) == 1:
        times = times[-1:]  # only the last slice was kept

    labels = _labels(contents, {"aim": aim, "kind": kind, "direction": direction}, needs_aim=system is not None)
    clock = np.abs(times) if labels["direction"] == "forward" else 0.0 - np.abs(times)
    stored = {"grid": grid, "times": clock, "history": history, **labels}
    return restored(path, stored | {"accuracy": "", "backend": "", "reason": "horizon", "steps": 0}, system, None)


def _labels(contents: dict[str, Any], given: dict[str, str | None], needs_aim: bool) -> dict[str, str]:
    """The aim, kind and direction: as `given`, else as stored, else those of a backward tube of unknown aim."""
    stored = {"aim": "", "kind": "tube", "direction": "backward"} | contents.get("labels", {})
    # MATLAB's empty text comes back as an empty array.
    labels = {key: value or (stored[key] if len(stored[key]) else "") for key, value in given.items()}
    require_choice("kind", labels["kind"], ("tube", "set"))
    require_choice("direction", labels["direction"], ("backward", "forward"))
    if needs_aim or labels["aim"]:
        require_choice("aim", labels["aim"] or None, ("reach", "avoid"))
    return labels


def _periodic_axes(contents: dict[str, Any]) -> list[int]:
    if "pdDims" in contents:
        return [int(axis) - 1 for axis in np.atleast_1d(contents["pdDims"])]
    handles = contents["g"].get("bdry", [])
    handles = [handles] if np.ndim(handles) == 0 else handles
    return [axis for axis, handle in enumerate(handles) if _function_name(handle) == "addGhostPeriodic"]


def _function_name(handle: Any) -> str:
    """The name of the function that a MATLAB handle points to, or nothing."""
    inner = getattr(np.asarray(handle).item() if isinstance(handle, np.ndarray) else handle, "function_handle", None)
    return str(getattr(inner, "function", ""))
