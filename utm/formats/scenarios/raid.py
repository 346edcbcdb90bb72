"""A scenario's interception game, turned from its keys into the model's types, in the local frame."""

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.frame import Frame
from utm.formats.scenarios.events import locate, read_area
from utm.model import Airspace, Player, Raid
from utm.model.geometry import Bounds
from utm.model.interception_keys import InterceptionKeys

# The arena is a square this much wider than the players and the area need.
_WIDENING = 1.25
_FURTHEST_M = 50_000
# Path defence works on this many cells along a side, and needs this many of them in the capture radius.
_PATH_CELLS = 200
_PATH_CAPTURE_CELLS = 3


def raid_corners(keys: InterceptionKeys | None, frame: Frame, pads: NDArray) -> NDArray:
    """The corners of the arena, which the mapped area must take in besides the pads.

    There are none if a place is far from the pads: that is left for `read_raid` to refuse.
    """
    none = np.empty((0, 2))
    if keys is None:
        return none
    positions = [each.position for each in keys.rogues] + [each.position for each in keys.defenders]
    points = frame.project(np.array(positions))
    if keys.center:
        centre = frame.project(np.array([keys.center]))
        points = np.vstack([points, centre - keys.radius_m, centre + keys.radius_m])
    if not (np.abs(points - pads.mean(axis=0)) < _FURTHEST_M).all():
        return none
    arena = _arena(points, keys)
    return np.array([arena.south_west, arena.north_east])


def read_raid(keys: InterceptionKeys, airspace: Airspace, warn: Warn) -> Raid:
    """The game that an `[interception]` table describes."""
    area = read_area(keys, "interception", airspace, warn)
    rogues = _team("rogues", keys, airspace)
    defenders = _team("defenders", keys, airspace)
    extent = Bounds(*area.bounds)
    positions = [each.position for each in (*rogues, *defenders)]
    arena = _arena(np.array([extent.south_west, extent.north_east, *positions]), keys)
    if not shapely.box(*airspace.bounds).covers(shapely.box(*arena)):
        raise InputError(
            f"interception: its arena, {arena.width:,.0f} m wide, passes the mapped area. Raise area.margin_m."
        )
    _require_resolved_capture(keys, arena.width)
    return Raid(area, arena, rogues=rogues, defenders=defenders)


def _arena(points: NDArray, keys: InterceptionKeys) -> Bounds:
    side = _WIDENING * np.ptp(points, axis=0).max() + 2 * keys.capture_m
    twice_centre = points.min(axis=0) + points.max(axis=0)
    west, south = ((twice_centre - side) / 2).tolist()
    east, north = ((twice_centre + side) / 2).tolist()
    return Bounds(west, south, east, north)


def _team(team: str, keys: InterceptionKeys, airspace: Airspace) -> tuple[Player, ...]:
    buildings = airspace.buildings
    players = []
    for number, each in enumerate(getattr(keys, team)):
        place = f"interception.{team}[{number}].position"
        position = locate(each.position, place, airspace)
        for building in buildings.tree.query(shapely.Point(position), "intersects"):
            if airspace.roof_heights[building] >= keys.altitude_m:
                raise InputError(f"{place} is inside {buildings.names[building]}. Move it, or raise altitude_m.")
        players.append(Player(each.name, position, each.speed_m_s, getattr(each, "play", "optimal")))
    return tuple(players)


def _require_resolved_capture(keys: InterceptionKeys, side: float) -> None:
    if keys.method == "game":
        least = side / (keys.nodes - 1)
        other_remedies = ' raise nodes, set method = "paths",'
    else:
        least = side * _PATH_CAPTURE_CELLS / _PATH_CELLS
        other_remedies = ""
    if keys.capture_m < least:
        raise InputError(
            f"interception.capture_m = {keys.capture_m:g} is finer than the grid resolves in an arena {side:,.0f} m "
            f"wide. Give at least {np.ceil(1.1 * least):g},{other_remedies} or bring the players nearer."
        )
