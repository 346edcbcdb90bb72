"""What is asked of the solver, checked before any work is done."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import Game
from reach.dynamics.system import System
from reach.dynamics.tracing import Dynamics
from reach.errors import ReachError, require_choice
from reach.grid import Grid
from reach.kernel.coefficients import cancelling_sums
from reach.kernel.schemes import SCHEMES
from reach.problems.regions import Region, Sampled, change_at_boundary, moves, sample

_NARROWEST_BAND = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A reachability problem. Its fields are the arguments of `reach.solve`, which explains them.

    The rest are for the solver's own use:
        band: In a sparse solve, how many cells to either side of the boundary have values. Otherwise zero.
        unite: Whether a tube that `sweeps` is the union of its sets. If not, they are left apart.
        growth: The rate at which values grow, for a barrier. It is the opposite of a discount.
        fronts: What to go on from, if the warm start's values do not say it. See `Marched`.
        continues: Whether the warm start is this very problem, solved up to `start`.
        jumps: Whether the values are changed between the steps, as those of a hybrid system are.
        traced: The game, if it has been traced already.
    """

    system: System
    grid: Grid
    target: Region
    horizon: float
    aim: str
    kind: str = "tube"
    direction: str = "backward"
    obstacles: Region | None = None
    accuracy: str = "very_high"
    backend: str = "auto"
    running_cost: Dynamics | None = None
    discount: float = 0.0
    warm_start: Any = None
    cfl: float = 0.75
    max_step: float | None = None
    dissipation: str = "least"
    dtype: str = "float32"
    start: float = 0.0
    band: float = 0.0
    unite: bool = True
    growth: float = 0.0
    fronts: tuple[NDArray, ...] = ()
    continues: bool = False
    jumps: bool = False
    traced: Game | None = None

    def __post_init__(self) -> None:
        require_choice("aim", self.aim, ("reach", "avoid"))
        require_choice("kind", self.kind, ("tube", "set"))
        require_choice("direction", self.direction, ("backward", "forward"))
        require_choice("accuracy", self.accuracy, tuple(SCHEMES))
        require_choice("backend", self.backend, ("auto", "cpu", "cuda"))
        require_choice("dissipation", self.dissipation, ("least", "lax_friedrichs"))
        require_choice("dtype", self.dtype, ("float32", "float64"))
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
        if not 0 <= self.lead < np.inf or (self.start and self.warm_start is None):
            raise ReachError(
                f"start={self.start} must be the clock time of a warm_start: negative backward, and positive forward."
            )
        if self.band and not _NARROWEST_BAND <= self.band < np.inf:
            raise ReachError(
                f"sparse={self.band:g} leaves the scheme too few cells. Give True, or {_NARROWEST_BAND} or more."
            )
        if self.band and (self.running_cost is not None or self.decay):
            raise ReachError(
                "With a running cost or a discount, values far from the boundary move it. Leave out sparse."
            )

    def check_clock(self) -> None:
        """Warns or raises if a set is given at times that do not cover the clock."""
        for name, region in self.regions.items():
            if isinstance(region, Sampled):
                region.check_covers(*self.span, name)

    @cached_property
    def game(self) -> Game:
        """The traced dynamics, with the running cost."""
        return self.traced or self.system.game_with(self.running_cost)

    def changed(self, **fields: Any) -> "Problem":
        """This problem with other values of some fields. It keeps the dynamics as they were traced for it."""
        return replace(self, **{"traced": self.game, **fields})

    @property
    def forward(self) -> bool:
        """Whether the clock runs forward from 0."""
        return self.direction == "forward"

    @property
    def lead(self) -> float:
        """How much time was solved before the start."""
        return self.start if self.forward else 0.0 - self.start

    def clock(self, elapsed: Any) -> Any:
        """The clock time after some time has been solved."""
        return self.start + elapsed if self.forward else self.start - elapsed

    def elapsed(self, clock: Any) -> Any:
        """The time that has been solved at a clock time."""
        return clock - self.start if self.forward else self.start - clock

    @property
    def span(self) -> tuple[float, float]:
        """The earliest and the latest clock time."""
        first, last = sorted([self.start, self.clock(self.horizon)])
        return first, last

    @property
    def decay(self) -> float:
        """The rate at which values shrink."""
        return self.discount - self.growth

    @cached_property
    def whole_sums(self) -> frozenset[Any]:
        """The sums in the dynamics that must not be taken apart, because their terms nearly cancel."""
        first, last = self.span if self.game.time_varying else (0.0, 0.0)
        return cancelling_sums(self.game, self.grid, first, last)

    @property
    def regions(self) -> dict[str, Region | None]:
        """The target and the obstacles, by what a message calls them."""
        return {"target": self.target, "obstacle": self.obstacles}

    def sampled(self, name: str, times: ArrayLike) -> NDArray:
        """The "target", the "obstacle" or the "warm start" on the grid, at some clock times."""
        values = self._sampled_whole(name, times)
        return values.clip(-self.cut_off, self.cut_off) if self.band else values

    @property
    def cut_off(self) -> float:
        """The greatest magnitude of a sparse solve's values."""
        return self.band * self.per_cell

    @cached_property
    def per_cell(self) -> float:
        """How much the values that the solve starts from change across a cell at their boundaries."""
        given = self.regions | {"warm start": self.warm_start}
        sets = (self._sampled_whole(name, [self.start])[0] for name in given if given[name] is not None)
        return max(map(change_at_boundary, sets)) or 1.0

    def _sampled_whole(self, name: str, times: ArrayLike) -> NDArray:
        region = self.warm_start if name == "warm start" else self.regions[name]
        return sample(region, self.grid, times, name, self.dtype)

    @property
    def autonomous(self) -> bool:
        """Whether nothing in the problem changes with time."""
        return not (self.game.time_varying or moves(self.target) or moves(self.obstacles))

    @property
    def freezes(self) -> bool:
        """Whether the tube only grows, so that `min(0, H)` can stand for the minimum with the target."""
        plain = self.running_cost is None and not self.decay and self.warm_start is None and not self.jumps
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
            "warm_start": self.warm_start is not None and not self.continues,
            "hybrid": self.jumps,
            "sparse": bool(self.band),
        }
        return tuple(name for name in holds if holds[name])

    @property
    def masks_target(self) -> bool:
        """Whether each step ends by taking the minimum with the target."""
        return self.kind == "tube" and not self.freezes and (moves(self.target) or not self.sweeps)
