"""The optimisation inside the Hopf formula: the greatest, over |p| <= 1, of `p . y - h(p) + k(p)`.

`h` and `k` are support functions: sums of `|G p|`. The algebra is in plain loops, which compile several times sooner.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.runtime.compiled import compiled, uncounted

# Rows of the scratch space.
_SLOPE, _TRIAL, _SPARE, _PUSHED, _P = range(5)


class Support(NamedTuple):
    """A support function: the `rows` of every `G`, and where each `G` starts among them."""

    rows: NDArray
    starts: NDArray


@uncounted
def _dot(a: NDArray, b: NDArray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@uncounted
def _combine(out: NDArray, a: NDArray, weight: float, b: NDArray) -> None:
    """Writes `a + weight * b` into `out`."""
    for i in range(len(out)):
        out[i] = a[i] + weight * b[i]


@uncounted
def _support(p: NDArray, support: Support, blur: float, slope: NDArray, curvature: NDArray) -> float:
    """The support function at `p`, with each `|G p|` rounded off by `blur`.

    Adds its gradient to `slope`, and its Hessian to the lower half of any `curvature`.
    """
    rows, starts = support
    total = 0.0
    for ball in range(len(starts) - 1):
        first = starts[ball]
        end = starts[ball + 1]
        square = blur * blur + 1e-300
        for row in range(first, end):
            square += _dot(rows[row], p) ** 2
        norm = math.sqrt(square)
        total += norm
        for row in range(first, end):
            along = _dot(rows[row], p) / norm
            _combine(slope, slope, along, rows[row])
            for other in range(first, end if len(curvature) else first):
                weight = ((row == other) - along * _dot(rows[other], p) / norm) / norm
                for i in range(len(p)):
                    for j in range(i + 1):
                        curvature[i, j] += weight * rows[row, i] * rows[other, j]
    return total


@uncounted
def _solve(matrix: NDArray, vector: NDArray) -> float:
    """Solves a linear system in place, by Cholesky, for a matrix that is at least the identity.

    Returns the old vector dot the new.
    """
    size = len(vector)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j] - _dot(matrix[i, :j], matrix[j, :j])
            matrix[i, j] = rest / matrix[j, j] if j < i else math.sqrt(max(rest, 1.0))
        vector[i] = (vector[i] - _dot(matrix[i, :i], vector[:i])) / matrix[i, i]
    decrement = _dot(vector, vector)
    for i in range(size - 1, -1, -1):
        vector[i] /= matrix[i, i]
        _combine(vector[:i], vector[:i], -vector[i], matrix[i, :i])
    return decrement


@uncounted
def _residual(y: NDArray, support: Support, p: NDArray, scratch: NDArray, curvature: NDArray) -> None:
    """Writes into `p` the way from the convex set to `y`.

    That minimises `|p|^2 / 2 - p . y + h(p)`, and is found by Newton's method on ever sharper corners.
    """
    slope = scratch[_SLOPE]
    trial = scratch[_TRIAL]
    none = curvature[:0]
    largest = 1e-24 * _dot(y, y)
    _combine(p, y, 0.0, y)
    for row in range(len(support.rows)):
        largest = max(largest, _dot(support.rows[row], support.rows[row]))
    blur = math.sqrt(largest * _dot(y, y))
    for _ in range(8):
        blur /= 10
        for _ in range(12):
            _combine(slope, p, -1.0, y)
            for i in range(len(p)):
                for j in range(i + 1):
                    curvature[i, j] = i == j
            cost = _dot(p, p) / 2 - _dot(p, y) + _support(p, support, blur, slope, curvature)
            decrement = _solve(curvature, slope)
            length = 1.0
            if decrement <= 0.05 * blur:
                break
            while length > 1e-6:
                _combine(trial, p, -length, slope)
                rest = _support(trial, support, blur, scratch[_SPARE], none)
                if _dot(trial, trial) / 2 - _dot(trial, y) + rest < cost - 0.2 * length * decrement:
                    _combine(p, trial, 0.0, trial)
                    break
                length /= 2


@compiled
def maximise(points: NDArray, towards: Support, away: Support) -> tuple[NDArray, NDArray]:
    """The greatest value for each row `y` of `points`, and the `p` that gives it. `towards` is `h`, and `away` is `k`.

    Each value is attained, so an unfinished search leaves it too low.
    """
    size = points.shape[1]
    opposed = len(away.rows) > 0
    values = np.zeros(len(points))
    normals = np.zeros(points.shape)
    scratch, curvature = np.zeros((5, size)), np.zeros((size, size))
    p = scratch[_P]
    pushed = scratch[_PUSHED]
    spare = scratch[_SPARE]
    none = curvature[:0]
    for k in range(len(points)):
        y = points[k]
        scale = math.sqrt(_dot(y, y))
        # The convex part `k` is replaced by its tangent, again and again, from several first directions.
        for start in range(2 * size + 1 if opposed else 1):
            for i in range(size):
                # First `y` itself, then each axis in either direction.
                p[i] = (i == (start - 1) // 2) * (1 - 2 * (start % 2)) if start else y[i]
            before = -np.inf
            for _ in range(20 if opposed else 1):
                _combine(pushed, y, 0.0, y)
                _support(p, away, 0.0, pushed, none)
                _residual(pushed, towards, p, scratch, curvature)
                length = math.sqrt(_dot(p, p)) + 1e-300
                for i in range(size):
                    p[i] /= length
                value = _dot(p, y) - _support(p, towards, 0.0, spare, none) + _support(p, away, 0.0, spare, none)
                if value > values[k] + 1e-12 * scale:
                    values[k] = value
                    _combine(normals[k], p, 0.0, p)
                if value < before + 1e-6 * scale or value <= 0:
                    break
                before = value
    return values, normals
