"""The map."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model.events import Closure, Traffic
from utm.model.raid import Raid

Bounds = tuple[float, float, float, float]


def _no_objects() -> NDArray:
    return np.empty(0, object)


def _no_numbers() -> NDArray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Prisms:
    """Footprints, each filled from `lower` to `upper` metres above the ground. Either may be infinite."""

    shapes: NDArray = field(default_factory=_no_objects)
    lower: NDArray = field(default_factory=_no_numbers)
    upper: NDArray = field(default_factory=_no_numbers)
    names: NDArray = field(default_factory=_no_objects)

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def plus(self, closures: Sequence[Closure]) -> "Prisms":
        """These and the closures' volumes, whatever their times."""
        return Prisms(
            np.fromiter([*self.shapes, *(each.shape for each in closures)], object),
            np.append(self.lower, [each.lower for each in closures]),
            np.append(self.upper, [each.upper for each in closures]),
            np.fromiter([*self.names, *(each.name for each in closures)], object),
        )


@dataclass(frozen=True, eq=False)
class Features:
    """Shapes with a number each: people for population, a factor for cost, 1 otherwise."""

    shapes: NDArray = field(default_factory=_no_objects)
    values: NDArray = field(default_factory=_no_numbers)


@dataclass(frozen=True, eq=False)
class Airspace:
    """Routes keep within `bounds` (west, south, east, north). The layers reach somewhat beyond them."""

    crs: str
    bounds: Bounds
    buildings: Prisms = field(default_factory=Prisms)
    zones: Prisms = field(default_factory=Prisms)
    population: Features = field(default_factory=Features)
    water: Features = field(default_factory=Features)
    airports: Features = field(default_factory=Features)
    cost: Features = field(default_factory=Features)
    credits: tuple[str, ...] = ()
    closures: tuple[Closure, ...] = ()
    traffic: tuple[Traffic, ...] = ()
    raid: Raid | None = None

    @cached_property
    def population_spread_m(self) -> float:
        """How far round a population point its people are taken to live, from the usual gap between points."""
        points = self.population.shapes[shapely.get_dimensions(self.population.shapes) == 0]
        _, gaps = shapely.STRtree(points).query_nearest(points, exclusive=True, return_distance=True)
        return float(np.clip(0.7 * np.median(gaps), 10, 2000)) if len(gaps) else 300.0


def bounds_around(points: NDArray, margin: float) -> Bounds:
    (west, south), (east, north) = points.min(axis=0) - margin, points.max(axis=0) + margin
    return float(west), float(south), float(east), float(north)
