"""The integer program of Chen, Shih and Tomlin. `u[i, j] = 1` means that vehicle `i` avoids vehicle `j`.

maximise the sum of c[i, j] u[i, j],   with u[i, j] + u[j, i] <= 1   and the sum over j of u[i, j] <= 1

Both solvers return each vehicle's `j`, or `NOBODY`.
"""

from itertools import combinations, permutations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import linear_sum_assignment

NOBODY = -1


def priorities(avoiders: ArrayLike, others: ArrayLike, count: int) -> NDArray:
    """The rank of each duty. Among `count` vehicles, avoiding the next one in the cycle ranks highest.

    >>> priorities([0, 1, 2, 0, 1, 2], [1, 2, 0, 2, 0, 1], 3).tolist()
    [6, 5, 4, 3, 2, 1]
    """
    return count * (count - np.subtract(others, avoiders) % count) - np.asarray(avoiders)


def rewards(levels: ArrayLike, threshold: float) -> NDArray:
    """The matrix `c`, from the level `levels[i, j]` that vehicle `i` can keep against `j` by itself."""
    conflicts = in_conflict(levels, threshold)
    avoiders, others = np.indices(conflicts.shape)
    return np.where(conflicts, priorities(avoiders, others, len(conflicts)).astype(float) ** 2, -1.0)


def in_conflict(levels: ArrayLike, threshold: float) -> NDArray:
    """Which entries of a square matrix of safety levels, off its diagonal, are at most `threshold`."""
    matrix = np.array(levels, float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"Safety levels of shape {matrix.shape} were given. Give a square matrix.")
    np.fill_diagonal(matrix, np.inf)
    if np.isnan(matrix).any():
        raise ValueError("A safety level is NaN. Give infinity for a pair that is known to be far apart.")
    return matrix <= threshold


def solve_program(reward: NDArray) -> NDArray:
    """Whom each vehicle avoids, or -1, for the matrix `c`. It is solved as published, in PuLP with HiGHS."""
    import pulp

    count = len(reward)
    targets = np.full(count, NOBODY)
    if count < 2:
        return targets
    problem = pulp.LpProblem("avoidance", pulp.LpMaximize)
    duty = {(i, j): problem.add_variable(f"u_{i}_{j}", 0, 1, cat="Integer") for i, j in permutations(range(count), 2)}
    problem += pulp.lpSum(float(reward[pair]) * variable for pair, variable in duty.items())
    for i, j in combinations(range(count), 2):
        problem += duty[i, j] + duty[j, i] <= 1
    for i in range(count):
        problem += pulp.lpSum(duty[i, j] for j in range(count) if j != i) <= 1
    problem.solve(pulp.HiGHS(msg=False, gapRel=0))
    for (i, j), variable in duty.items():
        if variable.varValue is None:
            raise RuntimeError("HiGHS returned no solution to the avoidance program.")
        if variable.varValue > 0.5:
            targets[i] = j
    return targets


def solve_matching(reward: NDArray) -> NDArray:
    """The optimum of `solve_program`, far sooner.

    Each duty uses up one vehicle and one pair, so it is an assignment problem.
    """
    worthwhile = reward > 0
    firsts, seconds = np.nonzero(np.triu(worthwhile | worthwhile.T, 1))
    gains = np.zeros((len(reward), len(firsts)))
    pairs = np.arange(len(firsts))
    gains[firsts, pairs], gains[seconds, pairs] = reward[firsts, seconds].clip(0), reward[seconds, firsts].clip(0)
    vehicles, taken = linear_sum_assignment(gains, maximize=True)
    targets = np.full(len(reward), NOBODY)
    targets[vehicles] = np.where(gains[vehicles, taken] > 0, firsts[taken] + seconds[taken] - vehicles, NOBODY)
    return targets
