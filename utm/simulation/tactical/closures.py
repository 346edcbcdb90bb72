"""Closures for vehicles that are behind their plans, whose reservations no longer keep them out."""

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
    """When a motion that starts `now`, with a point for each second, first comes within `radius` of a known closure."""
    times = now + np.arange(len(points) - 1)
    low = np.minimum(points[:-1, Z], points[1:, Z])
    high = np.maximum(points[:-1, Z], points[1:, Z])
    meetings = []
    for closure in closures:
        if closure.known > now or closure.closes < now or closure.opens > now + len(points):
            continue
        in_force = (times + 1 >= closure.opens) & (times <= closure.closes)
        rows = np.flatnonzero(in_force & (high >= closure.lower) & (low <= closure.upper))
        # The nudge gives a hover some length, without which it would be no valid line.
        legs = shapely.linestrings(np.stack([points[rows, XY], points[rows + 1, XY] + 1e-9], axis=1))
        inside = rows[shapely.dwithin(closure.shape, legs, radius)]
        if len(inside):
            meetings.append(Meeting(closure, int(times[inside.min()])))
    return min(meetings, key=lambda meeting: meeting.t, default=None)
