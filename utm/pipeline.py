"""One run: read, plan, fly, audit, write."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import reach
from utm.audit import audit
from utm.audit.metrics import totals
from utm.control import design_tracker
from utm.errors import InputError
from utm.formats import run_folder
from utm.formats.frame import Frame
from utm.formats.scenario_file import load_scenario
from utm.inputs import input_paths, read_inputs, require_backend
from utm.model import Scenario, Tracker
from utm.planning import plan
from utm.result import Result
from utm.simulation import fly
from utm.watcher import Watcher


def run(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    watcher: Watcher | None = None,
) -> Result:
    """Runs a scenario file or a bundled scenario, and writes the results into `out` if that is given.

    `overrides` maps dotted keys to values, as `--set` does. Bad input raises `InputError`. Violations do not raise:
    they are results.
    """
    log = _Log(watcher or Watcher())
    with log.stage("read"):
        require_backend(backend)
        settings, source = load_scenario(os.fspath(scenario), overrides)
        with _blaming(source, settings):
            airspace, flights = read_inputs(settings, log.warn)
        if out is not None:
            run_folder.prepare_folder(Path(out), input_paths(settings))
    with log.stage("plan"), _blaming(source, settings):
        trackers = {name: _tracker(settings, name, log) for name in sorted({flight.vehicle for flight in flights})}
        planned = plan(settings, airspace, flights, trackers, log.watcher.progress, backend)
    with log.stage("fly"):
        if settings.wind.blowing_m_s > settings.wind.max_m_s:
            log.warn("wind.flown_m_s is above the wind.max_m_s that was planned for, so no safety claim holds.")
        tracks = fly(planned, settings.wind, settings.seed, log.watcher.progress)
    with log.stage("audit"):
        found = audit(tracks, airspace, settings.policy, planned)
        summary = {"format_version": run_folder.FORMAT_VERSION, "version": reach.__version__}
        summary |= {"name": settings.name, "seed": settings.seed, "crs": airspace.crs} | totals(planned, tracks, found)
        summary |= {"warnings": log.warnings, "credits": list(airspace.credits), "seconds": log.seconds}
    result = Result(summary, settings, airspace, planned, tracks, found)
    if out is not None:
        _write(result, Path(out), log)
    return result


class _Log:
    def __init__(self, watcher: Watcher) -> None:
        self.watcher = watcher
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        self.watcher.warn(message)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.watcher.stage(name)
        start = time.perf_counter()
        yield
        self.seconds[name] = round(time.perf_counter() - start, 2)


@contextmanager
def _blaming(source: Path, scenario: Scenario) -> Iterator[None]:
    """An error that names no input file is about the scenario's own keys."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(tuple(map(str, input_paths(scenario)))):
            raise
        raise InputError(f"{source}: {error}") from error


def _tracker(scenario: Scenario, name: str, log: _Log) -> Tracker:
    vehicle = scenario.vehicles[name]
    tracker = design_tracker(vehicle, scenario.wind.max_m_s, name)
    if tracker.cruise_speed_m_s < vehicle.cruise_speed_m_s:
        log.warn(
            f"vehicles.{name} cruises at {tracker.cruise_speed_m_s:.1f} m/s, not {vehicle.cruise_speed_m_s:g}: "
            "it needs the rest of its max_speed_m_s to correct for the wind."
        )
    return tracker


def _write(result: Result, folder: Path, log: _Log) -> None:
    from utm.report.map import draw_map

    with run_folder.staged(folder) as scratch:
        with log.stage("write"):
            run_folder.write_flights(scratch / "flights.csv", result.flights.drop(columns="geometry"))
            run_folder.write_tracks(scratch / "tracks.parquet", result.flown, Frame(result.airspace.crs))
            run_folder.write_layers(scratch / "airspace.gpkg", result.layers())
            draw_map(result).savefig(scratch / "map.png")
        run_folder.write_summary(scratch / "summary.json", result.summary)
