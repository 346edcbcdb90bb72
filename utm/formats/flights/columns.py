"""What people call the columns of a flight list."""

import re
from collections.abc import Collection, Mapping
from itertools import product

from utm.errors import InputError, suggest
from utm.formats.common.tables import Table
from utm.formats.common.text import bare_key, column_key

_ENDS = {
    "origin": ("origin", "orig", "o", "from", "start", "source", "src", "pickup", "takeoff", "departure", "dep"),
    "dest": ("dest", "destination", "dst", "d", "to", "end", "target", "dropoff", "landing", "arrival", "arr"),
}
_AXES = {"lon": ("lon", "long", "lng", "longitude"), "lat": ("lat", "latitude")}
_UNITS = ("", "s", "sec", "secs", "seconds", "min", "mins", "minutes", "h", "hours", "local", "hhmm", "hhmmss")


def _spellings(*parts: tuple[str, ...]) -> set[str]:
    return {"".join(words) for words in product(*parts)}


# The names that each role goes by, without their underscores.
_SYNONYMS = {
    "id": _spellings(("", "flight", "trip", "order", "mission"), ("id", "number", "no"))
    | {"flight", "callsign", "acid"},
    **{
        f"{end}_{axis}": _spellings(ends, axes, ("", "deg")) | _spellings(axes, ends)
        for (end, ends), (axis, axes) in product(_ENDS.items(), _AXES.items())
    },
    "origin": _spellings(("origin", "from", "source", "pickup"), ("", "pad", "name", "id")),
    "dest": _spellings(("dest", "destination", "to", "dropoff"), ("", "pad", "name", "id")),
    "departure": _spellings(
        ("", "earliest"), ("departure", "depart", "dep", "takeoff", "start", "etd"), ("", "time"), _UNITS
    )
    | _spellings(("time",), _UNITS),
    "arrival": _spellings(("", "latest"), ("arrival", "arr", "landing", "deadline", "eta"), ("", "time"), _UNITS),
    "date": {"date", "day", "departuredate", "flightdate"},
    "priority": {"priority", "prio"},
    "operator": {"operator", "operatorid", "company", "carrier"},
    "vehicle": _spellings(("vehicle", "aircraft", "drone"), ("", "type")),
}
_ROLES = {spelling: role for role, spellings in _SYNONYMS.items() for spelling in spellings}
# What logs of taxi, cycle and delivery trips call them. These count only where a list has none of the names above.
_STAMPS = ("datetime", "timestamp", "time", "at")
_LOGGED = {
    **{
        f"{end}_{axis}": _spellings(ends, ("station", "centroid", "location", "point"), axes)
        for (end, ends), (axis, axes) in product(_ENDS.items(), _AXES.items())
    },
    "departure": _spellings(
        ("", "trip", "tpep", "lpep"), ("pickup", "start", "started", "departure", "takeoff"), _STAMPS
    )
    | _spellings(("", "order", "request", "created"), _STAMPS) - {"at"},
    "date": _spellings(("pickup", "start", "trip"), ("date",)),
}
_LOGGED_ROLES = {spelling: role for role, spellings in _LOGGED.items() for spelling in spellings}
_COORDINATES = [f"{end}_{axis}" for end in _ENDS for axis in _AXES]
OPTIONAL = ("arrival", "priority", "operator", "vehicle")


def recognised(columns: list[str], given: Mapping[str, str]) -> int:
    """How many of a flight list's columns some names would be. `given` are the user's own names, by role."""
    known_roles = {_role_of(name) or _LOGGED_ROLES.get(bare_key(name)) for name in columns} - {None}
    return len(known_roles) + sum(column_key(name) in columns for name in given.values())


def _role_of(column: str) -> str | None:
    return _ROLES.get(bare_key(column))


def find_roles(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """The column of a flight list that has each role, such as "departure". `given` are the user's own choices."""
    roles = {role: _chosen_column(table, role, name) for role, name in given.items()}
    for role in _SYNONYMS:
        if role not in given and (column := _guessed_column(table, role, roles.values())):
            roles[role] = column

    if "departure" not in roles or not {"origin", "dest"} <= roles.keys():
        _add_logged(table, roles)

    pads_are_named = {"origin", "dest"} <= roles.keys() and not roles.keys() & set(_COORDINATES)
    required = ["departure"] if pads_are_named else [*_COORDINATES, "departure"]
    for role in required:
        if role not in roles:
            hint = suggest(role, [name for name in table.columns if name and name not in roles.values()])
            raise InputError(
                f"{table.path}: there is no column {role!r}. Name the columns id, {', '.join(_COORDINATES)} and "
                f"departure, or say which is which in flights.columns. {hint if hint.startswith('Did') else ''}".strip()
            )
    return {role: name for role, name in roles.items() if pads_are_named or role not in ("origin", "dest")}


def _add_logged(table: Table, roles: dict[str, str]) -> None:
    """Gives the roles that are still open to the columns that a log of trips would have for them."""
    is_log = "departure" not in roles
    for role in _LOGGED:
        found = [name for name in table.columns if _LOGGED_ROLES.get(bare_key(name)) == role and not _role_of(name)]
        if role not in roles and found and (role != "date" or is_log):
            roles[role] = _only(table, role, found)


def _chosen_column(table: Table, role: str, name: str) -> str:
    if role not in _SYNONYMS:
        raise InputError(f"{table.path}: flights.columns has the key {role!r}. {suggest(role, _SYNONYMS)}")
    if column_key(name) not in table.columns:
        raise InputError(f"{table.path}: there is no column {name!r}. {suggest(name, table.columns)}")
    return column_key(name)


def _guessed_column(table: Table, role: str, taken: Collection[str]) -> str | None:
    found = [name for name in table.columns if _role_of(name) == role]
    if role in found:
        return role
    found = [name for name in found if name not in taken]
    return _only(table, role, found) if found else None


def _only(table: Table, role: str, found: list[str]) -> str:
    if len(found) > 1:
        raise InputError(
            f"{table.path}: the columns {' and '.join(found)} could each be the {role}. Remove one, or choose with "
            f'flights.columns = {{ {role} = "{found[0]}" }}.'
        )
    return found[0]


def metropolis_columns(cells: list[str]) -> list[str] | None:
    """The names of the columns, if a row is from a list of the Metropolis 2 study. Those have no header."""
    columns = ["", "id", "metropolis_type", "departure", "origin", "dest", "priority", "loiter", *[""] * 8]
    row = dict(zip(columns, cells, strict=False))
    if "priority" not in row or ":" not in row["departure"]:
        return None
    return columns if all(re.fullmatch(r"\(.+,.+\)", row[end]) for end in ("origin", "dest")) else None
