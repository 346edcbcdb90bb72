"""The integer program of Chen, Shih and Tomlin against uncoordinated pairwise avoidance, for Dubins vehicles."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import FuncAnimation, PillowWriter
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import stats

from utm.avoidance import Coordinator, Uncoordinated
from utm.avoidance.dubins import DANGER_RADIUS, STEP_S, THRESHOLD, Encounter, circle_trial, fly_encounter
from utm.demos.progress import counted, stage
from utm.model.geometry import XY

_COUNTS = range(3, 9)
_TRIALS = 200
_RULES = {"mip": Coordinator, "pairwise": Uncoordinated}
_MEASURES = "success_ratio", "conflict_ratio"


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Compares both rules over many random encounters, and films one of eight vehicles."""
    cases = [compare(count, method, _TRIALS) for count in counted(_COUNTS, "Flying encounters") for method in _RULES]
    stage("Drawing")
    figure = Figure(figsize=(15, 5), dpi=110, layout="constrained")
    *charts, scene = figure.subplots(1, 3)
    for axes, measure in zip(charts, _MEASURES, strict=True):
        for method in _RULES:
            means, lows, highs = np.array([each[measure] for each in cases if each["method"] == method]).T
            axes.errorbar(_COUNTS, means, [means - lows, highs - means], marker="o", capsize=4, label=method)
        axes.set(xlabel="Vehicles", title=f"{measure.replace('_', ' ').capitalize()}, {_TRIALS} trials, 95% intervals")
        axes.legend()
    eight = _trial(8, "mip", 0)
    _draw(scene, eight, len(eight.poses) - 1)
    scene.set_title("Eight vehicles under the integer program")
    figure.savefig(folder / "avoidance.png")
    movie = Figure(figsize=(6, 6), dpi=80, layout="constrained")
    axes = movie.add_subplot()
    frames = range(0, len(eight.poses), 4)
    FuncAnimation(movie, lambda step: _draw(axes, eight, step), frames).save(folder / "avoidance.gif", PillowWriter(10))
    return {"cases": cases}


def _trial(count: int, method: str, seed: int) -> Encounter:
    """Flies one encounter. Both methods get the same starts."""
    return fly_encounter(*circle_trial(count, np.random.default_rng([count, seed])), _RULES[method](count, THRESHOLD))


def compare(count: int, method: str, trials: int) -> dict[str, Any]:
    """The figures of `count` vehicles under a method: each measure as its mean and the ends of its interval."""
    encounters = (_trial(count, method, seed) for seed in range(trials))
    *samples, arrived = np.array([(e.success_ratio, e.conflict_ratio, e.arrived.mean()) for e in encounters]).T
    case: dict[str, Any] = {"vehicles": count, "method": method, "arrived": round(float(arrived.mean()), 4)}
    for measure, sample in zip(_MEASURES, samples, strict=True):
        mean = sample.mean()
        half = stats.t.ppf(0.975, trials - 1) * stats.sem(sample)
        if measure == "success_ratio" and not np.ptp(sample):  # all alike is not certainty: the rule of three
            half = 3 / trials
        case[measure] = np.clip([mean, mean - half, mean + half], 0, 1).round(5).tolist()
    return case


def _draw(axes: Any, encounter: Encounter, step: int) -> list[Any]:
    axes.clear()
    places = encounter.poses[step, :, XY]
    for k, target in enumerate(encounter.targets[step]):
        axes.plot(*encounter.poses[: step + 1, k, XY].T, color=f"C{k}", linewidth=1.2)
        axes.plot(*encounter.poses[0, k, XY], "s", color=f"C{k}", markersize=4)
        if encounter.flying[step, k]:
            # Two discs of half the radius touch when the separation is lost.
            axes.add_patch(Circle(places[k], DANGER_RADIUS / 2, color=f"C{k}", alpha=0.5))
        if target >= 0:
            axes.annotate("", places[target], places[k], arrowprops={"arrowstyle": "->", "color": "red"})
    extent = 1.1 * np.abs(encounter.poses[..., XY]).max()
    axes.set(xlim=(-extent, extent), ylim=(-extent, extent), aspect="equal")
    axes.set_title(f"t = {step * STEP_S:.1f} s. An arrow means: avoids")
    return []
