"""Closures for vehicles that are behind their plans, whose reservations no longer keep them out."""

from collections.abc import Sequence
from typing import NamedTuple

from numpy.typing import NDArray

from utm.model import Closure
from utm.routing.closures import seconds_in_closure


class Meeting(NamedTuple):
    """A closure that a motion would enter, and the second at which it would."""

    closure: Closure
    t: int


def first_closure_met(closures: Sequence[Closure], points: NDArray, radius: float, now: int) -> Meeting | None:
    """When a motion that starts `now`, with a point for each second, first comes within `radius` of a known closure."""
    meetings = []
    for closure in closures:
        if closure.known > now:
            continue
        seconds = seconds_in_closure(now, points, closure, radius)
        if len(seconds):
            meetings.append(Meeting(closure, int(seconds.min())))
    return min(meetings, key=lambda meeting: meeting.t, default=None)
