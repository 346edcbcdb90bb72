"""`utm export`: a file for each accepted flight of a plan."""

import os
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from utm.control import design_tracker
from utm.errors import InputError, suggest
from utm.formats.common.frame import Frame
from utm.formats.outputs import f3548, folders, qgroundcontrol, run_folder
from utm.formats.outputs.plan_file import read_plan
from utm.formats.scenarios.scenario_file import override
from utm.model import FlightPlan, Scenario
from utm.runs.planner import Planner

_SUFFIXES = {"f3548": ".json", "qgc": ".plan"}
# The scenario's keys that each format needs, and what they mean.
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
    """Writes a file for each accepted flight, and returns the index of the files.

    Args:
        plan: The folder of a run, or a saved plan.
        out: A new or empty folder.
        format: "f3548" for ASTM F3548 operational intents, or "qgc" for QGroundControl missions.
        overrides: Values for `ground_elevation_m`, `geoid_offset_m` and `start_time`, if the scenario lacks them.
    """
    overrides = overrides or {}
    if format not in _SUFFIXES:
        raise InputError(f"--format {format}: no such format. {suggest(format, _SUFFIXES)}")
    for key in overrides:
        if key not in _MEANINGS:
            raise InputError(f"--set {key}: the plan is already made. An export takes only {', '.join(_MEANINGS)}.")
    stored = read_plan(Path(plan))
    scenario = override(stored.scenario, overrides, Path(plan))
    _require_keys(scenario, format, plan)
    folder = _empty_folder(out)

    unresolved = stored.unresolved
    if unresolved is None:
        unresolved = Planner.open(plan).unresolved
    frame = Frame(stored.airspace.crs)
    files = {}
    with folders.staged(folder, last=INDEX) as scratch:
        for number, planned in enumerate(stored.outcomes, 1):
            if isinstance(planned, FlightPlan):
                # An id is any text, so it cannot be trusted as a file name.
                harmless = re.sub(r"[^A-Za-z0-9_-]", "_", planned.flight.id)[:60]
                name = files[planned.flight.id] = f"{number:04}-{harmless}{_SUFFIXES[format]}"
                radius = stored.radii[planned.flight.vehicle]
                folders.write_json(scratch / name, _content(format, planned, scenario, frame, radius))
        index = {
            "format_version": run_folder.FORMAT_VERSION,
            "format": format,
            "notes": [*_notes(scenario, format), *(f"UNRESOLVED: {danger}" for danger in unresolved)],
            "unresolved": [asdict(danger) for danger in unresolved],
            "files": files,
        }
        folders.write_json(scratch / INDEX, index)
    return index


def _require_keys(scenario: Scenario, format: str, plan: object) -> None:
    missing = [key for key in _NEEDS[format] if getattr(scenario, key) is None]
    if missing:
        wanted = "; ".join(f"{key}, {_MEANINGS[key]}" for key in missing)
        raise InputError(
            f"{plan}: this export needs {wanted}. Put each at the top of the scenario, or give it with --set."
        )


def _empty_folder(out: str | os.PathLike[str]) -> Path:
    folder = Path(out)
    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(
            f"--out {folder} is not empty, and an old flight's file there could be flown. Choose a new folder."
        )
    folders.prepare_folder(folder)
    return folder


def _content(format: str, planned: FlightPlan, scenario: Any, frame: Frame, radius: float) -> dict[str, Any]:
    """One flight's file. The scenario has the keys that the format needs."""
    if format == "f3548":
        above_ellipsoid = scenario.ground_elevation_m + scenario.geoid_offset_m
        return f3548.operational_intent(planned, frame, radius, above_ellipsoid, scenario.start_time)
    tracker = design_tracker(scenario.vehicles[planned.flight.vehicle], scenario.wind.max_m_s)
    return qgroundcontrol.mission(planned, frame, tracker.cruise_speed_m_s, scenario.ground_elevation_m)


def _notes(scenario: Scenario, format: str) -> list[str]:
    notes = []
    if format == "qgc":
        notes.append(qgroundcontrol.TIMING_NOTE)
    if not scenario.policy.reservations:
        notes.append("The plan was made without reservations, so its flights may conflict.")
    return notes
