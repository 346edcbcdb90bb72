"""What stands in the way at one altitude, and the tests of a route against it."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.model.geometry import XY, Point, X, Y
from utm.routing.outline import Outline, legs_meeting, points_inside
from utm.routing.rasters import TouchedCells

# Routes are drawn this much further out than the exact check demands, which leaves room to round their corners.
_SLACK_M = 0.6
_ARC_SEGMENTS = 6
_PIECE = 24


def grow(shapes: NDArray, distances: NDArray) -> shapely.Geometry:
    """The union of the shapes, each grown by at least its distance: the polygon lies outside the true arcs."""
    # GEOS rounds the number of chords in an arc, so one can span up to 1.5 times the nominal angle.
    outside = 1 / math.cos(1.5 * math.pi / 4 / _ARC_SEGMENTS)
    region = shapely.union_all(shapely.buffer(shapes, distances * outside + _SLACK_M, quad_segs=_ARC_SEGMENTS))
    shapely.prepare(region)
    return region


@compiled
def _in_pieces(points: NDArray) -> tuple[NDArray, NDArray]:
    """Short polylines, whose boxes meet few shapes, and each box's two corners. The last repeats the last point."""
    count = max(math.ceil((len(points) - 1) / _PIECE), 1)
    pieces = np.empty((count, _PIECE + 1, 2))
    corners = np.empty((count, 2, 2))
    for piece in range(count):
        for axis in X, Y:
            for k in range(_PIECE + 1):
                pieces[piece, k, axis] = points[min(piece * _PIECE + k, len(points) - 1), axis]
            corners[piece, 0, axis] = pieces[piece, :, axis].min()
            corners[piece, -1, axis] = pieces[piece, :, axis].max()
    return pieces, corners


@dataclass(frozen=True, eq=False)
class Level:
    """What stands in the way at some altitudes. A reference must stay more than `distances` from `shapes`.

    The buildings come first. Then come any ground that cannot be flown over and the zones, whose numbers are `zones`:
    negative for the ground, and otherwise a zone's place in the airspace. `area` is what was mapped.
    A level with closures has the one without them as its `base`, and reuses all that has been drawn of that.
    """

    shapes: NDArray
    distances: NDArray
    names: NDArray
    zones: tuple[int, ...]
    area: shapely.Polygon
    base: "Level | None" = field(default=None, repr=False)
    _held: dict[Point, bool] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def blocked(self) -> shapely.Geometry:
        """The region that routes are drawn round: every shape, grown by a little more than its distance."""
        if self.base is None:
            return self._added
        region = self.base.blocked | self._added
        shapely.prepare(region)
        return region

    def meets(self, shapes: Any) -> Any:
        """Whether a shape touches `blocked`, or which of an array of them do."""
        touches = shapely.intersects(self._added, shapes)
        return touches | self.base.meets(shapes) if self.base else touches

    @cached_property
    def cells(self) -> TouchedCells:
        """`blocked` as rasters."""
        return TouchedCells(self._added, self.base.cells if self.base else None)

    def misses(self, points: NDArray) -> bool:
        """Whether a polyline keeps out of `blocked`. Quick, and stricter than `clears`."""
        return not np.count_nonzero(self.blocked_legs(points))

    def blocked_legs(self, points: NDArray) -> NDArray:
        """Which legs of a polyline do not."""
        found = legs_meeting(self._outline, np.ascontiguousarray(points, float))
        return found | self.base.blocked_legs(points) if self.base else found

    def holds(self, point: Point) -> bool:
        """Whether a pad lies in `blocked`."""
        if point not in self._held:
            self._held[point] = bool(self.covers(*point))
        return self._held[point]

    def clears(self, points: NDArray) -> bool:
        """The exact check of a polyline against the map's own shapes. Beyond the area nothing is known."""
        pieces, diagonals = _in_pieces(np.ascontiguousarray(points[:, XY]))
        south_west, north_east = self.corners
        if not ((south_west <= diagonals) & (diagonals <= north_east)).all():
            return False
        piece, near = self._reaches.query(shapely.linestrings(diagonals))
        if not len(near):
            return True
        return not shapely.dwithin(self.shapes[near], shapely.linestrings(pieces[piece]), self.distances[near]).any()

    def blocks(self, x: NDArray, y: NDArray) -> NDArray:
        """Which points lie in `blocked`."""
        return self.blocks_rows(np.stack([np.ravel(x), np.ravel(y)], axis=1)).reshape(np.shape(x))

    def blocks_rows(self, points: NDArray) -> NDArray:
        """The same for rows `(x, y, ...)`."""
        found = points_inside(self._outline, np.ascontiguousarray(points, float))
        return found | self.base.blocks_rows(points) if self.base else found

    def covers(self, x: Any, y: Any) -> Any:
        """The same, where a point on the very edge counts as in it."""
        inside = shapely.intersects_xy(self._added, x, y)
        return inside | self.base.covers(x, y) if self.base else inside

    def in_the_way(self, points: NDArray) -> frozenset[int]:
        """The obstacles that a polyline comes too near, as identities that are the same at every level."""
        if self.misses(points):
            return frozenset()
        line = shapely.linestrings(points)
        near = self._reaches.query(line, "intersects")
        return frozenset(map(id, self.shapes[near[shapely.dwithin(self.shapes[near], line, self.distances[near])]]))

    def nearest(self, point: Point) -> tuple[str, float, float]:
        """The obstacle that presses hardest on a point: its name, its distance and the distance it demands."""
        gaps = shapely.distance(self.shapes, shapely.Point(point))
        worst = int(np.argmin(gaps - self.distances))
        return self.names[worst], float(gaps[worst]), float(self.distances[worst])

    def nearest_open(self, point: NDArray) -> NDArray:
        """The nearest point that is just outside `blocked`, from one inside it."""
        _, on_rim = shapely.get_coordinates(shapely.shortest_line(shapely.Point(point), self.blocked.boundary))
        outward = on_rim - point
        return on_rim + _SLACK_M * outward / max(math.hypot(*outward), 1e-9)

    def connects(self, a: Point, b: Point) -> bool:
        """Whether two free points lie in the same part of the free space."""
        return bool((shapely.contains_xy(self._regions, *a) & shapely.contains_xy(self._regions, *b)).any())

    @cached_property
    def corners(self) -> NDArray:
        """The south-west and the north-east corner of the area."""
        return np.reshape(self.area.bounds, (2, 2))

    @cached_property
    def _added(self) -> shapely.Geometry:
        """The part of `blocked` that its base lacks."""
        own = slice(len(self.base.shapes) if self.base else 0, None)
        return grow(self.shapes[own], self.distances[own])

    @cached_property
    def _reaches(self) -> shapely.STRtree:
        """Each shape's box, grown by more than its distance."""
        shapely.prepare(self.shapes)
        boxes = shapely.bounds(self.shapes) + np.outer(self.distances + _SLACK_M, [-1, -1, 1, 1])
        return shapely.STRtree(shapely.box(*boxes.T))

    @cached_property
    def _outline(self) -> Outline:
        return Outline.of(self._added)

    @cached_property
    def _regions(self) -> NDArray:
        free = self.base._regions if self.base else self.area
        regions = shapely.get_parts(shapely.difference(free, self._added))
        shapely.prepare(regions)
        return regions
