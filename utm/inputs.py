"""Everything that a scenario refers to, read and checked before any long work."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reach import BackendError
from reach.kernel.cuda import require_cupy
from utm.control import bound_ceiling
from utm.errors import InputError, Problems, Warn, suggest
from utm.formats import limits
from utm.formats.events import read_event
from utm.formats.flight_list import read_flights
from utm.formats.frame import Frame
from utm.formats.highway_lines import read_highways
from utm.formats.layers import read_airspace, read_features
from utm.formats.pads import read_depots
from utm.formats.raid import raid_corners, read_raid
from utm.formats.zones.placing import Setting
from utm.model import Airspace, Event, Flight, Scenario
from utm.model.airspace import Bounds, bounds_around
from utm.planning import generate_flights
from utm.planning.demand import expected_seconds

_BACKENDS = ("auto", "cpu", "cuda")


@dataclass(frozen=True, eq=False)
class Inputs:
    """The `scenario` has its `start_time` from the flight list, if only that told it."""

    scenario: Scenario
    airspace: Airspace
    flights: list[Flight]
    events: list[Event]
    highways: tuple[NDArray, ...]


def read_inputs(scenario: Scenario, warn: Warn) -> Inputs:
    problems = Problems()
    inputs = read_what_can_be(scenario, warn, problems)
    problems.raise_any()
    assert inputs
    return inputs


def read_what_can_be(scenario: Scenario, warn: Warn, problems: Problems) -> Inputs | None:
    """Goes on past each fault, so as to find them all. None if not even the area is known."""
    demand, policy, flights, area = scenario.flights, scenario.policy, list[Flight](), None
    with problems.noted():
        if demand.path:
            listed = read_flights(scenario, warn, problems)
            flights, frame, scenario = (
                listed.flights,
                listed.frame,
                scenario.model_copy(update={"start_time": listed.start}),
            )
            area, departures = _area(_pads(flights), frame, scenario), [each.departure for each in flights]
        else:
            (depots, frame), departures = read_depots(demand, warn), [0, expected_seconds(demand)]
            if (demand.count or 0) * 3600 > (demand.per_hour or np.inf) * limits.DURATION_S:
                raise InputError(
                    f"flights.count at flights.per_hour lasts over the limit of {limits.DURATION_S // 86_400} days. "
                    "Lower the count, or raise the rate."
                )
            area = _area(np.reshape(bounds_around(depots, demand.range_m), (2, 2)), frame, scenario)
    surround = _surround(scenario, problems)
    if area is None:
        for layer in (layer for layer in scenario.layers if not layer.is_raster):
            with problems.noted():
                read_features(layer, warn)
        return None
    longest = policy.max_delay_s + max(each.endurance_s for each in scenario.vehicles.values())
    seconds = min(departures), min(max(departures) + longest, min(departures) + 2 * limits.DURATION_S)
    setting = Setting(
        scenario.ground_elevation_m, scenario.geoid_offset_m, scenario.start_time, seconds, policy.enter_zones
    )
    airspace = read_airspace(scenario.layers, frame, area, surround, warn, setting, problems)
    if not demand.path and not problems.messages:
        with problems.noted():
            flights = generate_flights(scenario, airspace, depots)
            airspace = replace(airspace, bounds=_area(_pads(flights), frame, scenario))
    if scenario.interception:
        with problems.noted():
            airspace = replace(airspace, raid=read_raid(scenario.interception, airspace, warn))
    events, highways = _read_events(scenario, airspace, flights, warn, problems), tuple[NDArray, ...]()
    if policy.platoons and not policy.forms_platoons:
        warn('No platoons form: they need policy.routing = "highways" and reservations.')
    if scenario.highways.path:
        with problems.noted():
            highways = read_highways(scenario.highways, airspace, warn)
        if policy.routing != "highways":
            warn('highways.path is not used unless policy.routing is "highways".')
    return Inputs(scenario, airspace, flights, events, highways)


def _pads(flights: list[Flight]) -> NDArray:
    return np.array([pad for each in flights for pad in (each.origin, each.destination)])


def _area(pads: NDArray, frame: Frame, scenario: Scenario) -> Bounds:
    area = bounds_around(np.vstack([pads, raid_corners(scenario.interception, frame, pads)]), scenario.area.margin_m)
    if (side := max(area[2] - area[0], area[3] - area[1])) > limits.AREA_SIDE_M:
        raise InputError(
            f"The area is {side / 1000:,.0f} km across, over the limit of {limits.AREA_SIDE_M // 1000} km. "
            "Lower area.margin_m or flights.range_m, or split the flights by region."
        )
    return area


def _surround(scenario: Scenario, problems: Problems) -> float:
    """Obstacles outside the area still matter as far as a vehicle can stray from a route along its edge."""
    widest = 0.0
    for name, vehicle in scenario.vehicles.items():
        with problems.noted():
            room = vehicle.max_accel_m_s2 * scenario.policy.intruder_s**2
            widest = max(widest, bound_ceiling(vehicle, scenario.wind.max_m_s, name) + room)
    # In whole steps, so that the runs of a study mostly read the same window.
    return 1000 * math.ceil((widest + scenario.policy.clearance_m + 500) / 1000)


def _read_events(
    scenario: Scenario, airspace: Airspace, flights: list[Flight], warn: Warn, problems: Problems
) -> list[Event]:
    events, names = [], {flight.id for flight in flights}

    def claim(name: str, place: str) -> None:
        if name in names:
            raise InputError(f"{place}: {name!r} already names a flight or an aircraft. Choose another.")
        names.add(name)

    for number, table in enumerate(scenario.events):
        with problems.noted():
            events.append(read_event(table, f"events[{number}]", scenario, airspace, warn))
            if table.type == "fault":
                if table.flight not in names:
                    raise InputError(f"events[{number}]: there is no flight {table.flight!r}. Give the id of one.")
            elif table.type != "zone":
                claim(table.id if table.type == "urgent" else table.name, f"events[{number}]")
    for player in (*airspace.raid.rogues, *airspace.raid.defenders) if airspace.raid else ():
        with problems.noted():
            claim(player.name, "interception")
    return events


def require_backend(backend: str) -> None:
    if backend not in _BACKENDS:
        raise InputError(f"--backend {backend}: no such back end. {suggest(backend, _BACKENDS)}")
    if backend == "cuda":
        try:
            require_cupy()
        except BackendError as error:
            raise InputError(f"--backend cuda: {error}") from error


def blamed(message: str, source: Path, scenario: Scenario) -> str:
    """A line that names no input file is about the scenario's own keys."""
    files = (str(source), *map(str, scenario.paths().values()))
    return "\n".join(line if line.startswith(files) else f"{source}: {line}" for line in message.splitlines())
