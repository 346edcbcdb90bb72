"""Everything that a scenario refers to, read and checked before any long work."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from reach import BackendError
from reach.kernel.cuda import require_cupy
from utm.control import bound_ceiling
from utm.errors import InputError, suggest
from utm.formats.depots import read_depots
from utm.formats.events import read_event
from utm.formats.flight_list import read_flights
from utm.formats.layers import read_airspace
from utm.formats.raid import raid_corners
from utm.model import Airspace, Event, Flight, Scenario
from utm.model.airspace import Bounds, bounds_around
from utm.planning import generate_flights

_BACKENDS = ("auto", "cpu", "cuda")


def read_inputs(scenario: Scenario, warn: Callable[[str], None]) -> tuple[Airspace, list[Flight]]:
    demand, margin = scenario.flights, scenario.area.margin_m
    # Obstacles outside the area still matter as far as a vehicle can stray from a route along its edge.
    widest = max(bound_ceiling(vehicle, scenario.wind.max_m_s, name) for name, vehicle in scenario.vehicles.items())
    widest += max(each.max_accel_m_s2 for each in scenario.vehicles.values()) * scenario.policy.intruder_s**2
    surround = widest + scenario.policy.clearance_m + 500

    def around(pads: NDArray) -> Bounds:
        return bounds_around(np.vstack([pads, raid_corners(scenario.interception, frame, pads)]), margin)

    def area_of(flights: list[Flight]) -> Bounds:
        return around(np.array([pad for each in flights for pad in (each.origin, each.destination)]))

    if demand.path:
        flights, frame = read_flights(demand.path, scenario, warn)
        return read_airspace(scenario.layers, frame, area_of(flights), surround, warn), flights
    depots, frame = read_depots(demand.depots or (), demand.depots_crs)
    airspace = read_airspace(
        scenario.layers, frame, around(np.reshape(bounds_around(depots, demand.range_m), (2, 2))), surround, warn
    )
    flights = generate_flights(scenario, airspace, depots)
    return replace(airspace, bounds=area_of(flights)), flights


def read_events(
    scenario: Scenario, airspace: Airspace, flights: list[Flight], warn: Callable[[str], None]
) -> list[Event]:
    events, names = [], {flight.id for flight in flights}
    for number, table in enumerate(scenario.events):
        events.append(read_event(table, f"events[{number}]", scenario, airspace, warn))
        if table.type == "fault":
            if table.flight not in names:
                raise InputError(f"events[{number}]: there is no flight {table.flight!r}. Give the id of one.")
        elif table.type != "zone":
            name = table.id if table.type == "urgent" else table.name
            if name in names:
                raise InputError(f"events[{number}]: {name!r} already names a flight or an aircraft. Choose another.")
            names.add(name)
    for player in (*airspace.raid.rogues, *airspace.raid.defenders) if airspace.raid else ():
        if player.name in names:
            raise InputError(f"interception: {player.name!r} already names a flight or an aircraft. Choose another.")
        names.add(player.name)
    return events


def require_backend(backend: str) -> None:
    if backend not in _BACKENDS:
        raise InputError(f"--backend {backend}: no such back end. {suggest(backend, _BACKENDS)}")
    if backend == "cuda":
        try:
            require_cupy()
        except BackendError as error:
            raise InputError(f"--backend cuda: {error}") from error


def input_paths(scenario: Scenario) -> list[Path]:
    paths = (
        scenario.flights.path,
        scenario.flights.depots,
        scenario.highways.path,
        *(layer.path for layer in scenario.layers),
    )
    paths += tuple(getattr(table, "path", None) for table in (*scenario.events, scenario.interception))
    return [path for path in paths if isinstance(path, Path)]
