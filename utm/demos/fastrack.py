"""The published FaSTrack case: a 10D quadrotor follows an RRT through obstacles that it senses on the way."""

import math
import time
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from numpy.typing import NDArray

import reach
from reach.scaling import RRT, navigate
from reach.scaling.fastrack import Journey
from reach.scaling.quadrotor import POSITIONS, quadrotor_tracker, relative_state
from reach.systems.quadrotors import GRAVITY
from utm.demos.progress import stage
from utm.model.geometry import X, Y, Z
from utm.report.animation import animate

PUBLISHED_M = 0.81
_TILT = math.radians(10)
_SPEED = 0.5
_WIND = 0.1
_START = np.array([-12.0, 0, 0])
_GOAL = np.array([12.0, 0, 0])
# The published course's obstacles are not listed, so these are ours. Each has its lowest and its highest corner.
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
    """Solves the tracking games, flies the course in the worst wind, and draws it."""
    stage("Solving the tracking games")
    began = time.perf_counter()
    tracker = quadrotor_tracker(_TILT, _SPEED, _WIND, backend=backend)
    seconds = time.perf_counter() - began

    stage("Flying the course")
    state = np.zeros(10)
    state[POSITIONS] = _START
    journey = navigate(
        tracker,
        reach.systems.quadrotor10d(_TILT, 1.5 * GRAVITY, _WIND),
        partial(relative_state, tilt=_TILT),
        state,
        _START,
        _GOAL,
        _BOXES,
        RRT([-13, -6, -2.5], [13, 6, 2.5]),
        speed=_SPEED,
        sensing=2.0,
        wind=_worst_wind,
    )
    flown = journey.states[:, POSITIONS]

    stage("Drawing")
    _picture(journey, tracker.bounds).savefig(folder / "fastrack.png")
    scene = Figure(figsize=(9, 5), dpi=80).add_subplot()
    _draw_course(scene, Y, "The quadrotor and its planner")
    tracks = [np.column_stack([journey.times, each]) for each in (flown, journey.planned)]
    animate(scene, tracks, folder / "fastrack.gif")
    least_gap = min(np.maximum(low - flown, flown - high).max(axis=-1).min() for low, high in _BOXES)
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
        "least_gap_m": round(float(least_gap), 3),
    }


def _worst_wind(disturbance: NDArray) -> NDArray:
    """The full wind along each axis, in the direction that the game's disturbance takes."""
    wind, _planner_velocity = np.split(disturbance, 2)
    return _WIND * np.where(wind < 0, -1, 1)


def _picture(journey: Journey, bounds: NDArray) -> Figure:
    figure = Figure(figsize=(12, 10), dpi=100, layout="constrained")
    above, side, errors = figure.subplots(3, height_ratios=[2.2, 1.1, 1.2])
    flown = journey.states[:, POSITIONS]
    for axes, up, title in (above, Y, "From above"), (side, Z, "From the side"):
        _draw_course(axes, up, title)
        axes.plot(journey.planned[:, X], journey.planned[:, up], "C1--", label="planner")
        axes.plot(flown[:, X], flown[:, up], "C0", label="quadrotor")
    above.legend(loc="upper left")
    for axis, name in enumerate("xyz"):
        errors.plot(journey.times, np.abs(journey.errors[:, axis]), f"C{axis}", label=name, linewidth=1)
        errors.axhline(bounds[axis], color=f"C{axis}", linestyle=":")
    errors.axhline(PUBLISHED_M, color="black", linestyle="--", label="published bound")
    errors.set(xlabel="Seconds", ylabel="m", title="Tracking error in the worst wind. Our bounds are dotted")
    errors.set_ylim(0, 1)
    errors.legend(ncols=4, loc="upper right")
    return figure


def _draw_course(axes: Axes, up: int, title: str) -> None:
    """Draws the obstacles, with the axis `up` going up the page."""
    for low, high in _BOXES[..., [X, up]]:
        axes.add_patch(Rectangle(low, *(high - low), color="#55524d", alpha=0.4, linewidth=0))
    axes.set(xlim=(-13, 13), ylim=(-6, 6) if up == Y else (-3, 3), aspect="equal", title=title)
