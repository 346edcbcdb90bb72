"""Where tracks enter, or come too near to, buildings and zones."""

from collections.abc import Iterator

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.audit.skyline import Skyline, runs_below
from utm.model import Prisms, Terrain, Tracks
from utm.model.geometry import XY, Z

# Rows of a track are screened against the map this many at a time, and in batches of this many runs.
_RUN, _BATCH = 16, 20_000
_SPARE_M = 0.01


def intrusions(
    tracks: Tracks,
    prisms: Prisms,
    terrain: Terrain | None = None,
    *,
    headroom: float = 0.0,
    distance: float = 0.0,
    counted: NDArray | None = None,
) -> list[tuple[int, int, int]]:
    """`(flight, prism, row)` for the first row from which each flight gets within `distance` of each prism.

    Prisms are taken as `headroom` taller. `counted` picks the rows to test, by default all. A limit that counts
    from the ground is taken as straight from one row to the next, and as met where the ground is unknown.
    """
    if not len(prisms.shapes) or not len(tracks.times):
        return []
    everywhere = (np.nanmin(terrain.elevations), np.nanmax(terrain.elevations)) if terrain else (0.0, 0.0)
    lower = prisms.bottoms(min(everywhere))
    upper = prisms.tops(max(everywhere)) + headroom
    tested = np.ones(len(tracks.times), bool) if counted is None else counted.copy()
    tested[tracks.offsets[1:] - 1] = False  # no motion starts at a flight's last row
    heights = tracks.points[:, Z]
    tested[:-1] &= np.minimum(heights[:-1], heights[1:]) <= upper.max()
    shapely.prepare(prisms.shapes)
    first: dict[tuple[int, int], int] = {}
    for rows, which in _candidates(tracks, prisms, (lower, upper), distance, np.flatnonzero(tested)):
        ends = tracks.points[rows], tracks.points[rows + 1]
        grounds = np.array([terrain.elevation_at(each) if terrain else np.zeros(len(rows)) for each in ends])
        heights = np.array([each[:, Z] for each in ends])
        over_floor = heights - prisms.bottoms(np.where(np.isnan(grounds), -np.inf, grounds), which)
        under_top = prisms.tops(np.where(np.isnan(grounds), np.inf, grounds), which) + headroom - heights
        pieces, present = _between_heights(*ends, over_floor, under_top)
        rows, which = rows[present], which[present]
        shapes = prisms.shapes[which]
        hit = shapely.dwithin(shapes, pieces, distance) if distance else shapely.intersects(shapes, pieces)
        rows, which = rows[hit], which[hit]
        for flight, prism, row in zip(tracks.flight_of(rows).tolist(), which.tolist(), rows.tolist(), strict=True):
            first[flight, prism] = min(row, first.get((flight, prism), row))
    return [(flight, prism, row) for (flight, prism), row in sorted(first.items())]


def _candidates(
    tracks: Tracks, prisms: Prisms, spans: tuple[NDArray, NDArray], distance: float, rows: NDArray
) -> Iterator[tuple[NDArray, NDArray]]:
    """Batches of rows, each with a prism that it is near enough to for the exact test.

    `spans` are the lowest and the highest true height that each prism has anywhere.
    """
    lower, upper = spans
    # A run never spans a gap, such as that between two flights.
    starts = np.flatnonzero((np.diff(rows, prepend=-2) > 1) | (rows % _RUN == 0))
    firsts = rows[starts]
    lengths = np.diff(starts, append=len(rows))
    beside = distance + _SPARE_M
    dips, lows, highs = runs_below(Skyline.of(prisms.shapes, upper, beside), tracks.points, firsts, lengths)
    dipping = np.flatnonzero(dips)

    for batch in range(0, len(dipping), _BATCH):
        first, length, low, high = (each[dipping[batch : batch + _BATCH]] for each in (firsts, lengths, lows, highs))
        boxes = shapely.box(*(low[:, XY] - beside).T, *(high[:, XY] + beside).T)
        run, prism = prisms.tree.query(boxes)
        level = (low[run, Z] <= upper[prism]) & (high[run, Z] >= lower[prism])
        run, prism = run[level], prism[level]
        touching = shapely.intersects(prisms.shapes[prism], boxes[run])
        run, prism = run[touching], prism[touching]
        pair, step = np.nonzero(np.arange(_RUN) < length[run, None])
        yield first[run[pair]] + step, prism[pair]


def _between_heights(start: NDArray, end: NDArray, *margins: NDArray) -> tuple[NDArray, NDArray]:
    """The ground tracks of the parts of some motions in which no margin is negative, and which motions have one.

    A margin has a row for the starts and one for the ends, and is linear between them.
    """
    begins, ends = np.zeros(len(start)), np.ones(len(start))
    for margin in margins:
        before, after = margin.clip(-1e9, 1e9)
        crossing = before / np.where(before == after, 1, before - after)
        begins = np.maximum(begins, np.where(before >= 0, 0, np.where(after >= 0, crossing, np.inf)))
        ends = np.minimum(ends, np.where(after >= 0, 1, crossing))
    present = begins <= ends
    shares = np.column_stack([begins, ends])[present]
    places = start[present, None, XY] + shares[..., None] * (end - start)[present, None, XY]
    first, last = places.swapaxes(0, 1)
    still = (first == last).all(axis=1)  # a line of no length is not a valid shape
    return np.where(still, shapely.points(first), shapely.linestrings(places)), present
