"""Flight lists: a table with a row for each request to fly."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from utm.errors import InputError, Problems, Warn, suggest
from utm.formats.common import limits
from utm.formats.common.frame import Frame
from utm.formats.common.tables import Table, read_table
from utm.formats.flights.columns import OPTIONAL, find_roles, metropolis_columns, recognised
from utm.formats.flights.pads import read_named_pads
from utm.formats.flights.times import Clock, read_times
from utm.model import Flight, Scenario
from utm.model.geometry import Point
from utm.model.scenario import Flights

_PAIR = re.compile(
    r"(?P<wkt>POINT\s*)?\(\s*(?P<lon>-?\d+(?:\.\d+)?)[\s,]+(?P<lat>-?\d+(?:\.\d+)?)\s*\)", re.IGNORECASE | re.ASCII
)
_FAULTS_SHOWN = 20


@dataclass(frozen=True)
class FlightList:
    """The flights of the rows that could be read.

    `places` says where each was read. `start` is the moment of second zero, if known. `frame` is the pads' local one.
    """

    flights: list[Flight]
    places: list[str]
    start: datetime | None
    frame: Frame


def read_flights(scenario: Scenario, warn: Warn, problems: Problems) -> FlightList:
    """Reads a scenario's flight list, with the pads in the local frame, and each vehicle one of the scenario's."""
    listed = read_list(scenario.flights, scenario.start_time, warn, problems, scenario.vehicles)
    pads = listed.frame.project(_pads_of(listed.flights)).reshape(-1, 2, 2).tolist()
    flights = []
    unknown_vehicles = set()
    for flight, place, (origin, destination) in zip(listed.flights, listed.places, pads, strict=True):
        vehicle = flight.vehicle or scenario.default_vehicle or ""
        if vehicle not in scenario.vehicles and vehicle not in unknown_vehicles:
            unknown_vehicles.add(vehicle)
            problems.messages.append(
                f"{place}: the vehicle {vehicle!r} is not in the scenario. Add [vehicles.{vehicle or 'default'}], "
                f"or change the vehicle column. {suggest(vehicle, scenario.vehicles)}"
            )
        flights.append(replace(flight, origin=tuple(origin), destination=tuple(destination), vehicle=vehicle))
    return replace(listed, flights=flights)


def read_list(
    keys: Flights, start: datetime | None, warn: Warn, problems: Problems, vehicles: Collection[str] | None = None
) -> FlightList:
    """Reads a flight list as it stands: pads are (longitude, latitude), and a vehicle may be empty.

    Faulty rows go to `problems`. It raises only if nothing can be made of the file.
    """
    assert keys.path
    table = read_table(
        keys.path,
        lambda columns: recognised(columns, keys.columns),
        warn,
        encoding=keys.encoding,
        sheet=keys.sheet,
        most_rows=limits.FLIGHTS,
        headerless=metropolis_columns,
    )
    roles = find_roles(table, keys.columns)
    if not table.rows:
        raise InputError(f"{keys.path}: there are no flights. Add a row for each under the column names.")
    limits.require_count(keys.path, len(table.rows), limits.FLIGHTS, "flights")
    _mention_unused(table, roles, vehicles, warn)

    faults = Problems()
    time_columns = [roles[role] for role in ("departure", "arrival") if role in roles]
    clock = read_times(table, time_columns, roles.get("date"), start, keys.day_first, warn, faults)
    named_pads = read_named_pads(keys, warn) if keys.pads and "origin" in roles else None
    by_line = _RowReader(table, roles, clock, named_pads, vehicles).flights(faults)

    messages = faults.messages[:_FAULTS_SHOWN]
    if len(faults.messages) > _FAULTS_SHOWN:
        messages.append(f"{keys.path}: and {len(faults.messages) - _FAULTS_SHOWN:,} more.")
    if not by_line:
        raise InputError("\n".join(messages))
    problems.messages += messages
    _require_one_run(table, by_line)

    flights = list(by_line.values())
    places = [table.place(line) for line in by_line]
    return FlightList(flights, places, clock.start, Frame.around(_pads_of(flights), np.repeat(places, 2)))


@dataclass(frozen=True)
class _RowReader:
    """Makes flights of a table's rows. `roles` names the column of each role, and `clock` has read the times."""

    table: Table
    roles: dict[str, str]
    clock: Clock
    named_pads: dict[str, Point | None] | None
    vehicles: Collection[str] | None

    def flights(self, faults: Problems) -> dict[int, Flight]:
        """The flight of each line. A row at fault is noted and left out."""
        flights = {}
        line_of_id: dict[str, int] = {}
        for number, line in enumerate(self.table.rows, 1):
            with faults.noted():
                name = self._cell(line, "id") if "id" in self.roles else str(number)
                if not name or line_of_id.setdefault(name, line) != line:
                    fault = f"is a duplicate of that in row {line_of_id[name]}" if name else "is empty"
                    raise InputError(f"{self.table.place(line)}: the id {name!r} {fault}. Give each flight its own.")
                if flight := self._flight(line, name):
                    flights[line] = flight
        return flights

    def _flight(self, line: int, name: str) -> Flight | None:
        origin = self._pad(line, "origin")
        destination = self._pad(line, "dest")
        departure = self.clock.seconds.get((line, self.roles["departure"]))
        arrival = self.clock.seconds.get((line, self.roles.get("arrival", "")))
        if departure is None:
            return None  # its fault was noted when the times were read
        if arrival is not None and arrival <= departure:
            raise InputError(
                f"{self.table.place(line)}: the arrival is not after the departure. Give the latest landing, or none."
            )
        priority = 0.0
        if self._cell(line, "priority"):
            priority = self.table.number(line, self.roles["priority"], "a rank (greater wins)")
        operator = self._cell(line, "operator")
        return Flight(name, origin, destination, departure, arrival, priority, operator, self._vehicle(line))

    def _cell(self, line: int, role: str) -> str:
        return self.table.rows[line][self.roles[role]] if role in self.roles else ""

    def _vehicle(self, line: int) -> str:
        kind = self.table.rows[line].get("metropolis_type")
        if kind and (self.vehicles is None or kind in self.vehicles):
            return kind
        return self._cell(line, "vehicle")

    def _pad(self, line: int, end: str) -> Point:
        if end not in self.roles:
            lon = self.table.degrees(line, self.roles[f"{end}_lon"], "lon")
            lat = self.table.degrees(line, self.roles[f"{end}_lat"], "lat")
            return lon, lat
        cell = self._cell(line, end)
        place = f"{self.table.place(line)}: {self.roles[end]} is {cell[:60]!r}"
        pair = _PAIR.fullmatch(cell)
        # A bare pair may be in either order, unless the kind of list settles it.
        if pair and (pair["wkt"] or "metropolis_type" in self.table.columns):
            lon, lat = float(pair["lon"]), float(pair["lat"])
            if abs(lon) > 180 or abs(lat) > 90:
                raise InputError(f"{place}. Check that longitude and latitude are not swapped.")
            return lon, lat
        return _named_pad(cell.casefold(), self.named_pads, place)


def _named_pad(name: str, pads: dict[str, Point | None] | None, place: str) -> Point:
    if pads is None:
        raise InputError(f"{place}. For pads by name, give their file in flights.pads. Or use origin_lon and the like.")
    if name not in pads:
        raise InputError(f"{place}, which is not in flights.pads. {suggest(name, list(pads)[:2000])[:200]}")
    position = pads[name]
    if position is None:
        raise InputError(f"{place}, and several places in flights.pads have that name. Rename them.")
    return position


def _pads_of(flights: list[Flight]) -> NDArray:
    """Two rows for each flight: its origin and its destination."""
    return np.array([(each.origin, each.destination) for each in flights]).reshape(-1, 2)


def _require_one_run(table: Table, flights_by_line: dict[int, Flight]) -> None:
    departures = {line: flight.departure for line, flight in flights_by_line.items()}
    first = min(departures, key=departures.__getitem__)
    last = max(departures, key=departures.__getitem__)
    if departures[last] - departures[first] > limits.DURATION_S:
        raise InputError(
            f"{table.place(last)}: it leaves over {limits.DURATION_S // 86_400} days after the flight in row "
            f"{first}, which is the limit for one run. Check both times, or split the list."
        )


def _mention_unused(table: Table, roles: dict[str, str], vehicles: Collection[str] | None, warn: Warn) -> None:
    if "metropolis_type" in table.columns:
        if count := sum(bool(row["loiter"]) for row in table.rows.values()):
            warn(f"{table.path}: loitering is not simulated, so {count} such flights land at once.")
        kinds = {row["metropolis_type"] for row in table.rows.values()}
        if vehicles is not None and (unknown := sorted(kinds - set(vehicles))):
            warn(
                f"{table.path}: {', '.join(unknown)} fly as the default vehicle. Add [vehicles.{unknown[0]}] to differ."
            )
    elif unused := [name for name in table.columns if name and name not in roles.values()]:
        warn(
            f"{table.path}: the columns {', '.join(unused)} are not used. The optional ones are {', '.join(OPTIONAL)}."
        )
