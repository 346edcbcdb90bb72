"""A zone's facts by their names, however a publisher spells and nests them."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from utm.formats.common.lengths import is_blank
from utm.formats.common.text import bare_key


class Cell(NamedTuple):
    """A `value`, and the name of its `field` as the file has it."""

    field: str
    value: Any


# The cells that are not blank, by the `bare_key` of their fields.
Record = dict[str, Cell]


def record_of(facts: Mapping[Any, Any]) -> Record:
    """A record of some facts. The members of one that is an object become fields such as "lowerLimit.unit"."""
    record: Record = {}
    for field, value in facts.items():
        if isinstance(value, str) and value.startswith('{"'):  # other formats keep an object as its text
            with suppress(ValueError, RecursionError):
                value = json.loads(value)
        members = {f"{field}.{key}": each for key, each in value.items()} if isinstance(value, dict) else {field: value}
        record |= {bare_key(name): Cell(str(name), each) for name, each in members.items() if not is_blank(each)}
    return record


def cells_of(record: Record, *keys: str) -> dict[str, Any]:
    """The values that a record has under some keys, by their fields."""
    return dict(record[key] for key in keys if key in record)
