"""What to read."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Source:
    """A vector file, and how to read it.

    `layer`, `crs`, `encoding` and `role` are the scenario's keys; `layer` may be "*" for all. `value` is a column of
    numbers, and `columns` are all that the scenario names.
    """

    path: Path
    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    role: str = ""
    value: str | None = None
    columns: tuple[str, ...] = ()
