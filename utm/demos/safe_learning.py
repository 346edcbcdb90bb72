"""A quadrotor learns to follow heights by policy gradient, with and without the safety filter. Then a fan starts.

The experiment is the published one in outline, simulated with numbers of our own.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import reach
from reach.scaling import SafeLearning
from utm.demos.progress import counted

_CEILING_M = 2.8
_MOST_ACCEL = 6.0
_STEP_S = 0.05
_NOISE = 0.15
_EPISODE_S = 8.0
_UPDATE_S = 32.0
_FAN_FROM_S = 194.0
_END_S = 224.0
_HEIGHTS_M = (2.0, 0.3)
_FAN_TOP_M = 1.5
# Why the filter stepped in, if it did.
_OBJECTIONS = ("", "boundary", "confidence")


def true_accel(state: NDArray, control: float, t: float) -> float:
    """The real acceleration: the control, which alone is in the model, with weight, drag, ground effect and the fan."""
    height, climb = state
    fan = -3.0 / (1 + np.exp((height - _FAN_TOP_M) / 0.1)) if t >= _FAN_FROM_S else 0.0
    return control - 0.8 - 0.2 * climb + 0.5 * np.exp(-2 * max(height, 0)) + fan


class Learner:
    """Linear feedback that starts from nothing, and follows a finite-difference gradient of each episode's cost."""

    def __init__(self) -> None:
        self.weights = np.zeros(3)
        self._random = np.random.default_rng(0)
        self._costs = [0.0]
        self._probe = self._random.choice([-0.4, 0.4], 3)

    def act(self, state: NDArray, wanted: float) -> float:
        """The control for a wanted height. Episodes take turns to add the probe to the weights, and to subtract it."""
        height, climb = state
        self._costs[-1] += abs(height - wanted) * _STEP_S / _EPISODE_S
        weights = self.weights + self._probe * (1 if len(self._costs) % 2 else -1)
        return float(np.clip(weights @ [2 * (wanted - height), -climb, 0.5], -_MOST_ACCEL, _MOST_ACCEL))

    def end_episode(self) -> None:
        """After each pair of episodes, moves the weights towards the cheaper one, and draws a new probe."""
        if len(self._costs) % 2 == 0:
            self.weights -= np.clip(12 * (self._costs[-2] - self._costs[-1]), -2, 2) * self._probe
            self._probe = self._random.choice([-0.4, 0.4], 3)
        self._costs.append(0.0)


def _model(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    _, climb = x
    (accel,) = u
    return [climb, accel]


def safety_filter(least_confidence: float) -> SafeLearning:
    """A filter that keeps the quadrotor between floor and ceiling, and learns what its model leaves out."""
    model = reach.System(_model, 2, reach.Box(-_MOST_ACCEL, _MOST_ACCEL))
    grid = reach.Grid([-0.4, -5], [_CEILING_M + 0.4, 5], 61)
    outside = ~reach.shapes.box(0, _CEILING_M, dims=[0])
    beliefs: dict[str, Any] = {"rates": [1], "prior": 4.0, "lengths": [0.8, 3], "noise": _NOISE}
    return SafeLearning(model, grid, outside, margin=0.25, least_confidence=least_confidence, **beliefs)


def fly(guard: SafeLearning | None) -> NDArray:
    """Flies until the end or a crash. Returns rows of time, height, wanted height, and a place in `_OBJECTIONS`."""
    learner = Learner()
    state = np.array([1.2, 0.0])
    random = np.random.default_rng(1)
    rows = []
    for step in counted(range(round(_END_S / _STEP_S)), "Flying with a filter" if guard else "Flying without a filter"):
        t = step * _STEP_S
        height, climb = state
        if step and step % round(_EPISODE_S / _STEP_S) == 0:
            learner.end_episode()
        if guard and step and step % round(_UPDATE_S / _STEP_S) == 0:
            guard.update()
        wanted = _HEIGHTS_M[int(2 * t / _EPISODE_S + 1e-9) % 2]
        control = learner.act(state, wanted)
        objection = guard.objection(state) if guard else ""
        if guard and objection:
            control = guard(state, [control]).item()
        rows.append((t, height, wanted, _OBJECTIONS.index(objection)))
        if not 0 < height < _CEILING_M:
            break
        accel = true_accel(state, control, t) + random.normal(0, _NOISE)
        before = state
        state = before + _STEP_S * np.array([climb + accel * _STEP_S / 2, accel])
        if guard:
            guard.observe(before, control, state, _STEP_S)
    return np.array(rows)


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Flies without a filter and with each of two, and draws the heights."""
    figure = Figure(figsize=(14, 9), dpi=100, layout="constrained")
    guards = {"no filter": None, "boundary only": safety_filter(0), "boundary and confidence": safety_filter(0.9)}
    cases = []
    for axes, (name, guard) in zip(figure.subplots(3, sharex=True), guards.items(), strict=True):
        rows = fly(guard)
        case = {"filter": name, **_figures(rows)}
        _draw(axes, name, rows, crashed=case["crashed_at_s"] is not None)
        cases.append(case)
    axes.set_xlabel("Seconds")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, markerscale=3)
    figure.savefig(folder / "safe-learning.png")
    return {"cases": cases}


def _figures(rows: NDArray) -> dict[str, Any]:
    t, height, wanted, _ = rows.T
    errors = np.abs(height - wanted)
    fan = t >= _FAN_FROM_S
    before_fan = (t >= _FAN_FROM_S - _UPDATE_S) & ~fan
    return {
        "crashed_at_s": None if 0 < height[-1] < _CEILING_M else round(float(t[-1]), 1),
        "first_error_m": round(float(errors[t < _UPDATE_S].mean()), 2),
        "learned_error_m": round(float(errors[before_fan].mean()), 2) if before_fan.any() else None,
        "lowest_in_fan_m": round(float(height[fan].min()), 2) if fan.any() else None,
    }


def _draw(axes: Any, name: str, rows: NDArray, crashed: bool) -> None:
    t, height, wanted, objections = rows.T
    axes.plot(t, wanted, color="#bbb", label="wanted")
    axes.plot(t, height, "C0", label="flown")
    for objection, label, color in ("boundary", "boundary", "C1"), ("confidence", "low confidence", "C4"):
        raised = objections == _OBJECTIONS.index(objection)
        axes.plot(t[raised], height[raised], ".", color=color, markersize=3, label=label)
    if crashed:
        axes.plot(t[-1], height[-1], "rX", markersize=14, clip_on=False)
    axes.fill_between([_FAN_FROM_S, _END_S], 0, _FAN_TOP_M, color="C9", alpha=0.2, label="fan")
    title = f"{name.capitalize()}: {'crashes' if crashed else 'no crash'}"
    axes.set(xlim=(0, _END_S), ylim=(0, _CEILING_M), ylabel="Height, m", title=title)
