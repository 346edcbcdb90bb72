"""How long a reference spends in zones that are closed for a time."""

from collections.abc import Sequence

import numpy as np
import shapely

from utm.model import Closure, Reference
from utm.model.geometry import XY, Z


def seconds_exposed(reference: Reference, closures: Sequence[Closure], radius: float, now: float) -> int:
    """For how many seconds from `now` a vehicle within `radius` of the reference might be inside a closure in force."""
    points = reference.points
    seconds = reference.start + np.arange(reference.duration)
    low = np.minimum(points[:-1, Z], points[1:, Z])
    high = np.maximum(points[:-1, Z], points[1:, Z])
    total = 0
    for closure in closures:
        in_force = (seconds + 1 >= max(closure.opens, now + 1)) & (seconds <= closure.closes)
        at_its_height = (high >= closure.lower) & (low <= closure.upper)
        rows = np.flatnonzero(in_force & at_its_height)
        if len(rows) and closure.shape.dwithin(shapely.linestrings(points[rows[0] : rows[-1] + 2, XY]), radius):
            # The nudge gives a hover some length, without which it would be no valid line.
            legs = shapely.linestrings(np.stack([points[rows, XY], points[rows + 1, XY] + 1e-9], axis=1))
            total += int(shapely.dwithin(closure.shape, legs, radius).sum())
    return total
