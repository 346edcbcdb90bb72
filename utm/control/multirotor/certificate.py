"""Turns a level set of the tracking game into a set that is provably invariant when control acts once a step.

The grid's answer is only approximate, and it assumes continuous control. So its convex hull is trimmed to what
braking can hold, and then checked. The dynamics are linear and the set is a convex polygon, so a push that works at
every vertex proves that one exists at every point.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

from reach import Grid
from reach.runtime.compiled import compiled
from utm.control.multirotor.law import Law, after_step, feedback, overshoots, safest_push

_FINEST_SLIP = 0.02
_ROUNDING = 1e-9
_LONGEST_SETTLING = 30.0


def tabulate_limits(grid: Grid, values: NDArray, level: float, step: float) -> tuple[NDArray, float]:
    """The upper side of the set `values <= level`, trimmed, and the spacing of its slips."""
    errors, slips = grid.axes
    rows, columns = np.nonzero((values[:-1] <= level) != (values[1:] <= level))
    share = (level - values[rows, columns]) / (values[rows + 1, columns] - values[rows, columns])
    error_spacing, _ = grid.spacing
    boundary_errors = errors[rows] + share * error_spacing
    faces = ConvexHull(np.column_stack([boundary_errors, slips[columns]])).equations
    by_error, by_slip, _ = faces.T
    by_error, by_slip, offset = faces[(by_error > 1e-6) & (by_slip >= 0)].T

    per_step = math.ceil(step / _FINEST_SLIP)
    spacing = step / per_step
    half = math.ceil(slips[-1] / spacing)
    table = spacing * np.arange(-half, half + 1)
    limits = np.minimum((-(offset + by_slip * table[:, None]) / by_error).min(axis=1), boundary_errors.max())
    for node in range(per_step, len(table)):
        drift = (table[node] + 1 - step / 2) * step  # while braking, with the wind behind
        limits[node] = min(limits[node], limits[node - per_step] - drift - _ROUNDING)
    return limits, spacing


def vertices(law: Law) -> NDArray:
    """`(error, slip)` along the set's upper side, from corner to corner. The lower side is its mirror image."""
    slips = law.spacing * (np.arange(len(law.limits)) - len(law.limits) // 2)
    widths = law.limits + law.limits[::-1]
    corner = np.interp(0.0, widths[slips <= 0], slips[slips <= 0])
    chosen = np.concatenate([[corner], slips[np.abs(slips) < -corner], [-corner]])
    return np.column_stack([np.interp(chosen, slips, law.limits), chosen])


def is_invariant(law: Law) -> bool:
    """Whether the set is bounded, convex, holds zero error, and can be kept to from every vertex in any wind."""
    limits = law.limits
    if limits[0] + limits[-1] >= 0 or limits[len(limits) // 2] < 0:
        return False
    if np.diff(limits).max() > 1e-12 or np.diff(limits, 2).max() > 1e-12:
        return False
    return all(max(overshoots(law, error, slip, safest_push(law, error, slip))) <= 0 for error, slip in vertices(law))


def extent(law: Law) -> tuple[float, float]:
    """The largest error and slip, also between control steps."""
    error, slip = np.abs(vertices(law)).max(axis=0)
    return float(error + law.step**2 / 8), float(slip)


def settling_time(law: Law, tolerance: float) -> float:
    """When, in still air, the error last exceeds `tolerance`, from states spread over the set."""
    side = vertices(law)
    side = side[np.linspace(0, len(side) - 1, 101).astype(int)]
    return _settling_time(law, np.concatenate([scale * side for scale in np.linspace(0.1, 1, 10)]), tolerance)


@compiled
def _settling_time(law: Law, states: NDArray, tolerance: float) -> float:
    latest = 0
    for k in range(len(states)):
        error, slip = states[k]
        for step in range(int(_LONGEST_SETTLING / law.step)):
            if abs(error) > tolerance:
                latest = max(latest, step + 1)
            elif abs(error) + abs(slip) < tolerance / 10:
                break
            error, slip = after_step(law, error, slip, feedback(law, error, slip))
    return latest * law.step
