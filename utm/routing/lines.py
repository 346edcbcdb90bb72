"""Polylines as arrays of points."""

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model.geometry import X, Y


def leg_lengths(points: NDArray) -> NDArray:
    """The length over the ground of each leg."""
    return np.hypot(points[1:, X] - points[:-1, X], points[1:, Y] - points[:-1, Y])


def stations(points: NDArray) -> NDArray:
    """The distance along the line to each point."""
    return np.concatenate([[0.0], np.cumsum(leg_lengths(points))])


def without_repeats(points: NDArray) -> NDArray:
    """Drops points that all but coincide with the next, keeping both ends."""
    keep = np.append(leg_lengths(points) > 1e-3, True)
    kept = points[keep]
    kept[0] = points[0]
    return kept if len(kept) > 1 else points[[0, -1]]


def simplified(points: NDArray, tolerance: float) -> NDArray:
    """The line with as few of its points as keep it within `tolerance`."""
    return shapely.get_coordinates(shapely.simplify(shapely.linestrings(points), tolerance, preserve_topology=False))


def densified(points: NDArray, longest: float) -> NDArray:
    """The line with points added, so that no leg is longer than `longest`."""
    return shapely.get_coordinates(shapely.segmentize(shapely.linestrings(points), longest))


def left_of(directions: NDArray) -> NDArray:
    """Each direction turned a quarter to the left."""
    return np.stack([-directions[..., Y], directions[..., X]], axis=-1)


def runs(flags: NDArray) -> NDArray:
    """A row `(first, end)` for each unbroken stretch of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
