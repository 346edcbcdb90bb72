"""The quick-start problem of Bansal, Chen, Herbert and Tomlin's overview: a Dubins car must reach a disc.

The overview gives the model and the target's shape but no numbers, so these are ours.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import reach
from reach import plots

_HORIZON, _START = 3.0, (2.0, 2.0, -2.9)
_LABELS = ("x", "y", "heading")


def run(folder: Path, backend: str) -> dict[str, Any]:
    grid = reach.Grid([-5, -5, -np.pi], [5, 5, np.pi], (81, 81, 48), periodic=[2])
    goal = reach.shapes.ball([0, 0], 1.0, dims=[0, 1])
    solution = reach.solve(
        *(reach.systems.dubins(speed=1, turn_rate=1), grid, goal, _HORIZON),
        aim="reach",
        keep=np.linspace(0, -_HORIZON, 61),
        time_to_reach=True,
        backend=backend,
    )
    trajectory = solution.trajectory(_START)

    figure = Figure(figsize=(12.8, 6.4), dpi=120, layout="constrained")
    figure.suptitle(f"Dubins car: the states that can reach the disc within {_HORIZON:g} s", size=16)
    whole = plots.plot(solution, figure.add_subplot(121, projection="3d"), color="C3", alpha=0.55, labels=_LABELS)
    whole.set_title("The tube twists with the heading")
    section = figure.add_subplot(122, aspect="equal", title=f"At the start's heading, {_START[2]:g} rad")
    for t in np.linspace(-_HORIZON, 0, 4):
        color = "C3" if t else "C2"
        plots.plot(solution.at(t).slice({2: _START[2]}), section, color=color, alpha=0.15 if t else 0.7, labels=_LABELS)
        section.plot([], [], color=color, label="goal" if not t else "within 1, 2 and 3 s" if t == -_HORIZON else None)
    plots.plot_trajectory(trajectory, section).plot([], [], "k-o", label="time-optimal trajectory")
    section.legend(loc="lower left")
    figure.savefig(folder / "dubins-tutorial.png")
    plots.animate(solution, folder / "dubins-tutorial.gif", frames=16, fps=5, color="C3", alpha=0.7, labels=_LABELS)
    solution.save(folder / "dubins-tutorial.npz")
    return {
        "volume": round(solution.volume(), 2),
        "time_to_reach_s": round(float(grid.interpolate(np.asarray(solution.time_to_reach), _START)), 3),
        "trajectory_s": round(float(np.ptp(trajectory.times)), 3),
        "reached": trajectory.reached,
    }
