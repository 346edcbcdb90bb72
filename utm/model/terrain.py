"""The ground's elevation.

Every height in a reference or a track is a true height: above the sea where there is terrain, and otherwise above the
flat ground, which then lies at zero.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from utm.model.geometry import XY, Point

# A datum is the true height that a limit counts from. This one stands for the ground under each place.
ABOVE_GROUND = math.nan
ABOVE_SEA = 0.0


class Band(NamedTuple):
    """The heights above the ground that a vehicle stays between while it cruises."""

    lowest: float
    highest: float


@dataclass(frozen=True, eq=False)
class Terrain:
    """An elevation raster, in the cells that it was published in. Between their centres the ground is bilinear.

    Attributes:
        elevations: Metres above the sea at `[column, row]`, or NaN where that is unknown.
        cells: The column and the row at each node of a coarse grid in the local frame. It undoes the raster's
            projection, so that no summit is lost by resampling.
        corner, spacing: That grid's first node, and the distance between its nodes.
        surface: Whether the elevations include roofs and trees.
    """

    elevations: NDArray = field(repr=False)
    cells: NDArray = field(repr=False)
    corner: Point
    spacing: float
    surface: bool = False

    @classmethod
    def on_grid(cls, elevations: NDArray, corner: Point, cell: float, surface: bool = False) -> Self:
        """Terrain that is given in the local frame, with `elevations[i, j]` at `corner + cell * (i, j)`."""
        across = max(elevations.shape)
        cells = across * np.array([[[0.0, 0.0], [0.0, 1.0]], [[1.0, 0.0], [1.0, 1.0]]])
        return cls(np.ascontiguousarray(elevations, np.float32), cells, corner, across * float(cell), surface)

    def cells_at(self, points: NDArray) -> NDArray:
        """The raster's column and row, with fractions, at each point."""
        return interpolate(self.cells, (points[:, XY] - self.corner) / self.spacing)

    def elevation_at(self, points: NDArray) -> NDArray:
        """The ground's true height under each point, or NaN where that is unknown."""
        return interpolate(self.elevations, self.cells_at(points))

    @property
    def cell_m(self) -> float:
        """The shorter side of a raster cell, roughly."""
        steps = self.cells[[1, 0], [0, 1]] - self.cells[0, 0]
        return float(self.spacing / np.linalg.norm(steps, 2))

    def follow(self, points: NDArray) -> NDArray:
        """A motion whose heights are above the ground, with true heights.

        Where the ground is unknown it is bridged from the parts of the motion before and after, if there are any.
        """
        ground = self.elevation_at(points)
        known = np.flatnonzero(~np.isnan(ground))
        if len(known):
            ground = np.interp(np.arange(len(points)), known, ground[known])
        else:
            ground[:] = np.nanmedian(self.elevations)
        return points + np.outer(ground, [0, 0, 1])


def true_height(limit: Any, datum: Any, ground: Any) -> Any:
    """The true height of a limit that counts from a datum, where the ground is at `ground`. Any may be an array."""
    return limit + np.where(np.isnan(datum), ground, datum)


def references(datums: NDArray) -> list[str]:
    """What the limits of zones count from: "AGL" for the ground, or "AMSL" for the sea."""
    return np.where(np.isnan(datums), "AGL", "AMSL").tolist()


def interpolate(table: NDArray, places: NDArray) -> NDArray:
    """Bilinear interpolation along a table's first two axes, at rows of two indices. It is NaN beyond the table."""
    last = np.subtract(table.shape[:2], 1)
    is_inside = np.all((places >= 0) & (places <= last), axis=1)
    places = np.where(is_inside[:, None], places, 0)
    nodes = np.minimum(places.astype(int), last - 1)
    i, j = nodes.T
    across, along = (places - nodes).T.reshape(2, -1, *[1] * (table.ndim - 2))
    before = table[i, j] * (1 - along) + table[i, j + 1] * along
    after = table[i + 1, j] * (1 - along) + table[i + 1, j + 1] * along
    values = before * (1 - across) + after * across
    values[~is_inside] = np.nan
    return values
