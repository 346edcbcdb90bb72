"""Hybrid systems: modes that each have their own dynamics, and jumps between them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from reach.dynamics.system import System
from reach.errors import OffGridError, ReachError, require_choice
from reach.grid import Grid
from reach.problems.problem import Problem
from reach.problems.regions import Region, sample
from reach.shapes import Shape
from reach.solutions.solution import Solution, solution_of
from reach.solver import dtype_name, kept_times
from reach.stepping.jumps import PRECEDENCE, Jump, march_with_jumps
from reach.stepping.parity import self_check


@dataclass(frozen=True, eq=False)
class Transition:
    """A jump from the mode `source` to the mode `destination`, which may be the same one.

    Attributes:
        guard: The states from which it can happen, by default all. It must be three or more cells thick.
        reset: A function from the state before to the state after. By default the state stays as it is.
        by: "forced" if it happens as soon as the guard is entered. "control" or "disturbance" if that player may choose
            it. Where several could happen, a forced one comes first, and then the disturbance's.
    """

    source: str
    destination: str
    guard: Shape | NDArray | None = None
    reset: Callable[[NDArray], ArrayLike] | None = None
    by: str = "forced"

    def __post_init__(self) -> None:
        require_choice("by", self.by, PRECEDENCE)
        if self.by == "forced" and self.guard is None:
            raise ReachError(f'{self} is forced everywhere. Give it a guard, or by="control" or "disturbance".')

    def __str__(self) -> str:
        return f"The transition from {self.source!r} to {self.destination!r}"


@dataclass(frozen=True, eq=False)
class Hybrid:
    """A hybrid system: a `System` for each of the `modes`, all over the same states, and the `transitions`."""

    modes: Mapping[str, System]
    transitions: Sequence[Transition]

    def __post_init__(self) -> None:
        if not self.modes:
            raise ReachError("A hybrid system has no mode. Give modes={name: system}.")
        for transition in self.transitions:
            if not {transition.source, transition.destination} <= self.modes.keys():
                raise ReachError(f"{transition} names an unknown mode. Use those in {list(self.modes)}.")


def solve_hybrid(
    hybrid: Hybrid,
    grid: Grid,
    target: Region | Mapping[str, Region],
    horizon: float,
    *,
    aim: str,
    kind: str = "tube",
    obstacles: Region | Mapping[str, Region] | None = None,
    keep: str | ArrayLike = "last",
    accuracy: str = "very_high",
    backend: str = "auto",
    dtype: DTypeLike = "float32",
    max_step: float | None = None,
    warn: bool = True,
) -> dict[str, Solution]:
    """Solves backward for each mode: the states from which, starting in that mode, the target is met.

    A `target` or `obstacles` holds in every mode, or is a table by mode. A mode that such a table leaves out has none.
    Each transition can happen once in a time step, so the result is of first order near a guard. The other arguments
    are those of `reach.solve`.
    """
    targets = _by_mode(target, hybrid, "target")
    if not targets:
        raise ReachError("No mode has a target. Give one for all of them, or a table by mode.")
    # Where there is no target, the value starts as far from one as anywhere.
    far = max(np.abs(sample(each, grid, [0.0], "target")).max() for each in targets.values())
    obstacles_by_mode = _by_mode(obstacles, hybrid, "obstacles")
    problems = {
        mode: Problem(
            system=system,
            grid=grid,
            target=targets.get(mode, np.broadcast_to(far, grid.shape)),
            horizon=horizon,
            aim=aim,
            kind=kind,
            obstacles=obstacles_by_mode.get(mode),
            accuracy=accuracy,
            backend=backend,
            dtype=dtype_name(dtype),
            max_step=max_step,
            jumps=True,
        )
        for mode, system in hybrid.modes.items()
    }
    jumps = [_on_grid(transition, grid) for transition in hybrid.transitions]
    kept = kept_times(next(iter(problems.values())), keep)
    marched = march_with_jumps(problems, jumps, kept, self_check, warn_of=list(targets) if warn else [])
    return {mode: solution_of(problems[mode], marched[mode]) for mode in problems}


def _by_mode(region: Any, hybrid: Hybrid, name: str) -> Mapping[str, Region]:
    if not isinstance(region, Mapping):
        return {} if region is None else dict.fromkeys(hybrid.modes, region)
    if unknown := sorted(region.keys() - hybrid.modes.keys()):
        raise ReachError(f"The {name} names the unknown mode {unknown[0]!r}. Use those in {list(hybrid.modes)}.")
    return region


def _on_grid(transition: Transition, grid: Grid) -> Jump:
    """The nodes that a transition leaves from, and where each lands."""
    inside = np.ones(grid.shape, bool)
    if transition.guard is not None:
        (guard,) = sample(transition.guard, grid, [0.0], "guard", "float64")
        inside = guard <= 1e-9 * np.abs(guard).max()  # a node on its edge must not drop out by rounding
    if not inside.any():
        raise ReachError(f"{transition} has a guard that holds no node. Extend the grid into it, or make it thicker.")
    nodes = np.nonzero(inside)
    if transition.reset is None:
        landings = tuple(along[:, None] for along in nodes)
        return Jump(transition.source, transition.destination, transition.by, nodes, landings, np.ones((1, 1)))

    states = np.column_stack([axis[along] for axis, along in zip(grid.axes, nodes, strict=True)])
    after = np.array([np.ravel(transition.reset(state)) for state in states], float)
    if after.shape != states.shape:
        raise ReachError(f"{transition} has a reset that returns {after[0]}. Return {grid.ndim} coordinates.")
    try:
        landings, weights = grid.stencil(after)
    except OffGridError as error:
        stray = int(np.argmin(grid.contains(after)))
        raise OffGridError(
            f"{transition} takes {states[stray].tolist()} to {after[stray].tolist()}, which is off the grid. Extend "
            "the grid, or narrow the guard."
        ) from error
    return Jump(transition.source, transition.destination, transition.by, nodes, landings, weights)
