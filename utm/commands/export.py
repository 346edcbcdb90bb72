"""`utm export`: a file for each accepted flight of a plan."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from utm.commands import export_footprints
from utm.control import trackers_for
from utm.errors import InputError, suggest
from utm.formats.common.frame import Frame
from utm.formats.outputs import f3548, folders, qgroundcontrol, run_folder
from utm.formats.outputs.czml import ANY_START, czml
from utm.formats.outputs.plan_file import StoredPlan, read_plan
from utm.formats.scenarios.scenario_file import override
from utm.model import Airspace, Denial, FlightPlan, Scenario
from utm.runs.planner import Planner

# The suffix of each flight's own file, or the name of the one file for all.
_SUFFIXES = {"f3548": ".json", "qgc": ".plan", "kml": ".kml"}
_WHOLE = {"gpkg": "footprints.gpkg", "czml": "flights.czml"}
# The scenario's keys that an export may use, and what they mean.
_MEANINGS = {
    "ground_elevation_m": "the flat ground's height above sea level, as the plan has no terrain",
    "geoid_offset_m": "sea level's height above the WGS 84 ellipsoid",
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
        format: "f3548" for ASTM F3548 operational intents, or "qgc" for QGroundControl missions. "kml" and "gpkg" give
            the areas that SORA asks for, and "czml" a replay for Cesium. The last two put all flights into one file.
        overrides: Values for `start_time` and, without terrain, `ground_elevation_m`, if the scenario lacks them.
            `geoid_offset_m` takes the place of the geoid that ships with the package.
    """
    overrides = overrides or {}
    if format not in _SUFFIXES | _WHOLE:
        raise InputError(f"--format {format}: no such format. {suggest(format, _SUFFIXES | _WHOLE)}")
    for key in overrides:
        if key not in _MEANINGS:
            raise InputError(f"--set {key}: the plan is already made. An export takes only {', '.join(_MEANINGS)}.")
    stored = read_plan(Path(plan))
    scenario = override(stored.scenario, overrides, Path(plan))
    _require_keys(scenario, stored.airspace, format, plan)
    folder = _empty_folder(out)

    unresolved = stored.unresolved
    if unresolved is None:
        unresolved = Planner.open(plan).unresolved
    flights = [each for each in stored.outcomes if isinstance(each, FlightPlan)]
    files = _file_names(stored.outcomes, _SUFFIXES.get(format, ""))
    if format in _WHOLE:
        files = dict.fromkeys(files, _WHOLE[format])
    with folders.staged(folder, last=INDEX) as scratch:
        meeting, notes = _write(format, flights, [scratch / name for name in files.values()], stored, scenario)
        index = {
            "format_version": run_folder.FORMAT_VERSION,
            "format": format,
            "notes": [*notes, *_caveats(scenario, stored.airspace), *(f"UNRESOLVED: {each}" for each in unresolved)],
            "unresolved": [asdict(danger) for danger in unresolved],
            "intersecting": [list(pair) for pair in meeting],
            "files": files,
        }
        folders.write_json(scratch / INDEX, index)
    return index


def _write(
    format: str, flights: Sequence[FlightPlan], paths: list[Path], stored: StoredPlan, scenario: Scenario
) -> tuple[list[tuple[str, str]], list[str]]:
    """Writes each flight to its path. Returns the pairs whose intents meet, and what a user should know."""
    if format == "kml":
        for path, text in zip(paths, export_footprints.kml_texts(flights, stored), strict=True):
            path.write_text(text, "utf-8")
    elif format == "gpkg" and flights:
        export_footprints.write_geopackage(paths[0], flights, stored)
    elif format == "czml" and flights:
        paths[0].write_text(json.dumps(czml(flights, stored.airspace, scenario), allow_nan=False), "utf-8")
    if format in ("kml", "gpkg"):
        return [], [export_footprints.NOTE]
    if format == "czml":
        no_start = (
            [] if scenario.start_time else [f"The scenario has no start_time, so it starts on {ANY_START:%Y-%m-%d}."]
        )
        at_sea_level = stored.airspace.terrain is None and scenario.ground_elevation_m is None
        no_ground = ["Without ground_elevation_m, the ground is put at sea level."] * at_sea_level
        return [], ["These are the flights as planned.", *no_start, *no_ground]

    if format == "f3548":
        contents, meeting, notes = f3548.operational_intents(flights, stored, scenario)
    else:
        contents, meeting, notes = _missions(flights, stored.airspace, scenario), [], [qgroundcontrol.TIMING_NOTE]
    for path, content in zip(paths, contents, strict=True):
        folders.write_json(path, content)
    return meeting, notes


def _require_keys(scenario: Scenario, airspace: Airspace, format: str, plan: object) -> None:
    is_needed = {
        "ground_elevation_m": airspace.terrain is None and format in ("f3548", "qgc"),
        "start_time": format == "f3548",
    }
    missing = [key for key in is_needed if is_needed[key] and getattr(scenario, key) is None]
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


def _file_names(outcomes: Sequence[FlightPlan | Denial], suffix: str) -> dict[str, str]:
    """A name for the file of each accepted flight, by its id. That is any text, so it cannot be trusted as one."""
    return {
        each.flight.id: f"{number:04}-{re.sub(r'[^A-Za-z0-9_-]', '_', each.flight.id)[:60]}{suffix}"
        for number, each in enumerate(outcomes, 1)
        if isinstance(each, FlightPlan)
    }


def _missions(flights: Sequence[FlightPlan], airspace: Airspace, scenario: Scenario) -> list[dict[str, Any]]:
    frame = Frame(airspace.crs)
    sea_level = airspace.sea_level(scenario.ground_elevation_m)
    trackers = trackers_for(scenario, airspace)
    return [qgroundcontrol.mission(each, frame, trackers[each.flight.vehicle], sea_level) for each in flights]


def _caveats(scenario: Scenario, airspace: Airspace) -> list[str]:
    caveats = []
    if not scenario.policy.reservations:
        caveats.append("The plan was made without reservations, so its flights may conflict.")
    if airspace.terrain is None:
        caveats.append("The plan has no terrain. Its heights hold only if the ground is really flat.")
    elif scenario.ground_elevation_m is not None:
        caveats.append("ground_elevation_m is not used, since the plan's terrain gives the ground's height.")
    return caveats
