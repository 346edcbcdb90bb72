"""A way through the traffic by changing level: over some reservations and under others, on the same course."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from utm.model import Reference
from utm.model.geometry import Z
from utm.reservations.conflicts import crossings
from utm.reservations.index import Gap, IndexArrays
from utm.routing.aim import Aim, climb_rate_of, heights_through
from utm.routing.course import Course
from utm.routing.headroom import Slabs

# So many of the delays at which both pads are free are tried.
_MOST_TRIES = 3
_SPARE_M = 0.01


def hops(
    alone: Reference, course: Course, aim: Aim, delays: NDArray, index: IndexArrays, gap: Gap
) -> Iterator[Reference]:
    """A reference with other heights in its cruise, for the first of some delays. Traffic is yet to be checked exactly.

    Each keeps to the band and clears the map, and has the climb and the descent of `alone`.
    """
    tunnel = aim.tunnel(course)
    if tunnel is None:
        return
    rate = climb_rate_of(aim.tracker)
    tunnel = tunnel.through([0, -1], alone.cruise[[0, -1], Z])
    for delay in delays[:_MOST_TRIES].tolist():
        start = alone.start + delay
        legs, owners, bottoms, tops = crossings(index, alone.cruise, start + alone.phases.cruise, gap).T
        traffic = Slabs(legs.astype(int), owners.astype(int), bottoms - _SPARE_M, tops + _SPARE_M)
        heights = heights_through(tunnel.past(traffic, rate), aim.tracker)
        if heights is not None:
            reference = replace(alone, start=start, points=np.copy(alone.points))
            reference.cruise[:, Z] = heights
            yield reference
