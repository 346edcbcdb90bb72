"""A run packed for its web page: a JSON header and arrays of 32-bit integers, gzipped, in base 64.

Lengths are in decimetres from the area's corner, and arrays hold differences, which is what lets them pack well.
"""

import base64
import gzip
import io
import json
import math
from typing import Any

import numpy as np
import shapely
from matplotlib.colors import LogNorm
from numpy.typing import NDArray
from PIL import Image

from utm.audit.metrics import causes
from utm.model import Mode, Prisms
from utm.report.basemap import COST_COLORS
from utm.result import Result

# Tracks have a sample each second, or fewer if there would be more than this.
_MOST_SAMPLES = 2_000_000
_MOST_INCIDENTS, _MOST_COST_PIXELS, _OUTLINE_TOLERANCE_M = 20_000, 1200, 0.5


def pack(result: Result) -> str:
    airspace, packer = result.airspace, _Packer(np.array(result.airspace.bounds[:2]))
    closures = Prisms().plus(airspace.closures)
    header = {
        "size": np.subtract(airspace.bounds[2:], airspace.bounds[:2]).tolist(),
        "modes": [mode.name.lower() for mode in Mode],
        "altitudes": result.scenario.policy.altitudes_m,
        "clearance": result.scenario.policy.clearance_m,
        "cost": _cost_picture(result),
        "water": packer.outlines(airspace.water.shapes),
        "airports": packer.outlines(airspace.airports.shapes),
        "buildings": packer.outlines(airspace.buildings.shapes) | {"tops": packer.add(airspace.buildings.upper)},
        "zones": packer.outlines(airspace.zones.shapes) | _described(airspace.zones),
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
    def __init__(self, corner: NDArray) -> None:
        self.corner, self.arrays = corner, list[NDArray]()

    def add(self, values: Any) -> list[int]:
        """Returns where the array starts, and its length."""
        start = sum(map(len, self.arrays))
        self.arrays.append(np.diff(np.rint(np.multiply(values, 10)).astype(np.int64), prepend=0).astype("<i4"))
        return [start, len(self.arrays[-1])]

    def places(self, points: NDArray) -> dict[str, list[int]]:
        return {"x": self.add(points[:, 0] - self.corner[0]), "y": self.add(points[:, 1] - self.corner[1])}

    def outlines(self, shapes: NDArray) -> dict[str, list[int]]:
        """Rings, with each one's shape and length."""
        simple = shapely.simplify(shapes, _OUTLINE_TOLERANCE_M, preserve_topology=False)
        parts, shape = shapely.get_parts(np.where(shapely.is_empty(simple), shapes, simple), return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        sizes = {"owners": self.add(shape[part]), "counts": self.add(shapely.get_num_coordinates(rings))}
        return self.places(shapely.get_coordinates(rings)) | sizes


def _described(prisms: Prisms) -> dict[str, Any]:
    tops = [round(top, 1) if math.isfinite(top) else None for top in prisms.upper.tolist()]
    return {"names": prisms.names.tolist(), "lower": prisms.lower.clip(0).round(1).tolist(), "upper": tops}


def _cost_picture(result: Result) -> dict[str, Any] | None:
    cost = result.plan.cost_map
    lowest = min(result.scenario.cost.land, cost.values.max() / 2)
    if not sum(len(getattr(result.airspace, role).shapes) for role in ("population", "airports", "cost")):
        return None
    picture = Image.fromarray(COST_COLORS(LogNorm(lowest, cost.values.max())(cost.values.T[::-1]), bytes=True)[..., :3])
    picture.thumbnail((_MOST_COST_PIXELS, _MOST_COST_PIXELS))
    picture.save(file := io.BytesIO(), "png")
    corner = np.subtract(cost.corner, result.airspace.bounds[:2]) - cost.cell / 2
    box = [*corner, *(corner + np.multiply(cost.values.shape, cost.cell))]
    return {"url": f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}", "box": box}


def _incidents(result: Result, corner: NDArray) -> list[dict[str, Any]]:
    table = result.incidents.sort_values("t", kind="stable")[:_MOST_INCIDENTS]
    table = table.assign(x=table.geometry.x - corner[0], y=table.geometry.y - corner[1]).drop(columns="geometry")
    return json.loads(table.to_json(orient="records", double_precision=3))


def _flights(result: Result, packer: _Packer) -> dict[str, Any]:
    """Each vehicle's samples lie end to end, `step` seconds apart but for the last."""
    tracks, plan, policy = result.flown, result.plan, result.scenario.policy
    table = result.flights.drop(columns=["geometry", "origin_lon", "origin_lat", "dest_lon", "dest_lat"])
    rows = json.loads(table.to_json(orient="records"))
    spans = tracks.times[tracks.offsets[:-1]], tracks.times[tracks.offsets[1:] - 1]
    step = max(math.ceil(np.sum(spans[1] - spans[0]) / _MOST_SAMPLES), 1)
    number_of, samples = {name: number for number, name in enumerate(tracks.ids)}, [np.empty((0, 6))]
    for row, outcome in zip(rows, plan.outcomes, strict=True):
        row["causes"] = causes(outcome, tracks)
        row["pads"] = np.subtract([outcome.flight.origin, outcome.flight.destination], packer.corner).round(1).tolist()
        if (number := number_of.get(row["id"])) is not None:
            span, start, end = tracks.rows(number), float(spans[0][number]), float(spans[1][number])
            times, known = np.append(np.arange(start, end, step), end), tracks.times[span]
            flown = [np.interp(times, known, axis) for axis in tracks.points[span].T]
            modes = tracks.modes[span][np.searchsorted(known, times, "right") - 1]
            samples.append(np.column_stack([*flown, modes, outcome.reference.at(times)[:, :2]]))  # type: ignore[union-attr]
            radius = policy.separation_m / 2 + plan.trackers[row["vehicle"]].radius_m
            row |= {"start": start, "end": end, "count": len(times), "radius": radius * policy.reservations}
    for each in result.airspace.traffic:
        points = each.points[np.append(np.arange(0, len(each.points) - 1, step), -1)]
        samples.append(np.column_stack([points, np.zeros(len(points)), points[:, :2]]))
        rows.append(
            {"id": each.name, "status": "other", "start": each.start, "end": each.times[-1], "count": len(points)}
        )
    joined = np.concatenate(samples)
    motion = packer.places(joined) | {"z": packer.add(joined[:, 2]), "mode": packer.add(joined[:, 3])}
    return {"flights": rows, "step": step, "motion": motion, "planned": packer.places(joined[:, 4:])}
