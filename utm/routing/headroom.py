"""The true heights that are open along some straight legs: the exact check of a cruise against the lasting map."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Band, Prisms
from utm.model.geometry import XY
from utm.routing.relief import Relief, boxes_round

# Flying at exactly a limit is keeping to it.
ROUNDING_M = 1e-9


class Slabs(NamedTuple):
    """Closed heights. Each is on one of the `legs`, from its bottom to its top, and due to one of the `owners`."""

    legs: NDArray
    owners: NDArray
    bottoms: NDArray
    tops: NDArray

    def only(self, chosen: NDArray) -> Self:
        """Some of them, chosen by flags or by their places."""
        return type(self)(*(column[chosen] for column in self))

    def met(self, lowest: NDArray, highest: NDArray) -> NDArray:
        """Which are met by a motion that is between these heights on each leg."""
        return (lowest[self.legs] < self.tops - ROUNDING_M) & (highest[self.legs] > self.bottoms + ROUNDING_M)


@dataclass(frozen=True, eq=False)
class Headroom:
    """For each leg, its `relief` and the `floor` and `ceiling` that the band leaves. The slabs close parts of that."""

    relief: Relief
    floor: NDArray
    ceiling: NDArray
    buildings: Slabs
    zones: Slabs

    def is_open(self, lowest: NDArray, highest: NDArray) -> NDArray:
        """For each leg, whether all heights between these two are open."""
        is_open = (lowest >= self.floor - ROUNDING_M) & (highest <= self.ceiling + ROUNDING_M)
        for slabs in self.buildings, self.zones:
            is_open[slabs.legs[slabs.met(lowest, highest)]] = False
        return is_open

    def around(self, heights: NDArray) -> tuple[NDArray, NDArray]:
        """For each leg, the floor and the ceiling once the slabs below and above a height are counted too."""
        floor, ceiling = self.floor.copy(), self.ceiling.copy()
        for slabs in self.buildings, self.zones:
            below = slabs.only(slabs.tops <= heights[slabs.legs] + ROUNDING_M)
            above = slabs.only(slabs.bottoms >= heights[slabs.legs] - ROUNDING_M)
            np.maximum.at(floor, below.legs, below.tops)
            np.minimum.at(ceiling, above.legs, above.bottoms)
        return floor, ceiling


def band_over(relief: Relief, band: Band) -> tuple[NDArray, NDArray]:
    """The floor and the ceiling between which a vehicle is in a band, wherever it is over some relief."""
    return relief.highest + band.lowest, relief.lowest + band.highest


class Legs(NamedTuple):
    """Straight legs on the map, with their relief. Only heights from `lowest` to `highest` are of interest on each."""

    starts: NDArray
    ends: NDArray
    relief: Relief
    lowest: NDArray
    highest: NDArray

    def slabs(self, prisms: Prisms, beside_m: float, beyond_m: float) -> Slabs:
        """What is closed by keeping `beside_m` from the walls of some prisms, and `beyond_m` above and below them."""
        if not len(prisms.shapes):
            return Slabs(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
        legs, owners = prisms.tree.query(shapely.box(*boxes_round(self.starts, self.ends, beside_m).T))
        bottoms = prisms.bottoms(self.relief.lowest[legs], owners) - beyond_m
        tops = prisms.tops(self.relief.highest[legs], owners) + beyond_m
        near = Slabs(legs, owners, bottoms, tops)
        near = near.only(near.met(self.lowest, self.highest))

        # The nudge gives a hover some length, without which it would be no valid line.
        lines = shapely.linestrings(np.stack([self.starts[near.legs, XY], self.ends[near.legs, XY] + 1e-9], axis=1))
        shapes = prisms.shapes[near.owners]
        shapely.prepare(shapes)
        return near.only(shapely.dwithin(shapes, lines, beside_m))
