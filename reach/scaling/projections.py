"""Over-approximation by projections, after Mitchell and Tomlin.

Each shadow of the set evolves on its own axes. The states that it lacks help it grow, within what the other shadows
allow.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from reach.dynamics.game import CONTROL, DISTURBANCE
from reach.dynamics.speeds import top_speeds
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.scaling import structure
from reach.scaling.composite import Composite, Part
from reach.scaling.estimate import OVER, Question
from reach.scaling.hulls import missing_from, with_hull
from reach.scaling.structure import Dims
from reach.shapes import Shape
from reach.solver import solve


def project(
    system: System,
    grid: Grid,
    target: Shape,
    horizon: float,
    *,
    aim: str,
    parts: Sequence[Sequence[int]],
    kind: str = "tube",
    stages: int = 20,
    accuracy: str = "very_high",
    backend: str = "auto",
) -> Composite:
    """Over-approximates a set by its shadows on the `parts`, which are lists of axes.

    The shadows bound each other anew `stages` times. The result holds as long as the set stays on the grid. It is safe
    for a set to avoid. For one to reach, it tells only what certainly cannot be reached.
    """
    question = Question(system, target, horizon, aim, kind)
    question.check(grid)
    if system.game.time_varying or not (isinstance(stages, int) and stages > 0):
        raise ReachError("Projections need dynamics that do not change with time, and a whole number of stages.")
    chosen = structure.checked_parts(parts, grid.ndim)
    times = np.linspace(0, -horizon, stages + 1)
    history = {dims: [structure.shadow(target, grid, dims)] for dims in chosen}
    # The set can move this many cells in a stage.
    travel = np.ceil(top_speeds(system.game, grid) * horizon / stages / grid.spacing).astype(int) + 1
    options: dict[str, Any] = {"aim": aim, "kind": kind, "accuracy": accuracy, "backend": backend, "warn": False}
    last = {}
    for start, end in pairwise(times):
        covers = {dims: _widened(values[-1] <= 0, grid, dims, travel) for dims, values in history.items()}
        for dims in chosen:
            ranges = {axis: _range(axis, dims, covers, grid) for axis in missing_from(system, dims)}
            alone = with_hull(system, grid, dims, ranges, CONTROL if aim == "reach" else DISTURBANCE)
            last[dims] = solve(alone, grid.subgrid(dims), history[dims][-1], start - end, **options)
            history[dims].append(last[dims].values)
    shadows = [
        Part(dims, replace(last[dims], times=times, history=np.array(history[dims]), problem=None)) for dims in chosen
    ]
    # To reach, one control must serve every shadow. To avoid, it is enough to stay out of any one.
    plans = [shadows] if aim == "reach" else [[each] for each in shadows]
    return Composite(question, grid, OVER, "it is the intersection of the set's shadows", plans)


def _widened(inside: NDArray, grid: Grid, dims: Dims, travel: NDArray) -> NDArray:
    """A shadow grown by the cells that it can `travel`, shaped to broadcast against the whole grid."""
    modes = ["wrap" if axis in grid.periodic else "constant" for axis in dims]
    wide = ndimage.maximum_filter(inside, [2 * travel[axis] + 1 for axis in dims], mode=modes)
    return wide.reshape([grid.shape[axis] if axis in dims else 1 for axis in range(grid.ndim)])


def _range(axis: int, dims: Dims, covers: dict[Dims, NDArray], grid: Grid) -> tuple[NDArray, NDArray]:
    """The least and greatest of a state that the other shadows allow, at each place on the axes shared with them."""
    low = np.array(grid.lower[axis])
    high = np.array(grid.upper[axis])
    for cover in (cover for others, cover in covers.items() if axis in others):
        over = tuple(k for k in range(grid.ndim) if k not in dims)
        along = grid.coordinates[axis]
        first = np.where(cover, along, np.inf).min(axis=over, keepdims=True)
        final = np.where(cover, along, -np.inf).max(axis=over, keepdims=True)
        if axis in grid.periodic:  # the last node's cell reaches to the axis's end
            final = final + grid.spacing[axis]
        # Where that shadow is empty any value will do, and a neighbour's keeps the dynamics smooth.
        if (empty := np.isinf(first)).any() and not empty.all():
            nearest = tuple(ndimage.distance_transform_edt(empty, return_distances=False, return_indices=True))
            first, final = first[nearest], final[nearest]
        if not empty.all():
            low, high = np.maximum(low, first), np.minimum(high, final)
    return np.minimum(low, high), np.maximum(low, high)
