"""The map."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model.deliveries import Depot
from utm.model.events import Closure, Traffic
from utm.model.geometry import Bounds
from utm.model.raid import Raid
from utm.model.terrain import ABOVE_GROUND, Terrain, true_height
from utm.model.wind import KnownWind, WindField


def _no_objects() -> NDArray:
    return np.empty(0, object)


def _no_numbers() -> NDArray:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Prisms:
    """Footprints, each filled from `lower` to `upper` metres. Either may be infinite.

    Each limit counts from its datum: by default the ground under each place, for a zone perhaps the sea, and for a
    building on terrain the height of its base. `masts` flags those that have no roof to land on.
    """

    shapes: NDArray = field(default_factory=_no_objects)
    lower: NDArray = field(default_factory=_no_numbers)
    upper: NDArray = field(default_factory=_no_numbers)
    names: NDArray = field(default_factory=_no_objects)
    lower_datum: NDArray = field(default_factory=_no_numbers)
    upper_datum: NDArray = field(default_factory=_no_numbers)
    masts: NDArray = field(default_factory=_no_numbers)

    def __post_init__(self) -> None:
        for name, default in ("lower_datum", ABOVE_GROUND), ("upper_datum", ABOVE_GROUND), ("masts", False):
            given = getattr(self, name)
            filled = given.astype(type(default)) if len(given) else np.full(len(self.shapes), default)
            object.__setattr__(self, name, filled)

    @cached_property
    def tree(self) -> shapely.STRtree:
        """A spatial index of the footprints."""
        return shapely.STRtree(self.shapes)

    def bottoms(self, ground: Any, which: Any = slice(None)) -> NDArray:
        """The true heights of some prisms' floors, where the ground is at `ground`."""
        return true_height(self.lower[which], self.lower_datum[which], ground)

    def tops(self, ground: Any, which: Any = slice(None)) -> NDArray:
        """The same for their tops."""
        return true_height(self.upper[which], self.upper_datum[which], ground)

    def plus(self, closures: Sequence[Closure]) -> "Prisms":
        """These and the closures' volumes, whatever their times."""
        return Prisms(
            shapes=np.fromiter([*self.shapes, *(each.shape for each in closures)], object),
            lower=np.append(self.lower, [each.lower for each in closures]),
            upper=np.append(self.upper, [each.upper for each in closures]),
            names=np.fromiter([*self.names, *(each.name for each in closures)], object),
            lower_datum=np.append(self.lower_datum, [each.lower_datum for each in closures]),
            upper_datum=np.append(self.upper_datum, [each.upper_datum for each in closures]),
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
    Without `terrain` the ground is flat, at a true height of zero. `wind` is the part of the wind that is known.
    `quiet` are the areas to be spared from noise, and `depots` those of a fleet.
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
    terrain: Terrain | None = None
    wind: WindField | None = None
    quiet: Features = field(default_factory=Features)
    depots: tuple[Depot, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds(*self.bounds))

    def ground_at(self, points: NDArray) -> NDArray:
        """The ground's true height under each point, or NaN where that is unknown."""
        return self.terrain.elevation_at(points) if self.terrain else np.zeros(len(points))

    def wind_at(self, times: Any, points: NDArray) -> NDArray:
        """The known wind at some points, each at its time."""
        return KnownWind(self.wind, self.terrain).at(times, points) if self.wind else np.zeros((len(points), 2))

    @property
    def known_wind_m_s(self) -> float:
        """The strongest known wind."""
        return self.wind.strongest if self.wind else 0.0

    def sea_level(self, ground_elevation_m: float | None) -> float:
        """The true height of the sea: zero with terrain, and else so far below the flat ground as that is above it."""
        return 0.0 if self.terrain else -(ground_elevation_m or 0.0)

    def following_ground(self, points: NDArray) -> NDArray:
        """A motion whose heights are above the ground, with true heights."""
        return self.terrain.follow(points) if self.terrain else points

    @cached_property
    def roof_heights(self) -> NDArray:
        """How far each roof is above the lowest ground at its building's corners."""
        buildings = self.buildings
        corners, owners = shapely.get_coordinates(buildings.shapes, return_index=True)
        lowest = np.full(len(buildings.shapes), np.nan)
        np.fmin.at(lowest, owners, self.ground_at(corners))
        return np.fmax(buildings.tops(lowest) - lowest, buildings.upper)

    @cached_property
    def population_spread_m(self) -> float:
        """How far round a population point its people are taken to live, from the usual gap between points."""
        points = self.population.shapes[shapely.get_dimensions(self.population.shapes) == 0]
        _, gaps = shapely.STRtree(points).query_nearest(points, exclusive=True, return_distance=True)
        return float(np.clip(0.7 * np.median(gaps), 10, 2000)) if len(gaps) else 300.0
