"""Path defence: a defender at least as fast as its attacker holds a path that cuts the attacker off from the target.

The path, of length L, joins two anchors on the arena's edge. An attacker at distances `a` and `b` from them cannot
reach the path before arc length `a` allows, nor `b` from the other end. So a defender whose arc length `s` keeps
`s - capture <= a` and `L - s - capture <= b` meets it wherever it crosses. That holds on arrival at the entry point
`s = (L + a - b) / 2`, if the defender gets there before the attacker has flown `(a + b - L) / 2 + capture`.
"""

from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import NDArray

import reach
from utm.games.arena import Arena
from utm.model import Player

# Taken off the capture radius for the error of fast marching, in cells.
_ERROR_CELLS = 1.5


@dataclass(frozen=True, eq=False)
class Path:
    """`outside` is what it cuts off from the target, and `fields` are an attacker's distances to its two ends."""

    line: shapely.LineString = field(repr=False)
    outside: shapely.Geometry = field(repr=False)
    fields: tuple[reach.CostField | None, ...] = field(repr=False)


class PathDefense:
    """An inner approximation of the defender's wins, from the paths that just touch the target."""

    def __init__(self, arena: Arena, anchors: int = 40) -> None:
        self.arena, self._capture = arena, arena.capture - _ERROR_CELLS * arena.cell
        self.paths: list[Path] = []
        for region in shapely.get_parts(arena.free):
            if region.intersects(arena.target):
                self.paths += self._touching_paths(region, anchors)

    def _touching_paths(self, region: shapely.Polygon, count: int) -> list[Path]:
        arena, paths = self.arena, []
        # Anchors stand a little inside the edge, where the grid is open.
        inner = max(shapely.get_parts(region.buffer(-arena.cell)), key=lambda part: part.area).exterior
        for start in np.arange(count) / count if not inner.is_empty else ():
            origin = arena.distances(_along(inner, start), "defenders")

            def line_to(share: float, origin: reach.CostField | None = origin) -> shapely.LineString | None:
                end = _along(inner, share % 1)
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
                paths.append(self._path(line_to(good), region))
        return [path for path in paths if path]

    def _path(self, line: shapely.LineString, region: shapely.Polygon) -> Path | None:
        arena, points = self.arena, shapely.get_coordinates(line)
        first, last = (shapely.shortest_line(region.exterior, shapely.Point(end)).coords[0] for end in points[[0, -1]])
        line = shapely.LineString([first, *points, last]).simplify(arena.cell / 20)
        sides = shapely.get_parts(region - line.buffer(arena.cell / 100, cap_style="square"))
        outside = shapely.union_all(sides[~shapely.intersects(sides, arena.target)])
        fields = tuple(arena.distances(np.array(end), "attackers") for end in (first, last))
        # With a short cut between the anchors, an attacker could make the two conditions contradict each other.
        short_cut = line.length - arena.lookup(fields[0], np.array(last))
        if outside.is_empty or None in fields or not abs(short_cut) <= 2 * self._capture:
            return None
        shapely.prepare(outside)
        return Path(line, outside, fields)

    def _entries(self, path: Path, attackers: NDArray) -> tuple[NDArray, NDArray]:
        """The arc length of the entry point, and how far the attacker may fly before the defender must be there."""
        a, b = (self.arena.lookup(each, attackers).clip(max=1e30) for each in path.fields)
        length = path.line.length
        cut_off = shapely.contains_xy(path.outside, attackers[..., 0], attackers[..., 1]) & (a + b < 1e30)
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
        """One of `attackers` and `defenders` must be a single position."""
        ratio, shape = defender.speed / attacker.speed, np.broadcast_shapes(attackers.shape, defenders.shape)[:-1]
        best = np.full(shape, -np.inf)
        if ratio >= 1 and defenders.ndim == 1:
            return self._leads(ratio, attackers, defenders).max(axis=0, initial=-np.inf)
        for path in self.paths if ratio >= 1 else ():
            arc, allowance = self._entries(path, attackers)
            if allowance > 0:
                distances = self.arena.distances(_along(path.line, arc / path.line.length), "defenders")
                best = np.maximum(best, allowance - self.arena.lookup(distances, defenders) / ratio)
        return best

    def holds_for(self, attacker: Player, defender: Player) -> float:
        return np.inf

    def guard(self, attacker: Player, defender: Player, seconds: float) -> "_Guard":
        place = np.array(attacker.position)
        leads = self._leads(defender.speed / attacker.speed, place, np.array(defender.position))
        path = self.paths[int(leads.argmax())]
        return _Guard(self, path, float(self._entries(path, place)[0]), defender.speed * seconds)

    def attack(self, attacker: Player, rivals: list[Player], ends: NDArray) -> NDArray:
        """Paths give the attacker no strategy. It keeps its distance where that costs least."""
        gaps = np.min([np.hypot(*(ends - each.position).T) for each in rivals], axis=0)
        return (2 * self.arena.capture - gaps).clip(0)


class _Guard:
    """Runs to the entry point, and from then on along the path."""

    def __init__(self, defense: PathDefense, path: Path, entry: float, stride: float) -> None:
        self._defense, self._path, self._arc, self._stride = defense, path, entry, stride
        self._way: shapely.LineString | None = None
        self._run = 0.0

    def __call__(self, attacker: NDArray, defender: NDArray) -> NDArray:
        line, arena = self._path.line, self._defense.arena
        if self._way is None:
            entry, distances = _along(line, self._arc / line.length), arena.distances(defender, "defenders")
            assert distances is not None  # the lead that matched this pair was finite
            self._way = shapely.LineString(distances.path(entry))
        left = min(self._run + self._stride - self._way.length, self._stride)
        self._run += self._stride
        if left <= 0:
            return _along(self._way, self._run / self._way.length)
        wanted = float(self._defense._entries(self._path, attacker)[0])
        self._arc += min(max(wanted - self._arc, -left), left)
        return _along(line, self._arc / line.length)


def _along(line: shapely.Geometry, shares: NDArray | float) -> NDArray:
    points = shapely.line_interpolate_point(line, shares, normalized=True)
    return shapely.get_coordinates(points).reshape(*np.shape(shares), 2)


def _misses(line: shapely.LineString | None, arena: Arena) -> bool:
    return line is not None and not line.dwithin(arena.target, arena.cell / 4)
