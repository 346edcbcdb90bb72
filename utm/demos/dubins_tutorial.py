"""The quick-start problem of Bansal, Chen, Herbert and Tomlin's overview: a Dubins car must reach a disc.

The overview gives the model and the target's shape but no numbers, so these are ours.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import reach
from reach import plots
from utm.control.dubins.car import HEADING, Pose
from utm.demos.progress import report, stage

_HORIZON = 3.0
_START = Pose(2.0, 2.0, -2.9)
_LABELS = ("x", "y", "heading")


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Solves the tube, follows it from one start, and saves the solution with its pictures."""
    grid = reach.Grid([-5, -5, -np.pi], [5, 5, np.pi], (81, 81, 48), periodic=[HEADING])
    goal = reach.shapes.ball([0, 0], 1.0, dims=[0, 1])
    car = reach.systems.dubins(speed=1, turn_rate=1)
    times = np.linspace(0, -_HORIZON, 61)
    stage("Solving")
    solution = reach.solve(
        car, grid, goal, _HORIZON, aim="reach", keep=times, time_to_reach=True, backend=backend, progress=report
    )
    trajectory = solution.trajectory(_START)

    stage("Drawing")
    _picture(solution, trajectory).savefig(folder / "dubins-tutorial.png")
    plots.animate(solution, folder / "dubins-tutorial.gif", frames=16, fps=5, color="C3", alpha=0.7, labels=_LABELS)
    solution.save(folder / "dubins-tutorial.npz")
    return {
        "volume": round(solution.volume(), 2),
        "time_to_reach_s": round(float(grid.interpolate(np.asarray(solution.time_to_reach), _START)), 3),
        "trajectory_s": round(float(np.ptp(trajectory.times)), 3),
        "reached": trajectory.reached,
    }


def _picture(solution: reach.Solution, trajectory: reach.Trajectory) -> Figure:
    figure = Figure(figsize=(12.8, 6.4), dpi=120, layout="constrained")
    figure.suptitle(f"Dubins car: the states that can reach the disc within {_HORIZON:g} s", size=16)
    whole = plots.plot(solution, figure.add_subplot(121, projection="3d"), color="C3", alpha=0.55, labels=_LABELS)
    whole.set_title("The tube twists with the heading")

    section = figure.add_subplot(122, aspect="equal", title=f"At the start's heading, {_START.heading:g} rad")
    for t in np.linspace(-_HORIZON, 0, 4):
        tube = solution.at(t).slice({HEADING: _START.heading})
        plots.plot(tube, section, color="C3" if t else "C2", alpha=0.15 if t else 0.7, labels=_LABELS)
    section.plot([], [], color="C3", label="within 1, 2 and 3 s")
    section.plot([], [], color="C2", label="goal")
    plots.plot_trajectory(trajectory, section).plot([], [], "k-o", label="time-optimal trajectory")
    section.legend(loc="lower left")
    return figure
