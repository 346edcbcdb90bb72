"""The ground, the buildings and the zones as one type of vehicle must keep clear of them."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.model import Airspace, Band, Margin, Policy
from utm.model.geometry import XY, Point, Z
from utm.routing.barriers import Barrier, ground_barriers, zone_barriers
from utm.routing.course import Course
from utm.routing.headroom import ROUNDING_M, Headroom, Legs, band_over
from utm.routing.level import Level
from utm.routing.pads import SHELTER_ABOVE_ROOFS_M, ZONE_HEADROOM_M, Pad, survey
from utm.routing.relief import ReliefMap, boxes_round, relief_in, relief_map

# Over terrain, a plan keeps this much further from the ground than the exact check demands: beside it, and in height.
SPARE_BESIDE_M = 1.0
SPARE_HEIGHT_M = 0.5
# Ground counts as too steep only if it would be so even at this speed.
CRAWL_M_S = 2.5


class Obstacles:
    """The map for a vehicle that stays within `radius_m` of its reference, and keeps `clearance_m` from buildings.

    `base` is the same map before further zones were added to it. With a `band`, a cruise may take any height in that.
    Terrain always has one, by default that of the default policy. The vehicle is within `vertical_m` of its height.
    """

    def __init__(
        self,
        airspace: Airspace,
        radius_m: float,
        clearance_m: float,
        base: "Obstacles | None" = None,
        band: Band | None = None,
        vertical_m: float = 0.0,
    ) -> None:
        self.airspace = airspace
        self.radius_m = radius_m
        self.clearance_m = clearance_m
        self.band = band or Policy().band(has_terrain=airspace.terrain is not None)
        self._base = base
        self.vertical_m = vertical_m
        self._above_roofs = max(clearance_m, 1.0) + vertical_m
        self._beyond_zones = ZONE_HEADROOM_M + vertical_m
        self._spare_height = SPARE_HEIGHT_M if airspace.terrain else 0.0
        self._barriers: dict[Band, list[Barrier]] = {}
        self._by_band: dict[Band, Level] = {}
        self._by_members: dict[tuple[bytes, tuple[int, ...]], Level] = {}
        self._pads: dict[Point, Pad] = {}
        self._in_band: dict[Band, Obstacles] = {}
        self.headroom_along = lru_cache(maxsize=16)(self._headroom_along)

    @classmethod
    def of(cls, airspace: Airspace, margin: Margin, policy: Policy, base: "Obstacles | None" = None) -> "Obstacles":
        """The map under a policy, for a vehicle that stays within a margin of its reference."""
        band = policy.band(has_terrain=airspace.terrain is not None)
        return cls(airspace, margin.beside, policy.clearance_m, base, band, margin.vertical)

    def at(self, altitude: float) -> Level:
        """What stands in the way at an altitude. Altitudes that have the same obstacles share one `Level`."""
        return self._level(Band(altitude, altitude))

    def to_go_round(self, altitude: float) -> Level:
        """What a cruise that aims at an altitude must go round. In a band, that is what no height there passes."""
        return self._level(self._planned_band) if self.band else self.at(altitude)

    def changing_level(self, altitudes: Sequence[float]) -> "Obstacles | None":
        """For a map with no band, the same one with the span of the altitudes as that. None if nothing is gained.

        Only the floor of a zone can make a lower altitude better than the highest.
        """
        band = Band(min(altitudes), max(altitudes))
        floors = self.airspace.zones.lower - self._beyond_zones
        if self.band or not ((band.lowest < floors) & (floors <= band.highest)).any():
            return None
        if band not in self._in_band:
            self._in_band[band] = Obstacles(self.airspace, self.radius_m, self.clearance_m, None, band, self.vertical_m)
        return self._in_band[band]

    def pad(self, point: Point) -> Pad:
        """The column over a pad at this place."""
        if point not in self._pads:
            margin = Margin(self.radius_m, self.vertical_m)
            self._pads[point] = survey(point, self.airspace, margin, self.clearance_m, self.band is not None)
        return self._pads[point]

    def lowest_altitude(self, point: Point) -> float:
        """The lowest cruise, above the ground, that clears the buildings round a pad."""
        near = self.airspace.buildings.tree.query(shapely.Point(point), "dwithin", 1.03 * self._beside_walls + 1)
        return float(self._building_heights[near].max(initial=0)) + self._above_roofs + self._spare_height

    def lowest_cruise(self, point: Point, altitude: float) -> float:
        """The lowest true height over a place at which a cruise that aims at an altitude can be."""
        if self.band is None:
            return altitude
        here = np.array([point], float)
        headroom = self.headroom(here, here, spare=1.0)
        return float(headroom.buildings.tops.max(initial=headroom.floor.item()))

    def true_heights(self, place: NDArray, altitudes: Sequence[float]) -> list[float]:
        """The true heights of some altitudes over a place, as far as the band allows."""
        if self.band is None:
            return list(altitudes)
        here = np.array([place[XY]])
        relief = relief_in(self.airspace.terrain, boxes_round(here, here, self.radius_m + SPARE_BESIDE_M))
        heights = np.clip(self.airspace.ground_at(here) + altitudes, *band_over(relief, self._planned_band))
        return list(dict.fromkeys(heights[np.isfinite(heights)].tolist()))

    def clears(self, points: NDArray) -> bool:
        """The exact check of a motion in cruise against the area, the band, the buildings and the zones."""
        legs = self._legs_of(points)
        floor, ceiling = band_over(legs.relief, self._narrowed_by(-ROUNDING_M))
        return bool(
            shapely.intersects_xy(self._area, *points[:, XY].T).all()
            and ((floor <= legs.lowest) & (legs.highest <= ceiling)).all()
            and not len(legs.slabs(self.airspace.zones, self.radius_m, self._beyond_zones).legs)
            and not len(legs.slabs(self.airspace.buildings, self._beside_walls, self._above_roofs).legs)
        )

    def clears_zones(self, points: NDArray) -> bool:
        """The same against the zones alone, as for a motion in the column over a pad."""
        return not len(self._legs_of(points).slabs(self.airspace.zones, self.radius_m, self._beyond_zones).legs)

    def headroom(self, starts: NDArray, ends: NDArray, spare: float = 0.0) -> Headroom:
        """The heights that are open on some straight legs. `spare` is the share of a plan's spare room that is kept."""
        terrain = self.airspace.terrain
        relief = relief_in(terrain, boxes_round(starts, ends, self.radius_m + spare * SPARE_BESIDE_M))
        extra = spare * self._spare_height
        floor, ceiling = band_over(relief, self._narrowed_by(extra))
        legs = Legs(starts, ends, relief, np.minimum(floor, ceiling) - 1, np.maximum(floor, ceiling) + 1)
        buildings = legs.slabs(self.airspace.buildings, self._beside_walls, self._above_roofs + extra)
        zones = legs.slabs(self.airspace.zones, self.radius_m, self._beyond_zones + extra)
        return Headroom(relief, floor, ceiling, buildings, zones)

    def _headroom_along(self, course: Course) -> Headroom:
        return self.headroom(course.points[:-1], course.points[1:], spare=1.0)

    def _legs_of(self, points: NDArray) -> Legs:
        starts, ends = (points[:-1], points[1:]) if len(points) > 1 else (points, points)
        relief = relief_in(self.airspace.terrain, boxes_round(starts, ends, self.radius_m))
        return Legs(starts, ends, relief, np.minimum(starts[:, Z], ends[:, Z]), np.maximum(starts[:, Z], ends[:, Z]))

    def _narrowed_by(self, metres: float) -> Band:
        """The band, above the shelter of any pad and above the clearance from roofs that the terrain includes."""
        if self.band is None:
            return Band(-np.inf, np.inf)
        terrain = self.airspace.terrain
        least = max(SHELTER_ABOVE_ROOFS_M + 1, self.clearance_m if terrain and terrain.surface else 0)
        metres += self.vertical_m
        return Band(max(self.band.lowest, least) + metres, self.band.highest - metres)

    @property
    def _planned_band(self) -> Band:
        return self._narrowed_by(self._spare_height)

    @property
    def _beside_walls(self) -> float:
        return self.radius_m + self.clearance_m

    @cached_property
    def _area(self) -> shapely.Polygon:
        return shapely.box(*self.airspace.bounds)

    @cached_property
    def _building_heights(self) -> NDArray:
        """How far each roof is above the lowest ground that a vehicle can be over while it is near the building."""
        if self._base:
            return self._base._building_heights
        buildings = self.airspace.buildings
        if self.airspace.terrain is None:
            return buildings.upper
        margin = self._beside_walls + self._reach_over_ground
        relief = relief_in(self.airspace.terrain, shapely.bounds(buildings.shapes) + margin * np.array([-1, -1, 1, 1]))
        heights = buildings.tops(relief.highest) - relief.lowest + self._spare_height
        return np.where(np.isfinite(heights), heights, buildings.upper)

    @property
    def _reach_over_ground(self) -> float:
        return self.radius_m + SPARE_BESIDE_M + CRAWL_M_S + 0.5

    @property
    def _relief_map(self) -> ReliefMap | None:
        terrain = self.airspace.terrain
        return relief_map(terrain, self.airspace.bounds, self._reach_over_ground) if terrain else None

    def _barriers_in(self, band: Band) -> list[Barrier]:
        """The ground and the zones that close all of a band. Those of the base come first."""
        if band not in self._barriers:
            relief = self._relief_map
            if self._base:
                earlier, first = self._base._barriers_in(band), len(self._base.airspace.zones.shapes)
            else:
                earlier, first = ground_barriers(relief, self._planned_band) if relief else [], 0
            headroom = self._beyond_zones + self._spare_height
            added = zone_barriers(self.airspace.zones, first, band, self.radius_m, headroom, relief)
            self._barriers[band] = [*earlier, *added]
        return self._barriers[band]

    def _level(self, band: Band) -> Level:
        """What closes every height of a band."""
        if band not in self._by_band:
            buildings = self.airspace.buildings
            tall = np.flatnonzero(self._building_heights + self._above_roofs > band.highest)
            barriers = self._barriers_in(band)
            base = self._base._level(band) if self._base else None
            level = Level(
                shapes=np.fromiter([*buildings.shapes[tall], *(each.shape for each in barriers)], object),
                distances=np.array([self._beside_walls] * len(tall) + [each.distance for each in barriers], float),
                names=np.fromiter([*buildings.names[tall], *(each.name for each in barriers)], object),
                zones=tuple(each.number for each in barriers),
                area=self._area,
                base=base,
            )
            if base and base.zones == level.zones:
                level = base
            members = tall.tobytes(), tuple(id(each.shape) for each in barriers)
            self._by_band[band] = self._by_members.setdefault(members, level)
        return self._by_band[band]
