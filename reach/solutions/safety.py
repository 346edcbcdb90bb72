"""Least restrictive safety filters: one that switches, and one that blends."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import CONTROL, Pull
from reach.errors import ReachError, require_choice
from reach.solutions.solution import Solution

_BISECTIONS = 36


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
        _require_filterable(self.solution, self.margin, self.off_grid)

    def intervenes(self, states: ArrayLike, t: float | None = None) -> NDArray:
        """Whether the filter takes over at each state, at clock time `t`."""
        safe_side = _safe_side(self.solution)
        fill = None if self.off_grid == "raise" else safe_side * (2 * self.margin + 1)
        return safe_side * self.solution.value(states, t, fill=fill) <= self.margin

    def __call__(self, states: ArrayLike, wanted: ArrayLike, t: float | None = None) -> NDArray:
        """The control to apply at each state: the `wanted` one, unless the filter takes over."""
        overrides = self.intervenes(states, t)
        return np.where(overrides[..., None], self.solution.control(states, t, fill=0.0), np.asarray(wanted, float))


@dataclass(frozen=True)
class SmoothFilter:
    """Changes a control as little as it can, so that the room to the boundary shrinks no faster than at `rate`.

    The room is the value, on the safe side, less `margin`. The filter solves the barrier's quadratic program: the
    nearest control in its set for which `d room / dt >= -rate room` under the worst disturbance. Where there is none,
    it applies the optimal one. The solution may come from `reach.barrier` at the same rate or from `reach.solve`.
    `margin`, `off_grid` and the horizon are as for `SafetyFilter`. Call it many times in `1 / rate`.
    """

    solution: Solution
    rate: float
    margin: float
    off_grid: str = "raise"

    def __post_init__(self) -> None:
        _require_filterable(self.solution, self.margin, self.off_grid)
        if not 0 <= self.rate < np.inf:
            raise ReachError(f"rate={self.rate} must be finite and not negative.")
        _, game = self.solution.dynamics()
        if len(game.branches) > 1:
            raise ReachError("Nothing lies between the choices of a Finite control. Use reach.SafetyFilter.")

    def __call__(self, states: ArrayLike, wanted: ArrayLike, t: float | None = None) -> NDArray:
        """The control to apply at each state: the nearest to the `wanted` one that is safe."""
        solution = self.solution
        if self.off_grid == "raise":
            solution.grid.cell_of(states)
        x = solution.grid.nearest(np.atleast_1d(states))
        clock = float(solution.times[-1]) if t is None else t
        side = _safe_side(solution)
        # The running cost, which comes last, is no part of the motion.
        costate = np.concatenate([side * solution.gradient(x, t), np.zeros((*x.shape[:-1], 1))], axis=-1)
        _, game = solution.dynamics()
        (answers,) = game.branches
        at_centre = [branch.play(x, clock, costate, signs=(0, -1)) for branch in answers]
        room = side * solution.value(x, t) - self.margin
        spare = np.min([play.hamiltonian for play in at_centre], axis=0) + self.rate * room
        if t is not None:
            spare = spare + side * self._change_with_time(x, t)

        centre = at_centre[0].control
        pulls = [pull for pull in answers[0].pulls(x, clock, costate) if pull.push.player == CONTROL]
        wanted = np.broadcast_to(np.asarray(wanted, float), centre.shape)
        filtered = centre + _nearest_allowed(wanted - centre, pulls, spare)
        return np.where(solution.grid.contains(states)[..., None], filtered, wanted)

    def _change_with_time(self, states: NDArray, t: float) -> NDArray:
        """The value's rate of change as the clock runs on from `t`, by the stored times."""
        later = self.solution.times[self.solution.times > t + 1e-9 * self.solution.horizon]
        if not len(later):
            return np.zeros(states.shape[:-1])
        return (self.solution.value(states, later.min()) - self.solution.value(states, t)) / (later.min() - t)


def _nearest_allowed(wanted: NDArray, pulls: list[Pull], spare: NDArray) -> NDArray:
    """The offset from the controls' centre that is nearest to `wanted`, and loses no more than `spare`.

    It is `wanted` moved along the constraint's normal and projected into each ball. How far is found by bisection.
    """
    tiny = np.finfo(float).tiny
    normal = np.zeros(wanted.shape)
    for push, radius, gains in pulls:
        normal[..., push.slots] = gains / np.maximum(radius, tiny)
    size = np.linalg.norm(wanted, axis=-1, keepdims=True) + sum(pull.radius for pull in pulls)
    length = np.linalg.norm(normal, axis=-1, keepdims=True)
    direction = size * normal / np.where(length > 0, length, 1)

    def moved(share: NDArray) -> NDArray:
        offset = wanted + (share / (1 - share))[..., None] * direction
        for push, radius, _ in pulls:
            distance = np.linalg.norm(offset[..., push.slots], axis=-1, keepdims=True)
            offset[..., push.slots] *= np.minimum(distance, radius) / np.maximum(distance, tiny)
        return offset

    def allowed(share: NDArray) -> NDArray:
        return (normal * moved(share)).sum(axis=-1) + spare >= 0

    low = np.zeros(np.shape(spare))
    high = np.where(allowed(low), 0.0, 1 - 1e-12)
    for _ in range(_BISECTIONS if high.any() else 0):
        middle = (low + high) / 2
        enough = allowed(middle)
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return moved(high)


def _safe_side(solution: Solution) -> int:
    """The sign of the values in the safe region."""
    return 1 if solution.aim == "avoid" else -1


def _require_filterable(solution: Solution, margin: float, off_grid: str) -> None:
    require_choice("off_grid", off_grid, ("raise", "allow"))
    require_choice("aim", solution.aim, ("reach", "avoid"))
    if solution.direction != "backward":
        raise ReachError("A forward set says where the state can get to, not what is safe. Solve backward.")
    if not margin >= 0:
        raise ReachError(f"margin={margin} would step in too late. Give one that is not negative.")
