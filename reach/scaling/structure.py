"""Which states and inputs affect which, read off the traced dynamics; and the parts of a system and of a shape."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.game import CONTROL, Branch, state_symbols
from reach.dynamics.inputs import Choice, InputSet, Round
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.shapes import Shape, intersection, union

Dims = tuple[int, ...]
_MOST_NODES = 200_000_000


def terms_of(branch: Branch, axis: int) -> tuple[Any, ...]:
    """The drift of one rate, and what each input adds to it."""
    return branch.drift[axis], *(column[axis] for push in branch.pushes for column in push.columns)


def states_in(terms: Sequence[Any], ndim: int) -> set[int]:
    """The axes whose states appear in any of the traced terms."""
    return {axis for axis, symbol in enumerate(state_symbols(ndim)) if any(term.has(symbol) for term in terms)}


def needs(system: System, axis: int) -> set[int]:
    """The states that the rate of one axis depends on."""
    return states_in([term for branch in system.game.every_branch for term in terms_of(branch, axis)], system.ndim)


def closure(system: System, axes: Sequence[int] | set[int]) -> Dims:
    """These states, and all that they depend on."""
    found = set(axes)
    while more := set().union(*(needs(system, axis) for axis in found)) - found:
        found |= more
    return tuple(sorted(found))


def subsystems(system: System) -> list[Dims]:
    """The largest sets of states that one state needs, each of which evolves by itself. They may overlap.

    >>> from reach import systems
    >>> subsystems(systems.dubins())
    [(0, 2), (1, 2)]
    """
    closures = {closure(system, [axis]) for axis in range(system.ndim)}
    return sorted(each for each in closures if not any(set(each) < set(other) for other in closures))


def shares(system: System, player: int, parts: Sequence[Dims]) -> bool:
    """Whether one choice of a player bears on several parts. A bound on several inputs together counts."""
    for branch in system.game.every_branch:
        for push in branch.pushes:
            if push.player == player and sum(bool(push.rows & set(dims)) for dims in parts) > 1:
                return True
    table = system.game.branches
    options = table if player == CONTROL else tuple(zip(*table, strict=True))
    effects = {
        tuple(tuple(terms_of(branch, axis) for branch in option for axis in dims) for dims in parts)
        for option in options
    }
    return len(effects) < math.prod(len({effect[k] for effect in effects}) for k in range(len(parts)))


def is_disturbed(system: System) -> bool:
    """Whether the system has a disturbance that can change anything."""
    pushes = (push for branch in system.game.every_branch for push in branch.pushes)
    return len(system.game.branches[0]) > 1 or any(push.player != CONTROL for push in pushes)


class Embedded(InputSet):
    """An input set of the whole system, as a part of it sees it."""

    def __init__(self, whole: InputSet, embed: Callable[[Any], Any]) -> None:
        self.whole = whole
        self.embed = embed

    def factors(self, x: Any, t: Any) -> list[Round | Choice]:
        """Those of the whole set, at the whole state that the part's stands for."""
        return self.whole.factors(self.embed(x), t)


def embedding(dims: Dims, others: NDArray) -> Callable[[Any], NDArray]:
    """A function from the states `dims` to a whole state, whose other entries are those of `others`."""

    def embed(x: Any) -> NDArray:
        state = np.array(others, np.asarray(x).dtype)
        state[list(dims)] = x
        return state.view(type(x)) if isinstance(x, np.ndarray) else state

    return embed


def middle(grid: Grid) -> NDArray:
    """The state at the centre of the grid."""
    return np.add(grid.lower, grid.upper) / 2


def restricted(system: System, dims: Dims, grid: Grid) -> System:
    """The dynamics of some states, with the others held at the grid's middle. It keeps all of the inputs."""
    embed = embedding(dims, middle(grid))

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> Any:
        return np.ravel(np.asarray(system.dynamics(embed(x), u, d, t), object))[list(dims)]

    control, disturbance = (each and Embedded(each, embed) for each in (system.control, system.disturbance))
    return System(dynamics, len(dims), control, disturbance)


def axes_of(shape: Shape, grid: Grid) -> set[int]:
    """The axes that a shape's function uses, as broadcasting shows."""
    corners = np.meshgrid(*(axis[[0, -1]] for axis in grid.axes), indexing="ij", sparse=True)
    sizes = np.shape(shape.level(corners, grid.periods))
    return {axis for axis, size in enumerate(sizes, grid.ndim - len(sizes)) if size > 1}


def split(shape: Shape, grid: Grid, parts: Sequence[Dims]) -> tuple[str, dict[Dims, Shape]] | None:
    """The shape as the "intersection" or the "union" of one piece in each of some parts, if it is one."""

    def pieces(each: Shape, how: str) -> list[tuple[Dims, Shape]] | None:
        for dims in parts:
            if axes_of(each, grid) <= set(dims):
                return [(dims, each)]
        if each.joined != how:
            return None
        found = [pieces(piece, how) for piece in each.pieces]
        return None if None in found else [pair for pairs in found for pair in pairs or ()]

    for how, join in ("intersection", intersection), ("union", union):
        if found := pieces(shape, how):
            return how, {dims: join(*(piece for home, piece in found if home == dims)) for dims, _ in found}
    return None


def shadow(shape: Shape, grid: Grid, dims: Dims) -> NDArray:
    """A shape on the grid of some axes: the least of its function over the others.

    For an intersection it may be lower than that, but never higher.
    """
    used = axes_of(shape, grid)
    if not used <= set(dims) and shape.joined:
        join = np.maximum if shape.joined == "intersection" else np.minimum
        return reduce(join, (shadow(piece, grid, dims) for piece in shape.pieces))
    if math.prod(grid.shape[axis] for axis in used) > _MOST_NODES:
        raise ReachError("The target uses too many axes at once. Build it from boxes, or from shapes in a few axes.")
    values = np.asarray(shape.level(grid.coordinates, grid.periods))
    values = values.reshape((1,) * (grid.ndim - values.ndim) + values.shape)
    least = values.min(axis=tuple(axis for axis in range(grid.ndim) if axis not in dims))
    return np.array(np.broadcast_to(least, [grid.shape[axis] for axis in dims]), np.float32)


def checked_parts(parts: Sequence[Sequence[int]], ndim: int) -> list[Dims]:
    """A user's lists of axes, sorted, once they are known to cover every state."""
    found = [tuple(sorted({int(axis) for axis in dims})) for dims in parts]
    if not all(found) or set().union(*found) != set(range(ndim)):
        raise ReachError(f"parts={parts} must be lists of axes that together cover 0 to {ndim - 1}.")
    return found
