"""The compiled loop that carries out a sweep's tasks. There is one for each scheme, and it serves every system.

Threads take tickets, each for one job of one stage, and wait until the stage before is done. So any number of threads
can finish the work, and the result does not depend on how many do.
"""

from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, NamedTuple

from reach.kernel.assembly import INT, INT_BYTES, Assembler, address_of
from reach.kernel.program import Value, flatten
from reach.kernel.schemes import SCHEMES, differences
from reach.kernel.tiles import CELLS, ENDS, FACE, STAGE, CellsTask, EndsTask, FaceTask, StageTask

# Places in `Settings.counters`, on cache lines of their own: the tickets taken, and the jobs done.
TAKEN, DONE = 0, 16
_SPINS = 2000
_FOR_EVER = 2**62
# A cell is one long chain of dependent steps, so several vectors go side by side to keep the processor busy.
_ABREAST = 2


class Settings(NamedTuple):
    """What the driver's first argument points to, as integers and addresses. Its second is the scratch space."""

    stages: Any  # a table of `StageFields`
    stage_count: Any
    tasks: Any
    task_width: Any
    starts: Any  # each job's first task
    jobs: Any
    counters: Any
    kernel: Any  # the function that carries out a `StageTask`
    row_length: Any
    pitch: Any  # from one row to the next
    rows_wrap: Any
    give_way: Any  # a function that gives up the processor


class StageFields(NamedTuple):
    """The addresses that one stage works with. They begin in the order of a schedule's slots.

    A mask that is absent is one neutral vector, read with a `masked` of 0. With nothing to record, `record` is 0.
    """

    source: Any
    base: Any
    result: Any
    tables: Any
    target: Any
    obstacle: Any
    scalars: Any
    geometry: Any
    target_masked: Any
    obstacle_masked: Any
    record: Any


@cache
def driver_address(accuracy: str, dtype: str) -> int:
    """The address of the compiled driver for a scheme."""
    return address_of(f"driver {accuracy} {dtype}", lambda: _DriverWriter(accuracy, dtype).write())


class _DriverWriter:
    """Writes the driver's IR. What its methods take and pass on are values in that IR."""

    def __init__(self, accuracy: str, dtype: str) -> None:
        self.out = Assembler(2, dtype)
        self.scheme = SCHEMES[accuracy]
        settings, self.scratch = self.out.arguments
        self.settings = self.out.fields(Settings, settings)

    def write(self) -> Assembler:
        out = self.out
        code = self.out.code
        settings = self.settings
        taken = out.pointer(settings.counters, TAKEN, INT)
        done = out.pointer(settings.counters, DONE, INT)
        restore = out.flush_subnormals()
        with out.loop(0, _FOR_EVER):
            ticket = code.atomic_rmw("add", taken, INT(1), "seq_cst")
            stage_number = code.udiv(ticket, settings.jobs)
            with out.when(stage_number, ">=", settings.stage_count):
                restore()
                code.ret_void()
            self._await(done, code.mul(stage_number, settings.jobs))
            stage = out.at(settings.stages, stage_number, INT_BYTES * len(StageFields._fields))
            self._job(stage, code.urem(ticket, settings.jobs))
            code.atomic_rmw("add", done, INT(1), "seq_cst")
        code.ret_void()
        return out

    def _await(self, counter: Any, least: Any) -> None:
        out, code = self.out, self.out.code
        ready = code.append_basic_block()
        with out.loop(0, _FOR_EVER) as tries:
            with out.when(code.load_atomic(counter, "acquire", INT_BYTES), ">=", least):
                code.branch(ready)
            with out.when(tries, ">", _SPINS):
                out.call(self.settings.give_way)
        code.branch(ready)
        code.position_at_end(ready)

    def _job(self, stage: Any, job: Any) -> None:
        out, settings = self.out, self.settings
        self.source = out.fields(StageFields, stage).source
        first = out.integer(settings.starts, job)
        end = out.integer(settings.starts, out.at(job, 1))
        with out.loop(first, end) as number:
            row = out.at(settings.tasks, out.code.mul(number, settings.task_width), INT_BYTES)
            kind = out.integer(row, 0)
            task = out.at(row, 1, INT_BYTES)
            with out.when(kind, "==", FACE):
                self._face(out.fields(FaceTask, task))
            with out.when(kind, "==", ENDS):
                self._ends(out.fields(EndsTask, task))
            with out.when(kind, "==", CELLS):
                self._cells(stage, out.fields(CellsTask, task))
            with out.when(kind, "==", STAGE):
                out.call(settings.kernel, stage, task, self.scratch)
                fields = out.fields(StageFields, stage)
                with out.when(fields.record, "!=", 0):
                    self._record(fields, out.fields(StageTask, task))

    def _along(self, length: Any, work: Callable[[Any, Any], None]) -> None:
        """Calls `work(offset, type)` over exactly `length` floats.

        That is in vectors, of which the last may overlap the one before, or else one by one.
        """
        out, code = self.out, self.out.code
        with code.if_else(code.icmp_signed(">=", length, INT(out.lanes))) as (long, short):
            with long, out.loop(0, length, out.lanes) as offset:
                last = out.at(length, -out.lanes)
                work(code.select(code.icmp_signed("<", offset, last), offset, last), out.vector)
            with short, out.loop(0, length) as offset:
                work(offset, out.real)

    def _extend(self, edge: Any, outward: Any, kind: Any) -> None:
        """Extrapolates away from zero, so that no boundary of the set can come in from outside the grid."""
        out = self.out
        value = out.load(self.source, edge, kind)
        inside = out.load(self.source, out.at(edge, -1, outward), kind)
        slope = out.arithmetic("copysign", out.arithmetic("sub", value, inside), value)
        for ghost in range(1, self.scheme.ghosts + 1):
            rise = out.arithmetic("mul", out.constant(ghost, kind), slope)
            out.store(out.arithmetic("add", value, rise), self.source, out.at(edge, ghost, outward))

    def _wrap(self, edge: Any, outward: Any, opposite: Any, kind: Any) -> None:
        out = self.out
        for ghost in range(self.scheme.ghosts):
            value = out.load(self.source, out.at(opposite, ghost, outward), kind)
            out.store(value, self.source, out.at(edge, ghost + 1, outward))

    def _face(self, task: FaceTask) -> None:
        out = self.out

        def extend(offset: Any, kind: Any) -> None:
            self._extend(out.at(task.edge, offset), task.outward, kind)

        def wrap(offset: Any, kind: Any) -> None:
            self._wrap(out.at(task.edge, offset), task.outward, out.at(task.opposite, offset), kind)

        with out.when(task.opposite, "<", 0):
            self._along(task.length, extend)
        with out.when(task.opposite, ">=", 0):
            self._along(task.length, wrap)

    def _ends(self, task: EndsTask) -> None:
        out, settings = self.out, self.settings
        with out.loop(0, task.rows) as row:
            first = out.at(task.start, row, settings.pitch)
            last = out.at(out.at(first, settings.row_length), -1)
            for edge, outward, opposite in (first, -1, last), (last, 1, first):
                with out.when(settings.rows_wrap, "==", 0):
                    self._extend(edge, outward, out.real)
                with out.when(settings.rows_wrap, "!=", 0):
                    self._wrap(edge, outward, opposite, out.real)

    def _cells(self, stage: Any, task: CellsTask) -> None:
        out = self.out
        stencil = range(1 - self.scheme.ghosts, self.scheme.ghosts + 1)
        slopes = self.scheme.cell(differences([Value("near", 0, node) for node in stencil]))
        *instructions, (_, near_slope, far_slope) = flatten(Value("both", *slopes))

        rows = {node: out.at(self.source, out.at(task.start, node, task.stride), out.size) for node in stencil}
        near_ends = out.at(self.scratch, task.near_ends, out.size)
        far_ends = out.at(self.scratch, task.far_ends, out.size)
        fetched = out.integer(stage, task.fetched_buffer)
        with out.loop(0, task.length, _ABREAST * out.lanes) as first:
            chains: list[tuple[Any, list[Any]]] = [(out.at(first, k * out.lanes), []) for k in range(_ABREAST)]
            for instruction, (column, values) in product(instructions, chains):
                values.append(self._step(instruction, values, rows, column))
            for column, values in chains:
                out.prefetch(fetched, out.at(task.fetched_place, column))
                out.store(values[near_slope], near_ends, column)
                out.store(values[far_slope], far_ends, column)

    def _step(self, instruction: tuple[Any, ...], values: list[Any], rows: dict[int, Any], column: Any) -> Any:
        """One instruction of a cell, given the `values` of those before it and the addresses of the stencil's rows."""
        out = self.out
        vector = out.vector
        match instruction:
            case ("near", _, node):
                return out.load(rows[node], column, vector)
            case ("const", number):
                return out.constant(number, vector)
        op, *operands = instruction
        value = out.arithmetic(op, *(values[operand] for operand in operands))
        return value if op == "neg" else out.in_turn(value)

    def _record(self, stage: StageFields, task: StageTask) -> None:
        """Copies the rows just written into the history, which has no ghost cells."""
        out, row_length = self.out, self.settings.row_length
        with out.loop(0, task.rows) as row:
            padded = out.at(task.start, row, self.settings.pitch)
            compact = out.code.mul(out.at(task.first_row, row), row_length)

            def copy(offset: Any, kind: Any) -> None:
                value = out.load(stage.result, out.at(padded, offset), kind)
                out.store(value, stage.record, out.at(compact, offset))

            self._along(row_length, copy)
