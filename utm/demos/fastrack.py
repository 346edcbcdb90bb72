"""The published FaSTrack case: a 10D quadrotor follows an RRT through obstacles that it senses on the way."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import reach
from reach.scaling import RRT, navigate
from reach.scaling.quadrotor import quadrotor_tracker, relative_state
from utm.report.animation import animate

PUBLISHED_M, _TILT, _SPEED, _WIND = 0.81, math.radians(10), 0.5, 0.1
_START, _GOAL = np.array([-12.0, 0, 0]), np.array([12.0, 0, 0])
# The published course's obstacles are not listed, so these are ours.
_BOXES = np.array(
    [
        [[-9, -7, -3], [-8.5, 1.5, 3]],
        [[-5, -1.5, -3], [-4.5, 7, 3]],
        [[-1, -7, -3], [0, 7, 0.5]],
        [[3, -2, -3], [4.5, 2, 3]],
        [[8, -7, -0.5], [8.5, 7, 3]],
    ],
    float,
)


def run(folder: Path, backend: str) -> dict[str, Any]:
    began = time.perf_counter()
    tracker = quadrotor_tracker(_TILT, _SPEED, _WIND, backend=backend)
    seconds, state = time.perf_counter() - began, np.zeros(10)
    state[[0, 4, 8]] = _START
    journey = navigate(
        tracker,
        reach.systems.quadrotor10d(_TILT, 1.5 * 9.81, _WIND),
        partial(relative_state, tilt=_TILT),
        state,
        _START,
        _GOAL,
        _BOXES,
        RRT([-13, -6, -2.5], [13, 6, 2.5]),
        speed=_SPEED,
        sensing=2.0,
        wind=lambda worst: _WIND * np.where(worst[:3] < 0, -1, 1),
    )
    flown = journey.states[:, [0, 4, 8]]
    figure = Figure(figsize=(12, 10), dpi=100, layout="constrained")
    above, side, errors = figure.subplots(3, height_ratios=[2.2, 1.1, 1.2])
    for axes, up, title in (above, 1, "From above"), (side, 2, "From the side"):
        _draw_course(axes, up, title)
        axes.plot(*journey.planned[:, [0, up]].T, "C1--", label="planner")
        axes.plot(*flown[:, [0, up]].T, "C0", label="quadrotor")
    above.legend(loc="upper left")
    for k, name in enumerate("xyz"):
        errors.plot(journey.times, np.abs(journey.errors[:, k]), f"C{k}", label=name, linewidth=1)
        errors.axhline(tracker.bounds[k], color=f"C{k}", linestyle=":")
    errors.axhline(PUBLISHED_M, color="black", linestyle="--", label="published bound")
    errors.set(xlabel="Seconds", ylabel="m", title="Tracking error in the worst wind. Our bounds are dotted")
    errors.set_ylim(0, 1)
    errors.legend(ncols=4, loc="upper right")
    figure.savefig(folder / "fastrack.png")
    _draw_course(scene := Figure(figsize=(9, 5), dpi=80).add_subplot(), 1, "The quadrotor and its planner")
    animate(
        scene, [np.column_stack([journey.times, each]) for each in (flown, journey.planned)], folder / "fastrack.gif"
    )
    gaps = np.maximum(_BOXES[:, None, 0] - flown, flown - _BOXES[:, None, 1]).max(axis=-1)
    return {
        "published_bound_m": PUBLISHED_M,
        "least_bound_m": tracker.least.round(3).tolist(),
        "bound_used_m": tracker.bounds.round(3).tolist(),
        "seconds": round(seconds, 1),
        "worst_case_error_m": tracker.tried.round(3).tolist(),
        "course_error_m": np.abs(journey.errors).max(axis=0).round(3).tolist(),
        "within_bounds": journey.within_bounds,
        "arrived": journey.arrived,
        "plans": journey.plans,
        "least_gap_m": round(float(gaps.min()), 3),
    }


def _draw_course(axes: Any, up: int, title: str) -> None:
    for low, high in _BOXES[..., [0, up]]:
        axes.add_patch(Rectangle(low, *(high - low), color="#55524d", alpha=0.4, linewidth=0))
    axes.set(xlim=(-13, 13), ylim=(-6, 6) if up == 1 else (-3, 3), aspect="equal", title=title)
