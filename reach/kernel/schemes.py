"""The numerical schemes. Each gives the left and right slopes, per cell, from consecutive differences."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from reach.kernel.program import Value, if_less, rough_reciprocal

Slopes = tuple[Value, Value]


def differences(values: Sequence[Value]) -> list[Value]:
    return [after - before for before, after in pairwise(values)]


def first_order(d: Sequence[Value]) -> Slopes:
    return d[0], d[1]


def eno2(d: Sequence[Value]) -> Slopes:
    a, b, c = differences(d)
    return d[1] + 0.5 * _smaller(a, b), d[2] - 0.5 * _smaller(b, c)


def eno3(d: Sequence[Value]) -> Slopes:
    second = differences(d)
    third = differences(second)
    # The stencil grows to whichever side is smoother; `pick[k]` is its third difference around second[k + 1].
    pick = [_smaller(a, b) for a, b in pairwise(third)]
    _, a, b, c, _ = second
    left = if_less(abs(a), abs(b), 0.5 * a + (1 / 3) * pick[0], 0.5 * b - (1 / 6) * pick[1])
    right = if_less(abs(b), abs(c), -0.5 * b - (1 / 6) * pick[1], (1 / 3) * pick[2] - 0.5 * c)
    return d[2] + left, d[3] + right


def weno5(d: Sequence[Value]) -> Slopes:
    """Jiang and Peng's form: a central slope, and a weighted correction for each side.

    Smoothness is measured relative to the local slope. That makes the scheme independent of the values' unit and
    keeps the products of weights inside float32's range.
    """
    s = differences(d)
    third = differences(s)
    fourth = differences(third)
    scale = rough_reciprocal(sum(each * each for each in d[1:5]) + s[0] * s[0] + s[4] * s[4] + 1e-30)
    bends = [(13 / 3) * each * each for each in third]

    def roughness(bend: Value, tilt: Value) -> Value:
        relative = (bend + tilt * tilt) * scale + 1e-6
        return relative * relative

    def correction(far: Value, middle: Value, near: Value, outer: Value, inner: Value) -> Value:
        # The weights 1/far, 6/middle and 3/near over a common denominator: one division.
        w0, w2 = middle * near, far * middle
        return ((1 / 3) * w0 * outer + 0.5 * w2 * inner) / (w0 + 6 * (far * near) + 3 * w2)

    left = correction(
        roughness(bends[0], third[0] + 2 * s[1]),
        roughness(bends[1], s[1] + s[2]),
        roughness(bends[2], third[2] - 2 * s[2]),
        fourth[0],
        fourth[1],
    )
    right = correction(
        roughness(bends[3], third[3] - 2 * s[3]),
        roughness(bends[2], s[2] + s[3]),
        roughness(bends[1], third[1] + 2 * s[2]),
        fourth[2],
        fourth[1],
    )
    central = (7 / 12) * (d[2] + d[3]) - (1 / 12) * (d[1] + d[4])
    shift = (1 / 12) * fourth[1]
    return central - (left - shift), central + (right - shift)


def _smaller(a: Value, b: Value) -> Value:
    return if_less(abs(a), abs(b), a, b)


@dataclass(frozen=True)
class Scheme:
    """`stages` lists, for each Runge-Kutta stage, the share of the step's start that it keeps and its time."""

    slopes: Callable[[Sequence[Value]], Slopes]
    ghosts: int
    stages: tuple[tuple[float, float], ...]


_RK3 = ((0.0, 0.0), (3 / 4, 1.0), (1 / 3, 0.5))
SCHEMES = {
    "very_high": Scheme(weno5, 3, _RK3),
    "high": Scheme(eno3, 3, _RK3),
    "medium": Scheme(eno2, 2, ((0.0, 0.0), (0.5, 1.0))),
    "low": Scheme(first_order, 1, ((0.0, 0.0),)),
}
