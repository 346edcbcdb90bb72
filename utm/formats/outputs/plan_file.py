"""A plan on disk, with its scenario and its map, so that it opens without the files it was made from.

It is a NumPy archive of numbers and JSON. Opening one runs no code.
"""

import json
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.lib import format as npy

from reach.runtime.storage import replacing
from utm.errors import InputError
from utm.formats.scenarios.scenario_file import as_document
from utm.model import (
    Airspace,
    Closure,
    Denial,
    Features,
    Flight,
    FlightPlan,
    Margin,
    Plan,
    Player,
    Prisms,
    Raid,
    Reference,
    Scenario,
    Terrain,
    Tracker,
    Traffic,
    Unresolved,
    WindField,
)
from utm.model.airspace import Cover
from utm.model.deliveries import Delivery, Depot

# Version 2 adds what is unresolved, the layers' cover, the vertical size of traffic, and `FlightPlan.keeps_room`.
# Version 3 adds the terrain, whose raster is a member of its own, the datums of limits, masts, aims and urgency, the
# known wind, the vertical radii, and the kinds of failure.
# Version 4 adds quiet areas, a fleet's depots, and the delivery that a flight is part of.
FORMAT_VERSION = 4
FILE_NAME = "plan.npz"
# Names and fields of these types are part of the format.
_TYPES = {
    kind.__name__: kind
    for kind in (
        Airspace,
        Closure,
        Cover,
        Delivery,
        Denial,
        Depot,
        Features,
        Flight,
        FlightPlan,
        Player,
        Prisms,
        Raid,
        Reference,
        Terrain,
        Traffic,
        Unresolved,
        WindField,
    )
}
# The fields of a `StoredPlan` that hold such types, or arrays.
_ENCODED = ("airspace", "outcomes", "highways", "unresolved")


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """What a plan file holds.

    `radii` and `vertical_radii` are those that the reservations were made with, by vehicle. `now` is the planner's
    clock. `unresolved` is None in a file of version 1, which did not record that.
    """

    scenario: Scenario
    airspace: Airspace
    outcomes: tuple[FlightPlan | Denial, ...]
    radii: dict[str, float]
    now: float
    highways: tuple[np.ndarray, ...]
    unresolved: tuple[Unresolved, ...] | None = None
    vertical_radii: dict[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario, airspace: Airspace, plan: Plan) -> "StoredPlan":
        """What is to be stored of a plan."""
        radii = {name: tracker.radius_m for name, tracker in plan.trackers.items()}
        vertical = {name: tracker.vertical_radius_m for name, tracker in plan.trackers.items()}
        return cls(scenario, airspace, plan.outcomes, radii, plan.now, plan.highways, plan.unresolved, vertical)

    def margin(self, vehicle: str) -> Margin:
        """What was reserved round the references of a vehicle type."""
        return Margin(self.radii[vehicle], self.vertical_radii.get(vehicle, 0.0))

    def outgrown_by(self, trackers: Mapping[str, Tracker]) -> list[str]:
        """The vehicle types for which some trackers need more than was reserved."""
        return [name for name in self.radii if np.subtract(trackers[name].margin, self.margin(name)).max() > 1e-3]


def write_plan(path: Path, plan: StoredPlan) -> None:
    """Writes a plan file, atomically."""
    encoder = _Encoder()
    header = {
        "format_version": FORMAT_VERSION,
        "radii": plan.radii,
        "vertical_radii": plan.vertical_radii,
        "now": plan.now,
        "scenario": as_document(plan.scenario),
        **{name: encoder.encode(getattr(plan, name)) for name in _ENCODED},
    }
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    # As np.savez would write it, but without a second copy of every reference in memory.
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        with archive.open("header.npy", "w", force_zip64=True) as file:
            npy.write_array(file, text)
        with archive.open("numbers.npy", "w", force_zip64=True) as file:
            npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (encoder.count,)})
            for array in encoder.arrays:
                file.write(array.astype("<f8").tobytes())
        for name, raster in encoder.rasters.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as file:
                npy.write_array(file, raster)


_PLAIN = {int, float, str, bool, type(None)}


class _Encoder:
    """Turns the model's types into JSON. Arrays of numbers are set aside, to be stored end to end.

    The `rasters` are too large for that, and are packed each by itself.
    """

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self.rasters: dict[str, np.ndarray] = {}
        self.count = 0

    def encode(self, item: Any) -> Any:
        if type(item) in _PLAIN:  # most items are
            return item
        if is_dataclass(item):
            encoded = {each.name: self.encode(getattr(item, each.name)) for each in fields(item)}
            return {"type": type(item).__name__, "fields": encoded}
        if isinstance(item, shapely.Geometry):
            return {"wkb": item.wkb_hex}
        if isinstance(item, np.ndarray) and item.dtype == object:
            return {"objects": [self.encode(each) for each in item]}
        if isinstance(item, np.ndarray) and item.dtype == np.float32:
            name = f"raster{len(self.rasters)}"
            self.rasters[name] = item
            return {"member": name}
        if isinstance(item, np.ndarray):
            start = self.count
            self.arrays.append(item)
            self.count += item.size
            return {"start": start, "shape": item.shape}
        if isinstance(item, tuple):
            return [self.encode(each) for each in item]
        return item.item() if isinstance(item, np.generic) else item


def _decode(item: Any, members: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `_Encoder.encode`, given the archive's arrays by their names."""
    if isinstance(item, list):
        return tuple(_decode(each, members) for each in item)
    if not isinstance(item, dict):
        return item
    if "type" in item:
        return _TYPES[item["type"]](**{name: _decode(value, members) for name, value in item["fields"].items()})
    if "wkb" in item:
        return shapely.from_wkb(item["wkb"])
    if "objects" in item:
        return np.fromiter((_decode(each, members) for each in item["objects"]), object)
    if "member" in item:
        return members[item["member"]]
    return members["numbers"][item["start"] : item["start"] + int(np.prod(item["shape"]))].reshape(item["shape"])


def read_plan(path: Path) -> StoredPlan:
    """Reads a plan file, or that in the folder of a run."""
    path = path / FILE_NAME if path.is_dir() else path

    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            members = dict(archive)
        if header["format_version"] <= FORMAT_VERSION:
            parts = {name: _decode(header[name], members) for name in _ENCODED if name in header}
            if header["format_version"] > 1 and "unresolved" not in parts:
                raise KeyError("unresolved")
            parts |= {name: header[name] for name in ("radii", "vertical_radii", "now") if name in header}
            return StoredPlan(Scenario(**header["scenario"]), **parts)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a run's folder or a saved plan.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{path}: this is not a plan, or it is damaged. Give a run's folder or a saved plan."
        ) from error
    raise InputError(
        f"{path}: format version {header['format_version']} is newer than this release. Upgrade reach-utm."
    )
