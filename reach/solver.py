"""`solve`: the one entry to every grid-based reachability problem."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from reach.dynamics.system import System
from reach.dynamics.tracing import Dynamics
from reach.errors import ReachError, require_choice
from reach.grid import Grid
from reach.problems.problem import Problem
from reach.problems.regions import Region
from reach.problems.stops import Stop
from reach.solutions.solution import Solution, solution_of
from reach.solutions.warm_starts import continued, with_earlier_arrivals
from reach.stepping.march import March
from reach.stepping.parity import self_check

_USUAL_BAND = 5.0


def solve(
    system: System,
    grid: Grid,
    target: Region,
    horizon: float,
    *,
    aim: str,
    kind: str = "tube",
    direction: str = "backward",
    obstacles: Region | None = None,
    accuracy: str = "very_high",
    backend: str = "auto",
    running_cost: Dynamics | None = None,
    discount: float = 0.0,
    warm_start: Solution | NDArray | None = None,
    until: Stop | Sequence[Stop] = (),
    keep: str | ArrayLike = "last",
    time_to_reach: bool = False,
    cfl: float = 0.75,
    max_step: float | None = None,
    dissipation: str = "least",
    progress: bool | Callable[[float], None] = False,
    warn: bool = True,
    dtype: DTypeLike = "float32",
    start: float | None = None,
    sparse: bool | float = False,
) -> Solution:
    """Solves `dV/ds = H(x, grad V) - discount V` from `V = target`, over the time `s` from 0 to `horizon`.

    The clock runs over [-horizon, 0] backward and [0, horizon] forward. After each step a tube takes
    `min(V, target)`, and then obstacles take `max(V, -obstacles)`. The answer is the set `V <= 0`.

    Args:
        target, obstacles: A shape, an array on the grid, or a function of clock time that returns one.
        aim: "reach" if the control enlarges the set, "avoid" if it shrinks it. The disturbance opposes it.
        kind: "tube" for any time within the horizon, "set" for exactly the horizon.
        accuracy: "very_high" (WENO5, RK3), "high" (ENO3, RK3), "medium" (ENO2, RK2) or "low" (first order).
        backend: "auto", "cpu" or "cuda".
        direction: "backward" for the states that lead to the target, "forward" for those that it leads to.
        cfl: The time step, as a share of the longest that is stable.
        discount: The rate, per unit time, at which values decay.
        running_cost: A function `(x, u, d, t)`, traced like the dynamics, whose integral adds to the value.
        warm_start: Values, or an earlier solution on the same grid, to go on from. If anything changes with time,
            the clock goes on from where that solution ended, and `horizon` is the time to add.
        start: The clock time of the warm start, if it is given as values.
        sparse: True to work only near the set's boundary, which is several times faster where that is a small part of
            the grid. The values are then cut off five cells from it. A number gives that many cells.
        dtype: "float32", or "float64", which takes twice the memory and is for errors below about 1e-6.
        until: `Converged`, `Contains` or `Meets`, or several. `Solution.reason` says what ended the solve.
        keep: "last", "all", or the clock times to store. The last is always stored.
        time_to_reach: Also record when each node first enters the set.
        max_step: The longest time step. Set it below the briefest event in a set that is given as a function.
        dissipation: "least" upwinds exactly along the axes that allow it; "lax_friedrichs" never does.
        progress: True for a progress bar, or a function that takes the share done.
        warn: Whether to warn of a set that touches the grid's edge or falls between nodes.

    >>> from reach import Box, shapes
    >>> walker = System(lambda x, u, d, t: [u[0]], ndim=1, control=Box([-1], [1]))
    >>> solution = solve(walker, Grid([-5], [5], 101), shapes.ball([0], 1), 2.0, aim="reach")
    >>> round(float(solution.value([4.0])), 3)
    1.0
    """
    earlier = warm_start if isinstance(warm_start, Solution) else None
    problem = Problem(
        system=system,
        grid=grid,
        target=target,
        horizon=horizon,
        aim=aim,
        kind=kind,
        direction=direction,
        obstacles=obstacles,
        accuracy=accuracy,
        backend=backend,
        running_cost=running_cost,
        discount=discount,
        warm_start=earlier.values if earlier else warm_start,
        start=start or 0.0,
        dtype=dtype_name(dtype),
        cfl=cfl,
        max_step=max_step,
        dissipation=dissipation,
        band=_USUAL_BAND if sparse is True or sparse is np.True_ else float(sparse),
    )
    if earlier:
        problem = continued(problem, earlier, start)
    solution = solved(problem, until, keep, time_to_reach, progress, warn)
    return with_earlier_arrivals(solution, earlier) if earlier else solution


def solved(
    problem: Problem,
    until: Stop | Sequence[Stop] = (),
    keep: str | ArrayLike = "last",
    time_to_reach: bool = False,
    progress: bool | Callable[[float], None] = False,
    warn: bool = True,
) -> Solution:
    """The solution of a problem. The other arguments are those of `solve`."""
    problem.check_clock()
    stops = _listed_stops(until)
    march = March(problem, kept_times(problem, keep), stops=stops, timed=time_to_reach, gpu_check=self_check)
    with _reporter(progress) as report:
        return solution_of(problem, march.run(report, warn))


def dtype_name(dtype: DTypeLike) -> str:
    """The name of a type of float, however it was given."""
    try:
        return np.dtype(dtype).name
    except TypeError:
        return str(dtype)


def _listed_stops(until: Any) -> list[Stop]:
    stops = list(until) if isinstance(until, list | tuple) else [until]
    if not all(isinstance(stop, Stop) for stop in stops):
        raise ReachError(f"until={until!r} is not known. Use reach.Converged(), Contains(state) or Meets(shape).")
    return stops


def kept_times(problem: Problem, keep: str | ArrayLike) -> NDArray | None:
    """The times to store, counted from the start of the solve. None stands for every step."""
    if isinstance(keep, str):
        require_choice("keep", keep, ("last", "all"))
        return None if keep == "all" else np.empty(0)
    elapsed = problem.elapsed(np.atleast_1d(np.asarray(keep, float)))
    first, last = problem.span
    slack = 1e-9 * (problem.lead + problem.horizon)
    if not ((elapsed >= -slack) & (elapsed <= problem.horizon + slack)).all():
        raise ReachError(f"keep lists times outside the solve. Give clock times from {first:g} to {last:g}.")
    return elapsed.clip(0, problem.horizon)


@contextmanager
def _reporter(progress: bool | Callable[[float], None]) -> Iterator[Callable[[float], None]]:
    """Yields the function that is told the share done."""
    if progress is not True:
        yield progress or (lambda share: None)
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task("Solving", total=1.0)
        yield lambda share: bar.update(task, completed=share)
