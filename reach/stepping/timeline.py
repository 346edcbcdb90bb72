"""Chooses the time steps: stable by the CFL condition, and landing on every time that matters."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.game import Game, vectorised
from reach.errors import ReachError
from reach.grid import Grid
from reach.kernel.schemes import LONG_STRIDES, SCHEMES, Scheme
from reach.problems.problem import Problem
from reach.problems.regions import Sampled, moves

# What changes with time is seen only at the steps, so slow dynamics must not stride over it.
_FEWEST_STEPS_IF_SETS_MOVE = 100
_FEWEST_STEPS_IF_RATES_VARY = 20
_MOST_STEPS = 20_000_000
_LARGEST_SUM = 1_100_000
_LARGEST_SUM_EACH_STEP = 10_000


class Timeline(NamedTuple):
    """A solve's scheme, the time solved after each step, and the numbers of the steps whose values are stored."""

    scheme: Scheme
    elapsed: NDArray
    kept_steps: NDArray


def plan_timeline(problem: Problem, kept: NDArray | None, watched: bool) -> Timeline:
    """The steps of a solve that stores the times `kept`, or else all. It is `watched` if each step is looked at."""
    marks = np.empty(0) if kept is None else kept
    scheme = SCHEMES[problem.accuracy]
    elapsed = _plan_steps(problem, marks)
    # Where nothing changes with time and no arrival is timed, a step's length costs nothing but its order's error.
    if problem.freezes and not watched and problem.accuracy in LONG_STRIDES:
        long = LONG_STRIDES[problem.accuracy]
        fewer = _plan_steps(problem, marks, long.stride)
        if (len(fewer) - 1) * len(long.stages) < (len(elapsed) - 1) * len(scheme.stages):
            scheme, elapsed = long, fewer

    stored = np.full(len(elapsed), kept is None)
    if len(marks):
        stored[np.searchsorted(elapsed, marks)] = True
        stored[-1] = True
    return Timeline(scheme, elapsed, np.flatnonzero(stored))


def _plan_steps(problem: Problem, stops: NDArray, stride: int = 1) -> NDArray:
    """The time solved after each step, from 0 to the horizon, including each of `stops` exactly."""
    regions = problem.target, problem.obstacles
    samples = [problem.clock(region.times) for region in regions if isinstance(region, Sampled)]
    marks = np.sort(np.concatenate([[0.0, problem.horizon], stops, *samples]).clip(0, problem.horizon))
    marks = marks[np.append(True, marks[1:] > marks[:-1])]
    longest = _longest_step(problem)

    def stable_step(elapsed: float) -> float:
        rate = _crossing_rate(problem.game, problem.grid, problem.clock(elapsed)) + problem.discount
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


def _longest_step(problem: Problem) -> float:
    """The limit on a step that does not come from stability."""
    regions = problem.target, problem.obstacles
    if problem.max_step is not None:
        longest = problem.max_step
    elif any(moves(region) and not isinstance(region, Sampled) for region in regions):
        longest = problem.horizon / _FEWEST_STEPS_IF_SETS_MOVE
    elif problem.game.time_varying:
        longest = problem.horizon / _FEWEST_STEPS_IF_RATES_VARY
    else:
        longest = math.inf
    return min(longest, 0.05 / problem.discount) if problem.discount else longest


def _adaptive(marks: NDArray, stable_step: Callable[[float], float]) -> NDArray:
    """Steps through the marks that are each stable at their middle and their end."""
    times = [0.0]
    limit = stable_step(0.0)
    for mark in marks[1:]:
        while times[-1] < mark:
            now = times[-1]
            count = math.ceil((mark - now) / limit - 1e-9)
            end = mark if count <= 1 else now + (mark - now) / count
            limit = min(stable_step((now + end) / 2), stable_step(end))
            if end - now <= limit * (1 + 1e-6):
                times.append(end)
            else:
                limit = max(0.98 * limit, (end - now) / 2)
    return np.array(times)


@lru_cache(maxsize=64)
def _crossing_rate(game: Game, grid: Grid, t: float) -> float:
    """The most cells per unit time that information can cross, summed over the axes."""
    radii, branches = _bounds(game)
    if any((np.asarray(radius) < 0).any() for radius in radii(t, *grid.coordinates)):
        raise ReachError(
            "An input set is empty somewhere on the grid: its lower bound passes its upper, or its radius is "
            "negative. Limit the bound with reach.maximum or reach.minimum."
        )
    largest = _LARGEST_SUM_EACH_STEP if game.time_varying else _LARGEST_SUM
    fastest = 0.0
    for axes, speeds in branches:
        terms = [
            np.abs(speed) / grid.spacing[axis] for axis, speed in zip(axes, speeds(t, *grid.coordinates), strict=True)
        ]
        fastest = np.maximum(fastest, _greatest_sum(terms, largest))
    if not np.isfinite(fastest):
        raise ReachError(
            "The dynamics are NaN or infinite somewhere on the grid. "
            "Move the grid off the singularity, or guard the term with reach.maximum."
        )
    return float(fastest)


def _greatest_sum(terms: list[NDArray], largest: int) -> float:
    """The greatest value of the sum, or a bound on it where that would take an array of over `largest` entries."""
    sums: list[NDArray] = []
    for term in sorted(terms, key=np.size, reverse=True):
        for number, partial in enumerate(sums):
            if np.broadcast(partial, term).size <= max(largest, partial.size):
                sums[number] = partial + term
                break
        else:
            sums.append(term)
    return sum(partial.max() for partial in sums)


@lru_cache(maxsize=64)
def _bounds(game: Game) -> tuple[Callable[..., list[Any]], list[tuple[tuple[int, ...], Callable[..., list[Any]]]]]:
    """The input sets' radii and, for each branch, the axes of its speed terms and those terms."""
    branches = []
    for branch in game.every_branch:
        terms = ((axis, term) for axis in range(game.ndim) for term in branch.speeds(axis, split=game.time_varying))
        axes, speeds = zip(*terms, strict=True)
        branches.append((axes, vectorised(speeds, game.ndim)))
    return vectorised([push.radius for branch in game.every_branch for push in branch.pushes], game.ndim), branches
