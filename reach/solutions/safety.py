"""The least restrictive safety filter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError, require_choice
from reach.solutions.solution import Solution


@dataclass(frozen=True)
class SafetyFilter:
    """Passes any control through, and applies the optimal one only within `margin` of the safe region's boundary.

    The safe region is outside an "avoid" set and inside a "reach" set. The margin, in the values' unit, must cover the
    grid's error and how far the value can move between two calls. It protects for the solution's horizon only, and so
    for ever only if that converged. A state off the grid raises, unless `off_grid` is "allow".
    """

    solution: Solution
    margin: float
    off_grid: str = "raise"

    def __post_init__(self) -> None:
        require_choice("off_grid", self.off_grid, ("raise", "allow"))
        require_choice("aim", self.solution.aim, ("reach", "avoid"))
        if self.solution.direction != "backward":
            raise ReachError("A forward set says where the state can get to, not what is safe. Solve backward.")
        if not self.margin >= 0:
            raise ReachError(f"margin={self.margin} would step in too late. Give one that is not negative.")

    def intervenes(self, states: ArrayLike, t: float | None = None) -> NDArray:
        """Whether the filter takes over at each state, at clock time `t`."""
        safe_side = 1 if self.solution.aim == "avoid" else -1
        fill = None if self.off_grid == "raise" else safe_side * (2 * self.margin + 1)
        return safe_side * self.solution.value(states, t, fill=fill) <= self.margin

    def __call__(self, states: ArrayLike, wanted: ArrayLike, t: float | None = None) -> NDArray:
        """The control to apply at each state: the `wanted` one, unless the filter takes over."""
        overrides = self.intervenes(states, t)
        return np.where(overrides[..., None], self.solution.control(states, t, fill=0.0), np.asarray(wanted, float))
