"""Sets of the 6D and 10D quadrotors, put together from subsystems. The models are published; the targets are ours."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import reach
from reach import plots, scaling, shapes
from reach.scaling.composite import Composite


def planar(backend: str) -> Composite:
    grid = reach.Grid([-5, -8, -5, -8, -np.pi, -20], [5, 8, 5, 8, np.pi, 20], (41, 25, 41, 25, 32, 25), periodic=[4])
    obstacle = shapes.box([-1, -1], [1, 1], dims=[0, 2])
    return scaling.decompose(reach.systems.quadrotor6d(), grid, obstacle, 0.4, aim="avoid", backend=backend)


def near_hover(backend: str) -> Composite:
    half = np.array([*[5, 4, 0.3, 2] * 2, 8, 8])
    grid = reach.Grid(-half, half, (*(51, 31, 13, 13) * 2, 101, 101))
    goal = shapes.box([-1, -1, -2.5], [1, 1, 2.5], dims=[0, 4, 8])
    return scaling.decompose(reach.systems.quadrotor10d(), grid, goal, 1.0, aim="reach", backend=backend)


def run(folder: Path, backend: str) -> dict[str, Any]:
    figure, cases = Figure(figsize=(13, 11), dpi=100, layout="constrained"), []
    scenes: Any = (
        ("6D: cannot avoid the square", planar, {1: 4, 3: -3, 5: 0}, 4, "roll", "C3"),
        ("10D: can reach the box", near_hover, {1: -1.5, 2: 0, 3: 0, 5: -1.8, 6: 0, 7: 0, 9: 1.2}, 8, "z", "C0"),
    )
    for row, (title, build, fixed, third, label, color) in enumerate(scenes):
        start = time.perf_counter()
        found = build(backend)
        volume = reach.Grid([-4, -4, found.grid.lower[third]], [4, 4, found.grid.upper[third]], 41)
        axes = figure.add_subplot(2, 2, 2 * row + 1, projection="3d")
        plots.plot(found.slice(fixed, grid=volume), axes, color=color, alpha=0.6, labels=("x", "y", label))
        axes.set_title(f"{title} within {found.horizon:g} s\n{found.guarantee}")
        axes = figure.add_subplot(2, 2, 2 * row + 2, aspect="equal")
        for t in np.linspace(-found.horizon, 0, 4):
            section = found.slice(fixed | {third: 0.0}, t, reach.Grid([-4, -4], [4, 4], 121))
            plots.plot(section, axes, color=color if t else "black", alpha=0.15, labels=("x", "y"))
        speeds = [value for axis, value in fixed.items() if value and axis != 9]
        axes.set_title(f"At {label} = 0 and velocity {tuple(speeds)}:\nthe target, and thirds of the horizon")
        cases.append(
            {"states": found.grid.ndim, "guarantee": found.guarantee, "seconds": round(time.perf_counter() - start, 1)}
            | {"nodes_solved": sum(part.solution.grid.size for part in found.parts), "full_grid": found.grid.size}
        )
    figure.savefig(folder / "decomposition.png")
    return {"cases": cases}
