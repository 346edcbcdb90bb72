"""What a lead point must be able to stop before: buildings, zones and the ground, as compiled code measures them.

It asks the same as the planner's exact check. So a vehicle that creeps along its route is never held up by the map.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from reach.runtime.compiled import inlined, uncounted
from utm.model import Airspace, Band, Policy, Prisms
from utm.model.geometry import Bounds
from utm.routing.pads import ZONE_HEADROOM_M
from utm.routing.relief import Ground, extremes, ground_of
from utm.simulation.tactical.segments import Segment, boxes_apart, distance_to, gap_between, is_east_of

# A closure is kept out of this long before it opens, if it is known by then.
NOTICE_S = 60
_LEAST_CELL_M = 128.0
_MOST_CELLS_ACROSS = 200
_OVER_UNKNOWN_GROUND_M = -1e4
# The map is read this far beyond the area in which lead points stay.
_SURROUND_M = 1000.0

_EDGE = np.dtype([(name, np.float64) for name in Segment._fields], align=True)
# A solid has its box as a segment from corner to corner, its edges, its limits, and the times between which it counts.
# A vehicle keeps `beside` its walls, and `beyond` its limits.
_NUMBERS = *Segment._fields, "lower", "upper", "lower_datum", "upper_datum", "beside", "beyond", "since", "until"
_SOLID = np.dtype(
    [*((name, np.float64) for name in _NUMBERS), ("first_edge", np.int64), ("end_edge", np.int64)], align=True
)


class Claim(NamedTuple):
    """The space that a lead point needs: a `run` on the map, and the heights from `low` to `high`."""

    run: Segment
    low: float
    high: float


class Cells(NamedTuple):
    """Square cells from a corner. Cell `(i, j)` has the `members` from `first[i * rows + j]` to the next cell's."""

    west: float
    south: float
    size: float
    columns: int
    rows: int
    first: NDArray
    members: NDArray


class Solids(NamedTuple):
    """The whole map. `near` is scratch space for `gather`, and `beside` the most that any solid asks for."""

    solids: NDArray
    edges: NDArray
    cells: Cells
    near: NDArray
    beside: float
    any_closure: bool
    area: Bounds
    ground: Ground
    band: Band


def build_solids(airspace: Airspace, policy: Policy) -> Solids:
    """The buildings, the zones and the closures of an airspace."""
    clearance = float(policy.clearance_m)
    closures = airspace.closures
    lasting = len(airspace.zones.shapes)
    zones = airspace.zones.plus(closures)
    surround = airspace.bounds.widened(_SURROUND_M)
    of_buildings = _described(
        airspace.buildings, beside=clearance, beyond=max(clearance, 1.0), since=-np.inf, until=np.inf
    )
    of_zones = _described(
        zones,
        beside=0,
        beyond=ZONE_HEADROOM_M,
        since=[-np.inf] * lasting + [max(each.known, each.opens - NOTICE_S) for each in closures],
        until=[np.inf] * lasting + [each.closes for each in closures],
    )
    shapes = np.concatenate([airspace.buildings.shapes, shapely.intersection(zones.shapes, shapely.box(*surround))])
    parts, owners = shapely.get_parts(shapes, return_index=True)
    has_area = shapely.area(parts) > 0
    parts = parts[has_area]
    solids = np.concatenate([of_buildings, of_zones], dtype=_SOLID)[owners[has_area]]
    solids["x"], solids["y"], solids["end_x"], solids["end_y"] = shapely.bounds(parts).T
    edges, part_of_edge = _edges_of(parts)
    solids["first_edge"] = np.searchsorted(part_of_edge, np.arange(len(parts)))
    solids["end_edge"] = np.searchsorted(part_of_edge, np.arange(len(parts)), "right")
    return Solids(
        solids=solids,
        edges=edges,
        cells=_cells_of(parts, surround),
        near=np.empty(len(solids), np.int64),
        beside=clearance,
        any_closure=bool(closures),
        area=Bounds(*map(float, airspace.bounds)),
        ground=ground_of(airspace.terrain),
        band=policy.band(has_terrain=airspace.terrain is not None) or Band(-np.inf, np.inf),
    )


def _described(prisms: Prisms, **fields: ArrayLike) -> NDArray:
    solids = np.zeros(len(prisms.shapes), _SOLID)
    limits = {name: getattr(prisms, name) for name in ("lower", "upper", "lower_datum", "upper_datum")}
    for name, values in (limits | fields).items():
        solids[name] = values
    return solids


def _edges_of(polygons: NDArray) -> tuple[NDArray, NDArray]:
    """The edges of all rings, and the polygon that each belongs to."""
    rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
    points, ring_of_point = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(np.diff(ring_of_point) == 0)
    edges = np.empty(len(starts), _EDGE)
    edges["x"], edges["y"] = points[starts].T
    edges["end_x"], edges["end_y"] = points[starts + 1].T
    return edges, polygon_of_ring[ring_of_point[starts]]


def _cells_of(polygons: NDArray, bounds: Bounds) -> Cells:
    size = max(_LEAST_CELL_M, max(bounds.width, bounds.height) / _MOST_CELLS_ACROSS)
    columns, rows = math.ceil(bounds.width / size), math.ceil(bounds.height / size)
    corners = np.indices((columns, rows)).reshape(2, -1).T * size + bounds.south_west
    cells, members = shapely.STRtree(polygons).query(shapely.box(*corners.T, *(corners + size).T), "intersects")
    first = np.searchsorted(cells, np.arange(columns * rows + 1))
    return Cells(float(bounds.west), float(bounds.south), float(size), columns, rows, first, members.astype(np.int64))


@uncounted
def gather(world: Solids, craft: Any, reach: float, now: float, lasting: bool) -> int:
    """Lists in `world.near` the solids that may be within `reach` of an aircraft, and returns how many there are.

    They are the closures that count at the time `now`, and the `lasting` ones if those are asked for.
    """
    cells = world.cells
    span = reach + craft.margin + world.beside
    first_row = max(int((craft.y - span - cells.south) // cells.size), 0)
    end_row = min(int((craft.y + span - cells.south) // cells.size) + 1, cells.rows)
    first_column = max(int((craft.x - span - cells.west) // cells.size), 0)
    end_column = min(int((craft.x + span - cells.west) // cells.size) + 1, cells.columns)
    count = 0
    for column in range(first_column, end_column if first_row < end_row else 0):
        for place in range(cells.first[column * cells.rows + first_row], cells.first[column * cells.rows + end_row]):
            number = cells.members[place]
            solid = world.solids[number]
            counts = solid.since <= now <= solid.until and (lasting or solid.since > -np.inf)
            if counts and not _is_far_below(world, solid, craft) and not _is_listed(world.near, count, number):
                world.near[count] = number
                count += 1
    return count


@inlined
def _is_far_below(world: Solids, solid: Any, craft: Any) -> bool:
    """Whether a roof is known to lie below all that an aircraft could claim in this second."""
    if math.isnan(solid.upper_datum) and world.ground.elevations.size:
        return False
    sinking = craft.climb_rate * (1 + craft.climb_rate / craft.climb_change)
    return (
        _true_height(solid.upper, solid.upper_datum, 0.0) + solid.beyond + craft.vertical_radius
        < craft.height - sinking
    )


@uncounted
def _is_listed(near: NDArray, count: int, number: int) -> bool:
    for k in range(count):  # noqa: SIM110
        if near[k] == number:
            return True
    return False


@uncounted
def room(world: Solids, count: int, claim: Claim, craft: Any) -> float:
    """By how much a claim cuts into the ground, the `count` gathered solids or the area's edge, as a negative number.

    It is the lower the further the claim cuts in, and zero if that keeps clear.
    """
    run, area = claim.run, world.area
    least = min(run.end_x - area.west, area.east - run.end_x, run.end_y - area.south, area.north - run.end_y, -1.0) + 1
    lowest, highest = _relief(world, run, craft.margin)
    if highest == np.inf:
        return _OVER_UNKNOWN_GROUND_M - math.hypot(run.end_x - run.x, run.end_y - run.y)
    low = claim.low - craft.vertical_radius
    high = claim.high + craft.vertical_radius
    least = min(least, low - highest)
    for k in range(count):
        solid = world.solids[world.near[k]]
        over = low - _true_height(solid.upper, solid.upper_datum, highest)
        under = _true_height(solid.lower, solid.lower_datum, lowest) - high
        in_height = max(over, under) - solid.beyond
        needed = solid.beside + craft.margin
        if in_height < least and boxes_apart(solid, run) < needed:
            least = min(least, max(in_height, _gap_to(world, solid, run, needed) - needed))
    return least


@uncounted
def room_in_band(world: Solids, run: Segment, craft: Any) -> float:
    """The same for the height band, on a level run."""
    if not world.ground.elevations.size:
        return 0.0
    lowest, highest = _relief(world, run, craft.margin)
    if highest == np.inf:
        return 0.0
    over = craft.height - highest - world.band.lowest
    under = lowest + world.band.highest - craft.height
    return min(over - craft.vertical_radius, under - craft.vertical_radius, 0.0)


@uncounted
def _gap_to(world: Solids, solid: Any, run: Segment, enough: float) -> float:
    """The distance from a run to a footprint, up to `enough`. If the run enters that, minus how far it ends beyond."""
    gap = enough
    starts_inside = ends_inside = False
    for edge in world.edges[solid.first_edge : solid.end_edge]:
        starts_inside ^= is_east_of(edge, run.x, run.y)
        ends_inside ^= is_east_of(edge, run.end_x, run.end_y)
        if boxes_apart(edge, run) < gap:
            gap = min(gap, gap_between(edge, run))
    if not ends_inside and (gap > 0 or starts_inside):
        return gap
    beyond = np.inf
    for edge in world.edges[solid.first_edge : solid.end_edge]:
        beyond = min(beyond, distance_to(edge, run.end_x, run.end_y))
    return -beyond


@uncounted
def _relief(world: Solids, run: Segment, margin: float) -> tuple[float, float]:
    """The lowest and the highest ground within a margin of a run."""
    if not world.ground.elevations.size:
        return 0.0, 0.0
    west, east = min(run.x, run.end_x) - margin, max(run.x, run.end_x) + margin
    south, north = min(run.y, run.end_y) - margin, max(run.y, run.end_y) + margin
    return extremes(world.ground, west, south, east, north)


@inlined
def _true_height(limit: float, datum: float, ground: float) -> float:
    return limit + (ground if math.isnan(datum) else datum)
