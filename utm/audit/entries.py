"""Where tracks enter, or come too near to, buildings and zones."""

from collections.abc import Iterator

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Prisms, Tracks

# Rows of a track are screened against the map this many at a time, and in batches of this many runs.
_RUN, _BATCH = 16, 20_000


def intrusions(
    tracks: Tracks, prisms: Prisms, headroom: float = 0.0, distance: float = 0.0, counted: NDArray | None = None
) -> list[tuple[int, int, int]]:
    """`(flight, prism, row)` for the first row from which each flight gets within `distance` of each prism.

    Prisms are taken as `headroom` taller. `counted` picks the rows to test, by default all.
    """
    if not len(prisms.shapes) or not len(tracks.times):
        return []
    upper = prisms.upper + headroom
    leads = np.ones(len(tracks.times), bool) if counted is None else counted.copy()
    leads[tracks.offsets[1:] - 1] = False
    heights = tracks.points[:, 2]
    leads[:-1] &= np.minimum(heights[:-1], heights[1:]) <= upper.max()
    shapely.prepare(prisms.shapes)
    first: dict[tuple[int, int], int] = {}
    for rows, which in _candidates(tracks, prisms, upper, distance, np.flatnonzero(leads)):
        pieces, present = _between_heights(
            tracks.points[rows], tracks.points[rows + 1], prisms.lower[which], upper[which]
        )
        rows, which = rows[present], which[present]
        shapes = prisms.shapes[which]
        hit = shapely.dwithin(shapes, pieces, distance) if distance else shapely.intersects(shapes, pieces)
        rows, which = rows[hit], which[hit]
        for flight, prism, row in zip(tracks.flight_of(rows).tolist(), which.tolist(), rows.tolist(), strict=True):
            first[flight, prism] = min(row, first.get((flight, prism), row))
    return [(flight, prism, row) for (flight, prism), row in sorted(first.items())]


def _candidates(
    tracks: Tracks, prisms: Prisms, upper: NDArray, distance: float, rows: NDArray
) -> Iterator[tuple[NDArray, NDArray]]:
    """Rows and prisms that are near enough to need the exact test."""
    # A run never spans a gap, such as that between two flights.
    starts = np.flatnonzero((np.diff(rows, prepend=-2) > 1) | (rows % _RUN == 0))
    firsts, lengths = rows[starts], np.diff(starts, append=len(rows))
    # Most runs are above most roofs, and need asking only about the rest.
    most_roofs = np.quantile(upper, 0.9, method="lower")
    tall = np.flatnonzero(upper > most_roofs)
    tall_tree = shapely.STRtree(prisms.shapes[tall])
    for batch in range(0, len(firsts), _BATCH):
        first, length = firsts[batch : batch + _BATCH], lengths[batch : batch + _BATCH]
        points = tracks.points.take(first + np.minimum(np.arange(_RUN + 1)[:, None], length), axis=0)
        low, high = points.min(axis=0), points.max(axis=0)
        boxes = shapely.box(*(low[:, :2] - distance - 0.01).T, *(high[:, :2] + distance + 0.01).T)
        aloft = low[:, 2] > most_roofs
        (below, any_one), (above, tall_one) = prisms.tree.query(boxes[~aloft]), tall_tree.query(boxes[aloft])
        run = np.concatenate([np.flatnonzero(~aloft)[below], np.flatnonzero(aloft)[above]])
        which = np.concatenate([any_one, tall[tall_one]])
        level = (low[run, 2] <= upper[which]) & (high[run, 2] >= prisms.lower[which])
        run, which = run[level], which[level]
        touching = shapely.intersects(prisms.shapes[which], boxes[run])
        run, which = run[touching], which[touching]
        pair, step = np.nonzero(np.arange(_RUN) < length[run, None])
        yield first[run[pair]] + step, which[pair]


def _between_heights(start: NDArray, end: NDArray, lower: NDArray, upper: NDArray) -> tuple[NDArray, NDArray]:
    """The ground tracks of the parts of some motions that lie between two heights, and which motions have one."""
    present = (np.minimum(start[:, 2], end[:, 2]) <= upper) & (np.maximum(start[:, 2], end[:, 2]) >= lower)
    start, change = start[present], (end - start)[present]
    shares = np.tile([0.0, 1.0], (len(start), 1))
    climbs = change[:, 2] != 0
    limits = np.column_stack([lower, upper])[present]
    shares[climbs] = np.clip((limits[climbs] - start[climbs, 2:]) / change[climbs, 2:], 0, 1)
    ends = start[:, None, :2] + shares[..., None] * change[:, None, :2]
    still = (ends[:, 0] == ends[:, 1]).all(axis=1)  # a line of no length is not a valid shape
    return np.where(still, shapely.points(ends[:, 0]), shapely.linestrings(ends)), present
