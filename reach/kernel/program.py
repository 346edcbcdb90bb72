"""Straight-line floating-point arithmetic at one grid node, recorded by running ordinary Python on `Value`s.

Products are fused into sums here, and nowhere else, so that every back end rounds alike.

Leaves:
    const(number)           table(index)        a coefficient, see `Coefficients`
    near(axis, offset)      the stage's input, some nodes along an axis
    slope(axis, side)       the left (0) or right (1) slope, where an earlier pass has worked it out
    base, target, obstacle  the value at the start of the step, and the two masks
    step, keep, cap         the stage's scalars
"""

from dataclasses import dataclass
from typing import Any

Instruction = tuple[Any, ...]
SCALARS = ("step", "keep", "cap")
LEAVES = ("const", "table", "near", "slope", "base", "target", "obstacle", *SCALARS)
# Subtracting a float's bits from this gives its reciprocal to within 13%.
RECIPROCAL_BITS = {"float32": 0x7EF311C7, "float64": 0x7FDE6238E0000000}


class Value:
    """A number at a node, as the operation `op` on its operands. Arithmetic on it records a new one."""

    def __init__(self, op: str, *operands: Any) -> None:
        self.op = op
        self.operands = operands if op in LEAVES else tuple(map(_lift, operands))

    def __add__(self, other: "Operand") -> "Value":
        for product, addend in (other, self), (self, other):
            if isinstance(product, Value) and product.op == "mul":
                return Value("fma", *product.operands, addend)
        return Value("add", self, other)

    def __radd__(self, other: float) -> "Value":
        return self + other if other else self

    def __sub__(self, other: "Operand") -> "Value":
        if isinstance(other, Value) and other.op == "mul":
            factor, other_factor = other.operands
            return Value("fma", -factor, other_factor, self)
        if self.op == "mul":
            return self + -_lift(other)
        return Value("sub", self, other)

    def __mul__(self, other: "Operand") -> "Value":
        return Value("mul", self, other)

    def __rmul__(self, other: float) -> "Value":
        return self if other == 1 else self * other

    def __truediv__(self, other: "Operand") -> "Value":
        return Value("div", self, other)

    def __neg__(self) -> "Value":
        return Value("neg", self)

    def __abs__(self) -> "Value":
        return Value("abs", self)


Operand = Value | float


def _lift(operand: Operand) -> Value:
    return operand if isinstance(operand, Value) else Value("const", float(operand))


def if_less(a: Operand, b: Operand, then: Operand, otherwise: Operand) -> Value:
    """`then` where `a < b`, and `otherwise` elsewhere."""
    return Value("if_less", a, b, then, otherwise)


def minimum(a: Operand, b: Operand) -> Value:
    """The lesser. A NaN in `a` comes through, so that masks cannot hide a failed solve."""
    return if_less(b, a, b, a)


def maximum(a: Operand, b: Operand) -> Value:
    """The greater. A NaN in `a` comes through."""
    return if_less(a, b, b, a)


def sqrt(a: Value) -> Value:
    """The square root."""
    return Value("sqrt", a)


def rough_reciprocal(a: Value) -> Value:
    """`1 / a` to within 13%, for the price of one integer subtraction."""
    return Value("rough_reciprocal", a)


@dataclass(frozen=True)
class Program:
    """Instructions `(op, *operands)`, whose operands are earlier instructions' numbers. The last is the result."""

    ndim: int
    instructions: tuple[Instruction, ...]
    table_axes: tuple[tuple[int, ...], ...]


def flatten(result: Value) -> tuple[Instruction, ...]:
    """The instructions that `result` needs, with repeated work merged."""
    numbers: dict[Instruction, int] = {}
    visited: dict[Value, int] = {}
    pending = [result]
    while pending:
        value = pending[-1]
        leaf = value.op in LEAVES
        missing = [] if leaf else [operand for operand in value.operands if operand not in visited]
        if missing:
            pending.extend(reversed(missing))
            continue
        operands = value.operands if leaf else [visited[operand] for operand in value.operands]
        visited[pending.pop()] = numbers.setdefault((value.op, *operands), len(numbers))
    return tuple(numbers)
