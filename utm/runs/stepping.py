"""A simulation that a program steps, observes and commands."""

from collections.abc import Mapping
from typing import Any

from utm.errors import InputError
from utm.model import Scenario
from utm.runs.pipeline import FilePath, Pipeline
from utm.runs.result import Result
from utm.runs.watcher import Watcher
from utm.simulation.fleet import as_tracks
from utm.simulation.recorder import Recorder
from utm.simulation.tactical import Commands, Observation, SharedClock


class Simulation:
    """A scenario's flights, planned and then flown a second at a time.

    `scenario` is a TOML file or a bundled name, and `overrides` maps dotted keys to values. Whoever calls `step` takes
    the place of `policy.code`, which is never run here. With `policy.avoidance` as "mip" or "pairwise", that rule acts
    too, on top of the commands.
    """

    def __init__(self, scenario: FilePath, *, overrides: Mapping[str, Any] | None = None) -> None:
        self._pipeline = Pipeline(Watcher(), needs_code=False)
        loaded, source = self._pipeline.load(scenario, overrides)
        avoidance = "custom" if loaded.policy.avoidance == "none" else loaded.policy.avoidance
        policy = loaded.policy.model_copy(update={"avoidance": avoidance, "code": None})
        self._dispatcher = self._pipeline.plan(loaded.model_copy(update={"policy": policy}), source)
        self._airspace, self._raid = self._pipeline.with_raid(self._dispatcher)
        self._plan = self._dispatcher.plan
        self.reset()

    def reset(self) -> None:
        """Starts the same plan again, in the same wind."""
        self._flown = Recorder()
        self._clock = SharedClock(self._plan, self.scenario, self._airspace, self._dispatcher.way_on, self._flown)

    @property
    def scenario(self) -> Scenario:
        """The scenario, with its overrides."""
        return self._dispatcher.scenario

    @property
    def flights(self) -> list[str]:
        """The ids of the flights that were accepted."""
        return [planned.flight.id for planned in self._clock.flights]

    @property
    def time(self) -> int:
        """The second that is flown next. Spans in which nothing is in the air are skipped."""
        return self._clock.second

    @property
    def done(self) -> bool:
        """Whether every flight has ended."""
        return self._clock.is_done

    def observe(self) -> dict[str, Observation]:
        """What each vehicle that can be commanded knows, by its id: those in cruise, until near their pads."""
        return self._clock.observe()

    def step(self, commands: Commands | None = None) -> None:
        """Flies one second. `commands` maps ids to velocities in m/s: (east, north), or (east, north, up).

        A vehicle with no command follows its route. Unless `policy.safety_filter` is off, that has the last word.
        """
        if self.done:
            raise InputError("Every flight has ended. Ask for the result, or reset the simulation.")
        self._clock.step(commands or {})

    def result(self, out: FilePath | None = None) -> Result:
        """Flies what is left with no commands, and audits all of it as `utm.run` does."""
        self._pipeline.prepare(out, self.scenario)
        while not self.done:
            self.step()
        tracks = as_tracks(self._plan, self._flown)
        return self._pipeline.conclude(self._dispatcher, self._airspace, self._raid, tracks, out)
