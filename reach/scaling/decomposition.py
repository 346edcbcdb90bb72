"""Exact decomposition into self-contained subsystems, after Chen, Herbert, Vashishtha, Bansal and Tomlin."""

from collections.abc import Sequence
from typing import Any

from reach.dynamics.game import CONTROL, DISTURBANCE
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.scaling import structure
from reach.scaling.composite import Composite, Part, kept_times
from reach.scaling.estimate import EXACT, OVER, UNDER, Question
from reach.shapes import Shape
from reach.solver import solve

# A least over stored times is as good as the grid while they are at most this many steps apart.
_STEPS_BETWEEN = 3


def decompose(
    system: System,
    grid: Grid,
    target: Shape,
    horizon: float,
    *,
    aim: str,
    kind: str = "tube",
    parts: Sequence[Sequence[int]] | None = None,
    accuracy: str = "very_high",
    backend: str = "auto",
) -> Composite:
    """Solves each subsystem on its own axes of `grid`, which is never built whole.

    The target must be an intersection or a union of shapes that each lie in one subsystem. A box is an intersection.
    `parts` are the subsystems, which by default are found from the dynamics.

    >>> from reach import shapes, systems
    >>> grid = Grid([-4] * 4, [4] * 4, 41)
    >>> found = decompose(systems.planar_quadrotor(), grid, shapes.box([-1, -1], [1, 1], dims=[0, 2]), 1, aim="reach")
    >>> [part.dims for part in found.parts], found.guarantee, bool(found.contains([2, 0, -2, 0]))
    ([(0, 1), (2, 3)], 'exact', True)
    """
    question = Question(system, target, horizon, aim, kind)
    question.check(grid)
    chosen = _self_contained(system, parts)
    if not (pieces := structure.split(target, grid, chosen)):
        raise ReachError(
            f"The target is neither an intersection nor a union of shapes that each lie in one of {chosen}. "
            "Use a box in place of a ball, or project() for an over-approximation."
        )
    how, shapes = pieces
    # Whether the control must succeed in every part, or may choose one.
    everywhere = (aim == "reach") == (how == "intersection") and len(shapes) > 1
    if everywhere and structure.shares(system, CONTROL, list(shapes)):
        raise ReachError(
            f"To {aim} this {how}, every subsystem must succeed, but they share a control, and each could demand "
            f"another value of it. The set would be too {'large' if aim == 'reach' else 'small'}, which is unsound. "
            "Bound the controls separately, or solve on the full grid."
        )
    sweeps = everywhere and aim == "reach" and kind == "tube"
    if sweeps and system.game.time_varying:
        raise ReachError('The parts must arrive at one time, but the dynamics change with it. Use kind="set".')
    times = kept_times(horizon, sum(grid.subgrid(dims).size for dims in shapes), sweeps)
    options: dict[str, Any] = {"aim": aim, "kind": "set" if sweeps else kind, "accuracy": accuracy, "backend": backend}
    solved = []
    for dims, shape in shapes.items():
        piece = structure.shadow(shape, grid, dims)
        alone = structure.restricted(system, dims, grid)
        solved.append(Part(dims, solve(alone, grid.subgrid(dims), piece, horizon, keep=times, warn=False, **options)))
    guarantee, why = _guarantee(question, solved, everywhere, sweeps)
    plans = [solved] if everywhere else [[each] for each in solved]
    return Composite(question, grid, guarantee, why, plans, sweeps)


def _self_contained(system: System, parts: Sequence[Sequence[int]] | None) -> list[structure.Dims]:
    """The given subsystems or else those of the dynamics, once each is known to evolve by itself."""
    chosen = structure.subsystems(system) if parts is None else structure.checked_parts(parts, system.ndim)
    for dims in chosen:
        missing = sorted({*structure.closure(system, dims)} - {*dims})
        if missing:
            raise ReachError(f"The states {dims} depend on {missing}. Add those, or use decouple().")
    if any(len(dims) == system.ndim for dims in chosen):
        raise ReachError(
            "One state depends on all the others, so nothing is self-contained. Use decouple() or project()."
        )
    return chosen


def _guarantee(question: Question, parts: list[Part], everywhere: bool, sweeps: bool) -> tuple[str, str]:
    """Which way the result can err, and why."""
    if sweeps and structure.is_disturbed(question.system):
        return UNDER, "the time of arrival is fixed before the disturbance is seen"
    if sweeps and any(each.solution.steps > _STEPS_BETWEEN * len(each.solution.times) for each in parts):
        return UNDER, "arrivals between the stored times are left out"
    if not everywhere and len(parts) > 1:
        if question.aim == "avoid" and question.kind == "tube":
            return OVER, "the subsystems may be in their targets at different times"
        if structure.shares(question.system, DISTURBANCE, [each.dims for each in parts]):
            return OVER if question.aim == "avoid" else UNDER, "each subsystem meets its own worst shared disturbance"
    return EXACT, "the subsystems are self-contained"
