"""An estimate of a grid's error, from solving at two resolutions."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.problems.regions import Region, Sampled, moves, sample
from reach.sets import GridSet
from reach.shapes import Shape
from reach.solutions.solution import Solution
from reach.solver import solve

# Roache's factor of safety for a study on two grids. The order is taken to be 1, as it is at a kink.
_SAFETY = 3.0
# The two solutions may cross where both are wrong, so a node takes the greatest difference within so many cells.
_NEIGHBOURHOOD = 2
_FEWEST_NODES = 9


@dataclass(frozen=True, eq=False)
class ErrorEstimate:
    """A `solution`, the `coarse` one at half its resolution, and the `error` at each node that they suggest.

    The true set probably holds `inner`, and lies within `outer`. That is an estimate and no bound: both grids can miss
    the same thin feature, and share the same edge.
    """

    solution: Solution = field(repr=False)
    coarse: Solution = field(repr=False)
    error: NDArray = field(repr=False)
    guarantee: ClassVar[str] = "estimate"

    def __repr__(self) -> str:
        return f"<an estimate, not a bound: the volume is from {self.inner.volume():.4g} to {self.outer.volume():.4g}>"

    @property
    def inner(self) -> GridSet:
        """The states that are in the set by more than the error."""
        return GridSet(self.solution.grid, self.solution.values + self.error)

    @property
    def outer(self) -> GridSet:
        """The states that are not outside the set by more than the error."""
        return GridSet(self.solution.grid, self.solution.values - self.error)

    def undecided(self, states: ArrayLike) -> NDArray:
        """Whether each state lies between the two sets, where it takes a finer grid to tell."""
        return (self.outer.value(states) <= 0) & (self.inner.value(states) > 0)


def estimate_error(system: System, grid: Grid, target: Region, horizon: float, **options: Any) -> ErrorEstimate:
    """Solves on the grid and on one with cells twice as long. The `options` are those of `reach.solve`.

    An axis of fewer than 9 nodes, such as one that numbers a mode, is left as it is.
    """
    from scipy import ndimage

    if options.get("warm_start") is not None:
        raise ReachError("A warm start brings an error that two further solves cannot see. Give the whole horizon.")
    counts = [count if count < _FEWEST_NODES else (count + 1) // 2 for count in grid.shape]
    coarser = Grid(grid.lower, grid.upper, counts, grid.periodic)
    if coarser == grid:
        raise ReachError(f"The grid is too coarse to halve. Give an axis at least {_FEWEST_NODES} nodes.")
    fine = solve(system, grid, target, horizon, **options)
    # An early stop would come at another time on the other grid.
    same_question: dict[str, Any] = {
        "until": (),
        "keep": "last",
        "time_to_reach": False,
        "progress": False,
        "warn": False,
    }
    same_question["obstacles"] = _on_coarser(options.get("obstacles"), grid, coarser)
    coarse = solve(system, coarser, _on_coarser(target, grid, coarser), fine.horizon, **options | same_question)

    difference = np.abs(fine.values - _resampled(coarse.values, coarser, grid))
    sizes = [1 if count < _FEWEST_NODES else 2 * _NEIGHBOURHOOD + 1 for count in grid.shape]
    modes = ["wrap" if axis in grid.periodic else "nearest" for axis in range(grid.ndim)]
    return ErrorEstimate(fine, coarse, _SAFETY * ndimage.maximum_filter(difference, sizes, mode=modes))


def _on_coarser(region: Any, grid: Grid, coarser: Grid) -> Any:
    """A target or an obstacle, with any arrays in it moved to the coarser grid."""
    if region is None or isinstance(region, Shape):
        return region
    if isinstance(region, Sampled):
        return Sampled(region.times, [_resampled(each, grid, coarser) for each in region.values], hold=True)
    if moves(region):
        return lambda t: _on_coarser(region(t), grid, coarser)
    (values,) = sample(region, grid, [0.0], "set", "float64")
    return _resampled(values, grid, coarser)


def _resampled(values: NDArray, source: Grid, destination: Grid) -> NDArray:
    """Values interpolated from one grid to another over the same region, one axis at a time."""
    for axis in range(source.ndim):
        (nodes,), weights = source.subgrid([axis]).stencil(destination.axes[axis][:, None])
        blended = (np.moveaxis(values, axis, -1)[..., nodes] * weights).sum(axis=-1)
        values = np.moveaxis(blended, -1, axis)
    return values
