"""A flight's footprint in SORA's terms: its geography, its contingency volume and its ground risk buffer."""

import math
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from reach.runtime.compiled import compiled
from utm.model import Airspace, Margin, Vehicle, sora
from utm.model.geometry import XY, Point, X, Y, Z
from utm.routing.people import Cells

# Outlines are thinned by this much, and then widened by as much.
_TOLERANCE_M = 0.5
_CIRCLE_ALLOWANCE = 1.005


class Footprint(NamedTuple):
    """The `places` that a flight passes, and how far from them and how high above the ground each part reaches."""

    places: NDArray
    geography_m: float
    geography_top_m: float
    buffers: sora.Buffers

    @classmethod
    def of(cls, points: NDArray, vehicle: Vehicle, margin: Margin, airspace: Airspace) -> "Footprint":
        """That of a vehicle which stays within a margin of some points, a second apart or less."""
        top = float(np.nanmax(points[:, Z] - airspace.ground_at(points[:, XY]), initial=0)) + margin.vertical
        return cls(points[:, XY], margin.beside, top, sora.buffers(vehicle, top))

    @property
    def reaches_m(self) -> tuple[float, float, float]:
        """How far the geography, the contingency volume and the buffer each reach from the places."""
        contingency = self.geography_m + self.buffers.contingency_m
        return self.geography_m, contingency, contingency + self.buffers.ground_m

    def outlines(self) -> list[shapely.Geometry]:
        """The three areas, each of which holds the one before."""
        line = shapely.simplify(shapely.linestrings(self.places), _TOLERANCE_M, preserve_topology=False)
        return [line.buffer(_CIRCLE_ALLOWANCE * (reach + _TOLERANCE_M), quad_segs=8) for reach in self.reaches_m]

    def densest(self, squares: Cells) -> float:
        """The most people per km² in any square that the buffer touches."""
        longest_step = np.hypot(*np.diff(self.places, axis=0).T).max()
        reach = self.reaches_m[-1] + longest_step / 2
        return _greatest_near(np.ascontiguousarray(self.places), reach, squares.values, squares.corner, squares.cell)


@compiled
def _greatest_near(places: NDArray, reach: float, values: NDArray, corner: Point, cell: float) -> float:
    columns, rows = values.shape
    reach /= cell
    greatest = 0.0
    for place in range(len(places)):
        x = (places[place, X] - corner[X]) / cell
        y = (places[place, Y] - corner[Y]) / cell
        for i in range(max(math.floor(x - reach), 0), min(math.floor(x + reach) + 1, columns)):
            for j in range(max(math.floor(y - reach), 0), min(math.floor(y + reach) + 1, rows)):
                if (
                    values[i, j] > greatest
                    and max(i - x, x - i - 1, 0) ** 2 + max(j - y, y - j - 1, 0) ** 2 <= reach**2
                ):
                    greatest = values[i, j]
    return greatest
