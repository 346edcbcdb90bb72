"""Advances a problem through its time steps, in batches short enough for Ctrl-C and the stop tests."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.kernel.backends import choose_engine
from reach.kernel.schedule import NONE
from reach.kernel.schemes import SCHEMES
from reach.problems.problem import Problem
from reach.problems.regions import moves
from reach.problems.stops import Stop
from reach.runtime.memory import require_memory
from reach.stepping import diagnostics
from reach.stepping.sparse import SparseStepper
from reach.stepping.stepper import Stepper
from reach.stepping.timeline import plan_timeline

# A discount is taken to scale values by no more than this factor, which keeps them within float32's range.
_MOST_SCALING = 1e15


@dataclass(frozen=True, eq=False)
class Marched:
    """The values in `history` at each of the clock `times`, and how the march went.

    `fronts` are what a warm start must go on from, if that is not the last values themselves.
    """

    times: NDArray
    history: NDArray
    backend: str
    reason: str
    steps: int
    time_to_reach: NDArray | None
    fronts: tuple[NDArray, ...] = ()


class March:
    """One solve, from its first values to its last.

    A discount scales values without changing their sign, yet it shrinks them until the grid's error decides that sign.
    So a discounted problem is solved together with its undiscounted twin, whose values bound its own.

    Args:
        kept: The times to store, counted from the start of the solve. None keeps every step.
        stops: Conditions that end it early.
        timed: Whether to record when each node first enters the set.
        gpu_check: Raises if the GPU cannot be trusted. It is called before the back end "auto" takes one.
    """

    def __init__(
        self,
        problem: Problem,
        kept: NDArray | None,
        *,
        stops: Sequence[Stop] = (),
        timed: bool = False,
        gpu_check: Callable[[], None] = lambda: None,
    ) -> None:
        grid = problem.grid
        self._problem = problem
        self._stops = stops
        self._timed = timed
        # Planning the steps already takes arrays of the grid's size.
        require_memory(grid.shape, Stepper(problem, SCHEMES[problem.accuracy]).footprint(1, 0, working_arrays=3))

        self._interval = min((stop.interval(problem) for stop in stops), default=np.inf)
        scheme, self._elapsed, self._kept_steps = plan_timeline(problem, kept, watched=timed or not self._interval)
        self._slice_of_step = np.full(len(self._elapsed), NONE)
        self._slice_of_step[self._kept_steps] = np.arange(len(self._kept_steps))
        self._stepper = (SparseStepper if problem.band else Stepper)(problem, scheme)
        self._steppers = [self._stepper]
        if problem.decay and problem.running_cost is None:
            self._steppers.append(Stepper(problem.changed(discount=0.0, growth=0.0), scheme))

        require_memory(grid.shape, self.footprint)
        updates = grid.size * len(self._elapsed) * len(scheme.stages)
        self._engine_class = choose_engine(problem.backend, grid, updates, self.footprint, gpu_check)
        self._step = 0
        # For a tube that sweeps, the least of the values so far.
        self._union: Any = None

    @property
    def footprint(self) -> int:
        """The bytes that the solve takes at most."""
        steps = len(self._elapsed)
        working_arrays = 3 + 2 * (self._timed + len(self._stops) + self._problem.sweeps)
        twins = sum(twin.footprint(steps, slices=0, working_arrays=4) for twin in self._steppers[1:])
        return self._stepper.footprint(steps, len(self._kept_steps), working_arrays) + twins

    def run(self, report: Callable[[float], None] = lambda share: None, warn: bool = False) -> Marched:
        """Takes every step. `report` gets the share done, and `warn` turns on the warnings about the grid."""
        problem = self._problem
        target = self._begin(warn)
        engine = self._stepper.engine
        self._store_slice()
        arrivals = _Arrivals(engine.xp, self._values, problem.lead) if self._timed else None

        tests = [(stop.reason, stop.start(problem, engine.xp)) for stop in self._stops]
        interval = 0.0 if arrivals or self._union is not None else self._interval
        while True:
            now = self._elapsed[self._step]
            reason = next((reason for reason, test in tests if test(now, self._values)), "horizon")
            if reason != "horizon" or self._step == len(self._elapsed) - 1:
                break
            self._advance(self._batch_end(interval))
            if arrivals:
                arrivals.update(now, self._elapsed[self._step], self._values)
            report(self._elapsed[self._step] / problem.horizon)

        marched = self._finish(reason, engine.to_host(arrivals.times) if arrivals else None)
        if warn:
            diagnostics.warn_if_cut_off(problem.grid, marched.history[-1], target)
        return marched

    @property
    def _latest(self) -> Any:
        """The values after the last step. Discounted ones are held between their twin's, and those fully discounted."""
        latest = self._stepper.latest
        if len(self._steppers) == 1:
            return latest
        xp = self._stepper.engine.xp
        plain = self._steppers[1].latest
        most = math.log(_MOST_SCALING)
        # Warm values were discounted before, for a time that is not known.
        seconds = math.inf if self._problem.fronts else float(self._elapsed[self._step])
        scaled = plain * math.exp(min(max(-self._problem.decay * seconds, -most), most))
        return xp.minimum(xp.maximum(latest, xp.minimum(plain, scaled)), xp.maximum(plain, scaled))

    @property
    def _values(self) -> Any:
        return self._latest if self._union is None else self._union

    def _begin(self, warn: bool) -> NDArray:
        """Loads the first values, and returns the target at their time."""
        problem = self._problem
        values, target = first_values(problem, warn)
        fronts = problem.fronts or [values]
        self._stepper.start(self._engine_class, len(self._kept_steps), fronts[0])
        for twin in self._steppers[1:]:
            twin.start(self._engine_class, 0, fronts[-1])
        if problem.sweeps and problem.unite:
            self._union = self._stepper.engine.xp.asarray(np.array(values))
        return target

    def _store_slice(self) -> None:
        place = self._slice_of_step[self._step]
        if place != NONE:
            self._stepper.store(place, self._values)

    @property
    def _kernel_stores(self) -> bool:
        """Whether the values to store are just those that the kernel writes."""
        return self._union is None and len(self._steppers) == 1

    def _batch_end(self, interval: float) -> int:
        """The step at which the next batch ends, if the values must be looked at after `interval`."""
        due = int(np.searchsorted(self._elapsed, self._elapsed[self._step] + interval))
        if not self._kernel_stores:
            due = min([due, *self._kept_steps[self._kept_steps > self._step][:1]])
        affordable = self._step + self._stepper.batch_steps
        return int(max(min(affordable, due, len(self._elapsed) - 1), self._step + 1))

    def _advance(self, end: int) -> None:
        records = self._slice_of_step[self._step + 1 : end + 1]
        if not self._kernel_stores:
            records = np.full(len(records), NONE)
        for stepper in self._steppers:
            stepper.advance(self._elapsed[self._step : end + 1], records)
        self._step = end
        if self._union is not None:
            self._stepper.engine.xp.minimum(self._union, self._latest, out=self._union)
        if not self._kernel_stores:
            self._store_slice()

    def _finish(self, reason: str, time_to_reach: NDArray | None) -> Marched:
        for stepper in self._steppers:
            stepper.release()
        engine = self._stepper.engine
        values = engine.to_host(self._values.copy())
        diagnostics.require_finite(values)
        earlier = self._kept_steps[self._kept_steps < self._step]
        steps = np.append(earlier, self._step).astype(int)
        history = values[None]
        if len(earlier):
            self._stepper.store(len(earlier), self._values)
            history = self._stepper.stored(len(steps))
        fronts = () if self._kernel_stores else tuple(engine.to_host(each.latest.copy()) for each in self._steppers)
        times = self._problem.clock(self._elapsed[steps])
        return Marched(times, history, engine.name, reason, self._step, time_to_reach, fronts)


def first_values(problem: Problem, warn: bool) -> tuple[NDArray, NDArray]:
    """The values that a solve begins with, and the target then. `warn` turns on the warnings about the grid."""
    (target,) = problem.sampled("target", [problem.start])
    diagnostics.require_resolvable(target)
    values = target
    if warn and problem.running_cost is None and not moves(problem.target):
        diagnostics.warn_if_unseen(target, "target")
    if problem.warm_start is not None:
        (values,) = problem.sampled("warm start", [problem.start])
        if problem.kind == "tube" and (problem.masks_target or not problem.start):
            values = np.minimum(values, target)
    if problem.obstacles is not None:
        (obstacles,) = problem.sampled("obstacle", [problem.start])
        values = np.maximum(values, -obstacles)
        if warn and not moves(problem.obstacles):
            diagnostics.warn_if_unseen(obstacles, "obstacle")
    return values, target


class _Arrivals:
    """When each node first entered the set, interpolated within the step. `xp` is the module of the arrays.

    The times begin at `lead`: what was solved before this solve.
    """

    def __init__(self, xp: Any, values: Any, lead: float) -> None:
        self._xp = xp
        self._lead = lead
        self._before = values.copy()
        self._waiting = values > 0
        self.times = xp.where(self._waiting, values.dtype.type(np.inf), values.dtype.type(lead))

    def update(self, start: float, end: float, values: Any) -> None:
        entered = self._xp.nonzero(self._waiting & (values <= 0))
        before = self._before[entered]
        self.times[entered] = self._lead + start + (end - start) * before / (before - values[entered])
        self._waiting[entered] = False
        self._before[...] = values
