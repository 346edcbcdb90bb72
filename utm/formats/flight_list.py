"""Flight lists."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from utm.errors import InputError, Problems, Warn, suggest
from utm.formats import limits
from utm.formats.flight_columns import OPTIONAL, find_roles, metropolis_columns, recognised
from utm.formats.frame import Frame
from utm.formats.pads import read_named_pads
from utm.formats.tables import Table, read_table
from utm.formats.times import read_times
from utm.model import Flight, Scenario
from utm.model.flight import Point
from utm.model.scenario import Flights

_PAIR = re.compile(r"(POINT\s*)?\(\s*(-?\d+(?:\.\d+)?)[\s,]+(-?\d+(?:\.\d+)?)\s*\)", re.IGNORECASE | re.ASCII)
_FAULTS_SHOWN = 20


@dataclass(frozen=True)
class FlightList:
    """The rows that could be read. Pads are still (longitude, latitude), and a vehicle may be empty."""

    flights: list[Flight]
    places: list[str]
    start: datetime | None
    frame: Frame


def read_flights(scenario: Scenario, warn: Warn, problems: Problems) -> FlightList:
    """With each flight's pads in the local frame, and its vehicle one of the scenario's."""
    listed = read_list(scenario.flights, scenario.start_time, warn, problems, scenario.vehicles)
    lonlat = np.array([(each.origin, each.destination) for each in listed.flights]).reshape(-1, 2)
    flights, strangers = [], set()
    for flight, place, pads in zip(
        listed.flights, listed.places, listed.frame.project(lonlat).reshape(-1, 2, 2).tolist(), strict=True
    ):
        vehicle = flight.vehicle or scenario.default_vehicle or ""
        if vehicle not in scenario.vehicles and vehicle not in strangers:
            strangers.add(vehicle)
            problems.messages.append(
                f"{place}: the vehicle {vehicle!r} is not in the scenario. Add [vehicles.{vehicle or 'default'}], "
                f"or change the vehicle column. {suggest(vehicle, scenario.vehicles)}"
            )
        flights.append(replace(flight, origin=tuple(pads[0]), destination=tuple(pads[1]), vehicle=vehicle))
    return replace(listed, flights=flights)


def read_list(
    keys: Flights, start: datetime | None, warn: Warn, problems: Problems, vehicles: Collection[str] | None = None
) -> FlightList:
    """Faulty rows go to `problems`. It raises only if nothing can be made of the file."""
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
    roles, faults = find_roles(table, keys.columns), Problems()
    if not table.rows:
        raise InputError(f"{keys.path}: there are no flights. Add a row for each under the column names.")
    limits.require_count(keys.path, len(table.rows), limits.FLIGHTS, "flights")
    _mention_unused(table, roles, vehicles, warn)
    timed = [roles[role] for role in ("departure", "arrival") if role in roles]
    clock = read_times(table, timed, roles.get("date"), start, keys.day_first, warn, faults)
    pads = read_named_pads(keys, warn) if keys.pads and "origin" in roles else None
    flights, lines, seen = [], [], dict[str, int]()
    for number, (line, row) in enumerate(table.rows.items(), 1):
        with faults.noted():
            name = row[roles["id"]] if "id" in roles else str(number)
            if not name or seen.setdefault(name, line) != line:
                fault = f"is a duplicate of that in row {seen[name]}" if name else "is empty"
                raise InputError(f"{table.place(line)}: the id {name!r} {fault}. Give each flight its own.")
            origin, destination = (_pad(table, line, end, roles, pads) for end in ("origin", "dest"))
            departure, arrival = (clock.seconds.get((line, roles.get(role, ""))) for role in ("departure", "arrival"))
            if departure is None:
                continue
            if arrival is not None and arrival <= departure:
                raise InputError(
                    f"{table.place(line)}: the arrival is not after the departure. Give the latest landing, or none."
                )
            _, priority, operator, vehicle = (row[roles[role]] if role in roles else "" for role in OPTIONAL)
            rank = table.number(line, roles["priority"], "a rank (greater wins)") if priority else 0.0
            if (kind := row.get("metropolis_type")) and (vehicles is None or kind in vehicles):
                vehicle = kind
            flights.append(Flight(name, origin, destination, departure, arrival, rank, operator, vehicle))
            lines.append(line)
    shown = faults.messages[:_FAULTS_SHOWN]
    shown += [f"{keys.path}: and {len(faults.messages) - len(shown):,} more."] * (len(faults.messages) > len(shown))
    if not flights:
        raise InputError("\n".join(shown))
    problems.messages += shown
    first, last = (pick(range(len(flights)), key=lambda k: flights[k].departure) for pick in (min, max))
    if flights[last].departure - flights[first].departure > limits.DURATION_S:
        raise InputError(
            f"{table.place(lines[last])}: it leaves over {limits.DURATION_S // 86_400} days after the flight in row "
            f"{lines[first]}, which is the limit for one run. Check both times, or split the list."
        )
    lonlat, places = np.array([(each.origin, each.destination) for each in flights]), list(map(table.place, lines))
    return FlightList(flights, places, clock.start, Frame.around(lonlat.reshape(-1, 2), np.repeat(places, 2)))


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


def _pad(table: Table, line: int, end: str, roles: dict[str, str], pads: dict[str, Point | None] | None) -> Point:
    if end not in roles:
        return table.degrees(line, roles[f"{end}_lon"], "lon"), table.degrees(line, roles[f"{end}_lat"], "lat")
    cell = table.rows[line][roles[end]]
    place, pair = f"{table.place(line)}: {roles[end]} is {cell[:60]!r}", _PAIR.fullmatch(cell)
    # A bare pair may be in either order, unless the kind of list settles it.
    if pair and (pair[1] or "metropolis_type" in table.columns):
        if abs(float(pair[2])) > 180 or abs(float(pair[3])) > 90:
            raise InputError(f"{place}. Check that longitude and latitude are not swapped.")
        return float(pair[2]), float(pair[3])
    if pads is None:
        raise InputError(f"{place}. For pads by name, give their file in flights.pads. Or use origin_lon and the like.")
    if cell.casefold() not in pads:
        raise InputError(f"{place}, which is not in flights.pads. {suggest(cell.casefold(), list(pads)[:2000])[:200]}")
    if (position := pads[cell.casefold()]) is None:
        raise InputError(f"{place}, and several places in flights.pads have that name. Rename them.")
    return position
