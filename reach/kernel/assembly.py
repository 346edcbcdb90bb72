"""Writes LLVM's IR, compiles it, and keeps the machine code on disk.

Explicit vectors compile in a fraction of a second and never depend on an auto-vectoriser's mood.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any

import llvmlite
import numpy as np
from llvmlite import binding, ir

from reach.kernel.program import RECIPROCAL_BITS
from reach.storage import cached

FLOAT, INT, INT32 = ir.FloatType(), ir.IntType(64), ir.IntType(32)
# fmuladd is fused wherever the processor can.
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "fma": "fmuladd", "copysign": "copysign"}
_compiling = Lock()
_loaded: dict[str, tuple[int, Any]] = {}


@cache
def host() -> tuple[str, str, str]:
    """The triple, the processor and its features."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.initialize_native_asmparser()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # not every platform can say
        features = ""
    return binding.get_process_triple(), binding.get_host_cpu_name(), features


def lanes() -> int:
    return 16 if "+avx512f" in host()[2] else 8 if "+avx" in host()[2] else 4


@cache
def _emitters() -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()


def address_of(key: str, emit: Callable[[], "Assembler"]) -> int:
    """Of the function that `emit` writes. `key` must hold all that it depends on, but for this package's source."""
    with _compiling:
        if key not in _loaded:
            triple, cpu, features = host()
            machine = binding.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)
            code = cached(
                f"{llvmlite.__version__} {cpu} {features} {_emitters()} {key}",
                lambda: machine.emit_object(binding.parse_assembly(str(emit().module))),
            )
            engine = binding.create_mcjit_compiler(binding.parse_assembly(f'target triple = "{triple}"'), machine)
            engine.add_object_file(binding.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[key] = engine.get_function_address("entry"), engine  # the engine owns the code
        return _loaded[key][0]


class Assembler:
    """One function. Its arguments, and all addresses, are 64-bit integers. Offsets count elements."""

    def __init__(self, arguments: int) -> None:
        self.module = ir.Module()
        self.module.triple = host()[0]
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [INT] * arguments), "entry")
        function.attributes.add("nounwind")
        self.arguments, self.code = function.args, ir.IRBuilder(function.append_basic_block())

    def pointer(self, address: Any, offset: Any, element: Any, kind: Any = None) -> Any:
        place = self.code.gep(self.code.inttoptr(address, element.as_pointer()), [_integer(offset)])
        return self.code.bitcast(place, (kind or element).as_pointer())

    def integer(self, address: Any, offset: Any) -> Any:
        return self.code.load(self.pointer(address, offset, INT))

    def load(self, address: Any, offset: Any, kind: Any = FLOAT) -> Any:
        return self.code.load(self.pointer(address, offset, FLOAT, kind), align=4)

    def store(self, value: Any, address: Any, offset: Any) -> None:
        self.code.store(value, self.pointer(address, offset, FLOAT, value.type), align=4)

    def at(self, start: Any, count: Any, stride: Any = 1) -> Any:
        return self.code.add(start, self.code.mul(_integer(count), _integer(stride)))

    def call(self, address: Any, *arguments: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [INT] * len(arguments))
        self.code.call(self.code.inttoptr(address, kind.as_pointer()), arguments)

    def prefetch(self, address: Any, offset: Any) -> None:
        """Into the second-level cache."""
        place = self.pointer(address, offset, FLOAT, ir.IntType(8))
        function = self._declared("llvm.prefetch.p0", ir.VoidType(), [place.type, INT32, INT32, INT32])
        self.code.call(function, [place, INT32(0), INT32(2), INT32(1)])

    def in_turn(self, value: Any) -> Any:
        """Keeps such values in the order written. LLVM would finish one chain of steps before it began the next."""
        if "+avx512f" not in host()[2]:  # with fewer registers, that is the better order
            return value
        return self.code.asm(ir.FunctionType(value.type, [value.type]), "", "=v,0", [value], side_effect=True)

    def _declared(self, name: str, result: Any, arguments: list[Any]) -> Any:
        return self.module.globals.get(name) or ir.Function(self.module, ir.FunctionType(result, arguments), name)

    def when(self, left: Any, relation: str, right: Any) -> Any:
        return self.code.if_then(self.code.icmp_signed(relation, left, _integer(right)))

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
        """It runs at least once."""
        before, body = self.code.block, self.code.append_basic_block()
        self.code.branch(body)
        self.code.position_at_end(body)
        counter = self.code.phi(INT)
        counter.add_incoming(_integer(start), before)
        yield counter
        following, after = self.code.add(counter, INT(step)), self.code.append_basic_block()
        counter.add_incoming(following, self.code.block)
        self.code.cbranch(self.code.icmp_signed("<", following, _integer(stop)), body, after)
        self.code.position_at_end(after)

    def spread(self, scalar: Any, count: int) -> Any:
        empty = ir.VectorType(scalar.type, count)(ir.Undefined)
        first = self.code.insert_element(empty, scalar, INT32(0))
        return self.code.shuffle_vector(first, empty, ir.VectorType(INT32, count)(None))

    @staticmethod
    def constant(number: float, kind: Any) -> Any:
        value = float(np.float32(number))
        return kind(value) if kind == FLOAT else kind([value] * kind.count)

    def arithmetic(self, op: str, *operands: Any) -> Any:
        code, kind = self.code, operands[0].type
        if op == "if_less":
            return code.select(code.fcmp_ordered("<", *operands[:2]), *operands[2:])
        if op == "rough_reciprocal":
            bits = ir.VectorType(INT32, kind.count)
            return code.bitcast(code.sub(bits([RECIPROCAL_BITS] * kind.count), code.bitcast(operands[0], bits)), kind)
        if op in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[op]}.{'' if kind == FLOAT else f'v{kind.count}'}f32"
            return code.call(self._declared(name, kind, [kind] * len(operands)), operands)
        return getattr(code, f"f{op}")(*operands)


def _integer(number: Any) -> Any:
    return INT(number) if isinstance(number, int) else number
