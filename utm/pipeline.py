"""One run: read, plan, fly, audit, write."""

import os
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import reach
from utm.audit import audit
from utm.audit.metrics import totals
from utm.control import design_tracker
from utm.errors import InputError
from utm.formats import plan_file, run_folder
from utm.formats.frame import Frame
from utm.formats.provenance import provenance
from utm.formats.scenario_file import load_scenario
from utm.inputs import blamed, read_inputs, require_backend
from utm.model import Scenario, Tracker
from utm.planning import Dispatcher
from utm.result import Result
from utm.simulation import fly
from utm.simulation.interception import intercept
from utm.watcher import Watcher

FilePath = str | os.PathLike[str]


def run(
    scenario: FilePath,
    out: FilePath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    watcher: Watcher | None = None,
) -> Result:
    """Runs a scenario file or a bundled scenario, and writes the results into `out` if that is given.

    `overrides` maps dotted keys to values, as `--set` does. Bad input raises `InputError`. Violations do not raise:
    they are results.
    """
    log = Log(watcher or Watcher())
    return conclude(make_plan(scenario, overrides, log, backend, out), out, log, backend)


class Log:
    """Keeps a run's warnings, its times and the hashes of its inputs as they were read, and passes the news on."""

    def __init__(self, watcher: Watcher) -> None:
        self.watcher = watcher
        self.seconds: dict[str, float] = {}
        self.warnings: list[str] = []
        self.provenance: dict[str, Any] = {}

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self.watcher.warn(message)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.watcher.stage(name)
        start = time.perf_counter()
        yield
        self.seconds[name] = round(time.perf_counter() - start, 2)


def make_plan(
    name: FilePath,
    overrides: Mapping[str, Any] | None,
    log: Log,
    backend: str = "auto",
    out: FilePath | None = None,
    with_flights: bool = True,
) -> Dispatcher:
    require_backend(backend)
    scenario, source = load_scenario(os.fspath(name), overrides, log.warn)
    return plan_scenario(scenario, source, log, backend, out, with_flights)


def plan_scenario(
    scenario: Scenario,
    source: Path,
    log: Log,
    backend: str = "auto",
    out: FilePath | None = None,
    with_flights: bool = True,
) -> Dispatcher:
    with log.stage("read"):
        with _blaming(source, scenario):
            inputs = read_inputs(scenario, log.warn)
        scenario = inputs.scenario
        log.provenance = provenance(scenario)
        if out is not None:
            run_folder.prepare_folder(Path(out), list(scenario.paths().values()))
    with log.stage("plan"), _blaming(source, scenario):
        trackers = {vehicle: _tracker(scenario, vehicle, log) for vehicle in scenario.vehicles}
        dispatcher = Dispatcher(scenario, inputs.airspace, trackers, inputs.flights, backend, inputs.highways)
        if with_flights:
            dispatcher.serve(inputs.flights, inputs.events, log.watcher.progress)
    return dispatcher


def conclude(dispatcher: Dispatcher, out: FilePath | None, log: Log, backend: str = "auto") -> Result:
    """Flies, audits and writes a plan."""
    scenario, airspace, plan = dispatcher.scenario, dispatcher.airspace, dispatcher.plan
    if out is not None:
        run_folder.prepare_folder(Path(out), list(scenario.paths().values()))
    played = None
    if scenario.interception and airspace.raid:
        with log.stage("intercept"):
            played = intercept(scenario.interception, airspace.raid, airspace, scenario.seed, backend)
            airspace = replace(airspace, traffic=(*airspace.traffic, *played.traffic))
    with log.stage("fly"):
        if scenario.wind.blowing_m_s > scenario.wind.max_m_s:
            log.warn("wind.flown_m_s is above the wind.max_m_s that was planned for, so no safety claim holds.")
        tracks = fly(plan, scenario, airspace, dispatcher.way_on, log.watcher.progress)
    with log.stage("audit"):
        found = audit(tracks, airspace, scenario.policy, plan)
        summary = {"format_version": run_folder.FORMAT_VERSION, "version": reach.__version__}
        summary |= {"name": scenario.name, "seed": scenario.seed, "crs": airspace.crs} | totals(
            plan, tracks, found, scenario.policy
        )
        summary |= {"interception": played.summary} if played else {}
        summary |= {"warnings": list(log.warnings), "credits": list(airspace.credits), "seconds": log.seconds}
    result = Result(summary, scenario, airspace, plan, tracks, found, played)
    if out is not None:
        _write(result, plan_file.StoredPlan.of(scenario, dispatcher.airspace, plan), Path(out), log)
    return result


@contextmanager
def _blaming(source: Path, scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(blamed(str(error), source, scenario)) from error


def _tracker(scenario: Scenario, name: str, log: Log) -> Tracker:
    vehicle = scenario.vehicles[name]
    tracker = design_tracker(vehicle, scenario.wind.max_m_s, name)
    if tracker.cruise_speed_m_s < vehicle.cruise_speed_m_s:
        log.warn(
            f"vehicles.{name} cruises at {tracker.cruise_speed_m_s:.1f} m/s, not {vehicle.cruise_speed_m_s:g}: "
            "it needs the rest of its max_speed_m_s to correct for the wind."
        )
    return tracker


def _write(result: Result, stored: plan_file.StoredPlan, folder: Path, log: Log) -> None:
    from utm.report.interception import draw_interception
    from utm.report.map import draw_map
    from utm.report.page import run_page

    with run_folder.staged(folder, stale=run_folder.FILES) as scratch:
        with log.stage("write"), ThreadPoolExecutor(1) as aside:
            tracks = aside.submit(
                run_folder.write_tracks, scratch / "tracks.parquet", result.flown, Frame(result.airspace.crs)
            )
            run_folder.write_table(scratch / "flights.csv", result.flights.drop(columns="geometry"))
            run_folder.write_table(scratch / "transitions.csv", result.transitions)
            run_folder.write_layers(scratch / "airspace.gpkg", result.layers())
            plan_file.write_plan(scratch / plan_file.FILE_NAME, stored)
            draw_map(result).savefig(scratch / "map.png")
            # A plan that was opened from disk holds its map itself, so today's files say nothing about it.
            origins = log.provenance or provenance(result.scenario, hashed=False)
            run_folder.write_summary(scratch / "provenance.json", origins)
            (scratch / "report.html").write_text(run_page(result, origins), "utf-8")
            if result.interception:
                draw_interception(result.interception, result.airspace).savefig(scratch / "interception.png")
            tracks.result()
        run_folder.write_summary(scratch / "summary.json", result.summary)
