"""Closed-loop motion under a solution's optimal control."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError
from reach.march import March
from reach.regions import moves, sample
from reach.solution import Solution

_SLICES = 101
_HISTORY_BYTES = 1 << 29


@dataclass(frozen=True, eq=False)
class Trajectory:
    """`controls[k]` and `disturbances[k]` are held from `times[k]` to `times[k + 1]`."""

    times: NDArray
    states: NDArray
    controls: NDArray
    disturbances: NDArray
    reached: bool


def with_history(solution: Solution) -> Solution:
    problem = solution.posed
    if problem.sweeps and not moves(problem.target):
        problem = replace(problem, kind="set")  # the union over time no longer says when a state was reached
    elif len(solution.times) >= 11 and solution.times[0] == 0:
        return solution
    if problem.target is None:
        raise ReachError('This stored solution has too few times to steer by. Solve with keep="all" and save that.')
    count = int(np.clip(_HISTORY_BYTES // solution.values.nbytes, 11, _SLICES))
    march = March(replace(problem, horizon=solution.horizon), np.linspace(0, solution.horizon, count), (), False)
    return march.run(lambda share: None, warn=False)


def follow(solution: Solution, start: ArrayLike, t: float | None, disturbance: Any, step: float | None) -> Trajectory:
    """Integrates the dynamics with the inputs held over each `step`.

    Backward, the motion runs from `start` until the clock reads 0, or a tube's target is met. Forward, `start` is where
    it should end, and the motion that leads there is traced back. `disturbance` is a vector or a function `(x, t)`,
    by default the worst one. `reached` says whether the motion met the target.
    """
    dense, problem = solution.dense, solution.posed
    state = np.asarray(start, float)
    if state.shape != (solution.grid.ndim,):
        raise ReachError(f"The start has shape {state.shape}. Give one state of {solution.grid.ndim} coordinates.")
    stored, tube = abs(dense.times), problem.kind == "tube"
    remaining = solution.horizon if t is None else problem.clock(t)
    dense.value(state, problem.clock(remaining))  # refuses a state or time that is not covered
    if step is None:
        step = solution.horizon / max(400, 2 * solution.steps)
    elif not step > 0:
        raise ReachError(f"step={step} must be a positive time.")

    def first_inside(state: NDArray) -> float:
        nodes, weights = solution.grid.stencil(state)
        values = dense.history[(slice(None), *nodes)] @ weights
        return float(stored[np.argmax(values <= 0) if values.min() <= 0 else np.argmin(values)])

    def in_target(state: NDArray, remaining: float) -> bool:
        if moves(problem.target):
            target = sample(problem.target, solution.grid, [problem.clock(remaining)], "target")[0]
            return bool(solution.grid.interpolate(target, state) <= 0)
        return bool(dense.value(state, 0.0) <= 0)

    if problem.sweeps and t is None:
        remaining = first_inside(state)
    ends_early = tube and (problem.masks_target or problem.freezes)
    times, states, inputs = [problem.clock(remaining)], [state], []
    while remaining > 1e-9 * solution.horizon and not (ends_early and in_target(state, remaining)):
        guide = remaining
        if problem.freezes:
            # Time does not matter here: reach as early as possible, avoid for as long as is known.
            guide = first_inside(state) if problem.aim == "reach" else solution.horizon
        now = times[-1]
        control, push = dense.inputs_for(state, now, dense.gradient(state, problem.clock(guide)))
        if disturbance is not None:
            push = np.atleast_1d(np.asarray(disturbance(state, now) if callable(disturbance) else disturbance, float))
        remaining = max(remaining - step, 0.0)
        times.append(problem.clock(remaining))
        state = _runge_kutta(problem.system, state, control, push, now, times[-1] - now)
        states.append(state)
        inputs.append((control, push))

    order = slice(None, None, -1 if problem.forward else 1)
    controls, pushes = (np.array([pair[player] for pair in inputs])[order] for player in (0, 1))
    return Trajectory(np.array(times)[order], np.array(states)[order], controls, pushes, in_target(state, remaining))


def _runge_kutta(f: Callable[..., NDArray], x: NDArray, u: NDArray, d: NDArray, t: float, h: float) -> NDArray:
    k1 = f(x, u, d, t)
    k2 = f(x + h / 2 * k1, u, d, t + h / 2)
    k3 = f(x + h / 2 * k2, u, d, t + h / 2)
    k4 = f(x + h * k3, u, d, t + h)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
