"""What is asked of the solver, checked before any work is done."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from reach.dynamics.game import Game
from reach.dynamics.system import System
from reach.dynamics.tracing import Dynamics
from reach.errors import ReachError, require_choice
from reach.grid import Grid
from reach.kernel.schemes import SCHEMES
from reach.problems.regions import Region, moves


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A reachability problem. Its fields are the arguments of `reach.solve`, which explains them.

    Without `unite`, a tube that `sweeps` is left as its separate sets.
    """

    system: System
    grid: Grid
    target: Region
    horizon: float
    aim: str
    kind: str
    direction: str
    obstacles: Region | None
    accuracy: str
    backend: str
    running_cost: Dynamics | None
    discount: float
    warm_start: Any
    cfl: float
    max_step: float | None
    dissipation: str
    unite: bool = True

    def __post_init__(self) -> None:
        require_choice("aim", self.aim, ("reach", "avoid"))
        require_choice("kind", self.kind, ("tube", "set"))
        require_choice("direction", self.direction, ("backward", "forward"))
        require_choice("accuracy", self.accuracy, tuple(SCHEMES))
        require_choice("backend", self.backend, ("auto", "cpu", "cuda"))
        require_choice("dissipation", self.dissipation, ("least", "lax_friedrichs"))
        if not isinstance(self.system, System):
            raise ReachError("The first argument must be a System. Wrap the dynamics: reach.System(f, ndim=...).")
        if self.system.ndim != self.grid.ndim:
            raise ReachError(
                f"The system has {self.system.ndim} states and the grid {self.grid.ndim} axes. Give one axis per state."
            )
        if not 0 <= self.horizon < np.inf:
            raise ReachError(
                f"horizon={self.horizon} must be finite and not negative, in either direction. "
                "For an infinite horizon, give a generous one and until=reach.Converged()."
            )
        if not 0 < self.cfl <= 1:
            raise ReachError(f"cfl={self.cfl} is unstable or makes no progress. Use a number above 0, up to 1.")
        if not 0 <= self.discount < np.inf:
            raise ReachError(f"discount={self.discount} must be a finite rate that is not negative.")
        if self.max_step is not None and not self.max_step > 0:
            raise ReachError(f"max_step={self.max_step} must be a positive time.")

    @cached_property
    def game(self) -> Game:
        """The traced dynamics, with the running cost."""
        return self.system.game_with(self.running_cost)

    @property
    def forward(self) -> bool:
        """Whether the clock runs forward from 0."""
        return self.direction == "forward"

    def clock(self, elapsed: Any) -> Any:
        """Clock time from the time solved so far, and the other way round."""
        return elapsed if self.forward else 0.0 - elapsed

    @property
    def autonomous(self) -> bool:
        """Whether nothing in the problem changes with time."""
        return not (self.game.time_varying or moves(self.target) or moves(self.obstacles))

    @property
    def freezes(self) -> bool:
        """Whether the tube only grows, so that `min(0, H)` can stand for the minimum with the target."""
        plain = self.running_cost is None and not self.discount and self.warm_start is None
        return self.kind == "tube" and self.autonomous and plain

    @property
    def sweeps(self) -> bool:
        """Whether the tube is the union of the sets so far. The minimum with the target would allow a late start."""
        return self.kind == "tube" and self.forward and not self.autonomous

    @property
    def traits(self) -> tuple[str, ...]:
        """What steering by the solution must know. These names are stored in files."""
        holds = {
            "growing": self.freezes,
            "swept": self.sweeps,
            "moving_target": self.kind == "tube" and moves(self.target),
            "running_cost": self.running_cost is not None,
            "warm_start": self.warm_start is not None,
        }
        return tuple(name for name in holds if holds[name])

    @property
    def masks_target(self) -> bool:
        """Whether each step ends by taking the minimum with the target."""
        return self.kind == "tube" and not self.freezes and (moves(self.target) or not self.sweeps)
