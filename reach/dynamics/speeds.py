"""How fast traced dynamics can move on a grid."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.game import Game, Template
from reach.errors import ReachError
from reach.grid import Grid

# The most entries of an array that is formed to find a greatest sum: once, and at each time step.
_LARGEST_SUM = 1_100_000
_LARGEST_SUM_EACH_STEP = 10_000


class _SpeedTerms(NamedTuple):
    """A function that gives the terms of one branch's speeds, and the axis that each is along."""

    axes: tuple[int, ...]
    function: Callable[..., list[Any]]


@lru_cache(maxsize=64)
def crossing_rate(game: Game, grid: Grid, t: float, split: bool) -> float:
    """The most cells per unit time that information can cross, summed over the axes.

    With `split`, it is bounded term by term, which is far quicker and can only give more.
    """
    largest = _LARGEST_SUM_EACH_STEP if split else _LARGEST_SUM
    rates = [
        _greatest_sum([speed / grid.spacing[axis] for axis, speed in branch], largest)
        for branch in _speeds(game, grid, t, split)
    ]
    return float(_finite(np.max(rates)))


def top_speeds(game: Game, grid: Grid, t: float = 0.0) -> NDArray:
    """The greatest rate along each axis, anywhere on the grid."""
    sums = [
        [_greatest_sum([speed for along, speed in branch if along == axis], _LARGEST_SUM) for axis in range(grid.ndim)]
        for branch in _speeds(game, grid, t, split=False)
    ]
    return _finite(np.max(sums, axis=0))


def crossing_time(game: Game, grid: Grid) -> float:
    """How long it takes to cross the grid along its slowest axis, at the top speed. Infinite if nothing moves."""
    speeds = top_speeds(game, grid)
    moving = speeds > 0
    lengths = np.subtract(grid.upper, grid.lower)
    return float((lengths[moving] / speeds[moving]).max()) if moving.any() else np.inf


def _speeds(game: Game, grid: Grid, t: float, split: bool) -> Iterator[list[tuple[int, NDArray]]]:
    """For each branch, the axis and the magnitude of each term of its speeds."""
    arguments = t, *grid.coordinates, *game.values
    if any((np.asarray(radius) < 0).any() for radius in _radii(game.template)(*arguments)):
        raise ReachError(
            "An input set is empty somewhere on the grid: its lower bound passes its upper, or its radius is "
            "negative. Limit the bound with reach.maximum or reach.minimum."
        )
    for axes, function in _speed_terms(game.template, split):
        yield [(axis, np.abs(speed)) for axis, speed in zip(axes, function(*arguments), strict=True)]


def _finite(speeds: Any) -> Any:
    if not np.isfinite(speeds).all():
        raise ReachError(
            "The dynamics are NaN or infinite somewhere on the grid. "
            "Move the grid off the singularity, or guard the term with reach.maximum."
        )
    return speeds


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
    return float(sum(partial.max() for partial in sums))


@lru_cache(maxsize=64)
def _radii(template: Template) -> Callable[..., list[Any]]:
    return template.vectorised([push.radius for branch in template.every_branch for push in branch.pushes])


@lru_cache(maxsize=64)
def _speed_terms(template: Template, split: bool) -> list[_SpeedTerms]:
    found = []
    for branch in template.every_branch:
        terms = ((axis, term) for axis in range(template.ndim) for term in branch.speeds(axis, split))
        axes, speeds = zip(*terms, strict=True)
        found.append(_SpeedTerms(axes, template.vectorised(speeds)))
    return found
