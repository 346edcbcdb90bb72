"""Sweeps: one problem, solved for many values of its system's parameters."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reach.dynamics.game import Game
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.kernel.cpu import threads_for
from reach.problems.regions import Region, moves, sample
from reach.runtime.cores import THREADS
from reach.solutions.solution import Solution
from reach.solver import solve, solved

_MARCH_OPTIONS = ("until", "keep", "time_to_reach", "warn")


def solve_batch(
    system: System, grid: Grid, target: Region, horizon: float, *, parameters: Mapping[str, ArrayLike], **options: Any
) -> list[Solution]:
    """Solves a problem for each set of values of the system's parameters. The `options` are those of `reach.solve`.

    `parameters` gives some of the system's parameters a list of values each, all of one length. The dynamics are traced
    and compiled once, and grids too small to fill the cores are solved side by side.

    >>> from reach import Box, shapes
    >>> walker = System(lambda x, u, d, t, p: [p.speed * u[0]], 1, Box(-1, 1), parameters={"speed": 1})
    >>> grid, goal = Grid([-8], [8], 161), shapes.ball([0], 1)
    >>> found = solve_batch(walker, grid, goal, 2, aim="reach", parameters={"speed": [1, 2, 3]})
    >>> [round(each.volume(), 2) for each in found]
    [6.0, 10.0, 14.0]
    """
    first_system, *other_systems = _systems(system, parameters)
    first = solve(first_system, grid, target, horizon, **options)
    problem = first.problem
    assert problem is not None
    fixed = {
        name: region for name, region in (("target", target), ("obstacles", problem.obstacles)) if region is not None
    }
    shared = {
        name: sample(region, grid, [0.0], name, problem.dtype)[0] for name, region in fixed.items() if not moves(region)
    }
    march_options = {name: options[name] for name in _MARCH_OPTIONS if name in options}

    def solve_for(other: System) -> Solution:
        if options.get("warm_start") is not None:  # what it goes on from depends on the system
            return solve(other, grid, target, horizon, **options)
        game = Game(problem.game.template, other.game.values)
        return solved(problem.changed(system=other, traced=game, **shared), **march_options)

    # A user's function of time may not be fit to call from several threads.
    side_by_side = first.backend == "cpu" and not any(map(moves, fixed.values()))
    with ThreadPoolExecutor(THREADS // threads_for(grid.size) if side_by_side else 1) as pool:
        return [first, *pool.map(solve_for, other_systems)]


def _systems(system: System, parameters: Mapping[str, ArrayLike]) -> list[System]:
    columns = [np.asarray(values) for values in parameters.values()]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim != 1 or not columns[0].size:
        raise ReachError(
            "Give each of the parameters a list of values, all of one length. For every combination of two, use "
            "numpy.meshgrid and ravel."
        )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [system.with_parameters(**dict(zip(parameters, row, strict=True))) for row in rows]
