"""Emits a `Program` as the vector code for one tile."""

from enum import Enum
from functools import cache
from typing import Any

from llvmlite import ir

from reach.kernel.assembly import INT, INT32, Assembler, address_of
from reach.kernel.driver import StageFields
from reach.kernel.program import LEAVES, SCALARS, Instruction, Program
from reach.kernel.tiles import StageTask


@cache
def kernel_address(program: Program, order: tuple[int, ...], dtype: str) -> int:
    """The address of a function that takes a stage's fields, a `StageTask` and the scratch space.

    `order` is that in which the grid's axes are stored.
    """
    return address_of(f"stage {program} {order} {dtype}", lambda: _KernelWriter(program, order, dtype).write())


class _Changes(Enum):
    """How often a value changes, and so in which loop it is worked out."""

    EACH_TILE = 0
    EACH_ROW = 1
    EACH_NODE = 2


class _KernelWriter:
    """Writes the kernel's IR. Its attributes, but for the program and the order, are values in that IR."""

    def __init__(self, program: Program, order: tuple[int, ...], dtype: str) -> None:
        self.program = program
        self.order = order
        self.out = out = Assembler(3, dtype)
        stage, task, scratch = out.arguments
        self.stage = out.fields(StageFields, stage)
        self.values: dict[int, Any] = {}

        # In the order of `Layout.geometry`.
        geometry = out.integers(self.stage.geometry)
        self.counts = {axis: next(geometry) for axis in order}
        self.strides = {axis: next(geometry) for axis in order}
        _origin = next(geometry)
        self.table_offsets = [next(geometry) for _ in program.table_axes]

        operands = out.integers(task)
        self.task = StageTask._make(next(operands) for _ in StageTask._fields)
        self.index = {axis: next(operands) for axis in order[:-1]}
        self.slopes = {(axis, side): out.at(scratch, next(operands), out.size) for axis in order for side in (0, 1)}

    def write(self) -> Assembler:
        out, code = self.out, self.out.code
        row_length = self.counts[self.order[-1]]
        self._emit(_Changes.EACH_TILE)
        with out.loop(0, self.task.rows) as row:
            row_in_tile = INT(0)
            if len(self.order) > 1:
                across = self.order[-2]
                self.index[across] = code.add(self.index[across], row)
                row_in_tile = code.mul(row, self.strides[across])
            compact_row = code.mul(code.add(self.task.first_row, row), row_length)
            self.table_starts = [self._table_start(table) for table in range(len(self.table_offsets))]
            self._emit(_Changes.EACH_ROW)

            with out.loop(0, row_length, out.lanes) as column:
                self.column = column
                self.in_tile = code.add(row_in_tile, column)
                self.compact = code.add(compact_row, column)
                self.node = code.add(self.task.start, self.in_tile)
                self._emit(_Changes.EACH_NODE)
                self._store_result(remaining=code.sub(row_length, column))
        code.ret_void()
        return out

    def _store_result(self, remaining: Any) -> None:
        """Lanes past the row's end get zero, so that nothing there can grow or turn denormal."""
        out, code = self.out, self.out.code
        lane_numbers = ir.VectorType(INT32, out.lanes)(list(range(out.lanes)))
        inside = code.icmp_signed("<", lane_numbers, out.spread(code.trunc(remaining, INT32), out.lanes))
        result = self.values[len(self.program.instructions) - 1]
        out.store(code.select(inside, result, out.vector(None)), self.stage.result, self.node)

    def _emit(self, changes: _Changes) -> None:
        """Emits the leaves that change just so often, and all that can then be worked out."""
        for number, instruction in enumerate(self.program.instructions):
            op, *operands = instruction
            if number in self.values:
                continue
            if op in LEAVES:
                if self._changes(instruction) == changes:
                    self.values[number] = self._leaf(instruction)
            elif all(operand in self.values for operand in operands):
                self.values[number] = self.out.arithmetic(op, *(self.values[operand] for operand in operands))

    def _changes(self, leaf: Instruction) -> _Changes:
        match leaf:
            case ("table", table) if self.order[-1] not in self.program.table_axes[table]:
                return _Changes.EACH_ROW if self.program.table_axes[table] else _Changes.EACH_TILE
            case (op, *_) if op == "const" or op in SCALARS:
                return _Changes.EACH_TILE
        return _Changes.EACH_NODE

    def _table_start(self, table: int) -> Any:
        """Where a table's entries for the present row begin."""
        place = INT(0)
        for axis in self.order:
            if axis in self.program.table_axes[table]:
                place = self.out.at(self.index.get(axis, INT(0)), place, self.counts[axis])
        return self.out.code.add(place, self.table_offsets[table])

    def _leaf(self, leaf: Instruction) -> Any:
        out = self.out
        stage = self.stage
        vector = out.vector
        match leaf:
            case ("const", number):
                return out.constant(number, vector)
            case ("slope", axis, side):
                return out.load(self.slopes[axis, side], self.in_tile, vector)
            case ("table", table):
                return self._table_entry(table, self._changes(leaf))
            case ("near", axis, offset):
                stride = 1 if axis == self.order[-1] else self.strides[axis]
                return out.load(stage.source, out.at(self.node, offset, stride), vector)
            case ("base",):
                return out.load(stage.base, self.node, vector)
            case ("target",):
                return out.load(stage.target, out.code.mul(self.compact, stage.target_masked), vector)
            case ("obstacle",):
                return out.load(stage.obstacle, out.code.mul(self.compact, stage.obstacle_masked), vector)
        (scalar,) = leaf
        return out.spread(out.load(stage.scalars, SCALARS.index(scalar)), out.lanes)

    def _table_entry(self, table: int, changes: _Changes) -> Any:
        out = self.out
        if changes == _Changes.EACH_NODE:
            return out.load(self.stage.tables, out.code.add(self.table_starts[table], self.column), out.vector)
        starts = self.table_starts if changes == _Changes.EACH_ROW else self.table_offsets
        return out.spread(out.load(self.stage.tables, starts[table]), out.lanes)
