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
from utm.audit import Audit, audit
from utm.audit.cover import cover_figures
from utm.audit.metrics import as_flown, flight_rows, totals, wind_figures
from utm.control import trackers_for
from utm.errors import InputError
from utm.formats.outputs import folders, run_folder
from utm.formats.outputs.plan_file import StoredPlan
from utm.formats.outputs.provenance import provenance
from utm.formats.scenarios.scenario_file import load_scenario
from utm.impact import measure_impact
from utm.impact.service import Service, service
from utm.model import Airspace, Plan, Scenario, Tracker, Tracks
from utm.planning import Dispatcher
from utm.runs.inputs import blamed, read_inputs, require_backend
from utm.runs.pilots import load_pilot, require_consent
from utm.runs.result import Result
from utm.runs.watcher import Watcher
from utm.simulation import fly
from utm.simulation.interception import Interception, intercept

FilePath = str | os.PathLike[str]


def run(
    scenario: FilePath,
    out: FilePath | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    backend: str = "auto",
    watcher: Watcher | None = None,
    allow_code: bool = False,
) -> Result:
    """Plans, flies and audits a scenario. Bad input raises `InputError`. Violations do not raise: they are results.

    Args:
        scenario: A TOML file, or the name of a bundled scenario.
        out: A folder for the results. Without one, nothing is written.
        overrides: Values for dotted keys, as `--set` gives them.
        backend: Where reachability is solved: "auto", "cpu" or "cuda".
        watcher: Is told of each stage, its progress and the warnings.
        allow_code: Whether the Python file that `policy.code` names may be run.
    """
    pipeline = Pipeline(watcher or Watcher(), backend, allow_code=allow_code)
    dispatcher = pipeline.plan(*pipeline.load(scenario, overrides), out=out)
    return pipeline.fly(dispatcher, out)


class Pipeline:
    """The stages of one run. It keeps the warnings and each stage's seconds, and passes the news on to a watcher.

    It runs a scenario's own code only with `allow_code`. `needs_code` is false if it will not be asked to fly.
    """

    def __init__(
        self, watcher: Watcher, backend: str = "auto", allow_code: bool = False, needs_code: bool = True
    ) -> None:
        require_backend(backend)
        self._allow_code = allow_code
        self._needs_code = needs_code
        self._watcher = watcher
        self._backend = backend
        self._seconds: dict[str, float] = {}
        self._warnings: list[str] = []
        # With the hashes of the inputs as they were when read.
        self._provenance: dict[str, Any] | None = None

    def warn(self, message: str) -> None:
        """Notes a warning, once."""
        if message not in self._warnings:
            self._warnings.append(message)
            self._watcher.warn(message)

    def load(self, name: FilePath, overrides: Mapping[str, Any] | None) -> tuple[Scenario, Path]:
        """A scenario's keys, and the file that they came from."""
        return load_scenario(os.fspath(name), overrides, self.warn)

    def plan(
        self, scenario: Scenario, source: Path, *, out: FilePath | None = None, with_flights: bool = True
    ) -> Dispatcher:
        """Reads a scenario's files and, `with_flights`, plans its flights and events.

        `source` is what errors in its keys are blamed on. A folder `out` is tried before the long work begins.
        """
        with self._stage("read"):
            with _blaming(source, scenario):
                if self._needs_code:
                    require_consent(scenario.policy, self._allow_code)
                inputs = read_inputs(scenario, self.warn)
            scenario = inputs.scenario
            self._provenance = provenance(scenario)
            self.prepare(out, scenario)

        with self._stage("plan"), _blaming(source, scenario):
            trackers = self._trackers(scenario, inputs.airspace)
            dispatcher = Dispatcher(scenario, inputs.airspace, trackers, inputs.flights, self._backend, inputs.highways)
            if with_flights:
                dispatcher.serve(inputs.flights, inputs.events, self._watcher.progress)
        return dispatcher

    def fly(self, dispatcher: Dispatcher, out: FilePath | None = None) -> Result:
        """Flies and audits a plan, and writes the results into `out` if that is given."""
        scenario = dispatcher.scenario
        self.prepare(out, scenario)
        pilot = load_pilot(scenario.policy, self._allow_code)
        airspace, raid = self.with_raid(dispatcher)
        with self._stage("fly"):
            tracks = fly(dispatcher.plan, scenario, airspace, dispatcher.way_on, self._watcher.progress, pilot)
        return self.conclude(dispatcher, airspace, raid, tracks, out)

    def prepare(self, out: FilePath | None, scenario: Scenario) -> None:
        """Finds out before the long work whether the results could be written into `out`, if that is given."""
        if out is not None:
            folders.prepare_folder(Path(out), run_folder.FILES, inputs=list(scenario.paths().values()))

    def with_raid(self, dispatcher: Dispatcher) -> tuple[Airspace, Interception | None]:
        """Plays the scenario's raid, if it has one. Returns the airspace with its players as traffic, and the game."""
        scenario, airspace = dispatcher.scenario, dispatcher.airspace
        if not (scenario.interception and airspace.raid):
            return airspace, None
        with self._stage("intercept"):
            raid = intercept(scenario.interception, airspace.raid, airspace, scenario.seed, self._backend)
        return replace(airspace, traffic=(*airspace.traffic, *raid.traffic)), raid

    def conclude(
        self,
        dispatcher: Dispatcher,
        airspace: Airspace,
        raid: Interception | None,
        tracks: Tracks,
        out: FilePath | None,
    ) -> Result:
        """Audits what was flown in an airspace, and writes the results into `out` if that is given."""
        scenario, plan = dispatcher.scenario, dispatcher.plan
        gusts = scenario.wind.gusts(airspace.known_wind_m_s)
        if gusts.flown > gusts.planned:
            self.warn("wind.flown_m_s is above the wind.max_m_s that was planned for, so no safety claim holds.")
        if tracks.failed and scenario.policy.avoidance == "none":
            self.warn('Vehicles failed, and nobody evades one that strays unless policy.avoidance is set, as to "mip".')

        with self._stage("audit"):
            stored = StoredPlan.of(scenario, dispatcher.airspace, plan)
            plan = as_flown(plan, tracks)
            with ThreadPoolExecutor(1) as aside:
                measuring = aside.submit(measure_impact, tracks, plan, scenario, airspace)
                found = audit(tracks, airspace, scenario.policy, plan)
                figures = totals(plan, tracks, found, scenario.policy)
                cover = cover_figures(tracks, airspace, found)
            impact = measuring.result()
            served = self._service(plan, tracks, found, scenario, airspace)
            summary = {
                "format_version": run_folder.FORMAT_VERSION,
                "version": reach.__version__,
                "name": scenario.name,
                "seed": scenario.seed,
                "crs": airspace.crs,
                **figures,
                **impact.figures,
                **({"fleet": served.figures} if served else {}),
                **cover,
                "wind": wind_figures(scenario.wind, airspace),
                **({"interception": raid.summary} if raid else {}),
                "warnings": list(self._warnings),
                "credits": list(airspace.credits),
                "seconds": self._seconds,  # which the stages go on filling in
            }
        result = Result(summary, scenario, airspace, plan, tracks, found, raid, impact, served)
        if out is not None:
            self._write(result, stored, Path(out))
        return result

    def _service(
        self, plan: Plan, tracks: Tracks, found: Audit, scenario: Scenario, airspace: Airspace
    ) -> Service | None:
        if not scenario.fleet or not any(each.flight.delivery for each in plan.outcomes):
            return None
        served = service(flight_rows(plan, tracks, found), plan, scenario.fleet, airspace)
        if count := served.figures["left_before_landing"]:
            self.warn(
                f"{count:,} flights took off before their vehicle had landed, since avoidance or the wind held it up. "
                "The fleet's figures are too good. Use reservations, or lengthen fleet.drop_s and turnaround_s."
            )
        return served

    def _write(self, result: Result, plan: StoredPlan, folder: Path) -> None:
        from utm.runs.writing import write_results  # Matplotlib is imported only for runs that draw

        # A plan that was opened from disk holds its map itself, so today's files say nothing about it.
        origins = self._provenance or provenance(result.scenario, hashed=False)
        stale = *run_folder.FILES, run_folder.VERIFY_JSON, run_folder.VERIFY_PNG
        with folders.staged(folder, last=run_folder.SUMMARY, stale=stale) as scratch:
            with self._stage("write"):
                write_results(scratch, result, plan, origins)
            folders.write_json(scratch / run_folder.SUMMARY, result.summary)

    def _trackers(self, scenario: Scenario, airspace: Airspace) -> dict[str, Tracker]:
        trackers = trackers_for(scenario, airspace)
        for name, tracker in trackers.items():
            vehicle = tracker.vehicle
            scarce = "tilt, thrust and max_speed_m_s" if vehicle.is_physical else "max_speed_m_s"
            if tracker.cruise_speed_m_s < vehicle.cruise_speed_m_s:
                self.warn(
                    f"vehicles.{name} cruises at {tracker.cruise_speed_m_s:.1f} m/s, not {vehicle.cruise_speed_m_s:g}: "
                    f"it needs the rest of its {scarce} to correct for the wind."
                )
        return trackers

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        self._watcher.stage(name)
        start = time.perf_counter()
        yield
        self._seconds[name] = round(time.perf_counter() - start, 2)


@contextmanager
def _blaming(source: Path, scenario: Scenario) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(blamed(str(error), source, scenario)) from error
