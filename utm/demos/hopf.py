"""The Hopf formula beside the grid in 2D, and alone in 12D."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

import reach
from reach import scaling, shapes


def chain(masses: int = 6) -> reach.System:
    """Masses on springs, as positions and then velocities. Every other one can be pushed."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        places = [0, *x[:masses], 0]
        pulls = [places[k] - 2 * places[k + 1] + places[k + 2] - 0.1 * x[masses + k] for k in range(masses)]
        return [*x[masses:], *(pull + (0 if k % 2 else u[k // 2]) for k, pull in enumerate(pulls))]

    return reach.System(dynamics, 2 * masses, reach.Box([-1] * (masses // 2), [1] * (masses // 2)))


def run(folder: Path, backend: str) -> dict[str, Any]:
    figure, cases = Figure(figsize=(15, 5.4), dpi=100, layout="constrained"), []
    grid, sparse, goal = (
        reach.Grid([-5, -5], [5, 5], 201),
        reach.Grid([-3.5] * 2, [3.5] * 2, 71),
        shapes.ball([0, 0], 0.5),
    )
    systems = {
        "An oscillator": lambda x, u, d, t: [x[1], u[0] - x[0]],
        "A changing spring": lambda x, u, d, t: [x[1], (1 + t / 3) * u[0] + t * x[0]],
    }
    *panels, last = figure.subplots(1, 3)
    for axes, (name, dynamics) in zip(panels, systems.items(), strict=True):
        system, worst = reach.System(dynamics, 2, reach.Box(-1, 1)), 0.0
        for horizon in 0.5, 1.0, 2.0:
            options: dict[str, Any] = {"aim": "reach", "kind": "set"}
            ours = scaling.hopf(system, goal, horizon, **options).value(sparse.states)
            theirs = reach.solve(system, grid, goal, horizon, backend=backend, warn=False, **options).value(
                sparse.states
            )
            worst = max(worst, float(np.abs(ours - theirs)[np.abs(theirs) < 0.3].max()))
            axes.contour(*sparse.axes, ours.T, [0], colors="C1", linewidths=5)
            axes.contour(*sparse.axes, theirs.T, [0], colors="black", linewidths=1)
        axes.set(title=f"{name}: 0.5, 1 and 2 s", aspect="equal", xlabel="position", ylabel="velocity")
        cases.append(
            {"system": name, "largest_difference_near_boundary": round(worst, 4), "cell": float(grid.spacing[0])}
        )

    large = scaling.hopf(chain(), shapes.ball([0] * 12, 0.5), 3.0, aim="reach", kind="set")
    points = np.random.default_rng(0).normal(size=(300, 12))
    large.value(points[0])
    start = time.perf_counter()
    for point in points:
        large.value(point)
    milliseconds = 1e3 * (time.perf_counter() - start) / len(points)
    section = large.slice(dict.fromkeys(set(range(12)) - {0, 6}, 0.0), grid=reach.Grid([-3, -3], [3, 3], 41))
    figure.colorbar(last.contourf(*section.grid.axes, section.values.T, 12, cmap="Blues"), label="value")
    last.contour(*section.grid.axes, section.values.T, [0], colors="C1", linewidths=3)
    last.set(
        title=f"A slice of six masses, 12D: {milliseconds:.1f} ms a point", aspect="equal", xlabel="first position"
    )
    keys = [Line2D([], [], color="C1", linewidth=5, label="Hopf formula"), Line2D([], [], color="black", label="grid")]
    figure.legend(handles=keys, loc="outside lower center", ncols=2)
    figure.savefig(folder / "hopf.png")
    return {"cases": cases, "ms_per_12d_point": round(milliseconds, 2)}
