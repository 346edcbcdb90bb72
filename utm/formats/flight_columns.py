"""What people call the columns of a flight list."""

import re
from collections.abc import Mapping
from itertools import product

from utm.errors import InputError, suggest
from utm.formats.tables import Table
from utm.formats.text import column_key

_ENDS = {
    "origin": ("origin", "orig", "o", "from", "start", "source", "src", "pickup", "takeoff", "departure", "dep"),
    "dest": ("dest", "destination", "dst", "d", "to", "end", "target", "dropoff", "landing", "arrival", "arr"),
}
_AXES = {"lon": ("lon", "long", "lng", "longitude"), "lat": ("lat", "latitude")}
_UNITS = ("", "s", "sec", "secs", "seconds", "min", "mins", "minutes", "h", "hours", "local", "hhmm", "hhmmss")


def _spellings(*parts: tuple[str, ...]) -> set[str]:
    return {"".join(words) for words in product(*parts)}


# Without their underscores.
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
_COORDINATES = [f"{end}_{axis}" for end in _ENDS for axis in _AXES]
OPTIONAL = ("arrival", "priority", "operator", "vehicle")


def recognised(columns: list[str], given: Mapping[str, str]) -> int:
    return len({_ROLES.get(name.replace("_", "")) for name in columns} - {None}) + sum(
        column_key(name) in columns for name in given.values()
    )


def find_roles(table: Table, given: Mapping[str, str]) -> dict[str, str]:
    """The column for each role. `given` are the user's own choices."""
    roles = {}
    for role, name in given.items():
        if role not in _SYNONYMS:
            raise InputError(f"{table.path}: flights.columns has the key {role!r}. {suggest(role, _SYNONYMS)}")
        if column_key(name) not in table.columns:
            raise InputError(f"{table.path}: there is no column {name!r}. {suggest(name, table.columns)}")
        roles[role] = column_key(name)
    for role in (role for role in _SYNONYMS if role not in given):
        found = [name for name in table.columns if _ROLES.get(name.replace("_", "")) == role]
        found = [role] if role in found else [name for name in found if name not in roles.values()]
        if len(found) > 1:
            raise InputError(
                f"{table.path}: the columns {' and '.join(found)} could each be the {role}. Remove one, or choose with "
                f'flights.columns = {{ {role} = "{found[0]}" }}.'
            )
        if found:
            roles[role] = found[0]
    by_name = {"origin", "dest"} <= roles.keys() and not roles.keys() & set(_COORDINATES)
    for role in (role for role in (*([] if by_name else _COORDINATES), "departure") if role not in roles):
        hint = suggest(role, [name for name in table.columns if name and name not in roles.values()])
        raise InputError(
            f"{table.path}: there is no column {role!r}. Name the columns id, {', '.join(_COORDINATES)} and departure, "
            f"or say which is which in flights.columns. {hint if hint.startswith('Did') else ''}".strip()
        )
    return {role: name for role, name in roles.items() if by_name or role not in ("origin", "dest")}


def metropolis_columns(cells: list[str]) -> list[str] | None:
    """The lists of the Metropolis 2 study have no header."""
    if len(cells) < 7 or ":" not in cells[3] or not all(re.fullmatch(r"\(.+,.+\)", cell) for cell in cells[4:6]):
        return None
    return ["", "id", "metropolis_type", "departure", "origin", "dest", "priority", "loiter", *[""] * 8]
