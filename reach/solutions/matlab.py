"""Exchange with ToolboxLS and helperOC through `.mat` files."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.system import System
from reach.errors import ReachError, require_choice
from reach.grid import Grid
from reach.runtime.storage import replacing
from reach.solutions.files import restored
from reach.solutions.mat_contents import read_mat
from reach.solutions.solution import Solution

# The best first. `tau2` is what helperOC's tutorial calls the times that were solved, which end early if the solve did.
_TIME_NAMES = ("tau2", "tau", "t", "times", "time")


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
    values: str | None = None,
) -> Solution:
    """Reads a solution from a MATLAB file of any version: its grid, its values, and the times `tau` or `t`.

    The grid is `g`, `schemeData.grid` or the file's only one. The values are `data`, the only array that fits the grid,
    or the variable that `values` names. They may have a time axis, first or last, or be a cell array over time.

    `periodic` (from 0) is taken from `pdDims` or the grid's `bdry` if the file has either. Unless the file came from
    `save_mat`, it is taken as a backward tube, and controls need the `aim` as well as the `system`.
    """
    contents = read_mat(path)
    g = _grid_struct(path, contents)
    try:
        lower, last, counts = (np.atleast_1d(np.asarray(g[key], float)) for key in ("min", "max", "N"))
        periodic = _periodic_axes(contents, g) if periodic is None else periodic
        # ToolboxLS gives a periodic axis's last node as its `max`, not the end of the period.
        upper = last + np.isin(np.arange(len(last)), periodic) * (last - lower) / (counts - 1)
        grid = Grid(lower, upper, np.broadcast_to(counts, lower.shape).tolist(), periodic)
    except (ValueError, TypeError) as error:
        raise ReachError(f"{path}: its grid cannot be read ({error}). Save the struct that createGrid made.") from error
    history = _history(path, contents, grid, values)
    times = _times(path, contents, len(history))

    labels = _labels(contents, {"aim": aim, "kind": kind, "direction": direction}, needs_aim=system is not None)
    clock = np.abs(times) if labels["direction"] == "forward" else 0.0 - np.abs(times)
    stored = {"grid": grid, "times": clock, "history": history, **labels}
    return restored(path, stored | {"accuracy": "", "backend": "", "reason": "horizon", "steps": 0}, system, None)


def _labels(contents: dict[str, Any], given: dict[str, str | None], needs_aim: bool) -> dict[str, str]:
    """The aim, kind and direction: as `given`, else as stored, else those of a backward tube of unknown aim."""
    own = contents.get("labels")
    stored = {"aim": "", "kind": "tube", "direction": "backward"} | (own if isinstance(own, dict) else {})
    if _variables(contents).get("schemeData.tMode") == "forward":
        stored["direction"] = "forward"
    labels = {key: value or stored[key] for key, value in given.items()}
    require_choice("kind", labels["kind"], ("tube", "set"))
    require_choice("direction", labels["direction"], ("backward", "forward"))
    if needs_aim or labels["aim"]:
        require_choice("aim", labels["aim"] or None, ("reach", "avoid"))
    return labels


def _variables(struct: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Everything in a file by its dotted name, such as `schemeData.grid`, but for what is within a grid."""
    found = {}
    for name, value in struct.items():
        found[prefix + name] = value
        if isinstance(value, dict) and not _is_grid(value):
            found |= _variables(value, f"{prefix}{name}.")
    return found


def _is_grid(value: Any) -> bool:
    return isinstance(value, dict) and {"min", "max", "N"} <= value.keys()


def _grid_struct(path: Any, contents: dict[str, Any]) -> dict[str, Any]:
    grids = {name: value for name, value in _variables(contents).items() if _is_grid(value)}
    usual = [name for name in ("g", "schemeData.grid", "grid") if name in grids]
    if not usual and len(grids) != 1:
        raise ReachError(f"{path} holds the grids {list(grids)}. Save the values as `data`, and their grid as `g`.")
    return grids[next(iter(usual or grids))]


def _history(path: Any, contents: dict[str, Any], grid: Grid, name: str | None) -> NDArray:
    """The values, with time along the first axis."""
    variables = _variables(contents)
    stacks = {each: stack for each, value in variables.items() if (stack := _stacked(value, grid)) is not None}
    if name is None:
        # helperOC's `data0` is the target, which is no result.
        results = [each for each in stacks if each != "data0"]
        name = results[0] if "data" not in variables and len(results) == 1 else "data"
    if name not in stacks:
        raise ReachError(
            f"{path}: there are no values `{name}` that match the grid's shape {grid.shape}. These variables do: "
            f"{list(stacks)}. Name one with values=."
        )
    return stacks[name]


def _stacked(value: Any, grid: Grid) -> NDArray | None:
    """A variable as a stack of arrays on the grid, if it is one."""
    if isinstance(value, list):
        is_stack = value and all(isinstance(each, np.ndarray) and each.shape == grid.shape for each in value)
        return np.array(value, np.float32) if is_stack else None
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu":
        return None
    if value.shape == grid.shape:
        return value.astype(np.float32)[None]
    if value.shape[:-1] == grid.shape:
        return np.moveaxis(value.astype(np.float32), -1, 0)
    return value.astype(np.float32) if value.shape[1:] == grid.shape else None


def _times(path: Any, contents: dict[str, Any], count: int) -> NDArray:
    """The time solved at each of so many slices."""
    variables = _variables(contents)
    named = sorted((name for name in variables if name.rpartition(".")[2] in _TIME_NAMES), key=_time_rank)
    lists = [np.atleast_1d(variables[name]) for name in named]
    lists = [each.astype(float) for each in lists if each.dtype.kind in "fiu" and each.ndim == 1 and each.size]
    if count == 1:  # only the last slice was kept
        return np.array([lists[0][-1] - (lists[0][0] if len(lists[0]) > 1 else 0) if lists else 0.0])
    for times in lists:
        if len(times) == count:
            return times - times[0]
    raise ReachError(f"{path}: the values have {count} slices, which match no list of times. Save those as `tau`.")


def _time_rank(name: str) -> int:
    return _TIME_NAMES.index(name.rpartition(".")[2])


def _periodic_axes(contents: dict[str, Any], g: dict[str, Any]) -> list[int]:
    handles = g.get("bdry", [])
    names = [handles] * np.size(g["min"]) if isinstance(handles, str) else list(handles)
    if names and all(isinstance(name, str) and name for name in names):
        return [axis for axis, name in enumerate(names) if "addGhostPeriodic" in name]
    return [int(axis) - 1 for axis in np.atleast_1d(contents.get("pdDims", []))]
