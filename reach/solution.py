"""A solved value function, and what can be asked of it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError
from reach.game import Game
from reach.grid import Grid
from reach.problem import Problem
from reach.sets import GridSet
from reach.system import System

if TYPE_CHECKING:
    from reach.trajectories import Trajectory


@dataclass(frozen=True, eq=False)
class Solution:
    """`history[k]` holds the values at clock time `times[k]`, in the order solved. The set is `values <= 0`.

    Lookups take states of shape `(..., ndim)` and a clock time `t`, by default the end of the solve. A state off the
    grid raises `OffGridError` unless `fill` says what it should get.
    """

    grid: Grid
    times: NDArray = field(repr=False)
    history: NDArray = field(repr=False)
    aim: str
    kind: str
    direction: str
    accuracy: str
    backend: str
    reason: str
    steps: int
    time_to_reach: NDArray | None = field(default=None, repr=False)
    traits: tuple[str, ...] = field(default=(), repr=False)
    system: System | None = field(default=None, repr=False)
    game: Game | None = field(default=None, repr=False)
    problem: Problem | None = field(default=None, repr=False)

    @property
    def values(self) -> NDArray:
        return self.history[-1]

    @property
    def horizon(self) -> float:
        """How much time was solved: less than was asked for if `reason` is not "horizon"."""
        return abs(float(self.times[-1]))

    def at(self, t: float | None = None) -> GridSet:
        """The set at a clock time, linear between the stored ones."""
        return GridSet(self.grid, self._blend(t, lambda values: values))

    def value(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        return self._blend(t, lambda values: self.grid.interpolate(values, states, fill))

    def contains(self, states: ArrayLike, t: float | None = None, *, fill: bool | None = None) -> NDArray:
        return self.value(states, t, fill=None if fill is None else 0.5 - fill) <= 0

    def gradient(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        return self._blend(t, lambda values: self.grid.gradient(values, states, fill))

    def control(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The optimal control."""
        return self._optimal(0, states, t, fill)

    def disturbance(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The worst disturbance."""
        return self._optimal(1, states, t, fill)

    def inputs_for(self, states: ArrayLike, t: float, gradient: NDArray) -> tuple[NDArray, ...]:
        """The optimal control and disturbance where the value has this gradient."""
        costate = -gradient if self.direction == "forward" else gradient
        return self.dynamics()[1].play(states, t, costate, maximise=self.aim == "avoid")[1:]

    def trajectory(
        self,
        start: ArrayLike,
        t: float | None = None,
        *,
        disturbance: Callable[[NDArray, float], ArrayLike] | ArrayLike | None = None,
        step: float | None = None,
    ) -> "Trajectory":
        """The motion from `start` at clock time `t` under the optimal control. See `reach.trajectories.follow`."""
        from reach.trajectories import follow

        return follow(self, start, t, disturbance, step)

    def volume(self) -> float:
        return self.at().volume()

    def slice(self, fixed: Mapping[int, float]) -> GridSet:
        return self.at().slice(fixed)

    def project(self, dims: Sequence[int], how: str = "any") -> GridSet:
        return self.at().project(dims, how)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file that `reach.load` reads."""
        from reach.files import save

        save(self, path)

    def dynamics(self) -> tuple[System, Game]:
        if self.system is None or self.game is None:
            raise ReachError("A file holds no dynamics. Pass them when loading: reach.load(path, system=system).")
        return self.system, self.game

    @cached_property
    def dense(self) -> "Solution":
        """This solution with enough times stored to steer by, solved again if they were not kept."""
        from reach.trajectories import with_history

        return with_history(self)

    def _optimal(self, player: int, states: ArrayLike, t: float | None, fill: float | None) -> NDArray:
        gradient = self.gradient(states, t, fill=None if fill is None else 0.0)
        if fill is None:
            return self.inputs_for(states, self.times[-1] if t is None else t, gradient)[player]
        covered = self.grid.contains(states)[..., None]
        on_grid = np.where(covered, states, self.grid.lower)
        return np.where(covered, self.inputs_for(on_grid, self.times[-1] if t is None else t, gradient)[player], fill)

    def _blend(self, t: float | None, lookup: Callable[[NDArray], NDArray]) -> NDArray:
        if t is None:
            return lookup(self.values)
        first, last, slack = self.times.min(), self.times.max(), 1e-9 * (1 + self.horizon)
        if not first - slack <= t <= last + slack:
            raise ReachError(
                f"The time {t:g} is not stored: this solution has {first:g} to {last:g}. "
                'Solve with keep="all" or keep=[times]; backward times are negative.'
            )
        before, share = divmod(round(np.interp(abs(t), abs(self.times), np.arange(len(self.times))), 9), 1)
        found = lookup(self.history[int(before)])
        return (1 - share) * found + share * lookup(self.history[int(before) + 1]) if share else found
