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

_CEILING_M, _MOST_ACCEL, _STEP_S, _NOISE = 2.8, 6.0, 0.05, 0.15
_EPISODE_S, _UPDATE_S, _FAN_FROM_S, _END_S = 8.0, 32.0, 194.0, 224.0
_HEIGHTS_M, _FAN_TOP_M = (2.0, 0.3), 1.5


def true_accel(state: NDArray, control: float, t: float) -> float:
    """The model knows only the control. The rest is weight, drag, ground effect and, later, a downdraught."""
    fan = -3.0 / (1 + np.exp((state[0] - _FAN_TOP_M) / 0.1)) * (t >= _FAN_FROM_S)
    return control - 0.8 - 0.2 * state[1] + 0.5 * np.exp(-2 * max(state[0], 0)) + fan


class Learner:
    """Linear feedback that starts from nothing, and follows a finite-difference gradient of each episode's cost."""

    def __init__(self) -> None:
        self.weights, self._random, self._costs = np.zeros(3), np.random.default_rng(0), [0.0]
        self._probe = self._random.choice([-0.4, 0.4], 3)

    def act(self, state: NDArray, wanted: float) -> float:
        self._costs[-1] += abs(state[0] - wanted) * _STEP_S / _EPISODE_S
        weights = self.weights + self._probe * (1 if len(self._costs) % 2 else -1)
        return float(np.clip(weights @ [2 * (wanted - state[0]), -state[1], 0.5], -_MOST_ACCEL, _MOST_ACCEL))

    def end_episode(self) -> None:
        if len(self._costs) % 2 == 0:
            self.weights -= np.clip(12 * (self._costs[-2] - self._costs[-1]), -2, 2) * self._probe
            self._probe = self._random.choice([-0.4, 0.4], 3)
        self._costs.append(0.0)


def safety_filter(least_confidence: float) -> SafeLearning:
    model = reach.System(lambda x, u, d, t: [x[1], u[0]], 2, reach.Box(-_MOST_ACCEL, _MOST_ACCEL))
    grid, outside = reach.Grid([-0.4, -5], [_CEILING_M + 0.4, 5], 61), ~reach.shapes.box(0, _CEILING_M, dims=[0])
    beliefs: dict[str, Any] = {"rates": [1], "prior": 4.0, "lengths": [0.8, 3], "noise": _NOISE}
    return SafeLearning(model, grid, outside, margin=0.25, least_confidence=least_confidence, **beliefs)


def fly(guard: SafeLearning | None) -> NDArray:
    """Rows of time, height, wanted height, and 1 or 2 where the boundary or confidence stepped in. A crash ends it."""
    learner, state, random, rows = Learner(), np.array([1.2, 0.0]), np.random.default_rng(1), []
    for step in range(round(_END_S / _STEP_S)):
        t = step * _STEP_S
        if step and step % round(_EPISODE_S / _STEP_S) == 0:
            learner.end_episode()
        if guard and step and step % round(_UPDATE_S / _STEP_S) == 0:
            guard.update()
        wanted = _HEIGHTS_M[int(2 * t / _EPISODE_S + 1e-9) % 2]
        control, objection = learner.act(state, wanted), guard.objection(state) if guard else ""
        control = float(guard(state, [control])[0]) if guard and objection else control
        rows.append((t, state[0], wanted, ("", "boundary", "confidence").index(objection)))
        if not 0 < state[0] < _CEILING_M:
            break
        accel = true_accel(state, control, t) + random.normal(0, _NOISE)
        before, state = state, state + _STEP_S * np.array([state[1] + accel * _STEP_S / 2, accel])
        if guard:
            guard.observe(before, control, state, _STEP_S)
    return np.array(rows)


def run(folder: Path, backend: str) -> dict[str, Any]:
    figure, cases = Figure(figsize=(14, 9), dpi=100, layout="constrained"), []
    guards = {"no filter": None, "boundary only": safety_filter(0), "boundary and confidence": safety_filter(0.9)}
    for axes, (name, guard) in zip(figure.subplots(3, sharex=True), guards.items(), strict=True):
        t, height, wanted, objection = fly(guard).T
        crashed, errors, fan = not 0 < height[-1] < _CEILING_M, np.abs(height - wanted), t >= _FAN_FROM_S
        axes.plot(t, wanted, color="#bbb", label="wanted")
        axes.plot(t, height, "C0", label="flown")
        for code, label, color in (1, "boundary", "C1"), (2, "low confidence", "C4"):
            axes.plot(t[objection == code], height[objection == code], ".", color=color, markersize=3, label=label)
        axes.plot(t[-1:][:crashed], height[-1:][:crashed], "rX", markersize=14, clip_on=not crashed)
        axes.fill_between([_FAN_FROM_S, _END_S], 0, _FAN_TOP_M, color="C9", alpha=0.2, label="fan")
        axes.set(
            xlim=(0, _END_S),
            ylim=(0, _CEILING_M),
            ylabel="Height, m",
            title=f"{name.capitalize()}: {'crashes' if crashed else 'no crash'}",
        )
        late = (t >= _FAN_FROM_S - _UPDATE_S) & ~fan
        cases.append(
            {"filter": name, "crashed_at_s": round(float(t[-1]), 1) if crashed else None}
            | {"first_error_m": round(float(errors[t < _UPDATE_S].mean()), 2)}
            | {"learned_error_m": round(float(errors[late].mean()), 2) if late.any() else None}
            | {"lowest_in_fan_m": round(float(height[fan].min()), 2) if fan.any() else None}
        )
    axes.set_xlabel("Seconds")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5, markerscale=3)
    figure.savefig(folder / "safe-learning.png")
    return {"cases": cases}
