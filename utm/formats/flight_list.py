"""Flight lists."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from utm.errors import InputError, suggest
from utm.formats.frame import Frame
from utm.formats.text import Table, read_table
from utm.model import Flight, Scenario

_COORDINATES = ("origin_lon", "origin_lat", "dest_lon", "dest_lat")
_REQUIRED = ("id", *_COORDINATES, "departure")
_OPTIONAL = ("arrival", "priority", "operator", "vehicle")
_LATEST_S = 1e10


def read_flights(path: Path, scenario: Scenario, warn: Callable[[str], None]) -> tuple[list[Flight], Frame]:
    table = read_table(path)
    table.require(*_REQUIRED)
    if not table.rows:
        raise InputError(f"{path}: there are no flights. Add a row for each under the column names.")
    if unused := [name for name in table.columns if name and name not in _REQUIRED + _OPTIONAL]:
        warn(f"{path}: the columns {', '.join(unused)} are not used. The optional ones are {', '.join(_OPTIONAL)}.")
    lonlat = np.array([[degrees(table, line, name) for name in _COORDINATES] for line in table.rows]).reshape(-1, 2)
    frame = Frame.around(lonlat, [f"{path}, line {line}" for line in table.rows for _ in range(2)])

    flights: dict[str, Flight] = {}
    for (line, row), pads in zip(table.rows.items(), frame.project(lonlat).reshape(-1, 2, 2).tolist(), strict=True):
        place = f"{path}, line {line}"
        if not row["id"] or row["id"] in flights:
            raise InputError(f"{place}: the id {row['id']!r} is empty or used twice. Give each flight its own.")
        departure = _seconds(table, line, "departure")
        arrival = _seconds(table, line, "arrival") if row.get("arrival") else None
        if arrival is not None and arrival <= departure:
            raise InputError(
                f"{place}: the arrival is not after the departure. Give the latest landing, or leave it out."
            )
        vehicle = row.get("vehicle") or scenario.default_vehicle or ""
        if vehicle not in scenario.vehicles:
            raise InputError(
                f"{place}: the vehicle {vehicle!r} is not in the scenario. Add [vehicles.{vehicle or 'default'}], "
                f"or change the vehicle column. {suggest(vehicle, scenario.vehicles)}"
            )
        priority = table.number(line, "priority", "a rank (greater wins)") if row.get("priority") else 0.0
        flights[row["id"]] = Flight(
            row["id"], tuple(pads[0]), tuple(pads[1]), departure, arrival, priority, row.get("operator", ""), vehicle
        )
    return list(flights.values()), frame


def degrees(table: Table, line: int, column: str) -> float:
    value, limit = table.number(line, column, "decimal degrees"), 90 if "lat" in column else 180
    if abs(value) > limit:
        raise InputError(
            f"{table.path}, line {line}: {column} is {value:g}, beyond {limit}. "
            "Give degrees in WGS 84, and check that longitude and latitude are not swapped."
        )
    return value


def _seconds(table: Table, line: int, column: str) -> float:
    value = table.number(line, column, "seconds from the start of the run", may_group=True)
    if abs(value) > _LATEST_S:
        raise InputError(f"{table.path}, line {line}: {column} is {value:g}. Give seconds, not milliseconds.")
    return value
