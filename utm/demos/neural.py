"""A small network trained on the two-aircraft game, beside the grid."""

import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import reach
from reach import plots, scaling
from utm.control.dubins.car import HEADING
from utm.demos.progress import report, stage

_HORIZON = 2.8
# Four times as many states in a step would take three times as long, for little more accuracy.
_BATCH = 512


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Trains the network, and draws its set over the grid's at three headings."""
    system = reach.systems.air3d()
    danger = reach.shapes.ball([0, 0], 5, dims=[0, 1])
    grid = reach.Grid([-6, -10, 0], [20, 10, 2 * np.pi], (61, 51, 50), periodic=[HEADING])
    stage("Solving on the grid")
    truth = reach.solve(system, grid, danger, _HORIZON, aim="avoid", backend=backend, warn=False)
    stage("Training")
    start = time.perf_counter()
    network = scaling.train(system, grid, danger, _HORIZON, aim="avoid", batch=_BATCH, reference=truth, progress=report)
    seconds = time.perf_counter() - start
    figure = Figure(figsize=(15, 4.4), dpi=100, layout="constrained")
    for axes, degrees in zip(figure.subplots(1, 3), (60, 120, 180), strict=True):
        heading = {HEADING: np.radians(degrees)}
        learned = network.slice(heading)
        plots.plot(truth.slice(heading), axes, color="C0", alpha=0.3, labels=("ahead", "left"))
        axes.contour(*learned.grid.axes, learned.values.T, [0], colors="C3", linestyles="dashed")
        axes.set(title=f"Relative heading {degrees}°", aspect="equal")
    figure.suptitle(
        f"The grid (blue) and the network (dashed) agree on {network.report.signs_agree:.1%} of signs. Unverified"
    )
    figure.savefig(folder / "neural.png")
    weights = sum(each.size for layer in network.weights for each in layer)
    return asdict(network.report) | {
        "guarantee": network.guarantee,
        "weights": weights,
        "nodes": grid.size,
        "seconds": round(seconds),
    }
