"""Pydantic's findings on a scenario, in the user's terms."""

from collections.abc import Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from utm.errors import suggest
from utm.model import Scenario
from utm.model.event_keys import EventTable

# The way to a key, such as ("layers", 0, "path").
KeyPath = tuple[Any, ...]
# One entry of a `ValidationError`.
Problem = Mapping[str, Any]


def scenario_complaints(error: ValidationError, overrides: Mapping[str, Any]) -> list[str]:
    """A line for each key of a scenario that is at fault. It says if the key came from the `overrides`."""
    lines: dict[str, str] = {}
    for problem in error.errors():
        key = dotted(key_path(problem))
        if any(earlier.startswith(f"{key}[") for earlier in lines):
            continue  # the list is short only because an entry was refused
        lines[key] = _complaint(problem, key, overridden=key in overrides)
    return list(lines.values())


def table_complaints(error: ValidationError, table: type[BaseModel]) -> list[str]:
    """A line for each key at fault of a table that was checked by itself."""
    lines = []
    for problem in error.errors():
        path = problem["loc"]
        if problem["type"] == "extra_forbidden":
            holder = _first_table(table, str(path[0])) if len(path) > 1 else table
            lines.append(f"unknown key {dotted(path)}. {suggest(str(path[-1]), holder.model_fields)}")
        else:
            lines.append(f"{'.'.join(map(str, path))}: {_advice(problem)}.".lstrip(": "))
    return lines


def key_path(problem: Problem) -> KeyPath:
    """The way to the key at fault, less the names of a union's members, which pydantic puts on that way."""
    match problem["loc"]:
        case ("flights", "depots", *_):
            return "flights", "depots"
        case ("events", number, _, *rest):
            return "events", number, *rest
        case path:
            return path


def dotted(path: KeyPath) -> str:
    """A key as users write it.

    >>> dotted(("layers", 0, "path"))
    'layers[0].path'
    """
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path).lstrip(".")


def _complaint(problem: Problem, key: str, overridden: bool) -> str:
    named = f"{key} (from --set)" if overridden else key
    if problem["type"] == "extra_forbidden":
        return f"unknown key {named}. {_suggest_key(problem)}"
    if problem["type"] == "missing":
        remedy = 'Add a [flights] table with path = "flights.csv".' if key == "flights" else "Add it."
        return f"{key} is missing. {remedy}"
    if key == "flights.depots":
        return f"{named}: give the path of a file of points, or a list of [longitude, latitude]."
    if key in ("layers", "events"):
        return f"{key}: start each one with [[{key}]], in double brackets."
    if problem["type"].startswith("union_tag"):
        return f'{key}: give it a type of "zone", "traffic", "urgent", "intruder" or "fault".'
    given = "" if isinstance(problem["input"], dict) else f" = {problem['input']!r}"
    return f"{named}{given[:80]}: {_advice(problem)}."


def _advice(problem: Problem) -> str:
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    return text.replace("a valid tuple", "a list in square brackets").replace("Tuple", "the list")


def _suggest_key(problem: Problem) -> str:
    """The nearest key in the same table, unless the very same key belongs in another."""
    path = key_path(problem)
    word = str(path[-1])
    match problem["loc"]:
        case ("events", _, event_type, *_):
            for table in _tables(EventTable):
                if event_type in get_args(table.model_fields["type"].annotation):
                    return suggest(word, table.model_fields)

    here = _first_table(Scenario, path[0]) if len(path) > 1 else Scenario
    match path:
        case (_, inner, _, _, *_) if inner in here.model_fields:  # a list of tables within a table
            return suggest(word, _first_table(here, inner).model_fields)
    if word in Scenario.model_fields:
        return "It belongs at the top of the file, before any [table]."
    homes = [
        "vehicles.NAME" if name == "vehicles" else name
        for name, field in Scenario.model_fields.items()
        if any(word in table.model_fields for table in _tables(field.annotation)[:1])
    ]
    return f"It belongs under {' or '.join(homes)}." if homes else suggest(word, here.model_fields)


def _first_table(table: type[BaseModel], key: str) -> type[BaseModel]:
    """The kind of table that a key of `table` holds."""
    return _tables(table.model_fields[key].annotation)[0]


def _tables(annotation: Any) -> list[type[BaseModel]]:
    """The kinds of table that a type annotation mentions."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables(inner)]
