"""The map."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model.events import Closure, Traffic
from utm.model.geometry import Bounds
from utm.model.raid import Raid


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
        """A spatial index of the footprints."""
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
class Cover:
    """The `area` for which one layer has data on a kind of `hazard`: "zones" or "buildings"."""

    hazard: str
    area: shapely.Geometry = field(repr=False)


@dataclass(frozen=True, eq=False)
class Airspace:
    """All that is known of the map, in the local frame `crs`.

    Routes keep within `bounds`, and the layers reach somewhat beyond them. `zones` are closed throughout, and
    `closures` for a time. `traffic` is the aircraft that are not ours, and `raid` an interception game.
    `cover` says where the layers have data. It is None if that is not known, as in a plan of the first release.
    """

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
    cover: tuple[Cover, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds(*self.bounds))

    @cached_property
    def population_spread_m(self) -> float:
        """How far round a population point its people are taken to live, from the usual gap between points."""
        points = self.population.shapes[shapely.get_dimensions(self.population.shapes) == 0]
        _, gaps = shapely.STRtree(points).query_nearest(points, exclusive=True, return_distance=True)
        return float(np.clip(0.7 * np.median(gaps), 10, 2000)) if len(gaps) else 300.0
