"""Control barrier-value functions, after Choi, Lee, Sreenath, Tomlin and Herbert."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.problems.problem import Problem
from reach.problems.regions import Region, sample
from reach.problems.stops import Stop
from reach.solutions.solution import Solution
from reach.solver import dtype_name, solved
from reach.stepping.diagnostics import warn_if_cut_off, warn_if_unseen


def barrier(
    system: System,
    grid: Grid,
    unsafe: Region,
    horizon: float,
    *,
    rate: float,
    until: Stop | Sequence[Stop] = (),
    keep: str | ArrayLike = "last",
    accuracy: str = "very_high",
    backend: str = "auto",
    dtype: DTypeLike = "float32",
    warn: bool = True,
) -> Solution:
    """Solves for `B(x) = max over controls, min over disturbances and times s, of exp(rate s) unsafe(x(s))`.

    Its set `B <= 0` is that of `solve` with `aim="avoid"`. Outside it, some control keeps `dB/dt >= -rate B`, which is
    what `SmoothFilter` asks for. Inside, `B` would fall without end, so it is held above the negative of the largest
    size of `unsafe`. The other arguments are those of `solve`.

    `B` is steep near its boundary, so a margin in its values is worth little. Enlarge `unsafe` by `.offset()`.
    """
    if not 0 <= rate < np.inf:
        raise ReachError(f"rate={rate} must be finite and not negative. At 0 this is the ordinary value function.")
    (at_zero,) = sample(unsafe, grid, [0.0], "unsafe set")
    problem = Problem(
        system=system,
        grid=grid,
        target=unsafe,
        horizon=horizon,
        aim="avoid",
        growth=rate,
        obstacles=np.broadcast_to(np.abs(at_zero).max(), grid.shape),
        accuracy=accuracy,
        backend=backend,
        dtype=dtype_name(dtype),
    )
    solution = solved(problem, until=until, keep=keep, warn=False)  # or it would warn that the floor holds no node
    if warn:
        warn_if_unseen(at_zero, "unsafe set")
        warn_if_cut_off(grid, solution.values, at_zero)
    return solution
