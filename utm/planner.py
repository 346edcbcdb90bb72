"""A living plan: requests come one at a time, and the plan can be saved and opened again."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from utm.control import design_tracker
from utm.errors import InputError
from utm.formats.events import make_flight, read_event
from utm.formats.plan_file import StoredPlan, read_plan, write_plan
from utm.formats.scenario_file import parse_event
from utm.model import Airspace, Denial, FlightPlan, Scenario
from utm.pipeline import Log, conclude, make_plan
from utm.planning import Dispatcher
from utm.result import Result
from utm.watcher import Watcher

FilePath = str | os.PathLike[str]


class Planner:
    """Holds a scenario's map and policy, and the reservations made so far.

    The scenario's own flights set the mapped area. They and its events are planned at once if `with_flights`.
    """

    def __init__(
        self, scenario: FilePath, *, overrides: Mapping[str, Any] | None = None, with_flights: bool = False
    ) -> None:
        self._log = Log(Watcher())
        self._dispatcher = make_plan(scenario, overrides, self._log, with_flights=with_flights)

    @classmethod
    def open(cls, path: FilePath) -> Self:
        """A plan that `save` wrote, or the folder of a run."""
        stored, planner = read_plan(Path(path)), cls.__new__(cls)
        scenario = stored.scenario
        trackers = {name: design_tracker(each, scenario.wind.max_m_s, name) for name, each in scenario.vehicles.items()}
        planner._log = Log(Watcher())
        planner._dispatcher = Dispatcher(scenario, stored.airspace, trackers, highways=stored.highways)
        radii = {name: tracker.radius_m for name, tracker in planner._dispatcher.trackers.items()}
        if grown := [name for name, radius in stored.radii.items() if radii[name] > radius + 1e-3]:
            planner._log.warn(
                f"{path}: this release's error bound for {grown[0]} is larger than planned for. Plan again."
            )
        planner._dispatcher.restore(stored.outcomes, stored.now)
        return planner

    def save(self, path: FilePath) -> None:
        write_plan(Path(path), StoredPlan.of(self.scenario, self.airspace, self._dispatcher.plan))

    @property
    def scenario(self) -> Scenario:
        return self._dispatcher.scenario

    @property
    def airspace(self) -> Airspace:
        return self._dispatcher.airspace

    @property
    def outcomes(self) -> Mapping[str, FlightPlan | Denial]:
        """What has become of each request, by id."""
        return dict(self._dispatcher.outcomes)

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
        """Plans one flight round all that are reserved. Pads are (longitude, latitude)."""
        if not math.isfinite(departure) or not (arrival is None or departure < arrival < math.inf):
            raise InputError(f"Flight {id}: give the departure in seconds, and any arrival after it.")
        flight = make_flight(
            self.scenario, self.airspace, f"Flight {id}", str(id), origin, destination, departure, vehicle
        )
        return self._dispatcher.request(replace(flight, arrival=arrival, operator=operator))

    def cancel(self, id: str) -> None:
        """Forgets a request that has not taken off, and frees its airspace for later ones."""
        self._dispatcher.cancel(str(id))

    def advance(self, now: float) -> None:
        """Moves the clock on. Flights that have left by then can no longer be cancelled, and none leaves earlier."""
        self._dispatcher.advance(now)

    def announce(self, **event: Any) -> list[str]:
        """Applies an event, given by the keys of a scenario's `[[events]]`. Returns the ids whose plans changed."""
        return self._dispatcher.apply(
            read_event(parse_event(event), "event", self.scenario, self.airspace, self._log.warn)
        )

    def fly(self, out: FilePath | None = None) -> Result:
        """Simulates and audits the plan as it stands, as `utm.run` does."""
        if not self.outcomes:
            raise InputError("There is nothing to fly. Request a flight first.")
        return conclude(self._dispatcher, out, self._log)
