"""The numerical schemes, each for one cell: the stretch between two nodes along an axis.

From the differences across that cell and its neighbours, a scheme gives the slope at the cell's two ends. So a node's
left slope comes from the cell behind it and its right slope from the cell ahead, and one cell serves two nodes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from reach.kernel.program import Value, if_less, rough_reciprocal

Slopes = tuple[Value, Value]


def differences(values: Sequence[Value]) -> list[Value]:
    return [after - before for before, after in pairwise(values)]


def first_order(d: Sequence[Value]) -> Slopes:
    return d[0], d[0]


def eno2(d: Sequence[Value]) -> Slopes:
    bend = _smaller(*differences(d))
    return d[1] + -0.5 * bend, d[1] + 0.5 * bend


def eno3(d: Sequence[Value]) -> Slopes:
    _, a, b, _ = second = differences(d)
    before, middle, after = differences(second)
    # The stencil grows to whichever side is smoother.
    bend, twist = (
        _smaller(a, b),
        _smaller(if_less(abs(a), abs(b), before, middle), if_less(abs(a), abs(b), middle, after)),
    )
    near, far = if_less(abs(a), abs(b), -1 / 6, 1 / 3), if_less(abs(a), abs(b), 1 / 3, -1 / 6)
    return d[2] + -0.5 * bend + near * twist, d[2] + 0.5 * bend + far * twist


def weno5(d: Sequence[Value]) -> Slopes:
    """Jiang and Shu's weights, which both ends share, as corrections to the middle stencil.

    Roughness is measured relative to its size and the slope. That makes the scheme independent of the values' unit, and
    keeps the products of weights inside float32's range.
    """
    s = differences(d)
    floor = (1e-6 * d[2]) * d[2] + 1e-30
    # Each indicator is a sum of two squares.
    behind, ahead = (((39 / 64) * each) * each + floor for each in s[1:3])
    tilts = s[0] + -(11 / 8) * s[1], s[2] + -(5 / 8) * s[1], s[3] + -(11 / 8) * s[2]
    rough = [tilt * tilt + rest for tilt, rest in zip(tilts, (behind, behind, ahead), strict=True)]
    scale = rough_reciprocal(rough[0] + rough[2])  # the middle one is at most four times this sum
    first, middle, last = (each * each for each in (each * scale + 1e-6 for each in rough))
    # The weights 1/first, 6/middle and 3/last, and their mirror image, over common denominators: one division.
    early, late = middle * last, first * middle
    shared = first * (6 * last) + Value("add", early, late)
    lower, upper = shared + 2 * early, shared + 2 * late
    inverse = Value("div", 1 / 3, lower * upper)
    a, b = early * (s[0] + s[2] + -2 * s[1]), late * (s[1] + s[3] + -2 * s[2])
    return (
        d[2] + -(1 / 3) * s[1] + -(1 / 6) * s[2] + Value("fma", a, 1.5, b) * (upper * inverse),
        d[2] + (1 / 6) * s[1] + (1 / 3) * s[2] - Value("fma", b, 1.5, a) * (lower * inverse),
    )


def _smaller(a: Value, b: Value) -> Value:
    return if_less(abs(a), abs(b), a, b)


@dataclass(frozen=True)
class Scheme:
    """`stages` lists, for each Runge-Kutta stage, the share of the step's start that it keeps and its time.

    A stage is an Euler step, of which `stride` make up the time step.
    """

    cell: Callable[[Sequence[Value]], Slopes]
    ghosts: int
    stages: tuple[tuple[float, float], ...]
    stride: int = 1

    def slopes(self, nodes: Sequence[Value]) -> Slopes:
        """The left and the right one, at the middle of some nodes."""
        d = differences(nodes)
        return self.cell(d[:-1])[1], self.cell(d[1:])[0]


_RK3 = ((0.0, 0.0), (3 / 4, 1.0), (1 / 3, 0.5))
SCHEMES = {
    "very_high": Scheme(weno5, 3, _RK3),
    "high": Scheme(eno3, 3, _RK3),
    "medium": Scheme(eno2, 2, ((0.0, 0.0), (0.5, 1.0))),
    "low": Scheme(first_order, 1, ((0.0, 0.0),)),
}
# Also of third order and as stable for each Euler step, but it goes twice as far in four stages (Spiteri and Ruuth).
_LONG_RK3 = ((0.0, 0.0), (0.0, 0.5), (2 / 3, 1.0), (0.0, 0.5))
LONG_STRIDES = {
    name: replace(each, stages=_LONG_RK3, stride=2) for name, each in SCHEMES.items() if each.stages == _RK3
}
