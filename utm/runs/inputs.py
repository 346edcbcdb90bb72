"""Everything that a scenario refers to, read and checked before any long work."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach import BackendError
from reach.kernel.cuda import require_cupy
from utm.control import trackers_for
from utm.errors import InputError, Problems, Warn, suggest
from utm.formats.common import limits
from utm.formats.common.frame import Frame
from utm.formats.common.geoid import GEOID_ERROR_M, geoid_offsets
from utm.formats.flights.flight_list import read_flights
from utm.formats.flights.pads import read_depots
from utm.formats.layers import read_airspace, read_features
from utm.formats.maps.highway_lines import read_highways
from utm.formats.scenarios.events import read_event
from utm.formats.scenarios.raid import raid_corners, read_raid
from utm.formats.wind import Period, read_wind
from utm.formats.zones.placing import Setting
from utm.formats.zones.volumes import Outlined
from utm.model import Airspace, Event, Flight, Layer, Scenario, Urgent
from utm.model.deliveries import BACK
from utm.model.geometry import Bounds
from utm.planning import generate_flights
from utm.planning.demand import expected_seconds
from utm.routing.people import people_cells, too_dense
from utm.runs.depots import lay_out_depots, with_empty_vehicles
from utm.runs.suitability import check_heights, check_vehicles, surround_m
from utm.runs.usable_pads import usable_demand

_BACKENDS = ("auto", "cpu", "cuda")


@dataclass(frozen=True, eq=False)
class Inputs:
    """A scenario's map, flights, events and given highways, in the local frame.

    The `scenario` has its `start_time` from the flight list, if only that told it. `zones` describes each
    that is near the flights, open or closed.
    """

    scenario: Scenario
    airspace: Airspace
    flights: list[Flight]
    events: list[Event]
    highways: tuple[NDArray, ...]
    zones: tuple[dict[str, Any], ...] = ()


def read_inputs(scenario: Scenario, warn: Warn) -> Inputs:
    """Reads all that a scenario refers to. Raises one error with every fault that it finds."""
    problems = Problems()
    inputs = read_what_can_be(scenario, warn, problems)
    problems.raise_any()
    assert inputs
    return inputs


def read_what_can_be(scenario: Scenario, warn: Warn, problems: Problems) -> Inputs | None:
    """The same, but it notes each fault in `problems` and goes on. None if not even the area is known."""
    scenario = with_empty_vehicles(scenario)
    demand = None
    with problems.noted():
        demand = (
            _listed_demand(scenario, warn, problems) if scenario.flights.path else _generated_demand(scenario, warn)
        )
    surround = surround_m(scenario, problems)
    if demand is None:
        for layer in scenario.layers:
            if not layer.is_raster and layer.role != "terrain":
                with problems.noted():
                    read_features(layer, warn)
        return None

    scenario = scenario.model_copy(update={"start_time": demand.start_time})
    setting = _zone_setting(scenario, demand)
    zones = []

    def describe(layer: Layer, zone: Outlined) -> None:
        zones.append({"file": layer.path.name, "place": zone.place} | zone.volume.described(setting.open_kinds))

    airspace = read_airspace(scenario.layers, demand.frame, demand.area, surround, warn, setting, problems, describe)
    check_heights(scenario, airspace, warn)
    if scenario.policy.avoidance == "custom" and scenario.policy.code:
        warn(
            f"{scenario.policy.code}: the scenario names this code to steer its vehicles. It runs only with "
            "--allow-code."
        )
    flights = demand.flights
    if demand.depots is not None and not problems.messages:
        with problems.noted():
            flights = generate_flights(scenario, airspace, demand.depots)
            airspace = replace(airspace, bounds=_area(_pads(flights), demand.frame, scenario))
    if scenario.interception:
        with problems.noted():
            airspace = replace(airspace, raid=read_raid(scenario.interception, airspace, warn))
    events = _read_events(scenario, airspace, flights, warn, problems)
    with problems.noted():
        if flights:
            scenario, airspace = read_wind(scenario, airspace, _period(scenario, flights, events), warn)
        check_vehicles(scenario, airspace, surround, warn, problems)
    if not problems.messages:
        with problems.noted():
            airspace = _within_risk_class(scenario, airspace)
            if demand.depots is not None:
                flights = usable_demand(flights, scenario, airspace, demand.depots, warn)
            if scenario.fleet:
                airspace = replace(airspace, depots=lay_out_depots(flights, scenario, airspace, warn))
    return Inputs(
        scenario, airspace, flights, events, _given_highways(scenario, airspace, warn, problems), tuple(zones)
    )


class _Demand(NamedTuple):
    """What is known of the flights before the map is read. Generated ones are not there yet, but their `depots` are."""

    frame: Frame
    area: Bounds
    departures: list[float]
    start_time: datetime | None
    flights: list[Flight]
    depots: NDArray | None


def _listed_demand(scenario: Scenario, warn: Warn, problems: Problems) -> _Demand:
    listed = read_flights(scenario, warn, problems)
    area = _area(_pads(listed.flights), listed.frame, scenario)
    departures = [flight.departure for flight in listed.flights]
    return _Demand(listed.frame, area, departures, listed.start, listed.flights, depots=None)


def _generated_demand(scenario: Scenario, warn: Warn) -> _Demand:
    keys = scenario.flights
    depots, frame = read_depots(keys, warn)
    if (keys.count or 0) * 3600 > (keys.per_hour or np.inf) * limits.DURATION_S:
        raise InputError(
            f"flights.count at flights.per_hour lasts over the limit of {limits.DURATION_S // 86_400} days. "
            "Lower the count, or raise the rate."
        )
    in_range = Bounds.around(depots, keys.range_m)
    area = _area(np.array([in_range.south_west, in_range.north_east]), frame, scenario)
    return _Demand(frame, area, [0, expected_seconds(keys)], scenario.start_time, flights=[], depots=depots)


def _within_risk_class(scenario: Scenario, airspace: Airspace) -> Airspace:
    """The map with the ground closed that `risk.max_class` rules out."""
    keys = {
        "risk.max_class": scenario.risk.max_class,
        "cost.risk": scenario.cost.risk,
        "cost.noise": scenario.cost.noise,
    }
    needing_people = [key for key, value in keys.items() if value]
    if needing_people and not len(airspace.population.shapes):
        raise InputError(
            f"{needing_people[0]} needs to know where people live. Add a population layer that covers the flights."
        )
    people = people_cells(airspace) if scenario.risk.max_class else None
    if people is None:
        return airspace
    closed = too_dense(people, scenario, trackers_for(scenario, airspace), has_terrain=airspace.terrain is not None)
    return replace(airspace, zones=airspace.zones.plus(closed))


def _zone_setting(scenario: Scenario, demand: _Demand) -> Setting:
    longest = scenario.policy.max_delay_s + max(each.endurance_s for each in scenario.vehicles.values())
    longest += scenario.longest_after_order_s
    first = min(demand.departures)
    last = min(max(demand.departures) + longest, first + 2 * limits.DURATION_S)
    geoid, geoid_error = scenario.geoid_offset_m, 0.0
    if geoid is None:
        west, south, east, north = demand.area
        places = np.array(list(product(np.linspace(west, east, 9), np.linspace(south, north, 9))))
        offsets = geoid_offsets(demand.frame.lonlat(places))
        geoid, geoid_error = float(offsets.mean()), float(np.ptp(offsets)) + GEOID_ERROR_M
    return Setting(
        ground_m=scenario.ground_elevation_m,
        geoid_m=geoid,
        geoid_error_m=geoid_error,
        start=scenario.start_time,
        seconds=(first, last),
        open_kinds=scenario.policy.enter_zones,
    )


def _period(scenario: Scenario, flights: list[Flight], events: list[Event]) -> Period:
    everyone = flights + [event.flight for event in events if isinstance(event, Urgent)]
    leaves_late = scenario.policy.timing == "latest_departure"
    first = min(each.departure for each in everyone)
    last = max(each.arrival if leaves_late and each.arrival is not None else each.departure for each in everyone)
    endurance = max(each.endurance_s for each in scenario.vehicles.values())
    return Period(
        first, last, math.ceil(last + scenario.longest_after_order_s) + scenario.policy.max_delay_s + endurance
    )


def _given_highways(scenario: Scenario, airspace: Airspace, warn: Warn, problems: Problems) -> tuple[NDArray, ...]:
    policy = scenario.policy
    if policy.platoons and not policy.forms_platoons:
        warn('No platoons form: they need policy.routing = "highways" and reservations.')
    highways: tuple[NDArray, ...] = ()
    if scenario.highways.path:
        with problems.noted():
            highways = read_highways(scenario.highways, airspace, warn)
        if policy.routing != "highways":
            warn('highways.path is not used unless policy.routing is "highways".')
    return highways


def _pads(flights: list[Flight]) -> NDArray:
    return np.array([pad for each in flights for pad in (each.origin, each.destination)])


def _area(pads: NDArray, frame: Frame, scenario: Scenario) -> Bounds:
    """The area to map: round the pads and any interception game."""
    area = Bounds.around(np.vstack([pads, raid_corners(scenario.interception, frame, pads)]), scenario.area.margin_m)
    side = max(area.width, area.height)
    if side > limits.AREA_SIDE_M:
        raise InputError(
            f"The area is {side / 1000:,.0f} km across, over the limit of {limits.AREA_SIDE_M // 1000} km. "
            "Lower area.margin_m or flights.range_m, or split the flights by region."
        )
    return area


def _read_events(
    scenario: Scenario, airspace: Airspace, flights: list[Flight], warn: Warn, problems: Problems
) -> list[Event]:
    events = []
    names = {flight.id for flight in flights}
    can_fail = names | {table.id for table in scenario.events if table.type == "urgent"}
    can_fail |= {name + BACK for name in names if scenario.fleet}

    def claim(name: str, place: str) -> None:
        if name in names:
            raise InputError(f"{place}: {name!r} already names a flight or an aircraft. Choose another.")
        names.add(name)

    for number, table in enumerate(scenario.events):
        with problems.noted():
            events.append(read_event(table, f"events[{number}]", scenario, airspace, warn))
            if table.type == "fault":
                if table.flight not in can_fail:
                    raise InputError(f"events[{number}]: there is no flight {table.flight!r}. Give the id of one.")
            elif table.type != "zone":
                claim(table.id if table.type == "urgent" else table.name, f"events[{number}]")
    for player in (*airspace.raid.rogues, *airspace.raid.defenders) if airspace.raid else ():
        with problems.noted():
            claim(player.name, "interception")
    return events


def require_backend(backend: str) -> None:
    """Raises unless the back end is known and, for "cuda", usable on this machine."""
    if backend not in _BACKENDS:
        raise InputError(f"--backend {backend}: no such back end. {suggest(backend, _BACKENDS)}")
    if backend == "cuda":
        try:
            require_cupy()
        except BackendError as error:
            raise InputError(f"--backend cuda: {error}") from error


def blamed(message: str, source: Path, scenario: Scenario) -> str:
    """An error's lines, with `source` before each that names no input file, since that is about the scenario's own
    keys.
    """
    files = (str(source), *map(str, scenario.paths().values()))
    return "\n".join(line if line.startswith(files) else f"{source}: {line}" for line in message.splitlines())
