"""The column of air over a pad."""

import math
from dataclasses import dataclass

import numpy as np
import shapely

from utm.model import Airspace, Margin
from utm.model.geometry import Point
from utm.routing.relief import boxes_round, relief_in

ZONE_HEADROOM_M = 0.5
SHELTER_ABOVE_ROOFS_M = 2.0
_LEAST_WALL_GAP_M = 0.5


@dataclass(frozen=True)
class Pad:
    """The column over a pad at this `height`. There is no wind below `shelter`, and a zone closes it from `ceiling` up.

    All are true heights, as is that of the `ground`. `trouble` says why the column ends at its ceiling, or why it
    cannot be used at all.
    """

    height: float
    shelter: float
    ceiling: float
    trouble: str
    ground: float = 0.0


def survey(place: Point, airspace: Airspace, margin: Margin, clearance_m: float, has_band: bool) -> Pad:
    """The column over a place, for a vehicle that stays within a margin of its reference."""
    radius_m = margin.beside
    here = np.array([place], float)
    (lowest_ground,), (highest_ground,) = relief_in(airspace.terrain, boxes_round(here, here, radius_m))
    if math.isinf(highest_ground):
        trouble = "is on or beside ground whose height is unknown. Add a terrain layer that covers it."
        return Pad(0.0, 0.0, -math.inf, trouble)
    (ground,) = airspace.ground_at(here).tolist()

    point = shapely.Point(place)
    buildings = airspace.buildings
    near = buildings.tree.query(point, "dwithin", radius_m + clearance_m)
    gaps = shapely.distance(buildings.shapes[near], point)
    roofs = buildings.tops(ground, near)
    height = float(roofs[(gaps == 0) & ~buildings.masts[near]].max(initial=ground))
    shelter = float(roofs.max(initial=highest_ground)) + min(SHELTER_ABOVE_ROOFS_M, max(clearance_m, 1.0) / 2)
    shelter += margin.vertical
    walls = near[(gaps < _LEAST_WALL_GAP_M) & (roofs > height)]
    if len(walls):
        where = "within the reach of" if buildings.masts[walls[0]] else f"within {_LEAST_WALL_GAP_M} m of the wall of"
        return Pad(height, shelter, -math.inf, f"is {where} {buildings.names[walls[0]]}. Move the pad.", ground)

    zones = airspace.zones
    near = np.sort(zones.tree.query(point, "dwithin", radius_m))
    above = near[zones.tops(highest_ground, near) >= height]
    if not len(above):
        return Pad(height, shelter, math.inf, "", ground)
    floors = zones.bottoms(lowest_ground, above)
    zone, floor = above[floors.argmin()], float(floors.min()) - margin.vertical

    gap = zones.shapes[zone].distance(point)
    where = f"{gap:.0f} m from" if gap else "under" if floors.min() > height else "inside"
    remedy = f"Move the pad at least {math.ceil(1.02 * radius_m + 1)} m from the zone"
    if floor > shelter and has_band:
        remedy += f", or set policy.min_height_m below {math.floor(floor - highest_ground - 2)} m"
    elif floor > shelter:
        remedy += f", or add an altitude below {floor:g} m to policy.altitudes_m"
    elif gap:
        remedy += ", or plan for less wind"
    return Pad(height, shelter, floor - ZONE_HEADROOM_M, f"is {where} {zones.names[zone]}. {remedy}.", ground)
