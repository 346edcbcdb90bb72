"""Chooses the time steps: stable by the CFL condition, and landing on every time that matters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.speeds import crossing_rate
from reach.dynamics.time_scales import TooFastError, table_times, time_marks
from reach.errors import ReachError
from reach.kernel.schemes import LONG_STRIDES, SCHEMES, Scheme
from reach.problems.problem import Problem
from reach.problems.regions import Sampled, moves, times_to_follow

# What changes with time is seen only at the steps, so slow dynamics must not stride over it.
_FEWEST_STEPS_IF_SETS_MOVE = 100
_FEWEST_STEPS_IF_RATES_VARY = 20
_MOST_STEPS = 20_000_000
# The most by which a discount may shrink the values in one step.
_MOST_DECAY = 0.05


class Timeline(NamedTuple):
    """A solve's scheme, the time solved after each step, and the numbers of the steps whose values are stored."""

    scheme: Scheme
    elapsed: NDArray
    kept_steps: NDArray


def plan_timeline(problem: Problem, kept: NDArray | None, watched: bool) -> Timeline:
    """The steps of a solve that stores the times `kept`, or else all. It is `watched` if each step is looked at."""
    marks = np.empty(0) if kept is None else kept
    scheme = SCHEMES[problem.accuracy]
    elapsed = plan_steps(problem, marks)
    # Where nothing changes with time and no arrival is timed, a step's length costs nothing but its order's error.
    if problem.freezes and not watched and problem.accuracy in LONG_STRIDES:
        long = LONG_STRIDES[problem.accuracy]
        fewer = plan_steps(problem, marks, long.stride)
        if (len(fewer) - 1) * len(long.stages) < (len(elapsed) - 1) * len(scheme.stages):
            scheme, elapsed = long, fewer
    return Timeline(scheme, elapsed, stored_steps(elapsed, kept))


def stored_steps(elapsed: NDArray, kept: NDArray | None) -> NDArray:
    """The numbers of the steps that end at the times `kept`, or else of all. With any other, the last is stored."""
    stored = np.full(len(elapsed), kept is None)
    if kept is not None and len(kept):
        stored[np.searchsorted(elapsed, kept)] = True
        stored[-1] = True
    return np.flatnonzero(stored)


def plan_steps(problem: Problem, stops: NDArray, stride: int = 1) -> NDArray:
    """The time solved after each step, from 0 to the horizon, including each of `stops` exactly."""
    marks = np.sort(np.concatenate([[0.0, problem.horizon], stops, *_events(problem)]).clip(0, problem.horizon))
    marks = marks[np.append(True, marks[1:] > marks[:-1])]
    longest = _longest_step(problem)
    split = problem.game.time_varying and not problem.whole_sums

    def stable_step(elapsed: float) -> float:
        clock = problem.clock(elapsed) if problem.game.time_varying else 0.0
        rate = crossing_rate(problem.game, problem.grid, clock, split) + abs(problem.decay)
        step = min(longest, stride * problem.cfl / rate if rate else math.inf)
        if problem.horizon > step * _MOST_STEPS:
            raise ReachError(
                f"A stable time step is {step:.3g}, so the horizon would take over {_MOST_STEPS:,} of them. "
                "Shorten the horizon, or leave out the part of the grid where the dynamics are fastest."
            )
        return step

    if problem.game.time_varying:
        return _adaptive(marks, stable_step)
    counts = np.maximum(np.ceil(np.diff(marks) / stable_step(0.0) - 1e-9), 1).astype(int)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), marks)


def _events(problem: Problem) -> list[NDArray]:
    """The times, counted from the start of the solve, at which the sets or the dynamics need a step to end."""
    first, last = problem.span
    clocks = []
    for name, region in problem.regions.items():
        if isinstance(region, Sampled):
            clocks.append(region.times)
        elif moves(region) and problem.max_step is None and problem.horizon:
            even = np.linspace(first, last, _FEWEST_STEPS_IF_SETS_MOVE + 1)
            clocks.append(times_to_follow(region, problem.grid, even, name))
    if problem.game.time_varying and problem.horizon:
        try:
            clocks.append(time_marks(problem.game, problem.grid, first, last)[1:-1])
        except TooFastError:
            if problem.max_step is None:
                raise
            clocks.append(table_times(problem.game, first, last))
    return [problem.elapsed(each) for each in clocks]


def _longest_step(problem: Problem) -> float:
    """The limit on a step that does not come from stability."""
    if problem.max_step is not None:
        longest = problem.max_step
    elif any(moves(region) and not isinstance(region, Sampled) for region in problem.regions.values()):
        longest = problem.horizon / _FEWEST_STEPS_IF_SETS_MOVE
    elif problem.game.time_varying:
        longest = problem.horizon / _FEWEST_STEPS_IF_RATES_VARY
    else:
        longest = math.inf
    return min(longest, _MOST_DECAY / abs(problem.decay)) if problem.decay else longest


def _adaptive(marks: NDArray, stable_step: Callable[[float], float]) -> NDArray:
    """Steps through the marks that are each stable at their start, their middle and their end."""
    times = [0.0]
    at_start = limit = stable_step(0.0)
    for mark in marks[1:]:
        while times[-1] < mark:
            now = times[-1]
            count = math.ceil((mark - now) / limit - 1e-9)
            end = mark if count <= 1 else now + (mark - now) / count
            at_end = stable_step(end)
            limit = min(at_start, stable_step((now + end) / 2), at_end)
            if end - now <= limit * (1 + 1e-6):
                times.append(end)
                at_start = limit = at_end
            else:
                limit = max(0.98 * limit, (end - now) / 2)
    return np.array(times)
