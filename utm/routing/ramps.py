"""Changes of height for a vehicle whose rate of climb is limited, and perhaps the change of that rate too."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from utm.model import Tracker


def ramp(start: float, end: float, tracker: Tracker, climb: float = 0.0) -> NDArray:
    """The height at each second of the quickest change from one to another, for a vehicle now climbing at `climb`.

    One that climbs smoothly first levels off. Its change has a level second at either end, so it joins any other.
    """
    return _ramp(start, end, tracker.vehicle.climb_rate_m_s, tracker.max_climb_change_m_s, climb).copy()


@lru_cache(maxsize=1024)
def _ramp(start: float, end: float, rate: float, change: float, climb: float) -> NDArray:
    if change == math.inf:
        return np.linspace(start, end, math.ceil(abs(end - start) / rate) + 1)
    levelling = math.copysign(1, climb) * np.arange(abs(climb) - change, 0, -change)
    rise = end - start - levelling.sum()
    climbs = math.copysign(1, rise) * _trapezium(abs(rise), rate, change)
    heights = start + np.cumsum(np.concatenate([[0], levelling, [0], climbs, [0]]))
    heights[-2:] = end
    return heights


def _trapezium(rise: float, rate: float, change: float) -> NDArray:
    """The rates of climb, in each of the fewest seconds, that gain some height from level to level."""
    seconds = math.ceil(rise / rate)
    while True:
        from_either_end = np.minimum(np.arange(1, seconds + 1), np.arange(seconds, 0, -1))
        climbs = np.minimum(change * from_either_end, rate)
        if climbs.sum() >= rise:
            return climbs * rise / max(climbs.sum(), 1e-12)
        seconds += 1


def smoothed(
    wanted: NDArray, floor: NDArray, ceiling: NDArray, rate: float, change: float, climb: float
) -> NDArray | None:
    """The heights nearest to some `wanted` ones that keep to all limits, by a linear program. None if there are none.

    The rate of climb starts from `climb`, changes by at most `change` a second, and ends within that of zero.
    """
    rows = len(wanted)
    climbs = sparse.diags([-1.0, 1.0], [0, 1], (rows - 1, rows), "csr")
    changes = sparse.diags([-1.0, 1.0], [-1, 0], (rows, rows - 1), "csr") @ climbs
    before = np.zeros(rows)
    before[0] = climb
    most = np.concatenate([np.full(rows - 1, rate), np.full(rows, change)])
    both = sparse.vstack([climbs, changes])
    centres = np.concatenate([np.zeros(rows - 1), before]) - both @ wanted

    # The unknowns are how far each height is above the wanted one, and how far below it.
    least = np.concatenate([floor - wanted, wanted - ceiling]).clip(min=0)
    greatest = np.concatenate([ceiling - wanted, wanted - floor]).clip(min=0)
    limits = optimize.LinearConstraint(sparse.hstack([both, -both]), centres - most, centres + most)
    found = optimize.milp(np.ones(2 * rows), constraints=limits, bounds=optimize.Bounds(least, greatest))
    return (wanted + found.x[:rows] - found.x[rows:]).clip(floor, ceiling) if found.success else None
