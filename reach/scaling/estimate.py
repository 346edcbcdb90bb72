"""What every method here returns: the lookups of a `Solution`, without the full grid."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import CONTROL, DISTURBANCE
from reach.dynamics.system import System
from reach.errors import ReachError, require_choice
from reach.grid import Grid
from reach.sets import GridSet
from reach.shapes import Shape
from reach.solutions.trajectories import Trajectory

EXACT = "exact"
OVER = "over-approximation"
UNDER = "under-approximation"
UNVERIFIED = "unverified"
_NODES_AT_ONCE = 10_000
_MOST_HALVINGS = 10
Lookup = Callable[[NDArray, float], NDArray]


@dataclass(frozen=True, eq=False)
class Question:
    """A backward problem, as `reach.solve` would be given it."""

    system: System = field(repr=False)
    target: Shape = field(repr=False)
    horizon: float
    aim: str
    kind: str

    def __post_init__(self) -> None:
        require_choice("aim", self.aim, ("reach", "avoid"))
        require_choice("kind", self.kind, ("tube", "set"))
        if not isinstance(self.system, System) or not isinstance(self.target, Shape):
            raise ReachError("Give a reach.System, and a target from reach.shapes: an array would need the full grid.")
        if not 0 < self.horizon < math.inf:
            raise ReachError(f"horizon={self.horizon} must be positive and finite.")
        self.system.game_with(None)  # something that the dynamics read may have changed since they were traced

    def check(self, grid: Grid) -> None:
        """Raises unless the grid has an axis for each state."""
        if grid.ndim != self.system.ndim:
            raise ReachError(f"The system has {self.system.ndim} states and the grid {grid.ndim} axes. Give one each.")


class Estimate(ABC):
    """The set `value <= 0`, which against the true one is as `guarantee` says, up to any grid's error. `why` explains.

    An over-approximation is safe for a set to avoid, and an under-approximation for one to reach. Lookups take states
    of shape `(..., ndim)` and a clock time `t` from `-horizon`, the default, to 0.
    """

    direction = "backward"

    def __init__(self, question: Question, grid: Grid | None, guarantee: str, why: str) -> None:
        self.question = question
        self.grid = grid
        self.guarantee = guarantee
        self.why = why
        self.system = question.system
        self.game = question.system.game
        self.horizon = question.horizon
        self.aim = question.aim
        self.kind = question.kind

    def __repr__(self) -> str:
        return f"<{self.aim} {self.kind} over {self.horizon:g}, {self.guarantee}: {self.why}>"

    @abstractmethod
    def _values(self, states: NDArray, t: float) -> NDArray:
        """The value at each of some rows of states."""

    @abstractmethod
    def _gradients(self, states: NDArray, t: float) -> NDArray:
        """The value's gradient at each of some rows of states."""

    def _steering(self, states: NDArray, t: float) -> NDArray:
        """The costate that the inputs go by."""
        return self._gradients(states, t)

    def value(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The value at each state. Off the grid, if there is one, it raises unless given `fill`."""
        return self._look_up(self._values, states, t, fill)

    def contains(self, states: ArrayLike, t: float | None = None, *, fill: bool | None = None) -> NDArray:
        """Whether each state is in the set."""
        return self.value(states, t, fill=None if fill is None else 0.5 - fill) <= 0

    def gradient(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The value's gradient at each state."""
        return self._look_up(self._gradients, states, t, fill)

    def control(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The control that this estimate steers by, at each state."""
        return self._look_up(lambda rows, when: self._inputs(rows, when)[CONTROL], states, t, fill)

    def disturbance(self, states: ArrayLike, t: float | None = None, *, fill: float | None = None) -> NDArray:
        """The disturbance that this estimate takes for the worst, at each state."""
        return self._look_up(lambda rows, when: self._inputs(rows, when)[DISTURBANCE], states, t, fill)

    def on(self, grid: Grid, t: float | None = None) -> GridSet:
        """The set at every node of a grid over all of the states."""
        return GridSet(grid, self.value(grid.states, t))

    def slice(self, fixed: Mapping[int, float], t: float | None = None, grid: Grid | None = None) -> GridSet:
        """The cross-section where each axis in `fixed` has the given coordinate. `grid` is over the other axes."""
        free = [axis for axis in range(self.system.ndim) if axis not in fixed]
        section = grid or (self.grid.subgrid(free) if self.grid else None)
        if section is None or section.ndim != len(free) or len(free) + len(fixed) != self.system.ndim:
            raise ReachError(f"Fix some of the axes 0 to {self.system.ndim - 1}, and give a grid over the others.")
        states = np.empty((*section.shape, self.system.ndim))
        states[..., free], states[..., list(fixed)] = section.states, list(fixed.values())
        return GridSet(section, self.value(states, t))

    def rollouts(
        self, starts: ArrayLike, steps: int = 200, disturbance: ArrayLike | None = None
    ) -> tuple[NDArray, ...]:
        """Times, states, controls and disturbances from rows of starts, under this control and its worst disturbance.

        Beyond the grid, the inputs are those at its edge.
        """
        times = np.linspace(-self.horizon, 0, steps + 1)
        states = [np.atleast_2d(np.asarray(starts, float))]
        self.system.require_unchanged(self.game, None, states[0][:4], -self.horizon)
        controls, pushes = [], []
        for t in times[:-1]:
            control, push = self._inputs(self._held_to_grid(states[-1]), t)
            if disturbance is not None:
                push = np.broadcast_to(disturbance, push.shape)
            states.append(self._held_for(self.horizon / steps, states[-1], control, push, t))
            controls.append(control)
            pushes.append(push)
        return times, np.array(states), np.array(controls), np.array(pushes)

    def trajectory(self, start: ArrayLike, *, steps: int = 200, disturbance: ArrayLike | None = None) -> Trajectory:
        """The motion from one start under this control. That of a tube ends as soon as it is in the target."""
        times, *columns = self.rollouts(start, steps, disturbance)
        states, controls, disturbances = (each[:, 0] for each in columns)
        inside = self.question.target(states) <= 0
        last = int(inside.argmax()) if self.kind == "tube" and inside.any() else steps
        return Trajectory(
            times[: last + 1], states[: last + 1], controls[:last], disturbances[:last], bool(inside[last])
        )

    def _inputs(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        play = self.game.play(states, t, self._steering(states, t), maximise=self.aim == "avoid")
        return play.control, play.disturbance

    def _held_for(self, step: float, states: NDArray, control: NDArray, push: NDArray, t: float) -> NDArray:
        """The states after inputs are held for a step. It is divided until that makes no difference."""
        previous = self.system.advance(states, control, push, t, step)
        for count in 2 ** np.arange(1, _MOST_HALVINGS + 1):
            ends = states
            for part in range(count):
                ends = self.system.advance(ends, control, push, t + part * step / count, step / count)
            if np.abs(ends - previous).max() <= 1e-2 * np.abs(ends - states).max() + 1e-12 * np.abs(states).max():
                break
            previous = ends
        return ends

    def _held_to_grid(self, states: NDArray) -> NDArray:
        return self.grid.nearest(states) if self.grid else states

    def _look_up(self, lookup: Lookup, states: ArrayLike, t: float | None, fill: float | None) -> NDArray:
        """Checks the states and the time, and applies a lookup to them in batches."""
        points = np.atleast_1d(np.asarray(states, float))
        t = -self.horizon if t is None else t
        if points.shape[-1] != self.system.ndim or not np.isfinite(points).all():
            raise ReachError(f"Give finite states, with {self.system.ndim} coordinates along the last axis.")
        if not -self.horizon * (1 + 1e-9) <= t <= 0:
            raise ReachError(f"The time {t:g} is not covered. Give one from {-self.horizon:g} to 0.")
        rows = points.reshape(-1, self.system.ndim)
        covered = self.grid.contains(rows) if self.grid else np.ones(len(rows), bool)
        if self.grid and fill is None:
            self.grid.cell_of(rows[~covered])  # raises, and says what to do
        batches = np.array_split(self._held_to_grid(rows), len(rows) // _NODES_AT_ONCE + 1)
        found = np.concatenate([lookup(batch, t) for batch in batches])
        found[~covered] = np.nan if fill is None else fill
        return found.reshape(points.shape[:-1] + found.shape[1:])[()]
