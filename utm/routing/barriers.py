"""The parts of the map at which no height in some band is open, and which a route must therefore go round."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Band, Prisms
from utm.model.geometry import Bounds
from utm.routing.headroom import band_over
from utm.routing.relief import Relief, ReliefMap

STEEP_GROUND = "ground that is too steep for the height band"
UNKNOWN_GROUND = "ground whose height is unknown"


class Barrier(NamedTuple):
    """A `shape` to keep `distance` from. `number` is its zone's place in the airspace, or negative for the ground."""

    number: int
    name: str
    shape: shapely.Geometry
    distance: float


def ground_barriers(relief_map: ReliefMap, band: Band) -> list[Barrier]:
    """Where the ground is unknown, and where it rises by more than the band within a vehicle's reach."""
    floor, ceiling = band_over(relief_map.relief, band)
    unknown = np.isinf(floor)
    barriers = [
        Barrier(-2, UNKNOWN_GROUND, relief_map.outline(unknown), 0.0),
        Barrier(-1, STEEP_GROUND, relief_map.outline((floor > ceiling) & ~unknown), 0.0),
    ]
    return [each for each in barriers if not each.shape.is_empty]


def zone_barriers(
    zones: Prisms, first: int, band: Band, radius: float, headroom: float, relief_map: ReliefMap | None
) -> list[Barrier]:
    """The zones from `first` on, or their parts, that can be passed neither above nor below within a band.

    A vehicle keeps `radius` beside a zone, and `headroom` above and below it. Flat ground has no `relief_map`.
    """

    def is_closed(which: Any, relief: Relief) -> NDArray:
        floor, ceiling = band_over(relief, band)
        reaches_down = zones.bottoms(relief.lowest, which) - headroom <= floor
        return reaches_down & (ceiling <= zones.tops(relief.highest, which) + headroom)

    def whole(number: int) -> Barrier:
        return Barrier(number, zones.names[number], zones.shapes[number], radius)

    numbers = np.arange(first, len(zones.shapes))
    if relief_map is None:
        return [whole(number) for number in numbers[is_closed(numbers, Relief(np.zeros(1), np.zeros(1)))].tolist()]

    barriers = []
    for number in numbers.tolist():
        near = relief_map.within(Bounds(*zones.shapes[number].bounds).widened(radius))
        known = np.isfinite(near.relief.highest)
        closed = is_closed(number, near.relief) & known
        if closed[known].all():
            barriers.append(whole(number))
        elif closed.any():
            part = near.outline(closed) & zones.shapes[number].buffer(1.01 * radius)
            barriers.append(Barrier(number, zones.names[number], part, 0.0))
    return [each for each in barriers if not each.shape.is_empty]
