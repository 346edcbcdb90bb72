"""`utm export`: a file for each accepted flight of a plan."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from utm.control import design_tracker
from utm.errors import InputError, suggest
from utm.formats import exchange, run_folder
from utm.formats.frame import Frame
from utm.formats.plan_file import read_plan
from utm.formats.scenario_file import override
from utm.model import FlightPlan

_SUFFIXES = {"f3548": ".json", "qgc": ".plan"}
_NEEDS = {
    "f3548": ("ground_elevation_m", "geoid_offset_m", "start_time"),
    "qgc": ("ground_elevation_m",),
}
_MEANINGS = {
    "ground_elevation_m": "the ground's height above sea level",
    "geoid_offset_m": "sea level's height above the WGS 84 ellipsoid, which is all that F3548 accepts",
    "start_time": "the moment of second 0, such as 2030-05-01T08:00:00Z",
}
INDEX = "index.json"


def export(
    plan: str | os.PathLike[str], out: str | os.PathLike[str], format: str, overrides: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Writes the flights of a run's folder or a saved plan as "f3548" or "qgc", and returns the index of the files."""
    if format not in _SUFFIXES:
        raise InputError(f"--format {format}: no such format. {suggest(format, _SUFFIXES)}")
    if fixed := [key for key in overrides or {} if key not in _MEANINGS]:
        raise InputError(f"--set {fixed[0]}: the plan is already made. An export takes only {', '.join(_MEANINGS)}.")
    stored, folder = read_plan(Path(plan)), Path(out)
    scenario: Any = override(stored.scenario, overrides or {}, Path(plan))
    if missing := [key for key in _NEEDS[format] if getattr(scenario, key) is None]:
        wanted = "; ".join(f"{key}, {_MEANINGS[key]}" for key in missing)
        raise InputError(
            f"{plan}: this export needs {wanted}. Put each at the top of the scenario, or give it with --set."
        )
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(
            f"--out {folder} is not empty, and an old flight's file there could be flown. Choose a new folder."
        )
    run_folder.prepare_folder(folder)

    frame, files = Frame(stored.airspace.crs), {}
    with run_folder.staged(folder, last=INDEX) as scratch:
        for number, planned in enumerate(stored.outcomes, 1):
            if not isinstance(planned, FlightPlan):
                continue
            vehicle, ground = planned.flight.vehicle, scenario.ground_elevation_m
            if format == "f3548":
                above_ellipsoid = ground + scenario.geoid_offset_m
                content = exchange.operational_intent(
                    planned, frame, stored.radii[vehicle], above_ellipsoid, scenario.start_time
                )
            else:
                speed = design_tracker(scenario.vehicles[vehicle], scenario.wind.max_m_s).cruise_speed_m_s
                content = exchange.mission(planned, frame, speed, ground)
            # An id is any text, so it cannot be trusted as a file name.
            name = f"{number:04}-{re.sub(r'[^A-Za-z0-9_-]', '_', planned.flight.id)[:60]}{_SUFFIXES[format]}"
            run_folder.write_summary(scratch / name, content)
            files[planned.flight.id] = name
        notes = [exchange.TIMING_NOTE] * (format == "qgc")
        notes += ["The plan was made without reservations, so its flights may conflict."] * (
            not scenario.policy.reservations
        )
        index = {"format_version": run_folder.FORMAT_VERSION, "format": format, "notes": notes, "files": files}
        run_folder.write_summary(scratch / INDEX, index)
    return index
