"""Advances a problem through its time steps, in batches short enough for Ctrl-C and the stop tests."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach import diagnostics
from reach.errors import ReachError
from reach.kernel.backends import choose_engine
from reach.kernel.coefficients import Coefficients
from reach.kernel.layout import SLACK, layout_of
from reach.kernel.schedule import RESULT, buffer_count, build_schedule
from reach.kernel.schemes import LONG_STRIDES, SCHEMES
from reach.kernel.stage import build_stage
from reach.problem import Problem
from reach.regions import moves, sample
from reach.solution import Solution
from reach.stops import Stop
from reach.timeline import plan_steps

# A batch is about a tenth of a second's work, and holds only so many floats of masks and tables that change.
_BATCH_UPDATES, _BATCH_FLOATS = 40_000_000, 2_000_000
# On so few nodes, filling the tables takes as long as the solve, and keeping them costs nothing.
_SMALL_NODES, _small_tables = 5000, lru_cache(maxsize=64)(Coefficients.fill)


class March:
    """`kept` are the times to store, counted from the start of the solve. None keeps every step."""

    def __init__(self, problem: Problem, kept: NDArray | None, stops: Sequence[Stop], timed: bool) -> None:
        self.problem, self.stops, grid = problem, stops, problem.grid
        self.scheme = SCHEMES[problem.accuracy]
        self.layout = layout_of(grid.shape, grid.periodic, self.scheme.ghosts)
        buffers = buffer_count(self.scheme)

        def footprint(slices: int) -> int:
            others = 3 + 2 * (problem.masks_target + (problem.obstacles is not None) + timed + len(stops))
            return 4 * (buffers * self.layout.length + (others + slices) * grid.size)

        diagnostics.require_memory(grid, footprint(0))
        marks = np.empty(0) if kept is None else kept
        self.elapsed = plan_steps(problem, marks)
        # Where nothing changes with time and no arrival is timed, a step's length costs nothing but its order's error.
        each_step = timed or any(not stop.interval(problem) for stop in stops)
        if problem.freezes and not each_step and (long := LONG_STRIDES.get(problem.accuracy)):
            fewer = plan_steps(problem, marks, long.stride)
            if (len(fewer) - 1) * len(long.stages) < (len(self.elapsed) - 1) * len(self.scheme.stages):
                self.scheme, self.elapsed = long, fewer
        self.kept = np.arange(len(self.elapsed)) if kept is None else np.searchsorted(self.elapsed, kept)
        if len(self.kept):
            wanted = np.zeros(len(self.elapsed), bool)
            wanted[self.kept] = wanted[-1] = True
            self.kept = np.flatnonzero(wanted)
            diagnostics.require_memory(grid, footprint(len(self.kept)))
        self.slice_of = np.full(len(self.elapsed), -1)
        self.slice_of[self.kept] = np.arange(len(self.kept))

        upwind = problem.dissipation == "least"
        self.stage = build_stage(problem.game, problem.accuracy, problem.aim == "avoid", problem.forward, upwind)
        updates = grid.size * len(self.elapsed) * len(self.scheme.stages)
        engine = choose_engine(problem.backend, grid, updates, footprint(len(self.kept)), _self_check)
        self.engine = engine(self.stage, self.layout, buffers, len(self.kept))
        self.xp = self.engine.xp
        self.current = self.step = 0
        self.timed = timed
        self._fixed: dict[str, Any] = {}

    def run(self, report: Callable[[float], None], warn: bool) -> Solution:
        problem = self.problem
        target = self._begin(warn)
        self._lowest = self._latest.copy() if problem.sweeps and problem.unite else None
        self._store_slice()
        arrival = _Arrival(self.xp, self._values) if self.timed else None
        tests = [(stop.reason, stop.start(problem, self.xp)) for stop in self.stops]
        interval = min((stop.interval(problem) for stop in self.stops), default=np.inf)
        if arrival or self._lowest is not None:
            interval = 0.0

        while True:
            now = self.elapsed[self.step]
            reason = next((reason for reason, test in tests if test(now, self._values)), "horizon")
            if reason != "horizon" or self.step == len(self.elapsed) - 1:
                break
            self._advance(self._batch_end(interval))
            if self._lowest is not None:
                self.xp.minimum(self._lowest, self._latest, out=self._lowest)
                self._store_slice()
            if arrival:
                arrival.update(now, self.elapsed[self.step], self._values)
            report(self.elapsed[self.step] / problem.horizon)

        solution = self._solution(reason, self.engine.to_host(arrival.times) if arrival else None)
        if warn:
            diagnostics.warn_if_cut_off(problem.grid, solution.values, target)
        return solution

    @property
    def _latest(self) -> Any:
        return self.layout.interior(self.engine.buffers[self.current])

    @property
    def _values(self) -> Any:
        return self._latest if self._lowest is None else self._lowest

    def _begin(self, warn: bool) -> NDArray:
        problem = self.problem
        values = target = sample(problem.target, problem.grid, [0.0], "target")[0]
        if warn and problem.running_cost is None and not moves(problem.target):
            diagnostics.warn_if_unseen(target, "target")
        if problem.warm_start is not None:
            values = sample(problem.warm_start, problem.grid, [0.0], "warm start")[0]
            if problem.kind == "tube":
                values = np.minimum(values, target)
        if problem.obstacles is not None:
            obstacles = sample(problem.obstacles, problem.grid, [0.0], "obstacle")[0]
            values = np.maximum(values, -obstacles)
            if warn and not moves(problem.obstacles):
                diagnostics.warn_if_unseen(obstacles, "obstacle")
        self.engine.load(values)
        return target

    def _store_slice(self) -> None:
        if self.slice_of[self.step] >= 0:
            self.engine.history[self.slice_of[self.step]] = self.layout.inner_last(self._values)

    def _batch_end(self, interval: float) -> int:
        problem, stages = self.problem, len(self.scheme.stages)
        floats = problem.grid.size * (moves(problem.target) + moves(problem.obstacles))
        if problem.game.time_varying:
            floats += stages * self.stage.coefficients.offsets(problem.grid.shape)[-1]
        most = max(min(_BATCH_UPDATES // (problem.grid.size * stages), _BATCH_FLOATS // max(floats, 1), 10_000), 1)
        due = max(int(np.searchsorted(self.elapsed, self.elapsed[self.step] + interval)), self.step + 1)
        return int(min(self.step + most, due, len(self.elapsed) - 1))

    def _advance(self, end: int) -> None:
        problem = self.problem
        times = self.elapsed[self.step : end + 1]
        steps, ends = np.diff(times), problem.clock(times[1:])

        def tables() -> NDArray:
            coefficients, where = self.stage.coefficients, (problem.grid, self.layout, problem.discount)
            if problem.game.time_varying:
                shares = [share for _, share in self.scheme.stages]
                return coefficients.fill(*where, problem.clock(times[:-1, None] + steps[:, None] * shares).ravel())
            return (_small_tables if problem.grid.size < _SMALL_NODES else Coefficients.fill)(coefficients, *where)

        schedule = build_schedule(
            self.scheme,
            self.current,
            steps,
            self.slice_of[self.step + 1 : end + 1],
            problem.freezes,
            self._resident("tables", problem.game.time_varying, tables),
            self._mask("target", problem.target if problem.masks_target else None, ends),
            self._mask("obstacle", problem.obstacles, ends),
        )
        self.engine.run(schedule)
        self.current, self.step = int(schedule.slots[-1, RESULT]), end

    def _mask(self, name: str, region: Any, times: NDArray) -> Any:
        def rows() -> NDArray:
            if region is None:
                return np.empty((0, SLACK), np.float32)
            return self.layout.compact(sample(region, self.problem.grid, times, name))

        return self._resident(name, moves(region), rows)

    def _resident(self, name: str, changes: bool, make: Callable[[], NDArray]) -> Any:
        if changes or name not in self._fixed:
            self._fixed[name] = self.engine.upload(make())
        return self._fixed[name]

    def _solution(self, reason: str, time_to_reach: NDArray | None) -> Solution:
        problem = self.problem
        self.engine.keep_only(self.current)
        values = self.engine.to_host(self._values.copy())
        if not np.isfinite([values.min(), values.max()]).all():
            raise ReachError(
                "The values became NaN or infinite during the solve. "
                "If the set touches the grid's edge, extend the grid. Otherwise rescale the target or the running cost "
                "to moderate numbers, or lower cfl."
            )
        steps = np.append(self.kept[self.kept < self.step], self.step).astype(int)
        history = values[None]
        if len(steps) > 1:
            self.engine.history[len(steps) - 1] = self.layout.inner_last(self._values)
            history = self.layout.as_grid(self.engine.to_host(self.engine.history[: len(steps)]))
        return Solution(
            grid=problem.grid,
            times=problem.clock(self.elapsed[steps]),
            history=history,
            aim=problem.aim,
            kind=problem.kind,
            direction=problem.direction,
            accuracy=problem.accuracy,
            backend=self.engine.name,
            reason=reason,
            steps=self.step,
            time_to_reach=time_to_reach,
            traits=problem.traits,
            system=problem.system,
            game=problem.game,
            problem=problem,
        )


def _self_check() -> None:
    from reach.parity import self_check  # it solves, so it is built on this module

    self_check()


class _Arrival:
    """When each node first entered the set, interpolated within the step."""

    def __init__(self, xp: Any, values: Any) -> None:
        self.xp, self.before = xp, values.copy()
        self.waiting = values > 0
        self.times = xp.where(self.waiting, np.float32(np.inf), np.float32(0))

    def update(self, start: float, end: float, values: Any) -> None:
        entered = self.xp.nonzero(self.waiting & (values <= 0))
        before = self.before[entered]
        self.times[entered] = start + (end - start) * before / (before - values[entered])
        self.waiting[entered] = False
        self.before[...] = values
