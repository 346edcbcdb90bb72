"""Scenario files, and the `KEY=VALUE` settings that override them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from utm.errors import InputError, suggest
from utm.formats.bundled import find_scenario
from utm.formats.text import read_text
from utm.model import Scenario
from utm.model.event_keys import EventTable

# Choosing one source of flights drops the other.
_DISPLACES = {
    "flights.path": ("count", "per_hour"),
    "flights.count": ("path",),
    "flights.per_hour": ("path",),
}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Values are read as TOML, and as plain text where they are not."""
    overrides = {}
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not key or not equals:
            raise InputError(f"--set {setting}: write KEY=VALUE, such as --set policy.separation_m=40.")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def load_scenario(name: str | Path, overrides: Mapping[str, Any] | None = None) -> tuple[Scenario, Path]:
    """The scenario, with its paths resolved and known to exist, and the file it came from."""
    path = find_scenario(name)
    try:
        document: dict[str, Any] = {"name": path.stem} | tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: {error}. This must be TOML: put text in straight quotes, and write paths with forward slashes."
        ) from error
    return _resolve_paths(_validated(document, overrides or {}, path), path), path


def override(scenario: Scenario, overrides: Mapping[str, Any], source: Path) -> Scenario:
    return _validated(as_document(scenario), overrides, source)


def as_document(scenario: Scenario) -> dict[str, Any]:
    """Every key with its value. A layer refuses keys of other roles, so it has only those that it was given."""
    unset = ({*type(layer).model_fields} - layer.model_fields_set for layer in scenario.layers)
    return scenario.model_dump(mode="json", exclude_none=True, exclude={"layers": dict(enumerate(unset))})


def parse_event(keys: Mapping[str, Any]) -> EventTable:
    return _validated({"flights": {"path": "none"}, "events": [dict(keys)]}, {}, Path("announce")).events[0]


def _validated(document: dict[str, Any], overrides: Mapping[str, Any], path: Path) -> Scenario:
    for key, value in overrides.items():
        _assign(document, key, value)
        for other in _DISPLACES.get(key, ()):
            if f"flights.{other}" not in overrides:
                document["flights"].pop(other, None)
    try:
        return Scenario.model_validate(document)
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in _complaints(error, overrides))) from error


def _assign(document: dict[str, Any], key: str, value: Any) -> None:
    *parents, last = (int(part) if part.isdecimal() else part for part in re.sub(r"\[(\d+)\]", r".\1", key).split("."))
    place: Any = document
    try:
        for part in parents:
            place = place.setdefault(str(part), {}) if isinstance(place, dict) else place[part]
        place[str(last) if isinstance(place, dict) else last] = value
    except (TypeError, IndexError) as error:
        raise InputError(
            f"--set {key}: the scenario has no such place. Write keys like policy.separation_m or layers[0].path."
        ) from error


def _complaints(error: ValidationError, overrides: Mapping[str, Any]) -> list[str]:
    lines: dict[str, str] = {}
    for problem in error.errors():
        place = problem["loc"][:2] if problem["loc"][:2] == ("flights", "depots") else problem["loc"]
        kind = place[2] if place[0] == "events" and len(place) > 2 else None  # pydantic puts the event's type here
        place = (*place[:2], *place[3:]) if kind else place
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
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
            advice = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
            advice = advice.replace("a valid tuple", "a list in square brackets").replace("Tuple", "the list")
            lines[key] = f"{source}{given}: {advice}."
    return list(lines.values())


def _tables(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for inner in get_args(annotation) for table in _tables(inner)]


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


def _resolve_paths(scenario: Scenario, source: Path) -> Scenario:
    def resolved(table: Any, field: str, key: str) -> Any:
        given = getattr(table, field, None)
        if not isinstance(given, Path):
            return table
        path = (source.parent / Path(str(given).replace("\\", "/")).expanduser()).resolve()
        if not path.exists():
            beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
            hint = suggest(path.name, beside) if beside else ""
            raise InputError(
                f"{source}: {key}.{field} = {str(given)!r}, but {path} does not exist. "
                f"Paths are relative to the scenario file. {hint if hint.startswith('Did') else ''}".strip()
            )
        return table.model_copy(update={field: path})

    flights = resolved(resolved(scenario.flights, "path", "flights"), "depots", "flights")
    layers = tuple(resolved(layer, "path", f"layers[{number}]") for number, layer in enumerate(scenario.layers))
    events = tuple(resolved(event, "path", f"events[{number}]") for number, event in enumerate(scenario.events))
    return scenario.model_copy(
        update={
            "flights": flights,
            "layers": layers,
            "events": events,
            "highways": resolved(scenario.highways, "path", "highways"),
            "interception": resolved(scenario.interception, "path", "interception"),
        }
    )
