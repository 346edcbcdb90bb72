"""The tracking game: how far can a disturbance, or the reference itself, pull a tracker away?"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.speeds import crossing_time
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.problems.regions import cell_change, sample
from reach.problems.stops import Converged
from reach.shapes import Shape
from reach.solutions.solution import Solution
from reach.solver import solve

_NEAR_CAP = 0.9
# If the values are lower at the edge by more than this factor, the set goes on beyond it.
_EDGE_GAIN = 1.02
# By default a game has so long to settle, and has settled when its sets move by so little.
_CROSSINGS = 50
_CELLS_PER_CROSSING = 0.08


@dataclass(frozen=True, eq=False)
class Tracking:
    """A solved tracking game.

    `values` is the largest future error from each node under the best control, and `bound` the least of them.

    Each sublevel set is invariant under `control`, up to the grid's error. The bound holds only from inside its own
    set: from elsewhere, use `value(start)`.
    """

    bound: float
    solution: Solution

    @property
    def values(self) -> NDArray:
        """The largest future error from each node."""
        return -self.solution.values

    def value(self, states: ArrayLike) -> NDArray:
        """The largest future error from each state."""
        return -self.solution.value(states)

    def control(self, states: ArrayLike) -> NDArray:
        """The tracker's best control at each state."""
        return self.solution.control(states)

    def disturbance(self, states: ArrayLike) -> NDArray:
        """The worst disturbance at each state."""
        return self.solution.disturbance(states)


def tracking_game(
    system: System,
    grid: Grid,
    error: Shape | NDArray,
    *,
    max_horizon: float | None = None,
    tolerance: float | None = None,
    window: float | None = None,
    watch: float | None = None,
    accuracy: str = "very_high",
    backend: str = "auto",
) -> Tracking:
    """Solves `V = max(error, V + H ds)` to convergence, for relative dynamics whose control minimises.

    `error` is the size of the tracking error at each state, such as `shapes.ball([0], 0, dims=[0])` for `|x[0]|`.
    Stopping early would understate the bound, so this raises unless, by `max_horizon`, no value up to `watch`
    changes faster than `tolerance` per unit time over a `window`. By default it watches up to the error at the edge,
    and the other three follow from the time that the dynamics take to cross the grid, so that units do not matter.
    """
    (size,) = sample(error, grid, [0.0], "error")
    edges = [size.take([0, -1], axis) for axis in range(grid.ndim) if axis not in grid.periodic]
    bounding = [float(edge.min()) for edge in edges if edge.min() > size.min()]
    ceiling = min([*bounding, float(size.max()) if watch is None else watch])
    crossing = crossing_time(system.game_with(None), grid)
    crossing = crossing if crossing < np.inf else 1.0
    max_horizon = _CROSSINGS * crossing if max_horizon is None else max_horizon
    tolerance = _CELLS_PER_CROSSING * cell_change(size) / crossing if tolerance is None else tolerance
    window = crossing / 4 if window is None else window
    solution = solve(
        system,
        grid,
        -size,
        max_horizon,
        aim="avoid",
        obstacles=np.full(grid.shape, size.max()),  # caps the values, which could otherwise run away at the edge
        until=Converged(tolerance, window, band=ceiling),
        accuracy=accuracy,
        backend=backend,
        warn=False,
    )
    values = -solution.values

    interior = values[tuple(slice(None) if axis in grid.periodic else slice(1, -1) for axis in range(grid.ndim))]
    bound = float(interior.min())
    at_edge = interior.min() > _EDGE_GAIN * float(values.min())
    # Values only creep towards the cap, so one just below it is no bound either.
    if bound >= min(ceiling, _NEAR_CAP * size.max()) or at_edge:
        raise ReachError(
            f"No invariant set fits the grid: the error reaches {bound:.4g}, and is watched only up to "
            f"{ceiling:.4g}. Enlarge the grid. If that does not help, the disturbance overpowers the control."
        )
    if solution.reason != "converged":
        raise ReachError(
            f"The tracking game has not converged by {max_horizon:g}, where the bound is {bound:.4g} and may still "
            "grow. Raise max_horizon, or refine the grid."
        )
    return Tracking(bound, solution)
