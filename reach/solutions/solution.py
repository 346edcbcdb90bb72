"""A solved value function, and what can be asked of it."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import CONTROL, DISTURBANCE, Game
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.problems.problem import Problem
from reach.sets import GridSet
from reach.solutions.archive import write_archive
from reach.solutions.trajectories import Trajectory, follow
from reach.stepping.march import March, Marched
from reach.stepping.parity import self_check

# How many times must be stored to steer by, and how many are stored for that if memory allows.
_FEWEST_SLICES = 11
_MOST_SLICES = 101
_HISTORY_BYTES = 1 << 29
_SLOPING_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Solution:
    """The value function that `solve` found. The set is `values <= 0`.

    Lookups take states of shape `(..., ndim)` and a clock time `t`, by default the end of the solve. A state off the
    grid raises `OffGridError` unless `fill` says what it should get.

    Attributes:
        times, history: The stored clock times, in the order solved, and the values at each.
        aim, kind, direction, accuracy: As given to `solve`.
        backend: Where it was solved: "cpu" or "cuda".
        reason: What ended the solve: "horizon", "converged", "contains" or "meets".
        steps: How many time steps it took.
        time_to_reach: If it was asked for, when each node first entered the set. Infinite where it never did.
        traits: What steering must know of the problem, such as that its target moves.
        system, game, problem: What was solved. A solution from a file lacks some or all of them.
        fronts: What a warm start goes on from, where the values do not say it: in a forward tube, or with a discount.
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
    fronts: tuple[NDArray, ...] = field(default=(), repr=False)

    @property
    def values(self) -> NDArray:
        """The values at the end of the solve, in the grid's shape."""
        return self.history[-1]

    @property
    def horizon(self) -> float:
        """How far from 0 the clock has run: less than was asked for if `reason` is not "horizon"."""
        return abs(float(self.times[-1]))

    def at(self, t: float | None = None) -> GridSet:
        """The set at a clock time, linear between the stored ones."""
        return GridSet(self.grid, self._blend(t, lambda values: values))

    def value(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The value at each state."""
        return self._blend(t, lambda values: self.grid.interpolate(values, states, fill))

    def contains(self, states: ArrayLike, t: float | None = None, *, fill: bool | None = None) -> NDArray:
        """Whether each state is in the set."""
        return self.value(states, t, fill=None if fill is None else 0.5 - fill) <= 0

    def gradient(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The value's gradient at each state."""
        return self._blend(t, lambda values: self.grid.gradient(values, states, fill))

    def control(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The optimal control at each state."""
        return self._optimal(CONTROL, states, t, fill)

    def disturbance(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The worst disturbance at each state."""
        return self._optimal(DISTURBANCE, states, t, fill)

    def inputs_for(self, states: ArrayLike, t: float, gradient: NDArray) -> tuple[NDArray, ...]:
        """The optimal control and disturbance where the value has this gradient."""
        costate = -gradient if self.direction == "forward" else gradient
        _, game = self.dynamics()
        play = game.play(states, t, costate, maximise=self.aim == "avoid")
        return play.control, play.disturbance

    def trajectory(
        self,
        start: ArrayLike,
        t: float | None = None,
        *,
        disturbance: Callable[[NDArray, float], ArrayLike] | ArrayLike | None = None,
        step: float | None = None,
    ) -> Trajectory:
        """The motion from `start` at clock time `t` under the optimal control, with the inputs held over each `step`.

        Backward, the motion runs until the clock reads 0, or a tube's target is met. Forward, `start` is where it
        should end, and the motion that leads there is traced back. `disturbance` is a vector or a function `(x, t)`,
        by default the worst one.
        """
        return follow(self, start, t, disturbance, step)

    def volume(self) -> float:
        """The volume of the set within the grid."""
        return self.at().volume()

    def slice(self, fixed: Mapping[int, float]) -> GridSet:
        """The set's cross-section where each axis in `fixed` has the given coordinate."""
        return self.at().slice(fixed)

    def project(self, dims: Sequence[int], how: str = "any") -> GridSet:
        """The points in the axes `dims` that are in the set for "any" or for "all" values of the other axes."""
        return self.at().project(dims, how)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file that `reach.load` reads."""
        write_archive(path, vars(self))

    def dynamics(self) -> tuple[System, Game]:
        """The system and its traced game. Raises if the solution was loaded without them."""
        if self.system is None or self.game is None:
            raise ReachError("A file holds no dynamics. Pass them when loading: reach.load(path, system=system).")
        return self.system, self.game

    @cached_property
    def dense(self) -> "Solution":
        """This solution with enough times stored to steer by, solved again if they were not kept."""
        traits = set(self.traits)
        if "hybrid" in traits:
            raise ReachError("One mode's solution knows nothing of the jumps. Steer with control(), mode by mode.")
        enough = self.times[0] == 0 and (len(self.times) >= _FEWEST_SLICES or not self.horizon)
        if self.problem is None:
            if not enough or traits & {"swept", "moving_target", "warm_start", "sparse"}:
                raise ReachError(
                    f"A stored solution gives trajectories only if it kept {_FEWEST_SLICES} or more times from 0 and "
                    "had a fixed target, and was not sparse. Solve again, or steer with control()."
                )
            return self
        if enough and not traits & {"swept", "sparse"}:
            return self

        if self.problem.start and not self.problem.continues:
            raise ReachError(
                f"This solution begins at the clock time {self.problem.start:g}, and a trajectory runs to 0. Solve "
                "the whole horizon at once, or steer with control()."
            )

        count = int(np.clip(_HISTORY_BYTES // self.values.nbytes, _FEWEST_SLICES, _MOST_SLICES))
        # The union over time no longer says when a state was reached, so the sets themselves are kept.
        problem = self.problem.changed(horizon=self.horizon, unite=False, band=0.0)
        if problem.continues:
            problem = problem.changed(start=0.0, warm_start=None, fronts=(), continues=False)
        march = March(problem, np.linspace(0, self.horizon, count), gpu_check=self_check)
        return solution_of(problem, march.run())

    def _optimal(self, player: int, states: ArrayLike, t: float | None, fill: float | None) -> NDArray:
        if "sparse" in self.traits and (np.abs(self.value(states, t, fill=0.0)) > self._steering_limit).any():
            raise ReachError(
                "A sparse solution is flat away from its boundary, so it gives no inputs there. Ask only for states "
                "near the boundary, widen the band with sparse=12, or solve without sparse."
            )
        gradient = self.gradient(states, t, fill=None if fill is None else 0.0)
        clock = self.times[-1] if t is None else t
        if fill is None:
            return self.inputs_for(states, clock, gradient)[player]
        covered = self.grid.contains(states)[..., None]
        on_grid = np.where(covered, states, self.grid.lower)
        return np.where(covered, self.inputs_for(on_grid, clock, gradient)[player], fill)

    @cached_property
    def _steering_limit(self) -> float:
        """The magnitude up to which a sparse solution's values still slope the right way."""
        return _SLOPING_SHARE * float(np.abs(self.values).max())

    def _blend(self, t: float | None, lookup: Callable[[NDArray], NDArray]) -> NDArray:
        """A lookup at clock time `t`: linear between its answers at the stored times on either side."""
        if t is None:
            return lookup(self.values)
        first = self.times.min()
        last = self.times.max()
        slack = 1e-9 * self.horizon
        if not first - slack <= t <= last + slack:
            raise ReachError(
                f"The time {t:g} is not stored: this solution has {first:g} to {last:g}. "
                'Solve with keep="all" or keep=[times]; backward times are negative.'
            )
        place = np.interp(abs(t), abs(self.times), np.arange(len(self.times)))
        before, share = divmod(round(place, 9), 1)
        found = lookup(self.history[int(before)])
        return (1 - share) * found + share * lookup(self.history[int(before) + 1]) if share else found


def solution_of(problem: Problem, marched: Marched) -> Solution:
    """The solution that a march of this problem came to."""
    return Solution(
        grid=problem.grid,
        times=marched.times,
        history=marched.history,
        aim=problem.aim,
        kind=problem.kind,
        direction=problem.direction,
        accuracy=problem.accuracy,
        backend=marched.backend,
        reason=marched.reason,
        steps=marched.steps,
        time_to_reach=marched.time_to_reach,
        traits=problem.traits,
        system=problem.system,
        game=problem.game,
        problem=problem,
        fronts=marched.fronts,
    )
