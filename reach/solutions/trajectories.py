"""Closed-loop motion under a solution's optimal control."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import Game
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.problems.problem import Problem
from reach.problems.regions import moves, sample


class _Solved(Protocol):
    """What steering needs of a `reach.Solution`, which explains each member."""

    @property
    def grid(self) -> Grid: ...
    @property
    def times(self) -> NDArray: ...
    @property
    def history(self) -> NDArray: ...
    @property
    def horizon(self) -> float: ...
    @property
    def steps(self) -> int: ...
    @property
    def aim(self) -> str: ...
    @property
    def kind(self) -> str: ...
    @property
    def direction(self) -> str: ...
    @property
    def traits(self) -> tuple[str, ...]: ...
    @property
    def problem(self) -> Problem | None: ...
    @property
    def dense(self) -> "_Solved": ...
    def dynamics(self) -> tuple[System, Game]: ...
    def value(self, states: ArrayLike, t: float | None) -> NDArray: ...
    def gradient(self, states: ArrayLike, t: float | None) -> NDArray: ...
    def inputs_for(self, states: ArrayLike, t: float, gradient: NDArray) -> tuple[NDArray, ...]: ...


@dataclass(frozen=True, eq=False)
class Trajectory:
    """A motion: the `states` at each of `times`, and whether it `reached` the target.

    `controls[k]` and `disturbances[k]` are held from `times[k]` to `times[k + 1]`.
    """

    times: NDArray
    states: NDArray
    controls: NDArray
    disturbances: NDArray
    reached: bool


def follow(solution: _Solved, start: ArrayLike, t: float | None, disturbance: Any, step: float | None) -> Trajectory:
    """Integrates the dynamics from the state `start` at clock time `t` until the clock reads 0, or a tube's end is met.

    The inputs are held over each `step`. `disturbance` is a vector, a function `(x, t)`, or None for the worst one.
    """
    system, game = solution.dynamics()
    dense, traits = solution.dense, solution.traits
    state = np.asarray(start, float)
    if state.shape != (solution.grid.ndim,):
        raise ReachError(f"The start has shape {state.shape}. Give one state of {solution.grid.ndim} coordinates.")
    dense.value(state, t)  # refuses a state or time that is not covered
    if step is None:
        step = solution.horizon / max(400, 2 * solution.steps)
    elif not step > 0:
        raise ReachError(f"step={step} must be a positive time.")
    if t is None:
        t = _first_time_inside(dense, state) if "swept" in traits else solution.times[-1]

    running_cost = solution.problem.running_cost if solution.problem else None
    if solution.problem or "running_cost" not in traits:
        system.require_unchanged(game, running_cost, np.vstack([state, solution.grid.probes(4)]), t)

    forward = solution.direction == "forward"
    in_target = _target_test(dense)
    ends_early = solution.kind == "tube" and ("swept" not in traits or "moving_target" in traits)
    times = [t]
    states = [state]
    controls = []
    pushes = []
    while abs(t) > 1e-9 * solution.horizon and not (ends_early and in_target(state, t)):
        control, push = dense.inputs_for(state, t, dense.gradient(state, _time_to_steer_by(dense, state, t)))
        if disturbance is not None:
            push = np.atleast_1d(np.asarray(disturbance(state, t) if callable(disturbance) else disturbance, float))
        time_left = max(abs(t) - step, 0.0)
        following = time_left if forward else -time_left
        state = system.advance(state, control, push, t, following - t)
        t = following
        times.append(t)
        states.append(state)
        controls.append(control)
        pushes.append(push)

    in_order_of_time = slice(None, None, -1 if forward else 1)
    return Trajectory(
        times=np.array(times)[in_order_of_time],
        states=np.array(states)[in_order_of_time],
        controls=np.array(controls)[in_order_of_time],
        disturbances=np.array(pushes)[in_order_of_time],
        reached=in_target(state, t),
    )


def _time_to_steer_by(solution: _Solved, state: NDArray, now: float) -> float:
    """In a tube that only grows the clock does not matter: reach as early as possible, and avoid for longest."""
    if "growing" not in solution.traits:
        return now
    return _first_time_inside(solution, state) if solution.aim == "reach" else solution.times[-1]


def _first_time_inside(solution: _Solved, state: NDArray) -> float:
    """The first stored time at which the set holds a state or, if it never does, comes nearest to it."""
    nodes, weights = solution.grid.stencil(state)
    history: Any = solution.history  # the type checker cannot follow a starred index
    values = history[:, *nodes] @ weights
    return float(solution.times[np.argmax(values <= 0) if values.min() <= 0 else np.argmin(values)])


def _target_test(solution: _Solved) -> Callable[[NDArray, float], bool]:
    """A function that tells whether a state is in the target at a clock time."""
    grid = solution.grid
    target = solution.problem.target if solution.problem else solution.history[0]

    def target_at(t: float) -> NDArray:
        (values,) = sample(target, grid, [t], "target")
        return values

    fixed = None if moves(target) else target_at(0.0)
    return lambda state, t: bool(grid.interpolate(target_at(t) if fixed is None else fixed, state) <= 0)
