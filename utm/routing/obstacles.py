"""Buildings and zones as one type of vehicle must keep clear of them."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from utm.model import Airspace
from utm.model.geometry import Point
from utm.routing.level import Level

ZONE_HEADROOM_M = 0.5
_SHELTER_ABOVE_ROOFS_M = 2.0
_LEAST_WALL_GAP_M = 0.5


@dataclass(frozen=True)
class Pad:
    """The column over a pad at this `height`. There is no wind below `shelter`, and a zone closes it from `ceiling` up.

    `trouble` says why the column ends there, or why it cannot be used at all.
    """

    height: float
    shelter: float
    ceiling: float
    trouble: str


class Obstacles:
    """The map for a vehicle that stays within `radius_m` of its reference, and keeps `clearance_m` from buildings.

    `base` is the same map before further zones were added to it.
    """

    def __init__(
        self, airspace: Airspace, radius_m: float, clearance_m: float, base: "Obstacles | None" = None
    ) -> None:
        self.airspace = airspace
        self._base = base
        self.radius_m = radius_m
        self.clearance_m = clearance_m
        self._headroom = max(clearance_m, 1.0)
        self._by_altitude: dict[float, Level] = {}
        self._by_members: dict[tuple[bytes, bytes], Level] = {}
        self._pads: dict[Point, Pad] = {}

    def at(self, altitude: float) -> Level:
        """What stands in the way at an altitude. Altitudes that have the same obstacles share one `Level`."""
        if altitude not in self._by_altitude:
            buildings = self.airspace.buildings
            zones = self.airspace.zones
            tall = np.flatnonzero(buildings.upper + self._headroom > altitude)
            floors = zones.lower - ZONE_HEADROOM_M
            tops = zones.upper + ZONE_HEADROOM_M
            closed = np.flatnonzero((floors <= altitude) & (altitude <= tops))
            base = self._base.at(altitude) if self._base else None
            level = Level(
                shapes=np.concatenate([buildings.shapes[tall], zones.shapes[closed]]),
                distances=np.repeat([self.radius_m + self.clearance_m, self.radius_m], [len(tall), len(closed)]),
                names=np.concatenate([buildings.names[tall], zones.names[closed]]),
                zones=tuple(closed.tolist()),
                area=shapely.box(*self.airspace.bounds),
                base=base,
            )
            if base and base.zones == level.zones:
                level = base
            self._by_altitude[altitude] = self._by_members.setdefault((tall.tobytes(), closed.tobytes()), level)
        return self._by_altitude[altitude]

    def pad(self, point: Point) -> Pad:
        """The column over a pad at this place."""
        if point not in self._pads:
            self._pads[point] = self._survey(shapely.Point(point))
        return self._pads[point]

    def lowest_altitude(self, point: Point) -> float:
        """The lowest cruise that clears the buildings round a pad."""
        near = self.airspace.buildings.tree.query(shapely.Point(point), "dwithin", 1.03 * self._neighbourhood + 1)
        return float(self.airspace.buildings.upper[near].max(initial=0)) + self._headroom

    @property
    def _neighbourhood(self) -> float:
        return self.radius_m + self.clearance_m

    def _survey(self, point: shapely.Point) -> Pad:
        buildings = self.airspace.buildings
        zones = self.airspace.zones
        near = buildings.tree.query(point, "dwithin", self._neighbourhood)
        gaps = shapely.distance(buildings.shapes[near], point)
        roofs = buildings.upper[near]
        height = float(roofs[gaps == 0].max(initial=0))
        shelter = float(roofs.max(initial=0)) + min(_SHELTER_ABOVE_ROOFS_M, self._headroom / 2)
        walls = near[(gaps < _LEAST_WALL_GAP_M) & (roofs > height)]
        if len(walls):
            trouble = f"is within {_LEAST_WALL_GAP_M} m of the wall of {buildings.names[walls[0]]}. Move the pad."
            return Pad(height, shelter, -math.inf, trouble)
        above = [k for k in zones.tree.query(point, "dwithin", self.radius_m) if zones.upper[k] >= height]
        if not above:
            return Pad(height, shelter, math.inf, "")
        lowest = min(above, key=lambda k: (zones.lower[k], k))
        gap = zones.shapes[lowest].distance(point)
        place = "under" if zones.lower[lowest] > height else "inside"
        if gap:
            place = f"{gap:.0f} m from"
        remedy = f"Move the pad at least {math.ceil(1.02 * self.radius_m + 1)} m from the zone"
        if zones.lower[lowest] > shelter:
            remedy += f", or add an altitude below {zones.lower[lowest]:g} m to policy.altitudes_m"
        elif gap:
            remedy += ", or plan for less wind"
        trouble = f"is {place} {zones.names[lowest]}. {remedy}."
        return Pad(height, shelter, float(zones.lower[lowest]) - ZONE_HEADROOM_M, trouble)
