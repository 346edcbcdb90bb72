"""Advances the modes of a hybrid system side by side, and lets values jump between them after each step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.kernel.backends import choose_engine
from reach.kernel.schedule import NONE
from reach.kernel.schemes import SCHEMES
from reach.problems.problem import Problem
from reach.problems.regions import moves
from reach.runtime.memory import require_memory
from reach.stepping import diagnostics
from reach.stepping.march import Marched, first_values
from reach.stepping.stepper import Stepper
from reach.stepping.timeline import plan_steps, stored_steps

# Who makes a jump happen. Where several could, the later overrules the earlier.
PRECEDENCE = ("control", "disturbance", "forced")


@dataclass(frozen=True, eq=False)
class Jump:
    """A transition on the grid: from some `nodes` of one mode, to a blend of `landings` by `weights` in another."""

    source: str
    destination: str
    by: str
    nodes: tuple[Any, ...]
    landings: tuple[Any, ...]
    weights: Any

    @property
    def nbytes(self) -> int:
        """The memory that it takes."""
        return sum(array.nbytes for array in (*self.nodes, *self.landings, self.weights))


class _Mode:
    """One mode's values, as they are stepped and jumped to."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.stepper = Stepper(problem, SCHEMES[problem.accuracy])
        self._fixed: dict[str, Any] = {}

    def jump(self, jump: Jump, destination: "_Mode", clock: float) -> None:
        """Gives each node in the guard the value of where it lands, if the jump is forced or its player prefers it."""
        problem = self.problem
        xp = self.stepper.engine.xp
        values = self.stepper.latest
        landed = (destination.stepper.latest[jump.landings] * jump.weights).sum(axis=-1)
        if jump.by != "forced":
            raises = (jump.by == "control") == (problem.aim == "avoid")
            landed = (xp.maximum if raises else xp.minimum)(values[jump.nodes], landed)
        # The state that is jumped from is visited too.
        if problem.kind == "tube":
            landed = xp.minimum(landed, self._region("target", clock)[jump.nodes])
        if problem.obstacles is not None:
            landed = xp.maximum(landed, -self._region("obstacle", clock)[jump.nodes])
        values[jump.nodes] = landed
        self.stepper.load(values)

    def _region(self, name: str, clock: float) -> Any:
        if name not in self._fixed or moves(self.problem.regions[name]):
            (values,) = self.problem.sampled(name, [clock])
            self._fixed[name] = self.stepper.engine.upload(values)
        return self._fixed[name]


def march_with_jumps(
    problems: Mapping[str, Problem],
    jumps: Sequence[Jump],
    kept: NDArray | None,
    gpu_check: Callable[[], None],
    warn_of: Sequence[str],
) -> dict[str, Marched]:
    """Solves each mode's problem. `kept` and `gpu_check` are as for `March`. The modes `warn_of` warn of their grid."""
    modes = {name: _Mode(problem) for name, problem in problems.items()}
    elapsed = _common_steps(list(problems.values()), np.empty(0) if kept is None else kept)
    stored = np.union1d(stored_steps(elapsed, kept), [len(elapsed) - 1])
    slice_of_step = {step: place for place, step in enumerate(stored.tolist())}

    first = next(iter(problems.values()))
    footprint = sum(mode.stepper.footprint(1, len(stored), working_arrays=5) for mode in modes.values())
    footprint += 2 * sum(jump.nbytes for jump in jumps)
    require_memory(first.grid.shape, footprint)
    updates = first.grid.size * len(elapsed) * len(modes)
    engine_class = choose_engine(first.backend, first.grid, updates, footprint, gpu_check)
    targets = {}
    for name, mode in modes.items():
        mode.problem.check_clock()
        values, targets[name] = first_values(mode.problem, warn=name in warn_of)
        mode.stepper.start(engine_class, len(stored), values)
    ordered = sorted(jumps, key=lambda jump: PRECEDENCE.index(jump.by))
    on_device = [_uploaded(jump, modes[jump.source].stepper.engine) for jump in ordered]

    for step, now in enumerate(elapsed):
        for mode in modes.values() if step else ():
            mode.stepper.advance(elapsed[step - 1 : step + 1], records=np.array([NONE]))
        for jump in on_device:
            modes[jump.source].jump(jump, modes[jump.destination], first.clock(now))
        for mode in modes.values() if step in slice_of_step else ():
            mode.stepper.store(slice_of_step[step], mode.stepper.latest)

    marched = {}
    for name, mode in modes.items():
        history = mode.stepper.stored(len(stored))
        diagnostics.require_finite(history[-1])
        if name in warn_of:
            diagnostics.warn_if_cut_off(first.grid, history[-1], targets[name])
        times = first.clock(elapsed[stored])
        marched[name] = Marched(times, history, engine_class.name, "horizon", len(elapsed) - 1, None)
    return marched


def _common_steps(problems: list[Problem], kept: NDArray) -> NDArray:
    """Time steps that suit every mode: those of the mode that needs most, divided further where another must."""
    elapsed = max((plan_steps(problem, kept) for problem in problems), key=len)
    for problem in problems:
        elapsed = plan_steps(problem, elapsed)
    return elapsed


def _uploaded(jump: Jump, engine: Any) -> Jump:
    nodes, landings = (tuple(map(engine.upload, indices)) for indices in (jump.nodes, jump.landings))
    return replace(
        jump, nodes=nodes, landings=landings, weights=engine.upload(jump.weights.astype(engine.layout.dtype))
    )
