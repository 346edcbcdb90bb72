"""A living plan: requests come one at a time, and the plan can be saved and opened again."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from utm.control import trackers_for
from utm.errors import InputError, UnresolvedWarning
from utm.formats.outputs.plan_file import StoredPlan, read_plan, write_plan
from utm.formats.scenarios.events import local_flight, read_event
from utm.formats.scenarios.scenario_file import parse_event
from utm.model import Airspace, Denial, Flight, FlightPlan, Scenario, Unresolved
from utm.planning import Dispatcher
from utm.runs.pipeline import FilePath, Pipeline
from utm.runs.result import Result
from utm.runs.watcher import Watcher


class Planner:
    """Holds a scenario's map and policy, and the reservations made so far.

    `scenario` is a TOML file or a bundled name, and `overrides` maps dotted keys to values. The scenario's own flights
    set the mapped area. They and its events are planned at once if `with_flights`. `allow_code` lets `policy.code` run.
    """

    def __init__(
        self,
        scenario: FilePath,
        *,
        overrides: Mapping[str, Any] | None = None,
        with_flights: bool = False,
        allow_code: bool = False,
    ) -> None:
        self._pipeline = Pipeline(Watcher(), allow_code=allow_code)
        self._dispatcher = self._pipeline.plan(*self._pipeline.load(scenario, overrides), with_flights=with_flights)

    @classmethod
    def open(cls, path: FilePath, *, allow_code: bool = False) -> Self:
        """Opens a plan that `save` wrote, or that in the folder of a run."""
        stored = read_plan(Path(path))
        scenario = stored.scenario
        trackers = trackers_for(scenario, stored.airspace)
        dispatcher = Dispatcher(scenario, stored.airspace, trackers, highways=stored.highways)
        dispatcher.restore(stored.outcomes, stored.now, stored.unresolved)

        planner = cls.__new__(cls)
        planner._pipeline = Pipeline(Watcher(), allow_code=allow_code)
        planner._dispatcher = dispatcher
        grown = stored.outgrown_by(dispatcher.trackers)
        if grown:
            planner._pipeline.warn(
                f"{path}: this release's error bound for {grown[0]} is larger than planned for. Plan again."
            )
        return planner

    def save(self, path: FilePath) -> None:
        """Writes the plan, with its scenario and its map, to a file that `open` reads."""
        write_plan(Path(path), StoredPlan.of(self.scenario, self.airspace, self._dispatcher.plan))

    @property
    def scenario(self) -> Scenario:
        """The scenario, with its overrides."""
        return self._dispatcher.scenario

    @property
    def airspace(self) -> Airspace:
        """The map, with the closures and the traffic that events have added."""
        return self._dispatcher.airspace

    @property
    def outcomes(self) -> Mapping[str, FlightPlan | Denial]:
        """What has become of each request, by id."""
        return dict(self._dispatcher.outcomes)

    @property
    def unresolved(self) -> tuple[Unresolved, ...]:
        """The dangers that events have brought and that could not be averted, in order of time."""
        return self._dispatcher.unresolved

    def request(
        self,
        id: str,
        origin: tuple[float, float],
        destination: tuple[float, float],
        departure: float,
        *,
        arrival: float | None = None,
        operator: str = "",
        vehicle: str | None = None,
    ) -> FlightPlan | Denial:
        """Plans one flight round all that are reserved, and returns its plan or its denial.

        Pads are (longitude, latitude). `departure` is the earliest take-off and `arrival` the latest landing, in
        seconds. `vehicle` is the name of one of the scenario's types.
        """
        if not math.isfinite(departure) or not (arrival is None or departure < arrival < math.inf):
            raise InputError(f"Flight {id}: give the departure in seconds, and any arrival after it.")
        asked = Flight(
            str(id), origin, destination, float(departure), arrival, operator=operator, vehicle=vehicle or ""
        )
        return self._dispatcher.request(local_flight(asked, f"Flight {id}", self.scenario, self.airspace))

    def cancel(self, id: str) -> None:
        """Forgets a request that has not taken off, and frees its airspace for later ones."""
        self._dispatcher.cancel(str(id))

    def advance(self, now: float) -> None:
        """Moves the clock on. Flights that have left by then can no longer be cancelled, and none leaves earlier."""
        self._dispatcher.advance(now)

    def announce(self, **event: Any) -> list[str]:
        """Applies an event, given by the keys of a scenario's `[[events]]`. Returns the ids whose plans changed.

        Each danger that it leaves is added to `unresolved`, and raises an `UnresolvedWarning`.
        """
        happening = read_event(parse_event(event), "event", self.scenario, self.airspace, self._pipeline.warn)
        known = set(self.unresolved)
        changed = self._dispatcher.apply(happening)
        for danger in self.unresolved:
            if danger not in known:
                warnings.warn(str(danger), UnresolvedWarning, stacklevel=2)
        return changed

    def fly(self, out: FilePath | None = None) -> Result:
        """Simulates and audits the plan as it stands, as `utm.run` does."""
        if not self.outcomes:
            raise InputError("There is nothing to fly. Request a flight first.")
        return self._pipeline.fly(self._dispatcher, out)
