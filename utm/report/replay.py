"""A run packed for its web page: a JSON header and arrays of 32-bit integers, gzipped, in base 64.

Lengths are in decimetres from the area's corner, and arrays hold differences, which is what lets them pack well.
"""

import base64
import gzip
import io
import json
import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray
from PIL import Image

from utm.audit.metrics import causes
from utm.model import Airspace, FlightPlan, Mode, Prisms, Tracks, Traffic
from utm.model.geometry import X, Y, Z
from utm.model.terrain import references
from utm.report.basemap import zones_overhead
from utm.report.finished_run import FinishedRun
from utm.report.overlays import COST_COLORS, cost_picture, hill_shading, impact_overlays
from utm.report.wind import arrows
from utm.routing.rasters import cell_of, grid_over

# Tracks have a sample each second, or fewer if there would be more than this.
_MOST_SAMPLES = 2_000_000
_MOST_INCIDENTS = 20_000
_MOST_COST_PIXELS = 1200
_MOST_RELIEF_NODES = 360
_OUTLINE_TOLERANCE_M = 0.5


def pack(result: FinishedRun) -> str:
    """The data of a run's page, as the text that the page's script unpacks."""
    airspace = result.airspace
    packer = _Packer(np.array(airspace.bounds.south_west))
    closures = Prisms().plus(airspace.closures)
    policy = result.scenario.policy
    buildings = airspace.buildings
    bases = np.nan_to_num(airspace.ground_at(shapely.get_coordinates(shapely.centroid(buildings.shapes))))
    heights = {"tops": packer.add(buildings.upper), "roofs": packer.add(buildings.tops(bases))}
    overhead = {"overhead": zones_overhead(airspace, policy).tolist()}
    header = {
        "size": [airspace.bounds.width, airspace.bounds.height],
        "modes": [mode.name.lower() for mode in Mode],
        "altitudes": policy.altitudes_m,
        "band": policy.band(has_terrain=airspace.terrain is not None),
        "clearance": policy.clearance_m,
        "verticalBound": result.summary["vertical_bound_m"],
        "hills": _hill_picture(airspace),
        "cost": _cost_picture(result),
        "impact": _impact_pictures(result, packer.corner),
        "relief": _relief(airspace, packer),
        "quiet": packer.outlines(airspace.quiet.shapes),
        "wind": _wind(result, packer.corner),
        "water": packer.outlines(airspace.water.shapes),
        "airports": packer.outlines(airspace.airports.shapes),
        "buildings": packer.outlines(buildings.shapes) | heights,
        "zones": packer.outlines(airspace.zones.shapes) | _described(airspace.zones) | overhead,
        "closures": packer.outlines(closures.shapes) | _described(closures),
        "times": [[each.opens, min(each.closes, 1e15)] for each in airspace.closures],
        "protected": packer.outlines(np.array([airspace.raid.area] if airspace.raid else [], object)),
        "highways": [(line - packer.corner).round(1).tolist() for line in result.plan.highways],
        "incidents": _incidents(result, packer.corner),
        **_flights(result, packer),
    }
    text = json.dumps(header, allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    blob = np.array([len(text)], "<i4").tobytes() + text + b"".join(each.tobytes() for each in packer.arrays)
    return base64.b64encode(gzip.compress(blob, 4, mtime=0)).decode()


class _Packer:
    """Collects the arrays. What it returns for each goes into the header."""

    def __init__(self, corner: NDArray) -> None:
        self.corner = corner
        self.arrays = list[NDArray]()

    def add(self, values: Any) -> list[int]:
        """Adds an array, in tenths. Returns where it starts, and its length."""
        start = sum(map(len, self.arrays))
        self.arrays.append(np.diff(np.rint(np.multiply(values, 10)).astype(np.int64), prepend=0).astype("<i4"))
        return [start, len(self.arrays[-1])]

    def places(self, points: NDArray) -> dict[str, list[int]]:
        """Adds the two coordinates of some points."""
        return {"x": self.add(points[:, X] - self.corner[X]), "y": self.add(points[:, Y] - self.corner[Y])}

    def outlines(self, shapes: NDArray) -> dict[str, list[int]]:
        """Adds the rings of some shapes, with the shape that each belongs to and its number of points."""
        simple = shapely.simplify(shapes, _OUTLINE_TOLERANCE_M, preserve_topology=False)
        parts, shape = shapely.get_parts(np.where(shapely.is_empty(simple), shapes, simple), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        sizes = {"owners": self.add(shape[part]), "counts": self.add(shapely.get_num_coordinates(rings))}
        return self.places(shapely.get_coordinates(rings)) | sizes


def _described(prisms: Prisms) -> dict[str, Any]:
    tops = [round(top, 1) if math.isfinite(top) else None for top in prisms.upper.tolist()]
    return {
        "names": prisms.names.tolist(),
        "lower": prisms.lower.clip(0).round(1).tolist(),
        "upper": tops,
        "lower_ref": references(prisms.lower_datum),
        "upper_ref": references(prisms.upper_datum),
    }


def _wind(result: FinishedRun, corner: NDArray) -> dict[str, Any] | None:
    wind = arrows(result, result.airspace.bounds)
    if wind is None:
        return None
    return {
        "altitude": wind.altitude,
        "strongest": result.airspace.known_wind_m_s,
        "times": wind.times.tolist(),
        "places": (wind.places - corner).round().tolist(),
        "vectors": wind.vectors.round(1).tolist(),
    }


def _hill_picture(airspace: Airspace) -> dict[str, Any] | None:
    if airspace.terrain is None:
        return None
    picture = Image.fromarray(hill_shading(airspace.terrain, airspace.bounds)).convert("LA")
    return {"url": _as_url(picture), "box": [0, 0, airspace.bounds.width, airspace.bounds.height]}


def _relief(airspace: Airspace, packer: _Packer) -> dict[str, Any] | None:
    """The ground's height at nodes that span the area, column by column. Where it is unknown it is the lowest."""
    if airspace.terrain is None:
        return None
    bounds = airspace.bounds
    grid = grid_over(bounds, max(max(bounds.width, bounds.height) / _MOST_RELIEF_NODES, airspace.terrain.cell_m))
    heights = airspace.ground_at(grid.states.reshape(-1, 2))
    lowest = np.nanmin(heights) if np.isfinite(heights).any() else 0.0
    return {"shape": grid.shape, "cell": cell_of(grid), "heights": packer.add(np.nan_to_num(heights, nan=lowest))}


def _impact_pictures(result: FinishedRun, corner: NDArray) -> dict[str, Any]:
    overlays = impact_overlays(result.impact, result.scenario.noise.threshold_db) if result.impact else {}
    return {
        name: {"url": _as_url(Image.fromarray(pixels)), "box": (bounds - np.tile(corner, 2)).tolist(), "key": key}
        for name, (pixels, bounds, key) in overlays.items()
    }


def _as_url(picture: Image.Image) -> str:
    file = io.BytesIO()
    picture.save(file, "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _cost_picture(result: FinishedRun) -> dict[str, Any] | None:
    costs = cost_picture(result.airspace, result.scenario, result.plan.cost_map)
    if costs is None:
        return None
    picture = Image.fromarray(COST_COLORS(costs.scale(costs.costs), bytes=True)).convert("RGB")
    picture.thumbnail((_MOST_COST_PIXELS, _MOST_COST_PIXELS))
    box = np.subtract(costs.bounds, np.tile(result.airspace.bounds.south_west, 2))
    return {"url": _as_url(picture), "box": box.tolist(), "airport": costs.airport_color}


def _incidents(result: FinishedRun, corner: NDArray) -> list[dict[str, Any]]:
    table = result.incidents.sort_values("t", kind="stable")[:_MOST_INCIDENTS]
    table = table.assign(x=table.geometry.x - corner[X], y=table.geometry.y - corner[Y]).drop(columns="geometry")
    return json.loads(table.to_json(orient="records", double_precision=3))


class _Motion(NamedTuple):
    """A vehicle's samples: its `points` (x, y, z), its `modes`, and the points where it was `planned` to be."""

    points: NDArray
    modes: NDArray
    planned: NDArray


class _Sampled(NamedTuple):
    """A flight's place in the tracks, its plan, and the times at which it is shown."""

    number: int
    plan: FlightPlan
    times: NDArray


def _flights(result: FinishedRun, packer: _Packer) -> dict[str, Any]:
    """A row for each request and other aircraft. Samples lie end to end, `step` seconds apart but for the last."""
    tracks = result.flown
    plan = result.plan
    policy = result.scenario.policy
    table = result.flights.drop(columns=["geometry", "origin_lon", "origin_lat", "dest_lon", "dest_lat"])
    rows = json.loads(table.to_json(orient="records", double_precision=15))
    starts, ends = tracks.starts, tracks.ends
    step = max(math.ceil(np.sum(ends - starts) / _MOST_SAMPLES), 1)
    number_of = {name: number for number, name in enumerate(tracks.ids)}
    sampled = []
    for row, outcome in zip(rows, plan.outcomes, strict=True):
        row["causes"] = causes(outcome, tracks)
        row["pads"] = np.subtract([outcome.flight.origin, outcome.flight.destination], packer.corner).round(1).tolist()
        if row["id"] in number_of and isinstance(outcome, FlightPlan):
            number = number_of[row["id"]]
            start, end = float(starts[number]), float(ends[number])
            times = np.append(np.arange(start, end, step), end)
            sampled.append(_Sampled(number, outcome, times))
            radius = policy.separation_m / 2 + plan.trackers[row["vehicle"]].radius_m if policy.reservations else 0.0
            half_height = policy.vertical_separation_m / 2 + plan.trackers[row["vehicle"]].vertical_radius_m
            row |= {"start": start, "end": end, "count": len(times), "radius": radius, "halfHeight": half_height}
    motions = [_flights_motion(tracks, sampled)]
    for each in result.airspace.traffic:
        motion = _traffic_motion(each, step)
        motions.append(motion)
        rows.append(
            {"id": each.name, "status": "other", "start": each.start, "end": each.times[-1], "count": len(motion.modes)}
        )
    joined = _Motion(*map(np.concatenate, zip(*motions, strict=True)))
    ground = np.nan_to_num(result.airspace.ground_at(joined.points))
    heights = {"z": packer.add(joined.points[:, Z] - ground), "ground": packer.add(ground)}
    flown = packer.places(joined.points) | heights | {"mode": packer.add(joined.modes)}
    planned = packer.places(joined.planned) | {"height": packer.add(joined.planned[:, Z])}
    return {"flights": rows, "step": step, "motion": flown, "planned": planned}


def _flights_motion(tracks: Tracks, sampled: list[_Sampled]) -> _Motion:
    if not sampled:
        return _Motion(np.empty((0, 3)), np.empty(0), np.empty((0, 3)))
    flights = np.repeat([each.number for each in sampled], [len(each.times) for each in sampled])
    times = np.concatenate([each.times for each in sampled])
    return _Motion(
        points=tracks.positions_at(flights, times),
        modes=tracks.modes[tracks.rows_at(flights, times)],
        planned=np.concatenate([each.plan.reference.at(each.times) for each in sampled]),
    )


def _traffic_motion(traffic: Traffic, step: int) -> _Motion:
    points = traffic.points[np.append(np.arange(0, len(traffic.points) - 1, step), -1)]
    return _Motion(points, np.zeros(len(points)), points)
