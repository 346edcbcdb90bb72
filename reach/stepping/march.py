"""Advances a problem through its time steps, in batches short enough for Ctrl-C and the stop tests."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.errors import ReachError
from reach.kernel.backends import choose_engine
from reach.kernel.coefficients import Coefficients
from reach.kernel.layout import SLACK, layout_of
from reach.kernel.schedule import NONE, RESULT, StageData, buffer_count, build_schedule
from reach.kernel.schemes import SCHEMES
from reach.kernel.stage import build_stage
from reach.problems.problem import Problem
from reach.problems.regions import Region, moves, sample
from reach.problems.stops import Stop
from reach.runtime.memory import require_memory
from reach.stepping import diagnostics
from reach.stepping.timeline import plan_timeline

# A batch is about a tenth of a second's work, and holds only so many floats of masks and tables that change.
_BATCH_UPDATES = 40_000_000
_BATCH_FLOATS = 2_000_000
_BATCH_STEPS = 10_000
# On so few nodes, filling the tables takes as long as the solve, and keeping them costs nothing.
_SMALL_NODES = 5000
_remembered_tables = lru_cache(maxsize=64)(Coefficients.fill)


@dataclass(frozen=True, eq=False)
class Marched:
    """The values in `history` at each of the clock `times`, and how the march went."""

    times: NDArray
    history: NDArray
    backend: str
    reason: str
    steps: int
    time_to_reach: NDArray | None


class March:
    """One solve, from its first values to its last.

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
        self._layout = layout_of(grid.shape, grid.periodic, SCHEMES[problem.accuracy].ghosts)
        self._buffer_count = buffer_count(SCHEMES[problem.accuracy])
        require_memory(grid.shape, self._footprint(slices=0))

        watched = timed or any(not stop.interval(problem) for stop in stops)
        self._scheme, self._elapsed, self._kept_steps = plan_timeline(problem, kept, watched)
        slices = len(self._kept_steps)
        require_memory(grid.shape, self._footprint(slices))
        self._slice_of_step = np.full(len(self._elapsed), NONE)
        self._slice_of_step[self._kept_steps] = np.arange(slices)

        maximise = problem.aim == "avoid"
        upwind = problem.dissipation == "least"
        self._stage = build_stage(problem.game, problem.accuracy, maximise, problem.forward, upwind)
        updates = grid.size * len(self._elapsed) * len(self._scheme.stages)
        engine = choose_engine(problem.backend, grid, updates, self._footprint(slices), gpu_check)
        self._engine = engine(self._stage, self._layout, self._buffer_count, slices)

        self._step = 0
        self._current_buffer = 0
        self._uploaded: dict[str, Any] = {}
        # For a tube that sweeps, the least of the values so far.
        self._union: Any = None

    def run(self, report: Callable[[float], None] = lambda share: None, warn: bool = False) -> Marched:
        """Takes every step. `report` gets the share done, and `warn` turns on the warnings about the grid."""
        problem, xp = self._problem, self._engine.xp
        target = self._begin(warn)
        if problem.sweeps and problem.unite:
            self._union = self._latest.copy()
        self._store_slice()
        arrivals = _Arrivals(xp, self._values) if self._timed else None

        tests = [(stop.reason, stop.start(problem, xp)) for stop in self._stops]
        interval = min((stop.interval(problem) for stop in self._stops), default=np.inf)
        if arrivals or self._union is not None:
            interval = 0.0
        while True:
            now = self._elapsed[self._step]
            reason = next((reason for reason, test in tests if test(now, self._values)), "horizon")
            if reason != "horizon" or self._step == len(self._elapsed) - 1:
                break
            self._advance(self._batch_end(interval))
            if self._union is not None:
                xp.minimum(self._union, self._latest, out=self._union)
                self._store_slice()
            if arrivals:
                arrivals.update(now, self._elapsed[self._step], self._values)
            report(self._elapsed[self._step] / problem.horizon)

        marched = self._finish(reason, self._engine.to_host(arrivals.times) if arrivals else None)
        if warn:
            diagnostics.warn_if_cut_off(problem.grid, marched.history[-1], target)
        return marched

    def _footprint(self, slices: int) -> int:
        """The bytes that the solve takes, if it stores so many times."""
        problem = self._problem
        masks = problem.masks_target + (problem.obstacles is not None)
        working_arrays = 3 + 2 * (masks + self._timed + len(self._stops))
        floats = self._buffer_count * self._layout.length + (working_arrays + slices) * problem.grid.size
        return 4 * floats

    @property
    def _latest(self) -> Any:
        return self._layout.interior(self._engine.buffers[self._current_buffer])

    @property
    def _values(self) -> Any:
        return self._latest if self._union is None else self._union

    def _begin(self, warn: bool) -> NDArray:
        """Loads the values at time 0, and returns the target then."""
        problem = self._problem
        (target,) = sample(problem.target, problem.grid, [0.0], "target")
        values = target
        if warn and problem.running_cost is None and not moves(problem.target):
            diagnostics.warn_if_unseen(target, "target")
        if problem.warm_start is not None:
            (values,) = sample(problem.warm_start, problem.grid, [0.0], "warm start")
            if problem.kind == "tube":
                values = np.minimum(values, target)
        if problem.obstacles is not None:
            (obstacles,) = sample(problem.obstacles, problem.grid, [0.0], "obstacle")
            values = np.maximum(values, -obstacles)
            if warn and not moves(problem.obstacles):
                diagnostics.warn_if_unseen(obstacles, "obstacle")
        self._engine.load(values)
        return target

    def _store_slice(self) -> None:
        place = self._slice_of_step[self._step]
        if place != NONE:
            self._engine.history[place] = self._layout.inner_last(self._values)

    def _batch_end(self, interval: float) -> int:
        """The step at which the next batch ends, if the values must be looked at after `interval`."""
        problem = self._problem
        stages = len(self._scheme.stages)
        floats_per_step = problem.grid.size * (moves(problem.target) + moves(problem.obstacles))
        if problem.game.time_varying:
            floats_per_step += stages * self._stage.coefficients.offsets(problem.grid.shape)[-1]
        by_work = _BATCH_UPDATES // (problem.grid.size * stages)
        by_memory = _BATCH_FLOATS // max(floats_per_step, 1)
        affordable = self._step + min(by_work, by_memory, _BATCH_STEPS)
        due = int(np.searchsorted(self._elapsed, self._elapsed[self._step] + interval))
        return int(max(min(affordable, due, len(self._elapsed) - 1), self._step + 1))

    def _advance(self, end: int) -> None:
        problem = self._problem
        times = self._elapsed[self._step : end + 1]
        step_ends = problem.clock(times[1:])
        data = StageData(
            tables=self._upload("tables", problem.game.time_varying, lambda: self._tables(times)),
            targets=self._mask("target", problem.target if problem.masks_target else None, step_ends),
            obstacles=self._mask("obstacle", problem.obstacles, step_ends),
        )
        schedule = build_schedule(
            self._scheme,
            np.diff(times),
            data,
            current=self._current_buffer,
            records=self._slice_of_step[self._step + 1 : end + 1],
            freeze=problem.freezes,
        )
        self._engine.run(schedule)
        self._current_buffer = int(schedule.slots[-1, RESULT])
        self._step = end

    def _tables(self, times: NDArray) -> NDArray:
        """The coefficients for each stage of the steps between these times, or once if they do not change."""
        problem = self._problem
        coefficients = self._stage.coefficients
        if problem.game.time_varying:
            shares = [stage.time for stage in self._scheme.stages]
            stage_times = problem.clock(times[:-1, None] + np.diff(times)[:, None] * shares).ravel()
            return coefficients.fill(problem.grid, self._layout, problem.discount, stage_times)
        fill = _remembered_tables if problem.grid.size < _SMALL_NODES else Coefficients.fill
        return fill(coefficients, problem.grid, self._layout, problem.discount)

    def _mask(self, name: str, region: Region | None, times: NDArray) -> Any:
        def rows() -> NDArray:
            if region is None:
                return np.empty((0, SLACK), np.float32)
            return self._layout.compact(sample(region, self._problem.grid, times, name))

        return self._upload(name, moves(region), rows)

    def _upload(self, name: str, changes: bool, make: Callable[[], NDArray]) -> Any:
        """What `make` returns, on the engine's device. Unless it `changes`, it is made only once."""
        if changes or name not in self._uploaded:
            self._uploaded[name] = self._engine.upload(make())
        return self._uploaded[name]

    def _finish(self, reason: str, time_to_reach: NDArray | None) -> Marched:
        engine = self._engine
        engine.keep_only(self._current_buffer)
        values = engine.to_host(self._values.copy())
        if not np.isfinite([values.min(), values.max()]).all():
            raise ReachError(
                "The values became NaN or infinite during the solve. "
                "If the set touches the grid's edge, extend the grid. Otherwise rescale the target or the running cost "
                "to moderate numbers, or lower cfl."
            )
        earlier = self._kept_steps[self._kept_steps < self._step]
        steps = np.append(earlier, self._step).astype(int)
        history = values[None]
        if len(earlier):
            engine.history[len(earlier)] = self._layout.inner_last(self._values)
            history = self._layout.as_grid(engine.to_host(engine.history[: len(steps)]))
        times = self._problem.clock(self._elapsed[steps])
        return Marched(times, history, engine.name, reason, self._step, time_to_reach)


class _Arrivals:
    """When each node first entered the set, interpolated within the step. `xp` is the module of the arrays."""

    def __init__(self, xp: Any, values: Any) -> None:
        self._xp = xp
        self._before = values.copy()
        self._waiting = values > 0
        self.times = xp.where(self._waiting, np.float32(np.inf), np.float32(0))

    def update(self, start: float, end: float, values: Any) -> None:
        entered = self._xp.nonzero(self._waiting & (values <= 0))
        before = self._before[entered]
        self.times[entered] = start + (end - start) * before / (before - values[entered])
        self._waiting[entered] = False
        self._before[...] = values
