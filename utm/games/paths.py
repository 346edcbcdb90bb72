"""Path defence: a defender at least as fast as its attacker holds a path that cuts the attacker off from the target.

The path, of length L, joins two anchors on the arena's edge. An attacker at distances `a` and `b` from them cannot
reach the path before arc length `a` allows, nor `b` from the other end. So a defender whose arc length `s` keeps
`s - capture <= a` and `L - s - capture <= b` meets it wherever it crosses. That holds on arrival at the entry point
`s = (L + a - b) / 2`, if the defender gets there before the attacker has flown `(a + b - L) / 2 + capture`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import NDArray

import reach
from utm.games.arena import Arena
from utm.model import Player
from utm.model.geometry import X, Y

# Taken off the capture radius for the error of fast marching, in cells.
_ERROR_CELLS = 1.5


@dataclass(frozen=True, eq=False)
class Path:
    """A `line` to defend. `outside` is what it cuts off from the target, and `fields` are an attacker's distances to
    its ends.
    """

    line: shapely.LineString = field(repr=False)
    outside: shapely.Geometry = field(repr=False)
    fields: tuple[reach.CostField | None, ...] = field(repr=False)


class PathDefense:
    """An inner approximation of the defender's wins, from the paths that just touch the target.

    Paths are sought from so many `anchors`, evenly spaced round the arena's edge.
    """

    def __init__(self, arena: Arena, anchors: int = 40) -> None:
        self.arena = arena
        self._capture = arena.capture - _ERROR_CELLS * arena.cell
        self.paths: list[Path] = []
        for region in shapely.get_parts(arena.free):
            if region.intersects(arena.target):
                self.paths += self._touching_paths(region, anchors)

    def _touching_paths(self, region: shapely.Polygon, count: int) -> list[Path]:
        # Anchors stand a little inside the edge, where the grid is open.
        rim = max(shapely.get_parts(region.buffer(-self.arena.cell)), key=lambda part: part.area).exterior
        if rim.is_empty:
            return []
        lines = (line for start in np.arange(count) / count for line in self._touching_lines(rim, start, count))
        return [path for line in lines if (path := self._path(line, region))]

    def _touching_lines(self, rim: shapely.LinearRing, start: float, count: int) -> Iterator[shapely.LineString]:
        """The shortest ways from one anchor to the rim that just miss the target. Anchors are shares of the rim."""
        arena = self.arena
        origin = arena.distances(_along(rim, start), "defenders")

        def line_to(share: float) -> shapely.LineString | None:
            end = _along(rim, share % 1)
            if origin is None or np.isinf(arena.lookup(origin, end)):
                return None
            return shapely.LineString(origin.path(end))

        shares = start + np.arange(1, count) / count
        misses = [_misses(line_to(share), arena) for share in shares]
        for k in np.flatnonzero(np.diff(misses)):
            good, bad = shares[[k, k + 1] if misses[k] else [k + 1, k]]
            for _ in range(5):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if _misses(line_to(middle), arena) else (good, middle)
            yield line_to(good)

    def _path(self, line: shapely.LineString, region: shapely.Polygon) -> Path | None:
        arena = self.arena
        points = shapely.get_coordinates(line)
        first, last = (shapely.shortest_line(region.exterior, shapely.Point(end)).coords[0] for end in points[[0, -1]])
        line = shapely.LineString([first, *points, last]).simplify(arena.cell / 20)
        sides = shapely.get_parts(region - line.buffer(arena.cell / 100, cap_style="square"))
        outside = shapely.union_all(sides[~shapely.intersects(sides, arena.target)])
        from_first, from_last = (arena.distances(np.array(end), "attackers") for end in (first, last))
        fields = from_first, from_last
        # With a short cut between the anchors, an attacker could make the two conditions contradict each other.
        short_cut = line.length - arena.lookup(from_first, np.array(last))
        if outside.is_empty or None in fields or not abs(short_cut) <= 2 * self._capture:
            return None
        shapely.prepare(outside)
        return Path(line, outside, fields)

    def _entries(self, path: Path, attackers: NDArray) -> tuple[NDArray, NDArray]:
        """The arc length of the entry point, and how far the attacker may fly before the defender must be there."""
        a, b = (self.arena.lookup(each, attackers).clip(max=1e30) for each in path.fields)
        length = path.line.length
        cut_off = shapely.contains_xy(path.outside, attackers[..., X], attackers[..., Y]) & (a + b < 1e30)
        return ((length + a - b) / 2).clip(0, length), np.where(cut_off, (a + b - length) / 2 + self._capture, -np.inf)

    def _leads(self, ratio: float, attackers: NDArray, defender: NDArray) -> NDArray:
        """For each path, how much further than the defender's run the attacker may fly."""
        distances = self.arena.distances(defender, "defenders")
        leads = np.empty((len(self.paths), *attackers.shape[:-1]))
        for k, path in enumerate(self.paths):
            arcs, allowance = self._entries(path, attackers)
            leads[k] = allowance - self.arena.lookup(distances, _along(path.line, arcs / path.line.length)) / ratio
        return leads

    def lead(self, attacker: Player, defender: Player, attackers: NDArray, defenders: NDArray) -> NDArray:
        """Positive at the positions from which the defender is sure to win. One side must be at a single position."""
        ratio = defender.speed / attacker.speed
        best = np.full(np.broadcast_shapes(attackers.shape, defenders.shape)[:-1], -np.inf)
        if ratio < 1:
            return best
        if defenders.ndim == 1:
            return self._leads(ratio, attackers, defenders).max(axis=0, initial=-np.inf)
        for path in self.paths:
            arc, allowance = self._entries(path, attackers)
            if allowance > 0:
                distances = self.arena.distances(_along(path.line, arc / path.line.length), "defenders")
                best = np.maximum(best, allowance - self.arena.lookup(distances, defenders) / ratio)
        return best

    def holds_for(self, attacker: Player, defender: Player) -> float:
        """The seconds for which a win lasts: a path is held for ever."""
        return np.inf

    def guard(self, attacker: Player, defender: Player, seconds: float) -> "_Guard":
        """The defender's strategy on its best path: from both positions to its next, a step of `seconds` later."""
        place = np.array(attacker.position)
        leads = self._leads(defender.speed / attacker.speed, place, np.array(defender.position))
        path = self.paths[int(leads.argmax())]

        def entry_for(position: NDArray) -> float:
            arc, _ = self._entries(path, position)
            return float(arc)

        return _Guard(self.arena, path.line, entry_for, entry_for(place), defender.speed * seconds)

    def attack(self, attacker: Player, rivals: list[Player], ends: NDArray) -> NDArray:
        """How bad each of some next positions is for an attacker. Paths give it no strategy but to keep away."""
        gaps = np.min([np.hypot(*(ends - each.position).T) for each in rivals], axis=0)
        return (2 * self.arena.capture - gaps).clip(0)


class _Guard:
    """A defender that runs to the entry point of a line, and from then on along it.

    `entry_for` gives the arc length of the entry point for an attacker's position, and `arc` is the present one.
    """

    def __init__(
        self, arena: Arena, line: shapely.LineString, entry_for: Callable[[NDArray], float], arc: float, stride: float
    ) -> None:
        self._arena = arena
        self._line = line
        self._entry_for = entry_for
        self._arc = arc
        self._stride = stride
        self._approach: shapely.LineString | None = None
        self._run = 0.0

    def __call__(self, attacker: NDArray, defender: NDArray) -> NDArray:
        line = self._line
        if self._approach is None:
            distances = self._arena.distances(defender, "defenders")
            assert distances is not None  # the lead that matched this pair was finite
            self._approach = shapely.LineString(distances.path(_along(line, self._arc / line.length)))
        left_for_line = min(self._run + self._stride - self._approach.length, self._stride)
        self._run += self._stride
        if left_for_line <= 0:
            return _along(self._approach, self._run / self._approach.length)
        wanted = self._entry_for(attacker)
        self._arc += min(max(wanted - self._arc, -left_for_line), left_for_line)
        return _along(line, self._arc / line.length)


def _along(line: shapely.Geometry, shares: NDArray | float) -> NDArray:
    """The points at some shares of a line's length."""
    points = shapely.line_interpolate_point(line, shares, normalized=True)
    return shapely.get_coordinates(points).reshape(*np.shape(shares), 2)


def _misses(line: shapely.LineString | None, arena: Arena) -> bool:
    return line is not None and not line.dwithin(arena.target, arena.cell / 4)
