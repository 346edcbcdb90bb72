"""Pictures of sets in one to three dimensions. Slice or project larger ones first."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure

from reach.errors import ReachError
from reach.runtime.storage import replacing
from reach.sets import GridSet
from reach.solutions.solution import Solution
from reach.solutions.trajectories import Trajectory


def plot(
    region: Solution | GridSet,
    axes: Any = None,
    *,
    level: float = 0.0,
    color: str = "C0",
    alpha: float = 0.4,
    labels: Sequence[str] | None = None,
) -> Any:
    """Draws a curve of values in 1D, the filled set in 2D and its surface in 3D. Returns the Matplotlib axes."""
    grid, values = region.grid, region.values
    if grid.ndim > 3:
        raise ReachError(
            f"A set in {grid.ndim} dimensions cannot be drawn. Use .slice({{axis: value}}) or .project(dims)."
        )
    if axes is None:
        from matplotlib import pyplot

        axes = _add_axes(pyplot.figure(), grid.ndim)
    has_boundary = values.min() < level < values.max()
    if grid.ndim == 1:
        axes.plot(grid.axes[0], values, color=color)
        axes.fill_between(grid.axes[0], values, level, where=values <= level, color=color, alpha=alpha)
    elif grid.ndim == 2:
        if values.min() <= level:
            axes.contourf(*grid.axes, values.T, [values.min() - 1, level], colors=[color], alpha=alpha)
        if has_boundary:
            axes.contour(*grid.axes, values.T, [level], colors=[color], linestyles="solid")
    elif has_boundary:
        from skimage.measure import marching_cubes

        corners, faces, *_ = marching_cubes(np.array(values), level, spacing=tuple(grid.spacing))
        x, y, z = (corners + grid.lower).T
        axes.plot_trisurf(x, y, faces, z, color=color, alpha=alpha, linewidth=0)
    names = labels or [f"x[{axis}]" for axis in range(grid.ndim)]
    for letter, name, low, high in zip("xyz", names, grid.lower, grid.upper, strict=False):
        axes.set(**{f"{letter}label": name, f"{letter}lim": (low, high)})
    return axes


def plot_trajectory(trajectory: Trajectory, axes: Any, dims: Sequence[int] = (0, 1), color: str = "black") -> Any:
    """Draws the states' coordinates `dims`, with a dot at the start."""
    axes.plot(*trajectory.states[:, list(dims)].T, color=color, marker="o", markevery=[0], zorder=5)
    return axes


def animate(
    solution: Solution,
    path: str | os.PathLike[str],
    view: Callable[[GridSet], GridSet] = lambda region: region,
    *,
    frames: int = 30,
    fps: int = 10,
    **style: Any,
) -> None:
    """Writes a GIF of the set as it was solved. `view` slices or projects each frame; `style` goes to `plot`."""
    if len(solution.times) < 2:
        raise ReachError('There is only one time to show. Solve with keep="all" or keep=[times].')
    figure = Figure(layout="constrained")
    axes = _add_axes(figure, view(solution.at()).grid.ndim)

    def draw(t: float) -> list[Any]:
        axes.clear()
        plot(view(solution.at(t)), axes, **style).set_title(f"t = {t:.3g}")
        return []

    times = np.linspace(solution.times[0], solution.times[-1], frames)
    with replacing(path) as scratch:
        FuncAnimation(figure, draw, times).save(scratch, PillowWriter(fps))


def _add_axes(figure: Figure, ndim: int) -> Any:
    return figure.add_subplot(projection="3d" if ndim == 3 else None)
