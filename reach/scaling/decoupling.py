"""Approximate decomposition, with coupling states as disturbances, after Chen, Herbert and Tomlin.

A part may take a state that it lacks to lie in some interval only if another part keeps it there. So every result here
is of a control that does, which is why it errs on the safe side.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache, reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from reach.dynamics.game import CONTROL, DISTURBANCE
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.scaling import structure
from reach.scaling.composite import Composite, Part, kept_times
from reach.scaling.estimate import OVER, UNDER, Question
from reach.scaling.hulls import missing_from, with_hull
from reach.scaling.structure import Dims
from reach.shapes import Shape, box
from reach.solver import solve

Interval = tuple[float, float]


def decouple(
    system: System,
    grid: Grid,
    target: Shape,
    horizon: float,
    *,
    aim: str,
    parts: Sequence[Sequence[int]],
    splits: Mapping[int, int] | None = None,
    kind: str = "tube",
    accuracy: str = "very_high",
    backend: str = "auto",
) -> Composite:
    """Solves each of the `parts`, which are lists of axes, with the states that it lacks as disturbances.

    That under-approximates a set to reach, and over-approximates one to avoid.
    `splits` cuts the range of a coupling state into so many pieces, and solves for each. The narrower disturbance
    usually tightens the set, although the state must then keep to one piece throughout.
    """
    question = Question(system, target, horizon, aim, kind)
    question.check(grid)
    chosen = structure.checked_parts(parts, grid.ndim)
    splits = dict(splits or {})
    coupling = sorted({axis for dims in chosen for axis in missing_from(system, dims)})
    if not splits.keys() <= set(coupling) or not all(isinstance(each, int) and each > 0 for each in splits.values()):
        raise ReachError(f"splits={splits} must give some of the coupling states {coupling} a whole number of pieces.")
    if structure.shares(system, CONTROL, chosen):
        raise ReachError("The parts share a control, and each could demand another value of it. Give it to one part.")
    pieces = structure.split(target, grid, chosen)
    if pieces is None and aim == "reach":
        raise ReachError(f"A goal must be an intersection or a union of shapes that each lie in one of {chosen}.")
    how, shapes = pieces or ("intersection", dict.fromkeys(chosen, target))
    everywhere = (aim == "reach") == (how == "intersection")
    # Some parts may only keep their bounds, and a tube would let those stop doing so early.
    sweeps = aim == "reach" and kind == "tube"
    if sweeps and system.game.time_varying:
        raise ReachError('The parts must arrive at one time, but the dynamics change with it. Use kind="set".')
    cuts = [_pieces(grid, axis, splits.get(axis, 1)) for axis in coupling]
    nodes = sum(grid.subgrid(dims).size for dims in chosen) * math.prod(map(len, cuts))
    times = kept_times(horizon, nodes, sweeps)
    options: dict[str, Any] = {"aim": aim, "keep": times, "accuracy": accuracy, "backend": backend, "warn": False}

    @cache
    def solved(dims: Dims, ranges: tuple[tuple[int, Interval], ...], aims: bool) -> list[Part]:
        """The part that keeps its bounds and, if it `aims`, plays for its piece of the target. None if it need not."""
        local = grid.subgrid(dims)
        own = [(axis, ends) for axis, ends in ranges if axis in dims]
        bounds = [box(*ends, dims=[dims.index(axis)]).on(local) for axis, ends in own if not _wraps(grid, axis, ends)]
        if not bounds and not aims:
            return []
        alone = with_hull(system, grid, dims, dict(ranges), DISTURBANCE)
        room = -reduce(np.maximum, bounds) if bounds else None
        goal = structure.shadow(shapes[dims], grid, dims) if aims else None
        return [Part(dims, _solve_part(alone, local, goal, room, question, options))]

    plans = []
    for intervals in product(*cuts):
        ranges = tuple(zip(coupling, intervals, strict=True))
        for aiming in [list(shapes)] if everywhere else [[dims] for dims in shapes]:
            plans.append([part for dims in chosen for part in solved(dims, ranges, dims in aiming)])
    why = f"the states {coupling} act as disturbances, and are kept within their ranges"
    return Composite(question, grid, UNDER if aim == "reach" else OVER, why, plans, sweeps)


def _pieces(grid: Grid, axis: int, count: int) -> list[Interval]:
    return list(pairwise(np.linspace(grid.lower[axis], grid.upper[axis], count + 1).tolist()))


def _wraps(grid: Grid, axis: int, ends: Interval) -> bool:
    """Whether an interval is the whole of a periodic axis, which no state can leave."""
    return axis in grid.periodic and ends == (grid.lower[axis], grid.upper[axis])


def _solve_part(system: System, grid: Grid, goal: Any, room: Any, question: Question, options: dict[str, Any]) -> Any:
    """Solves one part for its piece of the target, its `goal`, while it keeps to where `room` is positive.

    Either of the two may be None.
    """
    if question.aim == "reach":
        return solve(
            system, grid, -room if goal is None else goal, question.horizon, kind="set", obstacles=room, **options
        )
    if room is None:
        return solve(system, grid, goal, question.horizon, kind=question.kind, **options)
    if goal is None or question.kind == "tube":
        return solve(system, grid, room if goal is None else np.minimum(goal, room), question.horizon, **options)
    # The bounds count throughout, and the target only at the end.
    return solve(system, grid, room, question.horizon, warm_start=goal, **options)
