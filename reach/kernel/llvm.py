"""Emits a `Program` as the vector code for one tile."""

from functools import cache
from typing import Any

from llvmlite import ir

from reach.kernel.assembly import FLOAT, INT, INT32, Assembler, address_of, lanes
from reach.kernel.driver import FIELDS
from reach.kernel.program import LEAVES, SCALARS, Program


@cache
def kernel_address(program: Program, order: tuple[int, ...]) -> int:
    """Of a function that takes a stage's fields, a task and the scratch space."""
    return address_of(f"stage {program} {order}", lambda: _Emitter(program, order))


class _Emitter(Assembler):
    def __init__(self, program: Program, order: tuple[int, ...]) -> None:
        super().__init__(3)
        self.program, self.order, self.vector = program, order, ir.VectorType(FLOAT, lanes())
        (stage, task, scratch), ndim = self.arguments, program.ndim
        self.field = {name: self.integer(stage, k) for k, name in enumerate(FIELDS)}
        numbers = [self.integer(self.field["geometry"], k) for k in range(2 * ndim + 1 + len(program.table_axes))]
        self.counts, self.strides = (
            dict(zip(order, numbers, strict=False)),
            dict(zip(order, numbers[ndim:], strict=False)),
        )
        self.table_offsets = numbers[2 * ndim + 1 :]
        start, rows, first_row, *rest = (self.integer(task, k) for k in range(1, 3 * ndim + 3))
        self.index = dict(zip(order[:-1], rest, strict=False))
        places = [(axis, side) for axis in order for side in (0, 1)]
        self.slopes = {key: self.at(scratch, place, 4) for key, place in zip(places, rest[ndim - 1 :], strict=True)}
        self.values: dict[int, Any] = {}
        self._rows(start, rows, first_row)
        self.code.ret_void()

    def _rows(self, start: Any, rows: Any, first_row: Any) -> None:
        code, count = self.code, self.counts[self.order[-1]]
        self._emit_level(0)
        with self.loop(0, rows) as row:
            along = INT(0)
            for axis in self.order[-2:-1]:
                self.index[axis], along = code.add(self.index[axis], row), code.mul(row, self.strides[axis])
            compact_start = code.mul(code.add(first_row, row), count)
            self.table_starts = [self._table_start(table) for table in range(len(self.table_offsets))]
            self._emit_level(1)
            with self.loop(0, count, lanes()) as column:
                self.column, self.in_tile, self.compact = (
                    column,
                    code.add(along, column),
                    code.add(compact_start, column),
                )
                self.node = code.add(start, self.in_tile)
                self._emit_level(2)
                # Lanes past the row's end hold zero, so that nothing there can grow or turn denormal.
                remaining = self.spread(code.trunc(code.sub(count, column), INT32), lanes())
                inside = code.icmp_signed("<", ir.VectorType(INT32, lanes())(list(range(lanes()))), remaining)
                result = code.select(inside, self.values[len(self.program.instructions) - 1], self.vector(None))
                self.store(result, self.field["result"], self.node)

    def _emit_level(self, level: int) -> None:
        """Emits what changes per tile (0), per row (1) or per node (2), so that nothing is computed too often."""
        for number, (op, *operands) in enumerate(self.program.instructions):
            if number in self.values:
                continue
            if op in LEAVES:
                if self._level(op, operands) == level:
                    self.values[number] = self._leaf(op, operands)
            elif all(operand in self.values for operand in operands):
                self.values[number] = self.arithmetic(op, *(self.values[operand] for operand in operands))

    def _level(self, op: str, operands: list[Any]) -> int:
        if op == "table":
            axes = self.program.table_axes[operands[0]]
            return 2 if self.order[-1] in axes else 1 if axes else 0
        return 0 if op == "const" or op in SCALARS else 2

    def _table_start(self, table: int) -> Any:
        place = INT(0)
        for axis in self.order:
            if axis in self.program.table_axes[table]:
                place = self.at(self.index.get(axis, INT(0)), place, self.counts[axis])
        return self.code.add(place, self.table_offsets[table])

    def _leaf(self, op: str, operands: list[Any]) -> Any:
        if op == "const":
            return self.constant(operands[0], self.vector)
        if op in SCALARS:
            return self.spread(self.load(self.field["scalars"], SCALARS.index(op)), lanes())
        if op == "slope":
            return self.load(self.slopes[operands[0], operands[1]], self.in_tile, self.vector)
        if op == "table":
            level = self._level(op, operands)
            start = (self.table_starts if level else self.table_offsets)[operands[0]]
            if level < 2:
                return self.spread(self.load(self.field["tables"], start), lanes())
            array, place = "tables", self.code.add(start, self.column)
        elif op == "near":
            stride = 1 if operands[0] == self.order[-1] else self.strides[operands[0]]
            array, place = "source", self.at(self.node, operands[1], stride)
        elif op == "base":
            array, place = op, self.node
        else:
            array, place = op, self.code.mul(self.compact, self.field[f"{op}_masked"])
        return self.load(self.field[array], place, self.vector)
