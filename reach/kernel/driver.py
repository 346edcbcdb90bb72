"""The compiled loop that carries out a sweep's tasks. There is one for each scheme, and it serves every system.

Threads take tickets, each for one job of one stage, and wait until the stage before is done. So any number of threads
can finish the work, and the result does not depend on how many do.
"""

from functools import cache
from itertools import product
from typing import Any

from llvmlite import ir

from reach.kernel.assembly import FLOAT, INT, Assembler, address_of, lanes
from reach.kernel.program import Value, flatten
from reach.kernel.schemes import SCHEMES, differences
from reach.kernel.tiles import CELLS, ENDS, FACE, STAGE

# The driver's first argument points to these, and its second to the thread's scratch space.
# `yield` is a function that gives up the processor.
SETTINGS = ("stages", "stage_count", "tasks", "task_width", "starts", "jobs", "counters")
SETTINGS += ("kernel", "count", "pitch", "wraps", "yield")  # type: ignore[assignment]
# Each stage has these, which begin like a schedule's slots.
# A mask that is absent is one neutral vector, read with a `masked` of 0. So is no `record` 0.
FIELDS = ("source", "base", "result", "tables", "target", "obstacle", "scalars", "geometry")
FIELDS += ("target_masked", "obstacle_masked", "record")  # type: ignore[assignment]
# The tickets taken and the jobs done, on cache lines of their own.
TAKEN, DONE = 0, 16
_SPINS = 2000
# A cell is one long chain of dependent steps, so several vectors go side by side to keep the processor busy.
_ABREAST = 2


@cache
def driver_address(accuracy: str) -> int:
    return address_of(f"driver {accuracy}", lambda: _Driver(accuracy))


class _Driver(Assembler):
    def __init__(self, accuracy: str) -> None:
        super().__init__(2)
        code, self.scheme, self.scratch = self.code, SCHEMES[accuracy], self.arguments[1]
        self.settings = given = {name: self.integer(self.arguments[0], k) for k, name in enumerate(SETTINGS)}
        taken, done = (self.pointer(given["counters"], k, INT) for k in (TAKEN, DONE))
        with self.loop(0, 2**62):
            stage = code.udiv(ticket := code.atomic_rmw("add", taken, INT(1), "seq_cst"), given["jobs"])
            with self.when(stage, ">=", given["stage_count"]):
                code.ret_void()
            self._await(done, code.mul(stage, given["jobs"]))
            self._job(self.at(given["stages"], stage, 8 * len(FIELDS)), code.urem(ticket, given["jobs"]))
            code.atomic_rmw("add", done, INT(1), "seq_cst")
        code.ret_void()

    def _await(self, counter: Any, least: Any) -> None:
        code, ready = self.code, self.code.append_basic_block()
        with self.loop(0, 2**62) as tries:
            with self.when(code.load_atomic(counter, "acquire", 8), ">=", least):
                code.branch(ready)
            with self.when(tries, ">", _SPINS):
                self.call(self.settings["yield"])
        code.branch(ready)
        code.position_at_end(ready)

    def _job(self, stage: Any, job: Any) -> None:
        given = self.settings
        self.source = self.integer(stage, FIELDS.index("source"))
        with self.loop(self.integer(given["starts"], job), self.integer(given["starts"], self.at(job, 1))) as number:
            task = self.at(given["tasks"], self.code.mul(number, given["task_width"]), 8)
            kind, *operands = (self.integer(task, k) for k in range(8))
            with self.when(kind, "==", FACE):
                self._face(*operands[:4])
            with self.when(kind, "==", ENDS):
                self._ends(*operands[:2])
            with self.when(kind, "==", CELLS):
                self._cells(stage, *operands)
            with self.when(kind, "==", STAGE):
                self.call(given["kernel"], stage, task, self.scratch)
                with self.when(record := self.integer(stage, FIELDS.index("record")), "!=", 0):
                    self._record(self.integer(stage, FIELDS.index("result")), record, *operands[:3])

    def _along(self, length: Any, work: Any) -> None:
        """Exactly `length` floats, in vectors of which the last may overlap the one before, or else one by one."""
        with self.code.if_else(self.code.icmp_signed(">=", length, INT(lanes()))) as (long, short):
            with long, self.loop(0, length, lanes()) as k:
                last = self.at(length, -lanes())
                work(self.code.select(self.code.icmp_signed("<", k, last), k, last), ir.VectorType(FLOAT, lanes()))
            with short, self.loop(0, length) as k:
                work(k, FLOAT)

    def _extend(self, edge: Any, outward: Any, kind: Any) -> None:
        """Extrapolates away from zero, so that no boundary of the set can come in from outside the grid."""
        value, inside = (self.load(self.source, self.at(edge, -k, outward), kind) for k in (0, 1))
        slope = self.arithmetic("copysign", self.arithmetic("sub", value, inside), value)
        for k in range(1, self.scheme.ghosts + 1):
            ghost = self.arithmetic("add", value, self.arithmetic("mul", self.constant(k, kind), slope))
            self.store(ghost, self.source, self.at(edge, k, outward))

    def _wrap(self, edge: Any, outward: Any, opposite: Any, kind: Any) -> None:
        for k in range(self.scheme.ghosts):
            self.store(
                self.load(self.source, self.at(opposite, k, outward), kind), self.source, self.at(edge, k + 1, outward)
            )

    def _face(self, edge: Any, outward: Any, opposite: Any, length: Any) -> None:
        with self.when(opposite, "<", 0):
            self._along(length, lambda k, kind: self._extend(self.at(edge, k), outward, kind))
        with self.when(opposite, ">=", 0):
            self._along(length, lambda k, kind: self._wrap(self.at(edge, k), outward, self.at(opposite, k), kind))

    def _ends(self, start: Any, rows: Any) -> None:
        with self.loop(0, rows) as row:
            first = self.at(start, row, self.settings["pitch"])
            last = self.at(self.at(first, self.settings["count"]), -1)
            for edge, outward, opposite in (first, -1, last), (last, 1, first):
                with self.when(self.settings["wraps"], "==", 0):
                    self._extend(edge, outward, FLOAT)
                with self.when(self.settings["wraps"], "!=", 0):
                    self._wrap(edge, outward, opposite, FLOAT)

    def _cells(self, stage: Any, start: Any, stride: Any, length: Any, near: Any, far: Any, soon: Any, at: Any) -> None:
        ghosts, vector = self.scheme.ghosts, ir.VectorType(FLOAT, lanes())
        ends = self.scheme.cell(differences([Value("near", 0, k) for k in range(1 - ghosts, ghosts + 1)]))
        *instructions, (_, *results) = flatten(Value("both", *ends))
        rows = {k: self.at(self.source, self.at(start, k, stride), 4) for k in range(1 - ghosts, ghosts + 1)}
        outputs, wanted = [self.at(self.scratch, place, 4) for place in (near, far)], self.integer(stage, soon)
        with self.loop(0, length, _ABREAST * lanes()) as first:
            chains: list[tuple[Any, list[Any]]] = [(self.at(first, k * lanes()), []) for k in range(_ABREAST)]
            for (op, *operands), (column, values) in product(instructions, chains):
                if op == "near":
                    values.append(self.load(rows[operands[1]], column, vector))
                elif op == "const":
                    values.append(self.constant(operands[0], vector))
                else:
                    value = self.arithmetic(op, *(values[k] for k in operands))
                    values.append(value if op == "neg" else self.in_turn(value))
            for column, values in chains:
                self.prefetch(wanted, self.at(at, column))
                for result, output in zip(results, outputs, strict=True):
                    self.store(values[result], output, column)

    def _record(self, result: Any, record: Any, start: Any, rows: Any, first_row: Any) -> None:
        count = self.settings["count"]
        with self.loop(0, rows) as row:
            source, compact = self.at(start, row, self.settings["pitch"]), self.code.mul(self.at(first_row, row), count)
            self._along(
                count,
                lambda k, kind: self.store(self.load(result, self.at(source, k), kind), record, self.at(compact, k)),
            )
