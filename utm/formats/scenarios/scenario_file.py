"""Scenario files: TOML, checked against the scenario's keys, with its paths resolved."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from utm.errors import InputError, Problems, Warn, suggest
from utm.formats.common.text import read_text
from utm.formats.scenarios.bundled import find_scenario, path_from
from utm.formats.scenarios.complaints import KeyPath, dotted, key_path, scenario_complaints, table_complaints
from utm.formats.scenarios.overrides import assign, overridden
from utm.model import Scenario
from utm.model.event_keys import EventTable

Keys = TypeVar("Keys", bound=BaseModel)
_QUOTED_PATH = re.compile(r'\b(?:path|terrain|pads|depots|scenario)\s*=\s*"[^"\n]*"')
_BACKSLASH = re.compile(r"\\\\|\\(?!u[0-9A-Fa-f]{4})")
# A table that has lost a key at fault may then be at fault itself.
_VALIDATION_ROUNDS = 4
# These hold several tables, so their keys lie one level deeper than those of the others.
_COLLECTIONS = ("layers", "events", "vehicles")
_DROPPED = object()


def load_scenario(
    name: str | Path, overrides: Mapping[str, Any] | None = None, warn: Warn = lambda message: None
) -> tuple[Scenario, Path]:
    """Reads a scenario file or a bundled scenario.

    Returns the scenario, with its paths resolved and known to exist, and the file that it came from.
    """
    problems = Problems()
    scenario, path = load_what_can_be(name, overrides or {}, warn, problems)
    problems.raise_any()
    assert scenario
    return scenario, path


def load_what_can_be(
    name: str | Path, overrides: Mapping[str, Any], warn: Warn, problems: Problems
) -> tuple[Scenario | None, Path]:
    """Reads a scenario as `load_scenario` does, but notes the keys at fault and goes on without them if it can."""
    path = find_scenario(name)
    document = overridden({"name": path.stem} | read_toml(path, warn), overrides)
    for attempt in range(_VALIDATION_ROUNDS):
        try:
            return _resolve_paths(Scenario.model_validate(document), path, problems), path
        except ValidationError as error:
            if attempt == 0:
                problems.messages += [f"{path}: {line}" for line in scenario_complaints(error, overrides)]
            document = _without(document, [key_path(problem) for problem in error.errors()])
    return None, path


def read_toml(path: Path, warn: Warn) -> dict[str, Any]:
    """Reads a TOML file. In a path, a backslash is a Windows separator and not the start of an escape."""
    text = _QUOTED_PATH.sub(lambda path_key: _BACKSLASH.sub("/", path_key.group()), read_text(path, warn))
    try:
        return tomllib.loads(text)
    except RecursionError as error:
        raise InputError(f"{path}: it is nested too deeply. Check the brackets.") from error
    except ValueError as error:
        raise InputError(
            f"{path}: {error}. This must be TOML: put text in straight quotes, and write decimals with a point."
        ) from error


def parse_table(table: type[Keys], keys: Mapping[str, Any], source: Path) -> Keys:
    """Checks the keys of one table by themselves. `source` is named in the errors."""
    try:
        return table.model_validate(keys)
    except ValidationError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in table_complaints(error, table))) from error


def override(scenario: Scenario, overrides: Mapping[str, Any], source: Path) -> Scenario:
    """A scenario with some keys changed. `source` is named in the errors."""
    return _validated(as_document(scenario), overrides, source)


def as_document(scenario: Scenario) -> dict[str, Any]:
    """Every key of a scenario with its value. A layer refuses keys of other roles, so it has only its given ones."""
    unset = ({*type(layer).model_fields} - layer.model_fields_set for layer in scenario.layers)
    return scenario.model_dump(mode="json", exclude_none=True, exclude={"layers": dict(enumerate(unset))})


def parse_event(keys: Mapping[str, Any]) -> EventTable:
    """Checks the keys of one event, with the same messages as in a scenario file."""
    document = {"flights": {"path": "none"}, "events": [dict(keys)]}
    (event,) = _validated(document, {}, Path("announce")).events
    return event


def _validated(document: dict[str, Any], overrides: Mapping[str, Any], path: Path) -> Scenario:
    try:
        return Scenario.model_validate(overridden(document, overrides))
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {line}" for line in scenario_complaints(error, overrides))) from error


def _without(document: dict[str, Any], paths: list[KeyPath]) -> dict[str, Any]:
    """The document less the key at the end of each path or, if that is missing, the table that should have held it."""
    for path in paths:
        depth = 3 if path[0] in _COLLECTIONS else 2
        holder: Any = None
        key = None
        item: Any = document
        for part in path[:depth]:
            try:
                inner = item[part]
            except (KeyError, IndexError, TypeError):
                break
            holder = item
            key = part
            item = inner
        if isinstance(holder, dict | list):
            holder[key] = _DROPPED  # type: ignore[index]  # only marked, so that the later places in a list stay
    return _swept(document)


def _swept(item: Any) -> Any:
    if isinstance(item, dict):
        return {key: _swept(value) for key, value in item.items() if value is not _DROPPED}
    if isinstance(item, list):
        return [_swept(each) for each in item if each is not _DROPPED]
    return item


def _resolve_paths(scenario: Scenario, source: Path, problems: Problems) -> Scenario:
    """The scenario with absolute paths. A layer or an event whose file is missing is noted and left out."""
    document = as_document(scenario)
    left_out = []
    for key, given in scenario.paths().items():
        try:
            path = path_from(source, given)
            neighbours = None if path.exists() else [each.name for each in path.parent.glob("*")]
        except (OSError, ValueError, RuntimeError):
            path = given
            neighbours = []
        if neighbours is not None:
            hint = suggest(path.name, neighbours)
            problems.messages.append(
                f"{source}: {dotted(key)} = {str(given)!r}, but {path} does not exist. "
                f"Paths are relative to the scenario file. {hint if hint.startswith('Did') else ''}".strip()
            )
            if key[0] != "flights":
                left_out.append(key[:-1])
        assign(document, dotted(key), path)
    return Scenario.model_validate(_without(document, left_out))
