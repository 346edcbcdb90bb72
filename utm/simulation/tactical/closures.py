"""Closures for vehicles that are behind their plans, whose reservations no longer keep them out."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Closure
from utm.model.geometry import XY, Z


class Meeting(NamedTuple):
    """A closure that a motion would enter, and the second at which it would."""

    closure: Closure
    t: int


def first_closure_met(closures: Sequence[Closure], points: NDArray, radius: float, now: int) -> Meeting | None:
    """Where a motion that starts `now`, with a point for each second, comes within `radius` of a known closure."""
    times = now + np.arange(len(points))
    first = None
    for closure in closures:
        if closure.known > now or closure.closes < now or closure.opens > now + len(points):
            continue
        # A second's travel is added all round, as only whole seconds are looked at.
        steps = np.abs(np.diff(points, axis=0)).max(axis=0, initial=0)
        in_force = (times + 1 >= closure.opens) & (times - 1 <= closure.closes)
        at_its_height = (points[:, Z] + steps[Z] >= closure.lower) & (points[:, Z] - steps[Z] <= closure.upper)
        rows = np.flatnonzero(in_force & at_its_height)
        near = shapely.dwithin(closure.shape, shapely.points(points[rows, XY]), radius + math.hypot(*steps[XY]) / 2)
        if near.any() and (first is None or times[rows[near.argmax()]] < first.t):
            first = Meeting(closure, int(times[rows[near.argmax()]]))
    return first
