"""The numerical schemes, each for one cell: the stretch between two nodes along an axis.

From the differences across that cell and its neighbours, a scheme gives the slope at the cell's two ends. So a node's
left slope comes from the cell behind it and its right slope from the cell ahead, and one cell serves two nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from reach.kernel.program import Value, if_less, rough_reciprocal


class Slopes(NamedTuple):
    """Two slopes, as differences across a cell: at a cell's two ends, or on a node's two sides."""

    left: Value
    right: Value


def differences(values: Sequence[Value]) -> list[Value]:
    """Each value less the one before it."""
    return [after - before for before, after in pairwise(values)]


def first_order(across: Sequence[Value]) -> Slopes:
    """The difference across the cell, at both ends."""
    (difference,) = across
    return Slopes(difference, difference)


def eno2(across: Sequence[Value]) -> Slopes:
    """Second order, from the differences across three cells, by the smaller of the two bends between them."""
    _, middle, _ = across
    bend = _smaller(*differences(across))
    return Slopes(middle + -0.5 * bend, middle + 0.5 * bend)


def eno3(across: Sequence[Value]) -> Slopes:
    """Third order, from the differences across five cells. The stencil grows to whichever side is smoother."""
    _, _, middle, _, _ = across
    bends = differences(across)
    _, left_bend, right_bend, _ = bends
    twist_before, twist_here, twist_after = differences(bends)

    def if_left_is_smoother(then: Value | float, otherwise: Value | float) -> Value:
        return if_less(abs(left_bend), abs(right_bend), then, otherwise)

    bend = _smaller(left_bend, right_bend)
    twist = _smaller(if_left_is_smoother(twist_before, twist_here), if_left_is_smoother(twist_here, twist_after))
    return Slopes(
        middle + -0.5 * bend + if_left_is_smoother(-1 / 6, 1 / 3) * twist,
        middle + 0.5 * bend + if_left_is_smoother(1 / 3, -1 / 6) * twist,
    )


def weno5(across: Sequence[Value]) -> Slopes:
    """Fifth order, from the differences across five cells, with Jiang and Shu's weights.

    Both ends share the weights, which are applied as corrections to the middle stencil. Roughness is measured relative
    to its size and the slope. That makes the scheme independent of the values' unit, and keeps the products of weights
    inside float32's range.
    """
    _, _, slope, _, _ = across
    far_left, left, right, far_right = differences(across)

    # The roughness of each of the three stencils is a sum of two squares.
    floor = (1e-6 * slope) * slope + 1e-30
    left_square = ((39 / 64) * left) * left + floor
    right_square = ((39 / 64) * right) * right + floor
    tilts = far_left + -(11 / 8) * left, right + -(5 / 8) * left, far_right + -(11 / 8) * right
    squares = left_square, left_square, right_square
    roughness = [tilt * tilt + square for tilt, square in zip(tilts, squares, strict=True)]
    scale = rough_reciprocal(roughness[0] + roughness[-1])  # the middle one is at most four times this sum
    scaled = [each * scale + 1e-6 for each in roughness]
    first, middle, last = (each * each for each in scaled)

    # The weights 1/first, 6/middle and 3/last, and their mirror image, over common denominators: one division.
    early = middle * last
    late = first * middle
    shared = first * (6 * last) + Value("add", early, late)
    left_total = shared + 2 * early
    right_total = shared + 2 * late
    inverse = Value("div", 1 / 3, left_total * right_total)

    early_twist = early * (far_left + right + -2 * left)
    late_twist = late * (left + far_right + -2 * right)
    left_correction = Value("fma", early_twist, 1.5, late_twist) * (right_total * inverse)
    right_correction = Value("fma", late_twist, 1.5, early_twist) * (left_total * inverse)
    return Slopes(
        slope + -(1 / 3) * left + -(1 / 6) * right + left_correction,
        slope + (1 / 6) * left + (1 / 3) * right - right_correction,
    )


def _smaller(a: Value, b: Value) -> Value:
    return if_less(abs(a), abs(b), a, b)


class EulerStage(NamedTuple):
    """A Runge-Kutta stage: an Euler step from the share `time` of the step, blended with `keep` of the step's start."""

    keep: float
    time: float


@dataclass(frozen=True)
class Scheme:
    """A scheme in space and one in time.

    `cell` gives a cell's slopes, for which it needs `ghosts` nodes on either side. A time step is `stride` Euler steps
    long, and takes these `stages`.
    """

    cell: Callable[[Sequence[Value]], Slopes]
    ghosts: int
    stages: tuple[EulerStage, ...]
    stride: int = 1

    def slopes(self, nodes: Sequence[Value]) -> Slopes:
        """The slopes on either side of the middle one of some nodes."""
        across = differences(nodes)
        cell_behind = self.cell(across[:-1])
        cell_ahead = self.cell(across[1:])
        return Slopes(cell_behind.right, cell_ahead.left)


_EULER = EulerStage(keep=0.0, time=0.0)
_RK2 = _EULER, EulerStage(keep=0.5, time=1.0)
_RK3 = _EULER, EulerStage(keep=3 / 4, time=1.0), EulerStage(keep=1 / 3, time=0.5)
SCHEMES = {
    "very_high": Scheme(weno5, ghosts=3, stages=_RK3),
    "high": Scheme(eno3, ghosts=3, stages=_RK3),
    "medium": Scheme(eno2, ghosts=2, stages=_RK2),
    "low": Scheme(first_order, ghosts=1, stages=(_EULER,)),
}
# Also of third order and as stable for each Euler step, but it goes twice as far in four stages (Spiteri and Ruuth).
_LONG_RK3 = _EULER, EulerStage(keep=0.0, time=0.5), EulerStage(keep=2 / 3, time=1.0), EulerStage(keep=0.0, time=0.5)
LONG_STRIDES = {
    name: replace(each, stages=_LONG_RK3, stride=2) for name, each in SCHEMES.items() if each.stages == _RK3
}
