"""The Hopf formula beside the grid in 2D, and alone in 12D."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import reach
from reach import scaling, shapes
from utm.demos.progress import stage


def chain(masses: int = 6) -> reach.System:
    """Masses on springs, as positions and then velocities. Every other one can be pushed."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        places = [0, *x[:masses], 0]
        pulls = [places[k] - 2 * places[k + 1] + places[k + 2] - 0.1 * x[masses + k] for k in range(masses)]
        return [*x[masses:], *(pull + (0 if k % 2 else u[k // 2]) for k, pull in enumerate(pulls))]

    return reach.System(dynamics, 2 * masses, reach.Box([-1] * (masses // 2), [1] * (masses // 2)))


def oscillator(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    """A mass on a spring, which can be pushed."""
    position, velocity = x
    (push,) = u
    return [velocity, push - position]


def changing_spring(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    """The same with a spring and a push whose strengths change with time."""
    position, velocity = x
    (push,) = u
    return [velocity, (1 + t / 3) * push + t * position]


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Sets the formula beside the grid for two systems, and times it on the chain of masses."""
    figure = Figure(figsize=(15, 5.4), dpi=100, layout="constrained")
    left, middle, right = figure.subplots(1, 3)
    stage("Solving two systems both ways")
    cases = [
        _compare(left, "An oscillator", reach.System(oscillator, 2, reach.Box(-1, 1)), backend),
        _compare(middle, "A changing spring", reach.System(changing_spring, 2, reach.Box(-1, 1)), backend),
    ]
    stage("Solving in 12 dimensions")
    milliseconds = _show_chain(figure, right)
    keys = [Line2D([], [], color="C1", linewidth=5, label="Hopf formula"), Line2D([], [], color="black", label="grid")]
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    figure.savefig(folder / "hopf.png")
    return {"cases": cases, "ms_per_12d_point": round(milliseconds, 2)}


def _compare(axes: Any, name: str, system: reach.System, backend: str) -> dict[str, Any]:
    grid = reach.Grid([-5, -5], [5, 5], 201)
    sparse = reach.Grid([-3.5, -3.5], [3.5, 3.5], 71)
    goal = shapes.ball([0, 0], 0.5)
    worst = 0.0
    for horizon in 0.5, 1.0, 2.0:
        by_formula = scaling.hopf(system, goal, horizon, aim="reach", kind="set").value(sparse.states)
        solution = reach.solve(system, grid, goal, horizon, aim="reach", kind="set", backend=backend, warn=False)
        by_grid = solution.value(sparse.states)
        worst = max(worst, float(np.abs(by_formula - by_grid)[np.abs(by_grid) < 0.3].max()))
        axes.contour(*sparse.axes, by_formula.T, [0], colors="C1", linewidths=5)
        axes.contour(*sparse.axes, by_grid.T, [0], colors="black", linewidths=1)
    axes.set(title=f"{name}: 0.5, 1 and 2 s", aspect="equal", xlabel="position", ylabel="velocity")
    return {"system": name, "largest_difference_near_boundary": round(worst, 4), "cell": float(grid.spacing.max())}


def _show_chain(figure: Figure, axes: Any) -> float:
    """Draws a slice of the 12D set, and returns the milliseconds that one point takes."""
    large = scaling.hopf(chain(), shapes.ball([0] * 12, 0.5), 3.0, aim="reach", kind="set")
    points = np.random.default_rng(0).normal(size=(300, 12))
    large.value(points[0])  # the first call compiles
    start = time.perf_counter()
    for point in points:
        large.value(point)
    milliseconds = 1e3 * (time.perf_counter() - start) / len(points)

    first_mass = {0, 6}  # its position and its velocity
    section = large.slice(dict.fromkeys(set(range(12)) - first_mass, 0.0), grid=reach.Grid([-3, -3], [3, 3], 41))
    figure.colorbar(axes.contourf(*section.grid.axes, section.values.T, 12, cmap="Blues"), label="value")
    axes.contour(*section.grid.axes, section.values.T, [0], colors="C1", linewidths=3)
    title = f"A slice of six masses, 12D: {milliseconds:.1f} ms a point"
    axes.set(title=title, aspect="equal", xlabel="first position")
    return milliseconds
