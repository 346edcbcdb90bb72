"""Steps that update only the tiles near the set's boundary.

Without a running cost or a discount, each level set of the value moves by itself. So the values can be cut off a few
cells to either side of zero. Where they are then flat nothing happens, and neither does it where they have settled in a
problem that does not change with time. A look every few steps picks the rows that a change could reach by the next.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.speeds import crossing_rate, top_speeds
from reach.kernel.layout import SLACK
from reach.kernel.schedule import NONE, RESULT, Schedule
from reach.kernel.schemes import Scheme
from reach.kernel.tiles import in_whole_tiles
from reach.problems.problem import Problem
from reach.problems.regions import moves
from reach.stepping.stepper import Stepper

# How many cells, summed over the axes, anything may cross from one look to the next.
_CELLS_BETWEEN_LOOKS = 4.51
# Both are shares of the values' change across one cell. Values are flat if they differ by less than the first, and have
# settled if at their present rate they would change by less than the second in the time that is left.
_FLAT = 0.02
_SETTLED = 0.5
# A change counts only in this inner share of the band. The rest of it lies in the rows round those that change.
_WATCHED = 0.72


class SparseStepper(Stepper):
    """A `Stepper` that works on some rows only. Arrays about rows are on the host, in the shape of the outer axes."""

    def __init__(self, problem: Problem, scheme: Scheme) -> None:
        super().__init__(problem, scheme)
        self.layout = replace(self.layout, rows_along=self._cheapest_rows())
        self._outer_shape = self.layout.shape[:-1] or (1,)
        self._row_numbers = (self.layout.rows.ravel() - SLACK) // self.layout.padded_shape[-1]
        self._sets_move = any(map(moves, problem.regions.values()))
        self._cells_per_second = 0.0
        reaches = np.full(problem.grid.ndim, _CELLS_BETWEEN_LOOKS)
        if not problem.game.time_varying:
            self._cells_per_second = crossing_rate(problem.game, problem.grid, 0.0, False)
            reaches *= top_speeds(problem.game, problem.grid) / problem.grid.spacing / (self._cells_per_second or 1)
        outer_axes = self.layout.order[:-1]
        self._window = [2 * math.ceil(reaches[axis] - 0.02) + 1 for axis in outer_axes] or 1
        self._edges = ["wrap" if axis in problem.grid.periodic else "nearest" for axis in outer_axes] or "nearest"

    def _cheapest_rows(self) -> int:
        """The axis along which the first boundary makes the least work. A row is updated whole or not at all."""
        problem = self.problem
        (values,) = problem.sampled("target" if problem.warm_start is None else "warm start", [problem.start])
        in_band = np.abs(values) < problem.cut_off
        return int(np.argmin([in_band.any(axis=axis).mean() * waste for axis, waste in enumerate(self.layout.waste)]))

    def footprint(self, steps: int, slices: int, working_arrays: int) -> int:
        """As a `Stepper`'s, with the copies that a look compares."""
        return super().footprint(steps, slices, working_arrays + 3)

    def load(self, values: Any) -> None:
        """Replaces the values, in every buffer: a row that is not updated is read from each in turn."""
        for buffer in range(len(self.engine.buffers)):
            self.engine.load(values, buffer)
        self._lowest, self._highest = np.empty((2, *self._outer_shape), self.layout.dtype)
        self._is_changing = np.ones(self._outer_shape, bool)
        self._work_on(np.ones(self._outer_shape, bool))
        self._cells_since_look = math.inf

    def advance(self, times: NDArray, records: NDArray) -> None:
        """Takes the steps between some times solved, with a look whenever one is due."""
        if self.problem.game.time_varying:
            cells = np.full(len(records), self.problem.cfl * self._scheme.stride)
        else:
            cells = np.diff(times) * self._cells_per_second
        first = 0
        while first < len(records):
            self._is_due = self._sets_move or self._cells_since_look + cells[first] > _CELLS_BETWEEN_LOOKS
            crossed = np.cumsum(cells[first:]) + (0 if self._is_due else self._cells_since_look)
            count = int(np.searchsorted(crossed, _CELLS_BETWEEN_LOOKS, "right"))
            count = min([count, *np.flatnonzero(records[first:] != NONE)[:1] + 1])
            end = first + count
            self._seconds_left = self.problem.horizon - times[first]
            super().advance(times[first : end + 1], np.full(count, NONE))
            self._cells_since_look = crossed[count - 1]
            self._seconds_since_look += times[end] - times[first]
            if records[end - 1] != NONE:
                self.store(records[end - 1], self.latest)
            first = end

    def release(self) -> None:
        """Frees all that only further steps would need."""
        super().release()
        self._at_last_look = None

    def _run(self, schedule: Schedule) -> None:
        if self._is_due:
            self._look()
            self._choose_rows(schedule)
        if self._is_active.any():
            self.engine.run(schedule)
            self._current_buffer = int(schedule.slots[-1, RESULT])

    def _look(self) -> None:
        """Measures the rows that were updated."""
        to_host = self.engine.to_host
        if self.problem.autonomous and self._seconds_since_look:
            changes = self._watched_values()
            changes -= self._at_last_look
            rates = to_host(abs(changes).max(axis=1)) / self._seconds_since_look
            self._is_changing[self._is_active] = ~(rates * self._seconds_left <= _SETTLED * self.problem.per_cell)
        else:
            values = self._rows_of(self._current_buffer)[self._places]
            self._lowest[self._is_active] = to_host(values.min(axis=1))
            self._highest[self._is_active] = to_host(values.max(axis=1))

    def _choose_rows(self, schedule: Schedule) -> None:
        from scipy import ndimage

        def most_nearby(values: NDArray) -> NDArray:
            return ndimage.maximum_filter(values, self._window, mode=self._edges)

        lowest, highest = self._lowest, self._highest
        if moves(self.problem.target) and len(schedule.data.targets):
            lowest = np.minimum(lowest, self._least_in_rows(schedule.data.targets))
        if moves(self.problem.obstacles):
            highest = np.maximum(highest, -self._least_in_rows(schedule.data.obstacles))
        if self.problem.autonomous and self._seconds_since_look:
            is_active = in_whole_tiles(most_nearby(self._is_changing))
        else:
            is_active = in_whole_tiles(~(most_nearby(highest) + most_nearby(-lowest) <= _FLAT * self.problem.per_cell))

        resting = self.engine.upload(self._row_numbers[(self._is_active & ~is_active).ravel()])
        for buffer in range(len(self.engine.buffers)):
            self._rows_of(buffer)[resting] = self._rows_of(self._current_buffer)[resting]
        if self.problem.autonomous:
            self._is_changing &= is_active
        self._work_on(is_active)

    def _work_on(self, is_active: NDArray) -> None:
        self._is_active = is_active
        self._places = self.engine.upload(self._row_numbers[is_active.ravel()])
        self._at_last_look = self._watched_values() if self.problem.autonomous else None
        self._seconds_since_look = 0.0
        self.engine.restrict(is_active)

    def _watched_values(self) -> Any:
        values = self._rows_of(self._current_buffer)[self._places]
        limit = _WATCHED * self.problem.cut_off
        return values.clip(-limit, limit, out=values)

    def _rows_of(self, buffer: int) -> Any:
        """A view of a buffer with one row of nodes in each row. Some are rows of ghost cells."""
        padded = self.engine.buffers[buffer][SLACK : SLACK + math.prod(self.layout.padded_shape)]
        return padded.reshape(-1, self.layout.padded_shape[-1])[:, : self.layout.shape[-1]]

    def _least_in_rows(self, masks: Any) -> NDArray:
        """The least that a mask has in each row, at any of its steps."""
        rows = masks[:, :-SLACK].min(axis=0).reshape(*self._outer_shape, -1)
        return self.engine.to_host(rows.min(axis=-1))
