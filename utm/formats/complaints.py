"""Pydantic's findings on a scenario, in the user's terms."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from utm.errors import suggest
from utm.model import Scenario
from utm.model.event_keys import EventTable


def complaints(error: ValidationError, overrides: Mapping[str, Any]) -> list[str]:
    lines: dict[str, str] = {}
    for problem in error.errors():
        place, kind = place_of(problem)
        key = dotted(place)
        if any(earlier.startswith(f"{key}[") for earlier in lines):
            continue  # the list is short only because an entry was refused
        source = f"{key} (from --set)" if key in overrides else key
        if problem["type"] == "extra_forbidden":
            lines[key] = f"unknown key {source}. {_suggest_key(place, kind)}"
        elif problem["type"] == "missing":
            example = ' Add a [flights] table with path = "flights.csv".' if key == "flights" else " Add it."
            lines[key] = f"{key} is missing.{example}"
        elif key == "flights.depots":
            lines[key] = f"{source}: give the path of a file of points, or a list of [longitude, latitude]."
        elif key in ("layers", "events"):
            lines[key] = f"{key}: start each one with [[{key}]], in double brackets."
        elif problem["type"].startswith("union_tag"):
            lines[key] = f'{key}: give it a type of "zone", "traffic", "urgent", "intruder" or "fault".'
        else:
            given = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r}"
            lines[key] = f"{source}{given[:80]}: {advice(problem)}."
    return list(lines.values())


def _tables(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables(inner)]


def keys_beside(table: type[BaseModel], place: tuple[Any, ...]) -> list[str]:
    return list((_tables(table.model_fields[place[0]].annotation)[0] if len(place) > 1 else table).model_fields)


def _suggest_key(place: tuple[int | str, ...], kind: object) -> str:
    """The nearest key in the same table, unless the very same key belongs in another."""
    for table in _tables(EventTable):
        if kind in get_args(table.model_fields["type"].annotation):
            return suggest(str(place[-1]), table.model_fields)
    tables = {name: found[0] for name, field in Scenario.model_fields.items() if (found := _tables(field.annotation))}
    here, word = tables[str(place[0])] if len(place) > 1 else Scenario, str(place[-1])
    if len(place) > 3 and place[1] in here.model_fields:
        return suggest(word, _tables(here.model_fields[str(place[1])].annotation)[0].model_fields)
    if word in Scenario.model_fields:
        return "It belongs at the top of the file, before any [table]."
    if homes := [name for name, table in tables.items() if word in table.model_fields]:
        return f"It belongs under {' or '.join('vehicles.NAME' if name == 'vehicles' else name for name in homes)}."
    return suggest(word, here.model_fields)


def place_of(problem: Any) -> tuple[tuple[Any, ...], Any]:
    """The way to the key at fault and, in an event, its type, which pydantic puts on that way."""
    place = problem["loc"][:2] if problem["loc"][:2] == ("flights", "depots") else problem["loc"]
    kind = place[2] if place[0] == "events" and len(place) > 2 else None
    return ((*place[:2], *place[3:]) if kind else place), kind


def dotted(place: tuple[Any, ...]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")


def advice(problem: Any) -> str:
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return text.replace("a valid tuple", "a list in square brackets").replace("Tuple", "the list")
