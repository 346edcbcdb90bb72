"""One value function on a back end, and the work of taking time steps with it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.kernel.coefficients import Coefficients
from reach.kernel.layout import SLACK, layout_of
from reach.kernel.schedule import RESULT, Schedule, StageData, buffer_count, build_schedule
from reach.kernel.schemes import Scheme
from reach.kernel.stage import build_stage
from reach.problems.problem import Problem
from reach.problems.regions import moves

# A batch is about a tenth of a second's work, and holds only so many floats of masks and tables that change.
_BATCH_UPDATES = 40_000_000
_BATCH_FLOATS = 2_000_000
_BATCH_STEPS = 10_000
# On so few nodes, filling the tables takes as long as the solve, and keeping them costs nothing.
_SMALL_NODES = 5000
_remembered_tables = lru_cache(maxsize=64)(Coefficients.fill)
# NumPy works a table out in double precision, with a temporary or two, before it is stored.
_BYTES_TO_FILL = 24


class Stepper:
    """Advances a problem's values by a scheme. It takes no memory until `start` gives it an engine."""

    engine: Any

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        grid = problem.grid
        self.problem = problem
        self.layout = layout_of(grid.shape, grid.periodic, scheme.ghosts, problem.dtype)
        self._scheme = scheme
        self._stage = build_stage(
            problem.game.template,
            problem.accuracy,
            maximise=problem.aim == "avoid",
            forward=problem.forward,
            upwind=problem.dissipation == "least",
            whole_sums=problem.whole_sums,
        )
        self._table_floats = int(self._stage.coefficients.offsets(grid.shape)[-1])
        self._current_buffer = 0
        self._uploaded: dict[str, Any] = {}

    @property
    def batch_steps(self) -> int:
        """The most steps that should be taken at once."""
        by_work = _BATCH_UPDATES // (self.problem.grid.size * len(self._scheme.stages))
        by_memory = _BATCH_FLOATS // max(self._changing_tables + self._changing_masks, 1)
        return max(min(by_work, by_memory, _BATCH_STEPS), 1)

    def footprint(self, steps: int, slices: int, working_arrays: int) -> int:
        """The bytes that so many steps take, with so many stored times and other arrays of the grid's size."""
        problem = self.problem
        batch = min(self.batch_steps, steps)
        tables = batch * self._changing_tables or self._table_floats
        fixed_masks = problem.masks_target + (problem.obstacles is not None)
        # A mask is held as it was sampled, and as the kernel reads it.
        masks = 2 * (fixed_masks * problem.grid.size + batch * self._changing_masks)
        buffers = buffer_count(self._scheme) * self.layout.length
        floats = buffers + tables + masks + (working_arrays + slices) * problem.grid.size
        return np.dtype(problem.dtype).itemsize * floats + _BYTES_TO_FILL * tables

    @property
    def _changing_tables(self) -> int:
        """The floats of tables that each step needs afresh."""
        return self.problem.game.time_varying * len(self._scheme.stages) * self._table_floats

    @property
    def _changing_masks(self) -> int:
        return self.problem.grid.size * sum(map(moves, self.problem.regions.values()))

    def start(self, engine_class: Any, slices: int, values: NDArray) -> None:
        """Takes an engine with room for so many stored times, and loads the first values into it."""
        self.engine = engine_class(self._stage, self.layout, buffer_count(self._scheme), slices)
        self.load(self.engine.xp.asarray(values))

    def load(self, values: Any) -> None:
        """Replaces the latest values by others that are on the engine's device."""
        self.engine.load(values, self._current_buffer)

    @property
    def latest(self) -> Any:
        """A view of the values after the last step, on the engine's device."""
        return self.layout.interior(self.engine.buffers[self._current_buffer])

    def store(self, place: int, values: Any) -> None:
        """Puts values into one slice of the history."""
        self.engine.history[place] = self.layout.inner_last(values)

    def stored(self, count: int) -> NDArray:
        """The first slices of the history, on the host."""
        return self.layout.as_grid(self.engine.to_host(self.engine.history[:count]))

    def release(self) -> None:
        """Frees all that only further steps would need."""
        self.engine.keep_only(self._current_buffer)
        self._uploaded.clear()

    def advance(self, times: NDArray, records: NDArray) -> None:
        """Takes the steps between some times solved. `records` has the slice of history for each result, or `NONE`."""
        problem = self.problem
        step_ends = problem.clock(times[1:])
        data = StageData(
            tables=self._upload("tables", problem.game.time_varying, lambda: self._tables(times)),
            targets=self._mask("target", problem.masks_target, step_ends),
            obstacles=self._mask("obstacle", problem.obstacles is not None, step_ends),
        )
        schedule = build_schedule(
            self._scheme, np.diff(times), data, current=self._current_buffer, records=records, freeze=problem.freezes
        )
        self._run(schedule)

    def _run(self, schedule: Schedule) -> None:
        self.engine.run(schedule)
        self._current_buffer = int(schedule.slots[-1, RESULT])

    def _tables(self, times: NDArray) -> NDArray:
        """The coefficients for each stage of the steps between these times, or once if they do not change."""
        problem = self.problem
        coefficients = self._stage.coefficients
        arguments = problem.grid, self.layout, problem.game.values, problem.decay
        if problem.game.time_varying:
            shares = [stage.time for stage in self._scheme.stages]
            stage_times = problem.clock(times[:-1, None] + np.diff(times)[:, None] * shares).ravel()
            return coefficients.fill(*arguments, stage_times)
        fill = _remembered_tables if problem.grid.size < _SMALL_NODES else Coefficients.fill
        return fill(coefficients, *arguments)

    def _mask(self, name: str, applies: bool, times: NDArray) -> Any:
        def rows() -> NDArray:
            if not applies:
                return np.empty((0, SLACK), self.problem.dtype)
            return self.layout.compact(self.problem.sampled(name, times))

        return self._upload(name, applies and moves(self.problem.regions[name]), rows)

    def _upload(self, name: str, changes: bool, make: Callable[[], NDArray]) -> Any:
        """What `make` returns, on the engine's device. Unless it `changes`, it is made only once."""
        if changes or name not in self._uploaded:
            self._uploaded.pop(name, None)  # or two batches would be held at once
            self._uploaded[name] = self.engine.upload(make())
        return self._uploaded[name]
