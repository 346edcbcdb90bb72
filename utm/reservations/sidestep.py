"""A way round moving obstacles for a flight in the air, by a time-varying reach-avoid solve from its present state.

The state is an offset from a nominal motion, such as the flight's own reference or a hover: so far ahead, so far to the
left, and a height. The offset moves at a limited rate, and other aircraft sweep through the window as obstacles. The
solve runs backward from where the flight may end. The path through its set is then averaged over some seconds, which
bounds the acceleration. The caller's exact check has the last word.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy import ndimage

import reach
from reach.runtime.compiled import compiled
from utm.model import Closure, Tracker, Traffic
from utm.model.geometry import XY, X, Y, Z
from utm.model.terrain import true_height
from utm.reservations.index import SPAN, Box, Gap, IndexArrays, near
from utm.reservations.search import Reservations
from utm.routing import Obstacles
from utm.routing.aim import climb_rate_of
from utm.routing.airspeed import spare_side_speed
from utm.routing.lines import left_of
from utm.routing.relief import boxes_round, relief_in

SMOOTHING_S = 9
_QUIET_S = SMOOTHING_S // 2 + 1
_HEADING_SMOOTHING_S = 15
_NODES_EACH_SIDE = 10
_MOST_HEIGHTS_EACH_SIDE = 12
# The obstacle function saturates at this many metres, and a path keeps this deep inside the set where it can.
_PLENTY = 24.0
_DEPTH = 8.0
# The grid smears a front ahead of its true place. Solving for slower rates lets the path keep up with it.
_SOLVED_SHARE = 0.8
# If the exact check objects, the next of these is tried: the metres by which aircraft and the map are grown further.
_MARGINS = (4.0, 16.0)


class Rows(NamedTuple):
    """A point (x, y, z) and a horizontal velocity for each second."""

    points: NDArray
    velocities: NDArray


class _Window(NamedTuple):
    """The nodes round a nominal motion: each second's centre and direction to the `left`, and three axes.

    The `heights` count from each second's `base`: zero, or within a band the nominal height.
    """

    centres: NDArray
    base: NDArray
    left: NDArray
    aheads: NDArray
    lefts: NDArray
    heights: NDArray


def side_speed(tracker: Tracker) -> float:
    """How fast an offset may change. Averaged, even a reversal along both axes at once keeps to the acceleration."""
    return 0.98 * min(spare_side_speed(tracker), tracker.max_accel_m_s2 * SMOOTHING_S / math.sqrt(8))


@lru_cache(maxsize=32)
def _dynamics(rates: tuple[float, ...]) -> reach.System:
    return reach.System(lambda x, u, d, t: u, len(rates), reach.Box(np.negative(rates), rates))


@dataclass(frozen=True, eq=False)
class Sidestep:
    """What a flight steps round: the reservations, among them the `traffic`, the closures and the map."""

    reservations: Reservations
    obstacles: Obstacles
    closures: Sequence[Closure]
    traffic: Sequence[Traffic]
    tracker: Tracker

    def beside(self, nominal: Rows, start: int, width: float) -> Iterator[Rows]:
        """Motions that keep abreast of a nominal one, within `width` of it, and are back on it by its end."""
        return self._ways(nominal, start, width, from_rest=False)

    def away(self, position: NDArray, start: int, seconds: int, width: float) -> Iterator[Rows]:
        """Motions of so many seconds from rest at a position, to rest within `width` of it."""
        hover = Rows(np.tile(position, (seconds + 1, 1)), np.zeros((seconds + 1, 2)))
        return self._ways(hover, start, width, from_rest=True)

    def _ways(self, nominal: Rows, start: int, width: float, from_rest: bool) -> Iterator[Rows]:
        if len(nominal.points) <= 4 * _QUIET_S:
            return
        window = self._window(nominal, width, from_rest)
        if window is None:
            return
        above_base = nominal.points[:, Z] - window.base
        first = np.array([len(window.aheads) // 2, _NODES_EACH_SIDE, _node_of(window.heights, above_base[0])])
        last = np.array([*first[XY], _node_of(window.heights, above_base[-1])])
        lanes_a_second = side_speed(self.tracker) * _NODES_EACH_SIDE / width
        rates = np.array([lanes_a_second if from_rest else 0.0, lanes_a_second, 1.0])
        target = self._anywhere(window) if from_rest else _close_to(last, window)
        for margin in _MARGINS:
            self.reservations.reach_solves += 1
            values = self._solve(target, self._room(window, start, margin), rates)
            path = _trace(values, first, last, rates)
            if path is None or not (from_rest or np.allclose(path[-1], last)):
                return
            yield _followed(path, window, nominal, self.tracker.climbs_smoothly)

    def _window(self, nominal: Rows, width: float, from_rest: bool) -> _Window | None:
        if self.obstacles.band:
            base = np.ascontiguousarray(nominal.points[:, Z])
            heights = self._offsets(base)
        else:
            base = np.zeros(len(nominal.points))
            heights = self._heights(nominal.points[[0, -1], Z])
        if heights is None:
            return None
        travel = ndimage.gaussian_filter1d(nominal.velocities, _HEADING_SMOOTHING_S, axis=0, mode="nearest")
        travel += [1e-6, 0]  # a hover faces east
        lefts = np.linspace(-width, width, 2 * _NODES_EACH_SIDE + 1)
        aheads = lefts if from_rest else np.zeros(3)
        left = left_of(travel / np.hypot(*travel.T)[:, None])
        return _Window(np.ascontiguousarray(nominal.points[:, XY]), base, left, aheads, lefts, heights)

    def _offsets(self, nominal_heights: NDArray) -> NDArray | None:
        """Offsets that lie as far apart as the nominal heights leave over of a second's climb."""
        step = climb_rate_of(self.tracker) - np.abs(np.diff(nominal_heights)).max()
        return max(step, 0.0) * np.arange(-_MOST_HEIGHTS_EACH_SIDE, _MOST_HEIGHTS_EACH_SIDE + 1)

    def _heights(self, ends: NDArray) -> NDArray | None:
        """Heights at most a second's climb apart, among them both ends and the altitudes nearby. At least three."""
        stations = np.unique([*self.reservations.policy.altitudes_m, *ends])
        steps = [
            np.linspace(low, high, math.ceil((high - low) / self.tracker.vehicle.climb_rate_m_s) + 1)[:-1]
            for low, high in pairwise(stations)
        ]
        heights = np.concatenate([*steps, stations[-1:]])
        nodes = np.searchsorted(heights, ends)
        if np.ptp(nodes) > _MOST_HEIGHTS_EACH_SIDE:
            return None
        heights = heights[max(nodes.min() - _MOST_HEIGHTS_EACH_SIDE, 0) : nodes.max() + _MOST_HEIGHTS_EACH_SIDE + 1]
        return np.pad(heights, (0, max(3 - len(heights), 0)), mode="edge")

    def _anywhere(self, window: _Window) -> NDArray:
        return np.full((len(window.aheads), len(window.lefts), len(window.heights)), -_PLENTY)

    def _room(self, window: _Window, start: int, margin: float) -> NDArray:
        """The metres to spare at `[second, ahead, left, height]`."""
        seconds = len(window.centres) - 1
        room = np.full((seconds, len(window.aheads), len(window.lefts), len(window.heights)), _PLENTY, np.float32)
        gap = self.reservations.gap(self.tracker)
        _carve_reservations(self.reservations.index.arrays, window, start, gap, room)
        for each in self.traffic:
            above = margin / 2 if self.tracker.climbs_smoothly else 0.0  # as its heights are averaged too
            wider = Gap(gap.horizontal + each.radius + margin, gap.vertical + each.vertical_radius + above)
            _carve_track(each.points, each.start - start, window, wider, room)

        moves = np.ptp(window.centres, axis=0).any()
        x, y = _places(window, slice(seconds if moves else 1))
        room[np.broadcast_to(self._shut_by_map(window, x, y), room.shape)] = -_PLENTY - margin

        times = start + np.arange(seconds)
        heights = window.base[:-1, None] + window.heights
        reach = window.lefts[-1] + self.tracker.radius_m
        relief = relief_in(self.obstacles.airspace.terrain, boxes_round(window.centres[:-1], window.centres[1:], reach))
        for closure in self.closures:
            in_force = (times + 1 >= closure.opens) & (times <= closure.closes)
            if in_force.any() and closure.shape.dwithin(
                shapely.box(x.min(), y.min(), x.max(), y.max()), gap.horizontal
            ):
                spare = shapely.distance(closure.shape, shapely.points(x, y)) - self.tracker.radius_m - margin
                bottoms = true_height(closure.lower, closure.lower_datum, relief.lowest)[:, None]
                tops = true_height(closure.upper, closure.upper_datum, relief.highest)[:, None]
                beyond = 1 + self.tracker.vertical_radius_m
                counts = (in_force[:, None] & (heights >= bottoms - beyond) & (heights <= tops + beyond))[:, None, None]
                np.minimum(room, np.where(counts, spare[..., None], _PLENTY), out=room)
        return room.clip(min=-_PLENTY)

    def _shut_by_map(self, window: _Window, x: NDArray, y: NDArray) -> NDArray:
        """Which heights the lasting map closes over some nodes `[second, ahead, left]`."""
        west, south, east, north = self.obstacles.airspace.bounds
        outside = (x < west) | (x > east) | (y < south) | (y > north)
        if self.obstacles.band is None:
            shut = [self.obstacles.at(height).covers(x, y) for height in window.heights.tolist()]
        else:
            places = np.column_stack([x.ravel(), y.ravel()])
            headroom = self.obstacles.headroom(places, places)
            base = np.repeat(window.base[: len(x)], x[0].size)
            shut = [~headroom.is_open(base + height, base + height).reshape(x.shape) for height in window.heights]
        return np.stack(shut, axis=-1) | outside[..., None]

    def _solve(self, target: NDArray, room: NDArray, rates: NDArray) -> NDArray:
        """The value at each second and node: negative where the target can still be reached past the obstacles.

        The offset rests for the first and the last seconds, which the average needs. Lengths are in nodes.
        """
        moving = room[_QUIET_S - 1 : 1 - _QUIET_S].copy()
        moving[-1] = room[-_QUIET_S:].min(axis=0)
        clock = np.arange(1.0 - len(moving), 1)
        solution = reach.solve(
            _dynamics(tuple((_SOLVED_SHARE * rates).round(3).tolist())),
            reach.Grid([0, 0, 0], np.subtract(target.shape, 1), target.shape),
            target,
            -clock[0],
            aim="reach",
            kind="set",
            obstacles=reach.Sampled(clock, moving),
            accuracy="medium",
            backend=self.reservations.backend,
            keep=clock,
            warn=False,
        )
        return solution.history[np.argsort(solution.times)]


def _node_of(heights: NDArray, height: float) -> int:
    return int(np.abs(heights - height).argmin())


def _close_to(node: NDArray, window: _Window) -> NDArray:
    """A target of one lane and one height, at any node ahead."""
    _, lane, layer = node
    lanes_off = np.abs(np.arange(len(window.lefts)) - lane)
    layers_off = np.abs(np.arange(len(window.heights)) - layer)
    target = _PLENTY * np.minimum(np.maximum.outer(lanes_off, layers_off) - 1, 1)
    return np.broadcast_to(target, (len(window.aheads), *target.shape))


def _places(window: _Window, seconds: slice) -> tuple[NDArray, NDArray]:
    """The x and the y of the nodes `[second, ahead, left]`."""
    centres = window.centres[seconds, :, None, None]
    left = window.left[seconds, :, None, None]
    aheads = window.aheads[:, None]
    x = centres[:, X] + aheads * left[:, Y] + window.lefts * left[:, X]
    y = centres[:, Y] - aheads * left[:, X] + window.lefts * left[:, Y]
    return x, y


def _trace(values: NDArray, first: NDArray, home: NDArray, rates: NDArray) -> NDArray | None:
    """The node, with fractions, at each second of a way through the set. It keeps as near `home` as the set allows."""
    if values[0][tuple(first)] >= 0:
        return None
    highest = np.subtract(values.shape[1:], 1)
    moves = np.unique(np.array(list(product((0, -1, 1), repeat=3))) * rates, axis=0)
    path = [first.astype(float)]
    for later in values[1:]:
        here = path[-1]
        homeward = np.clip(home - here, -rates, rates)
        steps = np.vstack([moves, np.where(moves == 0, homeward, moves)])
        nodes = np.clip(here + steps, 0, highest)
        depths = np.maximum(ndimage.map_coordinates(later, nodes.T, order=1), -_DEPTH)
        path.append(nodes[np.argmin(depths + 0.02 * np.abs(nodes - home).sum(axis=1))])
    return np.array(path)


def _followed(path: NDArray, window: _Window, nominal: Rows, smooths_heights: bool) -> Rows:
    """The nominal motion with a path's offsets. They are added to its control points, so that it stays a spline."""
    ahead_nodes, left_nodes, height_nodes = np.pad(path, ((_QUIET_S - 1, _QUIET_S), (0, 0)), mode="edge").T
    aheads, lefts = (
        ndimage.uniform_filter1d(np.interp(nodes, np.arange(len(axis)), axis), SMOOTHING_S, mode="nearest")
        for nodes, axis in ((ahead_nodes, window.aheads), (left_nodes, window.lefts))
    )
    controls = lefts[:, None] * window.left - aheads[:, None] * left_of(window.left)
    before = np.vstack([controls[:1], controls[:-1]])
    above_base = window.heights[np.rint(height_nodes).astype(int)]
    if smooths_heights:
        above_base = ndimage.uniform_filter1d(above_base, SMOOTHING_S, mode="nearest").round(9)
    heights = window.base + above_base
    points = np.column_stack([nominal.points[:, XY] + (before + controls) / 2, heights])
    return Rows(points, nominal.velocities + controls - before)


@compiled
def _carve_reservations(index: IndexArrays, window: _Window, start: int, gap: Gap, room: NDArray) -> None:
    """Lowers the room for every reservation that comes near the window."""
    reach = _PLENTY + np.abs(window.aheads).max() + np.abs(window.lefts).max()
    for first in range(0, len(room), SPAN):
        end = min(first + SPAN, len(room))
        centres = window.centres[first : end + 1]
        west, east = centres[:, X].min(), centres[:, X].max()
        south, north = centres[:, Y].min(), centres[:, Y].max()
        base = window.base[first : end + 1]
        box = Box(west, south, base.min() + window.heights.min(), east, north, base.max() + window.heights.max())
        for number in near(index, box, Gap(gap.horizontal + reach, gap.vertical), start + first, start + end - 1):
            chunk = index.chunks[number]
            tube = index.tubes[number]
            points = index.points[chunk.first_point : chunk.first_point + chunk.seconds + 1]
            from_centres = Gap(gap.horizontal + tube.radius, gap.vertical + tube.vertical_radius)
            _carve_track(points, chunk.start - start, window, from_centres, room)


@compiled
def _carve_track(points: NDArray, lag: int, window: _Window, gap: Gap, room: NDArray) -> None:
    """Lowers the room for one aircraft, whose first point is `lag` seconds after the window's."""
    for second in range(max(lag, 0), min(lag + len(points) - 1, len(room))):
        a = points[second - lag]
        b = points[second - lag + 1]
        # Its motion during this second, as seen from the nominal one.
        x = a[X] - window.centres[second, X]
        y = a[Y] - window.centres[second, Y]
        dx = b[X] - window.centres[second + 1, X] - x
        dy = b[Y] - window.centres[second + 1, Y] - y
        z, next_z = a[Z] - window.base[second], b[Z] - window.base[second + 1]
        bottom = min(z, next_z) - gap.vertical + 1e-6
        top = max(z, next_z) + gap.vertical - 1e-6
        left_x, left_y = window.left[second]
        for i, ahead in enumerate(window.aheads):
            for j, left in enumerate(window.lefts):
                off_x = x - ahead * left_y - left * left_x
                off_y = y + ahead * left_x - left * left_y
                closest = min(max(-(off_x * dx + off_y * dy) / (dx * dx + dy * dy + 1e-300), 0.0), 1.0)
                spare = math.sqrt((off_x + closest * dx) ** 2 + (off_y + closest * dy) ** 2) - gap.horizontal
                if spare < _PLENTY:
                    for k, height in enumerate(window.heights):
                        if bottom < height < top:
                            room[second, i, j, k] = min(room[second, i, j, k], spare)
