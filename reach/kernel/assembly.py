"""Writes LLVM's IR, compiles it, and keeps the machine code on disk.

Explicit vectors compile in a fraction of a second and never depend on an auto-vectoriser's mood.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from pathlib import Path
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import llvmlite
import numpy as np
from llvmlite import binding, ir

from reach.kernel.program import RECIPROCAL_BITS
from reach.runtime.cache import cached

INT = ir.IntType(64)
INT32 = ir.IntType(32)
INT_BYTES = 8
Fields = TypeVar("Fields", bound=NamedTuple)
# fmuladd is fused wherever the processor can.
_INTRINSICS = {"abs": "fabs", "sqrt": "sqrt", "fma": "fmuladd", "copysign": "copysign"}
# In the x86 control register: flush results, and take operands, as zero.
_FLUSH_TO_ZERO = 0x8040
_compiling = Lock()
_addresses: dict[str, int] = {}
# Each engine owns the machine code that it has loaded, so it must live as long as the process.
_engines: list[Any] = []


class Host(NamedTuple):
    """This machine, as LLVM names it."""

    triple: str
    cpu: str
    features: str


@cache
def host() -> Host:
    """The processor to compile for. The first call also starts LLVM."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    binding.initialize_native_asmparser()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # not every platform can say
        features = ""
    return Host(binding.get_process_triple(), binding.get_host_cpu_name(), features)


def _vector_bytes() -> int:
    """The size of the processor's widest vector."""
    if "+avx512f" in host().features:
        return 64
    return 32 if "+avx" in host().features else 16


@cache
def _source_hash() -> str:
    return sha256(b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))).hexdigest()


def address_of(key: str, emit: Callable[[], "Assembler"]) -> int:
    """The address of the machine code for the function that `emit` writes, compiled now or read from the cache.

    `key` must hold all that the function depends on, but for this package's source.
    """
    with _compiling:
        if key not in _addresses:
            _addresses[key] = _load(key, emit)
        return _addresses[key]


def _load(key: str, emit: Callable[[], "Assembler"]) -> int:
    triple, cpu, features = host()
    machine = binding.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)
    code = cached(
        f"{llvmlite.__version__} {cpu} {features} {_source_hash()} {key}",
        lambda: machine.emit_object(binding.parse_assembly(str(emit().module))),
    )
    engine = binding.create_mcjit_compiler(binding.parse_assembly(f'target triple = "{triple}"'), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return engine.get_function_address("entry")


class Assembler:
    """Writes the IR of one function. Its arguments, and all addresses, are 64-bit integers. Offsets count elements.

    Its floats are of one `dtype`. They have the type `real` and take `size` bytes, and a `vector` has `lanes` of them.
    """

    def __init__(self, arguments: int, dtype: str = "float32") -> None:
        self.dtype = dtype
        self.size = np.dtype(dtype).itemsize
        self.real = ir.FloatType() if dtype == "float32" else ir.DoubleType()
        self.lanes = _vector_bytes() // self.size
        self.vector = ir.VectorType(self.real, self.lanes)
        self.module = ir.Module()
        self.module.triple = host().triple
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), [INT] * arguments), "entry")
        function.attributes.add("nounwind")
        self.arguments = function.args
        self.code = ir.IRBuilder(function.append_basic_block())

    def pointer(self, address: Any, offset: Any, element: Any, kind: Any = None) -> Any:
        """A pointer `offset` elements past an address, to a value of type `kind`: by default, one element."""
        place = self.code.gep(self.code.inttoptr(address, element.as_pointer()), [_integer(offset)])
        return self.code.bitcast(place, (kind or element).as_pointer())

    def integer(self, address: Any, offset: Any) -> Any:
        """Reads a 64-bit integer from an array."""
        return self.code.load(self.pointer(address, offset, INT))

    def integers(self, address: Any) -> Iterator[Any]:
        """Reads one 64-bit integer after another from an array, for as long as it is asked."""
        return (self.integer(address, place) for place in itertools.count())

    def fields(self, kind: type[Fields], address: Any) -> Fields:
        """Reads a named tuple of 64-bit integers. LLVM drops the reads that go unused."""
        return kind._make(self.integer(address, place) for place in range(len(kind._fields)))

    def load(self, address: Any, offset: Any, kind: Any = None) -> Any:
        """Reads a float, or a vector of them, from an array."""
        return self.code.load(self.pointer(address, offset, self.real, kind), align=self.size)

    def store(self, value: Any, address: Any, offset: Any) -> None:
        """Writes a float, or a vector of them, into an array."""
        self.code.store(value, self.pointer(address, offset, self.real, value.type), align=self.size)

    def at(self, start: Any, count: Any, stride: Any = 1) -> Any:
        """The integer `start + count * stride`."""
        return self.code.add(start, self.code.mul(_integer(count), _integer(stride)))

    def call(self, address: Any, *arguments: Any) -> None:
        """Calls the function at an address with integers."""
        kind = ir.FunctionType(ir.VoidType(), [INT] * len(arguments))
        self.code.call(self.code.inttoptr(address, kind.as_pointer()), arguments)

    def prefetch(self, address: Any, offset: Any) -> None:
        """Asks for a place in an array of floats to be brought into the second-level cache."""
        place = self.pointer(address, offset, self.real, ir.IntType(8))
        function = self._declared("llvm.prefetch.p0", ir.VoidType(), [place.type, INT32, INT32, INT32])
        self.code.call(function, [place, INT32(0), INT32(2), INT32(1)])

    def in_turn(self, value: Any) -> Any:
        """Keeps such values in the order written. LLVM would finish one chain of steps before it began the next."""
        if "+avx512f" not in host().features:  # with fewer registers, that is the better order
            return value
        return self.code.asm(ir.FunctionType(value.type, [value.type]), "", "=v,0", [value], side_effect=True)

    def flush_subnormals(self) -> Callable[[], None]:
        """Makes float32 too small to be normal count as zero, as on a GPU. Returns what writes the way back."""
        if self.dtype != "float32" or not host().triple.startswith("x86_64"):
            return lambda: None
        code = self.code
        before, flushing = code.alloca(INT32), code.alloca(INT32)

        def register(action: str, place: Any) -> None:
            address = code.bitcast(place, ir.IntType(8).as_pointer())
            code.call(self._declared(f"llvm.x86.sse.{action}mxcsr", ir.VoidType(), [address.type]), [address])

        register("st", before)
        code.store(code.or_(code.load(before), INT32(_FLUSH_TO_ZERO)), flushing)
        register("ld", flushing)
        return lambda: register("ld", before)

    def _declared(self, name: str, result: Any, arguments: list[Any]) -> Any:
        return self.module.globals.get(name) or ir.Function(self.module, ir.FunctionType(result, arguments), name)

    def when(self, left: Any, relation: str, right: Any) -> Any:
        """A block that runs only if two integers are in the relation, such as "<"."""
        return self.code.if_then(self.code.icmp_signed(relation, left, _integer(right)))

    @contextmanager
    def loop(self, start: Any, stop: Any, step: int = 1) -> Iterator[Any]:
        """A block that runs for each counter from `start` to below `stop`, and at least once. Yields the counter."""
        before = self.code.block
        body = self.code.append_basic_block()
        self.code.branch(body)
        self.code.position_at_end(body)
        counter = self.code.phi(INT)
        counter.add_incoming(_integer(start), before)
        yield counter
        following = self.code.add(counter, INT(step))
        after = self.code.append_basic_block()
        counter.add_incoming(following, self.code.block)
        self.code.cbranch(self.code.icmp_signed("<", following, _integer(stop)), body, after)
        self.code.position_at_end(after)

    def spread(self, scalar: Any, count: int) -> Any:
        """A vector of `count` copies of a scalar."""
        empty = ir.VectorType(scalar.type, count)(ir.Undefined)
        first = self.code.insert_element(empty, scalar, INT32(0))
        return self.code.shuffle_vector(first, empty, ir.VectorType(INT32, count)(None))

    def constant(self, number: float, kind: Any) -> Any:
        """A number as a float, or as a vector of them."""
        value = float(np.dtype(self.dtype).type(number))
        return kind(value) if kind == self.real else kind([value] * kind.count)

    def arithmetic(self, op: str, *operands: Any) -> Any:
        """Carries out one operation of a `Program` on floats or vectors."""
        code = self.code
        kind = operands[0].type
        if op == "if_less":
            left, right, then, otherwise = operands
            return code.select(code.fcmp_ordered("<", left, right), then, otherwise)
        if op == "rough_reciprocal":
            bits = ir.VectorType(ir.IntType(8 * self.size), kind.count)
            magic = bits([RECIPROCAL_BITS[self.dtype]] * kind.count)
            return code.bitcast(code.sub(magic, code.bitcast(operands[0], bits)), kind)
        if op in _INTRINSICS:
            name = f"llvm.{_INTRINSICS[op]}.{'' if kind == self.real else f'v{kind.count}'}f{8 * self.size}"
            return code.call(self._declared(name, kind, [kind] * len(operands)), operands)
        return getattr(code, f"f{op}")(*operands)


def _integer(number: Any) -> Any:
    return INT(number) if isinstance(number, int) else number
