"""Scenario files, and the `KEY=VALUE` settings that override them."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from utm.errors import InputError, Problems, Warn, suggest
from utm.formats.bundled import find_scenario
from utm.formats.complaints import advice, complaints, dotted, keys_beside, place_of
from utm.formats.text import read_text
from utm.model import Scenario
from utm.model.event_keys import EventTable

Keys = TypeVar("Keys", bound=BaseModel)
_QUOTED_PATH = re.compile(r'\b(?:path|terrain|pads|depots|scenario)\s*=\s*"[^"\n]*"')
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
        except (ValueError, RecursionError):
            overrides[key] = text
    return overrides


def load_scenario(
    name: str | Path, overrides: Mapping[str, Any] | None = None, warn: Warn = lambda message: None
) -> tuple[Scenario, Path]:
    """The scenario, with its paths resolved and known to exist, and the file it came from."""
    problems = Problems()
    scenario, path = load_what_can_be(name, overrides or {}, warn, problems)
    problems.raise_any()
    assert scenario
    return scenario, path


def load_what_can_be(
    name: str | Path, overrides: Mapping[str, Any], warn: Warn, problems: Problems
) -> tuple[Scenario | None, Path]:
    """Notes the keys at fault, and goes on without them if it can."""
    path = find_scenario(name)
    document = overridden({"name": path.stem} | read_toml(path, warn), overrides)
    for attempt in range(4):  # a table that has lost a key may then be at fault itself
        try:
            return _resolve_paths(Scenario.model_validate(document), path, problems), path
        except ValidationError as error:
            problems.messages += [f"{path}: {line}" for line in complaints(error, overrides) if not attempt]
            _drop(document, [place_of(problem)[0] for problem in error.errors()])
    return None, path


def read_toml(path: Path, warn: Warn) -> dict[str, Any]:
    # In a path, a backslash is a Windows separator and not the start of an escape.
    text = _QUOTED_PATH.sub(lambda match: re.sub(r"\\\\|\\(?!u[0-9A-Fa-f]{4})", "/", match[0]), read_text(path, warn))
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{path}: it is nested too deeply. Check the brackets.") from error
    except ValueError as error:
        raise InputError(
            f"{path}: {error}. This must be TOML: put text in straight quotes, and write decimals with a point."
        ) from error


def parse_table(table: type[Keys], keys: Mapping[str, Any], source: Path) -> Keys:
    """One table's keys by themselves."""
    try:
        return table.model_validate(keys)
    except ValidationError as error:
        lines = (
            f"unknown key {dotted(each['loc'])}. {suggest(str(each['loc'][-1]), keys_beside(table, each['loc']))}"
            if each["type"] == "extra_forbidden"
            else f"{'.'.join(map(str, each['loc']))}: {advice(each)}.".lstrip(": ")
            for each in error.errors()
        )
        raise InputError("\n".join(f"{source}: {line}" for line in lines)) from error


def override(scenario: Scenario, overrides: Mapping[str, Any], source: Path) -> Scenario:
    return _validated(as_document(scenario), overrides, source)


def as_document(scenario: Scenario) -> dict[str, Any]:
    """Every key with its value. A layer refuses keys of other roles, so it has only those that it was given."""
    unset = ({*type(layer).model_fields} - layer.model_fields_set for layer in scenario.layers)
    return scenario.model_dump(mode="json", exclude_none=True, exclude={"layers": dict(enumerate(unset))})


def parse_event(keys: Mapping[str, Any]) -> EventTable:
    return _validated({"flights": {"path": "none"}, "events": [dict(keys)]}, {}, Path("announce")).events[0]


def _validated(document: dict[str, Any], overrides: Mapping[str, Any], path: Path) -> Scenario:
    try:
        return Scenario.model_validate(overridden(document, overrides))
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in complaints(error, overrides))) from error


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as tables within tables."""
    return overridden({}, settings)


def overridden(document: dict[str, Any], overrides: Mapping[str, Any], displace: bool = True) -> dict[str, Any]:
    for key, value in overrides.items():
        _assign(document, key, deepcopy(value))
        for other in _DISPLACES.get(key, ()) if displace else ():
            if f"flights.{other}" not in overrides:
                document["flights"].pop(other, None)
    return document


def _drop(document: dict[str, Any], places: list[tuple[Any, ...]]) -> None:
    """Takes out what is at each place or, if nothing is, what should have held it."""
    gone = object()
    for place in places:
        holder, key, item = None, None, document
        for part in place[: 3 if place[0] in ("layers", "events", "vehicles") else 2]:
            try:
                holder, key, item = item, part, item[part]
            except (KeyError, IndexError, TypeError):
                break
        if isinstance(holder, dict | list):
            holder[key] = gone  # type: ignore[index]

    def swept(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: swept(value) for key, value in item.items() if value is not gone}
        return [swept(each) for each in item if each is not gone] if isinstance(item, list) else item

    kept = swept(document)
    document.clear()
    document.update(kept)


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


def _resolve_paths(scenario: Scenario, source: Path, problems: Problems) -> Scenario:
    """A layer or an event whose file is missing is left out."""
    document, missing = as_document(scenario), []
    for way, given in scenario.paths().items():
        try:
            path = (source.parent / Path(str(given).replace("\\", "/")).expanduser()).resolve()
            beside = None if path.exists() else [each.name for each in path.parent.glob("*")]
        except (OSError, ValueError, RuntimeError):
            path, beside = given, []
        if beside is not None:
            hint = suggest(path.name, beside)
            problems.messages.append(
                f"{source}: {dotted(way)} = {str(given)!r}, but {path} does not exist. "
                f"Paths are relative to the scenario file. {hint if hint.startswith('Did') else ''}".strip()
            )
            missing += [way[:-1]] * (way[0] != "flights")
        _assign(document, dotted(way), path)
    _drop(document, missing)
    return Scenario.model_validate(document)
