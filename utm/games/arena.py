"""The ground of a game: a rectangle with obstacles and a target."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

import reach
from utm.model.geometry import Bounds, X, Y

_NODES = 201
_ANGLES = 2 * np.pi * np.arange(24) / 24
# Standing still, and then the directions that a player picks from.
MOVES = np.vstack([[0, 0], np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])])


@dataclass(frozen=True, eq=False)
class Arena:
    """Where attackers make for the `target`. Nobody leaves `bounds` or enters `obstacles`.

    An attacker within `capture` of a defender is caught.
    With `fine_detail`, the map has features that a grid may miss. Each grid then shrinks the obstacles for attackers
    and grows them for defenders, and grows the target, so that its error favours the attackers.
    """

    bounds: tuple[float, float, float, float]
    target: shapely.Geometry = field(repr=False)
    obstacles: shapely.Geometry = field(repr=False)
    capture: float
    fine_detail: bool = False

    @cached_property
    def free(self) -> shapely.Geometry:
        """The region that players can be in."""
        region = shapely.box(*self.bounds) - self.obstacles
        shapely.prepare(region)
        return region

    @cached_property
    def grid(self) -> reach.Grid:
        """The grid for distances round the obstacles."""
        return self.grid_of(_NODES)

    def grid_of(self, nodes: int) -> reach.Grid:
        """A grid over the arena, with so many nodes along each side."""
        bounds = Bounds(*self.bounds)
        return reach.Grid(bounds.south_west, bounds.north_east, nodes)

    @cached_property
    def cell(self) -> float:
        """The longer side of that grid's cells."""
        return float(self.grid.spacing.max())

    def clearance(self, grid: reach.Grid, side: str) -> NDArray:
        """The signed distance to the obstacles as one side must take them on this grid."""
        return signed_distance(self.obstacles, grid) + self.slack(grid) * (1 if side == "attackers" else -1)

    def slack(self, grid: reach.Grid) -> float:
        """How much a grid must shrink or grow a shape to be sure of it: half a cell's diagonal, with `fine_detail`."""
        return float(np.hypot(*grid.spacing) / 2 * self.fine_detail)

    @cached_property
    def _costs(self) -> dict[str, NDArray]:
        return {side: np.where(self.clearance(self.grid, side) > 0, 1, np.inf) for side in ("attackers", "defenders")}

    def distances(self, sources: NDArray, side: str) -> reach.CostField | None:
        """A side's distances round the obstacles, from those sources that it can leave. None if there is none."""
        costs = self._costs[side]
        sources = np.atleast_2d(sources)
        corners = np.array([self.grid.cell_of(source) for source in sources]).reshape(-1, 2)
        usable = [np.isfinite(costs[i : i + 2, j : j + 2]).any() for i, j in corners]
        return reach.eikonal(self.grid, costs, sources[usable]) if any(usable) else None

    def lookup(self, distances: reach.CostField | None, points: NDArray) -> NDArray:
        """The distance to each point.

        Beside an obstacle, where some corners of the cell are blocked, it goes by way of the best open one.
        """
        points = np.asarray(points, float)
        if distances is None:
            return np.full(points.shape[:-1], np.inf)
        place = ((points - self.grid.lower) / self.grid.spacing).clip(0, _NODES - 1 - 1e-9)
        offsets = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        nodes = place.astype(int)[..., None, :] + offsets
        values = distances.values[nodes[..., X], nodes[..., Y]]
        gaps = np.abs(place[..., None, :] - nodes)
        is_open = np.isfinite(values)
        interpolated = (np.where(is_open, values, 0) * (1 - gaps).prod(axis=-1)).sum(axis=-1)
        by_best_corner = (values + np.hypot(*(gaps * self.grid.spacing).T).T).min(axis=-1)
        return np.where(is_open.all(axis=-1), interpolated, by_best_corner)

    @cached_property
    def to_target(self) -> reach.CostField | None:
        """The distances to just inside the target's rim, by ways that clear the obstacles."""
        inner = self.target.buffer(-self.cell)
        rim = (self.target.representative_point() if inner.is_empty else inner.boundary).intersection(self.free)
        return self.distances(shapely.get_coordinates(shapely.segmentize(rim, self.cell)), "defenders")

    def steps(self, position: NDArray, stride: float) -> NDArray:
        """The places that a player can go to in one step. The first is where it stands."""
        ends = position + stride * MOVES
        lines = shapely.linestrings(np.stack([np.broadcast_to(position, ends[1:].shape), ends[1:]], axis=1))
        return ends[np.append(True, shapely.covers(self.free, lines))]

    def towards(self, position: NDArray, goal: NDArray, stride: float) -> NDArray:
        """A step straight at the goal if the way is open, and otherwise the open one that ends nearest to it."""
        end = position + (goal - position) * min(stride / (np.hypot(*(goal - position)) + 1e-300), 1)
        if (end == position).all() or self.free.covers(shapely.linestrings([position, end])):
            return end
        ends = self.steps(position, stride)
        return ends[np.hypot(*(ends - goal).T).argmin()]

    def descend(self, distances: reach.CostField | None, position: NDArray, stride: float) -> NDArray:
        """The step that ends where these distances are least."""
        ends = self.steps(position, stride)
        return ends[self.lookup(distances, ends).argmin()]


def signed_distance(region: shapely.Geometry, grid: reach.Grid) -> NDArray:
    """The distance from each node of a grid to a region's edge: exact, and negative inside."""
    if region.is_empty:
        return np.full(grid.shape, np.hypot(*np.subtract(grid.upper, grid.lower)))
    nodes = grid.states.reshape(-1, 2)
    rims = shapely.STRtree(shapely.get_parts(region.boundary))
    _, gaps = rims.query_nearest(shapely.points(nodes), return_distance=True, all_matches=False)
    return np.where(shapely.contains_xy(region, *nodes.T), -gaps, gaps).reshape(grid.shape)
