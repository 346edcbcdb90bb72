"""Emits a `Program` as explicit vector code through Numba's LLVM, and keeps the machine code on disk.

Explicit vectors compile in a fraction of a second and never depend on the auto-vectoriser's mood.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import Any

import llvmlite
import llvmlite.binding as binding
import numpy as np
from llvmlite import ir

from reach.kernel.program import LEAVES, RECIPROCAL_BITS, SCALARS, Program
from reach.storage import cached

_FLOAT, _INT, _INT32 = ir.FloatType(), ir.IntType(64), ir.IntType(32)
# All are passed as 64-bit integers. A mask that is absent is one neutral vector, read with a `masked` of 0.
ARGUMENTS = (
    *("source", "base", "result", "tables", "target", "obstacle", "scalars", "geometry"),
    *("target_masked", "obstacle_masked", "first_row", "end_row"),
)
SIGNATURE = ir.FunctionType(ir.VoidType(), [_INT] * len(ARGUMENTS))
# fmuladd is fused wherever the processor can.
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "fma": "fmuladd"}
_compiling = Lock()


def kernel_address(program: Program, order: tuple[int, ...]) -> int:
    """The address of a function that applies `program` to a range of rows."""
    with _compiling:
        return _load(program, order)[0]


@cache
def _load(program: Program, order: tuple[int, ...]) -> tuple[int, Any]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, cpu, features = binding.get_process_triple(), binding.get_host_cpu_name(), _features()
    lanes = 16 if "+avx512f" in features else 8 if "+avx" in features else 4
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, features, opt=3, jit=True)
    source = str(_Emitter(program, order, lanes, triple).module)
    code = cached(
        f"{llvmlite.__version__} {cpu} {features} {source}", lambda: machine.emit_object(binding.parse_assembly(source))
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(f'target triple = "{triple}"'), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine.get_function_address("stage"), engine  # the engine owns the code


def _features() -> str:
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # not every platform can say
        return ""


class _Emitter:
    def __init__(self, program: Program, order: tuple[int, ...], lanes: int, triple: str) -> None:
        self.program, self.order, self.lanes = program, order, lanes
        self.vector = ir.VectorType(_FLOAT, lanes)
        self.module = ir.Module()
        self.module.triple = triple
        function = ir.Function(self.module, SIGNATURE, "stage")
        function.attributes.add("nounwind")
        self.argument = dict(zip(ARGUMENTS, function.args, strict=True))
        self.code = ir.IRBuilder(function.append_basic_block())
        geometry = self.code.inttoptr(self.argument["geometry"], _INT.as_pointer())
        ndim = program.ndim
        numbers = [self.code.load(self.code.gep(geometry, [_INT(k)])) for k in range(2 * ndim + 1 + self._tables)]
        self.counts = dict(zip(order, numbers, strict=False))
        self.strides = dict(zip(order, numbers[ndim:], strict=False))
        self.origin, *self.table_offsets = numbers[2 * ndim :]
        self._rows()
        self.code.ret_void()

    @property
    def _tables(self) -> int:
        return len(self.program.table_axes)

    def _rows(self) -> None:
        code, inner = self.code, self.order[-1]
        self.values: dict[int, Any] = {}
        self._emit_level(0)
        with self._loop(self.argument["first_row"], self.argument["end_row"], 1) as row:
            self.index, rest, start = {}, row, self.origin
            for axis in reversed(self.order[:-1]):
                self.index[axis] = rest if axis == self.order[0] else code.urem(rest, self.counts[axis])
                rest = code.udiv(rest, self.counts[axis])
                start = code.add(start, code.mul(self.index[axis], self.strides[axis]))
            compact_start = code.mul(row, self.counts[inner])
            self.table_starts = [self._table_start(table) for table in range(self._tables)]
            self._emit_level(1)
            with self._loop(_INT(0), self.counts[inner], self.lanes) as column:
                self.column, self.node, self.compact = column, code.add(start, column), code.add(compact_start, column)
                self._emit_level(2)
                # Lanes past the row's end hold zero, so that nothing there can grow or turn denormal.
                integers = ir.VectorType(_INT32, self.lanes)
                remaining = self._spread(code.trunc(code.sub(self.counts[inner], column), _INT32))
                inside = code.icmp_signed("<", integers(list(range(self.lanes))), remaining)
                result = code.select(inside, self.values[len(self.program.instructions) - 1], self.vector(None))
                code.store(result, self._pointer("result", self.node, self.vector), align=4)

    @contextmanager
    def _loop(self, start: Any, stop: Any, step: int) -> Iterator[Any]:
        """A loop that runs at least once."""
        before, body = self.code.block, self.code.append_basic_block()
        self.code.branch(body)
        self.code.position_at_end(body)
        counter = self.code.phi(_INT)
        counter.add_incoming(start, before)
        yield counter
        following, after = self.code.add(counter, _INT(step)), self.code.append_basic_block()
        counter.add_incoming(following, self.code.block)
        self.code.cbranch(self.code.icmp_signed("<", following, stop), body, after)
        self.code.position_at_end(after)

    def _emit_level(self, level: int) -> None:
        """Emits what changes per call (0), per row (1) or per node (2), so that nothing is computed too often."""
        for number, (op, *operands) in enumerate(self.program.instructions):
            if number in self.values:
                continue
            if op in LEAVES:
                if self._level(op, operands) == level:
                    self.values[number] = self._leaf(op, operands)
            elif all(operand in self.values for operand in operands):
                self.values[number] = self._arithmetic(op, [self.values[operand] for operand in operands])

    def _level(self, op: str, operands: list[Any]) -> int:
        if op == "table":
            axes = self.program.table_axes[operands[0]]
            return 2 if self.order[-1] in axes else 1 if axes else 0
        return 0 if op == "const" or op in SCALARS else 2

    def _table_start(self, table: int) -> Any:
        place = _INT(0)
        for axis in self.order:
            if axis in self.program.table_axes[table]:
                place = self.code.add(self.code.mul(place, self.counts[axis]), self.index.get(axis, _INT(0)))
        return self.code.add(place, self.table_offsets[table])

    def _leaf(self, op: str, operands: list[Any]) -> Any:
        code = self.code
        if op == "const":
            return self.vector([float(np.float32(operands[0]))] * self.lanes)
        if op in SCALARS:
            return self._spread(code.load(self._pointer("scalars", _INT(SCALARS.index(op)), _FLOAT)))
        if op == "table":
            level = self._level(op, operands)
            start = (self.table_starts if level else self.table_offsets)[operands[0]]
            if level < 2:
                return self._spread(code.load(self._pointer("tables", start, _FLOAT)))
            array, place = "tables", code.add(start, self.column)
        elif op == "near":
            stride = _INT(1) if operands[0] == self.order[-1] else self.strides[operands[0]]
            array, place = "source", code.add(self.node, code.mul(stride, _INT(operands[1])))
        elif op == "base":
            array, place = op, self.node
        else:
            array, place = op, code.mul(self.compact, self.argument[f"{op}_masked"])
        return code.load(self._pointer(array, place, self.vector), align=4)

    def _arithmetic(self, op: str, operands: list[Any]) -> Any:
        code = self.code
        if op == "if_less":
            return code.select(code.fcmp_ordered("<", *operands[:2]), *operands[2:])
        if op == "neg":
            return code.fneg(operands[0])
        if op == "rough_reciprocal":
            bits = ir.VectorType(_INT32, self.lanes)
            difference = code.sub(bits([RECIPROCAL_BITS] * self.lanes), code.bitcast(operands[0], bits))
            return code.bitcast(difference, self.vector)
        if op in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[op]}.v{self.lanes}f32"
            if name not in self.module.globals:
                ir.Function(self.module, ir.FunctionType(self.vector, [self.vector] * len(operands)), name)
            return code.call(self.module.globals[name], operands)
        return getattr(code, f"f{op}")(*operands)

    def _pointer(self, array: str, place: Any, kind: Any) -> Any:
        floats = self.code.inttoptr(self.argument[array], _FLOAT.as_pointer())
        return self.code.bitcast(self.code.gep(floats, [place]), kind.as_pointer())

    def _spread(self, scalar: Any) -> Any:
        empty = ir.VectorType(scalar.type, self.lanes)(ir.Undefined)
        first = self.code.insert_element(empty, scalar, _INT32(0))
        return self.code.shuffle_vector(first, empty, ir.VectorType(_INT32, self.lanes)(None))
