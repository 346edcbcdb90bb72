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

_FEWEST_SLICES, _SLICES = 11, 101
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
    problem, traits = solution.problem, set(solution.traits)
    enough = solution.times[0] == 0 and (len(solution.times) >= _FEWEST_SLICES or not solution.horizon)
    if problem is None:
        if not enough or traits & {"swept", "moving_target", "warm_start"}:
            raise ReachError(
                f"A stored solution gives trajectories only if it kept {_FEWEST_SLICES} or more times from 0 and had "
                "a fixed target. Solve again, or steer with control()."
            )
        return solution
    if enough and "swept" not in traits:
        return solution
    count = int(np.clip(_HISTORY_BYTES // solution.values.nbytes, _FEWEST_SLICES, _SLICES))
    # The union over time no longer says when a state was reached, so the sets themselves are kept.
    problem = replace(problem, horizon=solution.horizon, unite=False)
    march = March(problem, np.linspace(0, solution.horizon, count), (), timed=False)
    return march.run(lambda share: None, warn=False)


def follow(solution: Solution, start: ArrayLike, t: float | None, disturbance: Any, step: float | None) -> Trajectory:
    """Integrates the dynamics with the inputs held over each `step`.

    Backward, the motion runs from `start` until the clock reads 0, or a tube's target is met. Forward, `start` is where
    it should end, and the motion that leads there is traced back. `disturbance` is a vector or a function `(x, t)`,
    by default the worst one. `reached` says whether the motion met the target.
    """
    system, dense, traits = solution.dynamics()[0], solution.dense, set(solution.traits)
    state = np.asarray(start, float)
    if state.shape != (solution.grid.ndim,):
        raise ReachError(f"The start has shape {state.shape}. Give one state of {solution.grid.ndim} coordinates.")
    dense.value(state, t)  # refuses a state or time that is not covered
    if step is None:
        step = solution.horizon / max(400, 2 * solution.steps)
    elif not step > 0:
        raise ReachError(f"step={step} must be a positive time.")
    sense = 1.0 if solution.direction == "forward" else -1.0
    in_target = _target_test(dense)

    def first_inside(state: NDArray) -> float:
        nodes, weights = solution.grid.stencil(state)
        every_time: tuple[Any, ...] = (slice(None), *nodes)
        values = dense.history[every_time] @ weights
        return float(dense.times[np.argmax(values <= 0) if values.min() <= 0 else np.argmin(values)])

    if t is None:
        t = first_inside(state) if "swept" in traits else solution.times[-1]
    ends_early = solution.kind == "tube" and ("swept" not in traits or "moving_target" in traits)
    times, states, inputs = [t], [state], []
    while abs(now := times[-1]) > 1e-9 * solution.horizon and not (ends_early and in_target(state, now)):
        guide = now
        if "growing" in traits:
            # The clock does not matter here: reach as early as possible, and avoid for as long as is known.
            guide = first_inside(state) if solution.aim == "reach" else dense.times[-1]
        control, push = dense.inputs_for(state, now, dense.gradient(state, guide))
        if disturbance is not None:
            push = np.atleast_1d(np.asarray(disturbance(state, now) if callable(disturbance) else disturbance, float))
        times.append(sense * max(abs(now) - step, 0.0))
        state = system.advance(state, control, push, now, times[-1] - now)
        states.append(state)
        inputs.append((control, push))

    order = slice(None, None, -int(sense))
    controls, pushes = (np.array([pair[player] for pair in inputs])[order] for player in (0, 1))
    return Trajectory(np.array(times)[order], np.array(states)[order], controls, pushes, in_target(state, times[-1]))


def _target_test(solution: Solution) -> Callable[[NDArray, float], bool]:
    target, grid = solution.problem.target if solution.problem else solution.history[0], solution.grid
    fixed = None if moves(target) else sample(target, grid, [0.0], "target")[0]

    def in_target(state: NDArray, t: float) -> bool:
        return bool(grid.interpolate(sample(target, grid, [t], "target")[0] if fixed is None else fixed, state) <= 0)

    return in_target
