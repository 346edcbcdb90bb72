"""Sets of the 6D and 10D quadrotors, put together from subsystems. The models are published; the targets are ours."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import reach
from reach import plots, scaling, shapes
from reach.scaling.composite import Composite
from utm.demos.progress import counted


class _Scene(NamedTuple):
    """A set, and how to show it in three dimensions: by x, y and the `third` axis, with the others `fixed`."""

    title: str
    solve: Callable[[str], Composite]
    fixed: dict[int, float]
    velocity: tuple[float, float]
    third: int
    third_label: str
    color: str


def planar(backend: str) -> Composite:
    """The states (x, vx, y, vy, roll, roll rate) from which the 6D quadrotor cannot avoid a square."""
    grid = reach.Grid([-5, -8, -5, -8, -np.pi, -20], [5, 8, 5, 8, np.pi, 20], (41, 25, 41, 25, 32, 25), periodic=[4])
    obstacle = shapes.box([-1, -1], [1, 1], dims=[0, 2])
    return scaling.decompose(reach.systems.quadrotor6d(), grid, obstacle, 0.4, aim="avoid", backend=backend)


def near_hover(backend: str) -> Composite:
    """The states from which the 10D quadrotor can reach a box: four for x, four for y, and two for z."""
    half_widths = np.array([5, 4, 0.3, 2, 5, 4, 0.3, 2, 8, 8])
    grid = reach.Grid(-half_widths, half_widths, (51, 31, 13, 13, 51, 31, 13, 13, 101, 101))
    goal = shapes.box([-1, -1, -2.5], [1, 1, 2.5], dims=[0, 4, 8])
    return scaling.decompose(reach.systems.quadrotor10d(), grid, goal, 1.0, aim="reach", backend=backend)


_SCENES = (
    _Scene(
        title="6D: cannot avoid the square",
        solve=planar,
        fixed={1: 4, 3: -3, 5: 0},
        velocity=(4, -3),
        third=4,
        third_label="roll",
        color="C3",
    ),
    _Scene(
        title="10D: can reach the box",
        solve=near_hover,
        fixed={1: -1.5, 2: 0, 3: 0, 5: -1.8, 6: 0, 7: 0, 9: 1.2},
        velocity=(-1.5, -1.8),
        third=8,
        third_label="z",
        color="C0",
    ),
)


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Solves both sets, and draws each as a solid and as a section."""
    figure = Figure(figsize=(13, 11), dpi=100, layout="constrained")
    cases = []
    for row, scene in enumerate(counted(_SCENES, "Solving and drawing")):
        start = time.perf_counter()
        found = scene.solve(backend)
        _draw_solid(figure.add_subplot(2, 2, 2 * row + 1, projection="3d"), scene, found)
        _draw_section(figure.add_subplot(2, 2, 2 * row + 2, aspect="equal"), scene, found)
        cases.append(
            {
                "states": found.grid.ndim,
                "guarantee": found.guarantee,
                "seconds": round(time.perf_counter() - start, 1),
                "nodes_solved": sum(part.solution.grid.size for part in found.parts),
                "full_grid": found.grid.size,
            }
        )
    figure.savefig(folder / "decomposition.png")
    return {"cases": cases}


def _draw_solid(axes: Any, scene: _Scene, found: Composite) -> None:
    volume = reach.Grid([-4, -4, found.grid.lower[scene.third]], [4, 4, found.grid.upper[scene.third]], 41)
    solid = found.slice(scene.fixed, grid=volume)
    plots.plot(solid, axes, color=scene.color, alpha=0.6, labels=("x", "y", scene.third_label))
    axes.set_title(f"{scene.title} within {found.horizon:g} s\n{found.guarantee}")


def _draw_section(axes: Any, scene: _Scene, found: Composite) -> None:
    for t in np.linspace(-found.horizon, 0, 4):
        section = found.slice(scene.fixed | {scene.third: 0.0}, t, reach.Grid([-4, -4], [4, 4], 121))
        plots.plot(section, axes, color=scene.color if t else "black", alpha=0.15, labels=("x", "y"))
    axes.set_title(f"At {scene.third_label} = 0 and velocity {scene.velocity}:\nthe target, and thirds of the horizon")
