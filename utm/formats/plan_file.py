"""A plan on disk, with its scenario and its map, so that it opens without the files it was made from.

It is a NumPy archive of numbers and JSON. Opening one runs no code.
"""

import json
import zipfile
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from numpy.lib import format as npy

from reach.storage import replacing
from utm import model
from utm.errors import InputError
from utm.formats.scenario_file import as_document
from utm.model import Airspace, Denial, FlightPlan, Plan, Scenario

FORMAT_VERSION = 1
FILE_NAME = "plan.npz"
# Names and fields of these types are part of the format.
_TYPES = {
    name: getattr(model, name)
    for name in (
        *("Airspace", "Closure", "Denial", "Features", "Flight", "FlightPlan"),
        *("Player", "Prisms", "Raid", "Reference", "Traffic"),
    )
}


@dataclass(frozen=True, eq=False)
class StoredPlan:
    """`radii` are the tracking radii that the reservations were made with, by vehicle. `now` is the planner's clock."""

    scenario: Scenario
    airspace: Airspace
    outcomes: tuple[FlightPlan | Denial, ...]
    radii: dict[str, float]
    now: float
    highways: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, scenario: Scenario, airspace: Airspace, plan: Plan) -> "StoredPlan":
        radii = {name: tracker.radius_m for name, tracker in plan.trackers.items()}
        return cls(scenario, airspace, plan.outcomes, radii, plan.now, plan.highways)


def write_plan(path: Path, plan: StoredPlan) -> None:
    numbers: list[np.ndarray] = []
    stored = [0]

    def encode(item: Any) -> Any:
        if is_dataclass(item):
            return {
                "type": type(item).__name__,
                "fields": {f.name: encode(getattr(item, f.name)) for f in fields(item)},
            }
        if isinstance(item, shapely.Geometry):
            return {"wkb": item.wkb_hex}
        if isinstance(item, np.ndarray) and item.dtype == object:
            return {"objects": [encode(each) for each in item]}
        if isinstance(item, np.ndarray):
            numbers.append(item)
            stored[0] += item.size
            return {"start": stored[0] - item.size, "shape": item.shape}
        return (
            [encode(each) for each in item]
            if isinstance(item, tuple)
            else item.item()
            if isinstance(item, np.generic)
            else item
        )

    header = {"format_version": FORMAT_VERSION, "radii": plan.radii, "now": plan.now}
    header |= {"scenario": as_document(plan.scenario)}
    header |= {name: encode(getattr(plan, name)) for name in ("airspace", "outcomes", "highways")}
    text = np.frombuffer(json.dumps(header).encode(), np.uint8)
    # As np.savez would write it, but without a second copy of every reference in memory.
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        with archive.open("header.npy", "w", force_zip64=True) as file:
            npy.write_array(file, text)
        with archive.open("numbers.npy", "w", force_zip64=True) as file:
            npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (stored[0],)})
            for array in numbers:
                file.write(array.astype("<f8").tobytes())


def read_plan(path: Path) -> StoredPlan:
    """`path` is a plan file, or the folder of a run."""
    path = path / FILE_NAME if path.is_dir() else path

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return tuple(map(decode, item))
        if not isinstance(item, dict):
            return item
        if "type" in item:
            return _TYPES[item["type"]](**{name: decode(value) for name, value in item["fields"].items()})
        if "wkb" in item:
            return shapely.from_wkb(item["wkb"])
        if "objects" in item:
            return np.fromiter(map(decode, item["objects"]), object)
        return numbers[item["start"] : item["start"] + int(np.prod(item["shape"]))].reshape(item["shape"])

    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header, numbers = json.loads(archive["header"].tobytes()), archive["numbers"]
        if header["format_version"] <= FORMAT_VERSION:
            parts = {name: decode(header[name]) for name in ("airspace", "outcomes", "highways")}
            return StoredPlan(Scenario(**header["scenario"]), radii=header["radii"], now=header["now"], **parts)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Give a run's folder or a saved plan.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: this is not a plan, or it is damaged. Give a run's folder or a saved plan."
        ) from error
    raise InputError(
        f"{path}: format version {header['format_version']} is newer than this release. Upgrade reach-utm."
    )
