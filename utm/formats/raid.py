"""A scenario's interception game, in the local frame."""

from collections.abc import Callable

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError
from utm.formats.events import locate, read_area
from utm.formats.frame import Frame
from utm.model import Airspace, Player, Raid
from utm.model.interception_keys import InterceptionKeys

# The arena is a square this much wider than the players and the area need.
_WIDENING = 1.25
_FURTHEST_M = 50_000
# Path defence works on this many cells along a side, and needs this many of them in the capture radius.
_PATH_CELLS, _PATH_CAPTURE_CELLS = 200, 3


def _arena(points: NDArray, keys: InterceptionKeys) -> NDArray:
    side = _WIDENING * np.ptp(points, axis=0).max() + 2 * keys.capture_m
    return (points.min(axis=0) + points.max(axis=0) + np.outer([-1, 1], [side, side])) / 2


def raid_corners(keys: InterceptionKeys | None, frame: Frame, pads: NDArray) -> NDArray:
    """What the mapped area must take in besides the pads. A place far from them is left for `read_raid` to refuse."""
    if keys is None:
        return np.empty((0, 2))
    points = frame.project(
        np.array([each.position for each in keys.rogues] + [each.position for each in keys.defenders])
    )
    if keys.center:
        points = np.vstack([points, frame.project(np.array([keys.center])) + np.outer([-1, 1], [keys.radius_m] * 2)])
    return _arena(points, keys) if (np.abs(points - pads.mean(axis=0)) < _FURTHEST_M).all() else np.empty((0, 2))


def read_raid(keys: InterceptionKeys, airspace: Airspace, warn: Callable[[str], None]) -> Raid:
    area, teams = read_area(keys, "interception", airspace, warn), {}
    buildings = airspace.buildings
    for team in "rogues", "defenders":
        players = []
        for number, each in enumerate(getattr(keys, team)):
            place = f"interception.{team}[{number}].position"
            position = locate(each.position, place, airspace)
            inside = buildings.tree.query(shapely.Point(position), "intersects")
            if len(inside := inside[buildings.upper[inside] >= keys.altitude_m]):
                raise InputError(f"{place} is inside {buildings.names[inside[0]]}. Move it, or raise altitude_m.")
            players.append(Player(each.name, position, each.speed_m_s, getattr(each, "play", "optimal")))
        teams[team] = tuple(players)
    corners = np.array([area.bounds[:2], area.bounds[2:], *(each.position for t in teams.values() for each in t)])
    west, south, east, north = _arena(corners, keys).ravel()
    side = east - west
    if not shapely.box(*airspace.bounds).covers(shapely.box(west, south, east, north)):
        raise InputError(f"interception: its arena, {side:,.0f} m wide, passes the mapped area. Raise area.margin_m.")
    least = side / (keys.nodes - 1) if keys.method == "game" else side * _PATH_CAPTURE_CELLS / _PATH_CELLS
    if keys.capture_m < least:
        others = ' raise nodes, set method = "paths",' * (keys.method == "game")
        raise InputError(
            f"interception.capture_m = {keys.capture_m:g} is finer than the grid resolves in an arena {side:,.0f} m "
            f"wide. Give at least {np.ceil(1.1 * least):g},{others} or bring the players nearer."
        )
    return Raid(area, (float(west), float(south), float(east), float(north)), **teams)
