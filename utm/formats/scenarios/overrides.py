"""Settings that override a scenario's keys, such as `--set layers[0].path=zones.kml`."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from typing import Any

from utm.errors import InputError

# Choosing one source of flights drops the other.
_DISPLACES = {
    "flights.path": ("count", "per_hour"),
    "flights.count": ("path",),
    "flights.per_hour": ("path",),
}


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """Turns texts of the form KEY=VALUE into overrides. A value is read as TOML, or else as plain text."""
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


def nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys as tables within tables."""
    return overridden({}, settings)


def overridden(document: dict[str, Any], overrides: Mapping[str, Any], displace: bool = True) -> dict[str, Any]:
    """Applies overrides to a document in place, and returns it.

    With `displace`, choosing a flight list drops the keys of generated demand, and the other way round.
    """
    for key, value in overrides.items():
        assign(document, key, deepcopy(value))
        if not displace:
            continue
        for other in _DISPLACES.get(key, ()):
            if f"flights.{other}" not in overrides:
                document["flights"].pop(other, None)
    return document


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Sets one dotted key of a document, and makes the tables on the way to it."""
    parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    *parents, last = (int(part) if part.isdecimal() else part for part in parts)
    holder: Any = document
    try:
        for part in parents:
            holder = holder.setdefault(str(part), {}) if isinstance(holder, dict) else holder[part]
        holder[str(last) if isinstance(holder, dict) else last] = value
    except (TypeError, IndexError) as error:
        raise InputError(
            f"--set {key}: the scenario has no such place. Write keys like policy.separation_m or layers[0].path."
        ) from error
