"""Going on from an earlier solution."""

from dataclasses import replace

import numpy as np

from reach.errors import ReachError
from reach.problems.problem import Problem
from reach.solutions.solution import Solution

# Two problems that agree in these ask the same question.
_SETTINGS = ("game", "aim", "kind", "direction", "discount")


def continued(problem: Problem, earlier: Solution, start: float | None) -> Problem:
    """The problem as it goes on from an earlier solution, at the clock time `start` or else where that one ended.

    Where nothing changes with time the clock does not matter, and it starts at 0.
    """
    if earlier.grid != problem.grid:
        raise ReachError("The warm start has another grid. Pass warm_start=earlier.value(grid.states).")
    goes_on = earlier.direction == problem.direction and not problem.autonomous
    if start is None:
        start = float(earlier.times[-1]) if goes_on else 0.0
    same = _asks_the_same(earlier.problem, problem)
    sweeps_on = problem.sweeps and "swept" in earlier.traits and start == earlier.times[-1]
    if sweeps_on and not earlier.fronts:
        raise ReachError(
            "A stored forward tube no longer says which of its states are those at its last time, so it cannot go "
            "on. Solve again with the whole horizon."
        )
    return problem.changed(
        warm_start=earlier.values,
        start=start,
        fronts=earlier.fronts if sweeps_on or (same and problem.decay) else (),
        continues=same and goes_on and start == earlier.times[-1],
    )


def with_earlier_arrivals(solution: Solution, earlier: Solution) -> Solution:
    """A solution that went on with the clock, with the times at which nodes had entered the set before it began."""
    if (
        solution.time_to_reach is None
        or earlier.time_to_reach is None
        or not (solution.problem and solution.problem.start)
    ):
        return solution
    return replace(solution, time_to_reach=np.minimum(solution.time_to_reach, earlier.time_to_reach))


def _asks_the_same(earlier: Problem | None, problem: Problem) -> bool:
    if earlier is None or not (earlier.warm_start is None or earlier.continues or earlier.autonomous):
        return False
    same_sets = earlier.target is problem.target and earlier.obstacles is problem.obstacles
    return same_sets and all(getattr(earlier, name) == getattr(problem, name) for name in _SETTINGS)
