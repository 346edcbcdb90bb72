"""What to read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from utm.model.geometry import Bounds


@dataclass(frozen=True)
class Source:
    """A vector file, and how to read it.

    `layer`, `crs`, `encoding` and `role` are the scenario's keys; `layer` may be "*" for all. `value` is a column of
    numbers, and `columns` are all that the scenario names. `coordinates` names a table's columns of positions, by the
    scenario's key `coordinates_key`. Features far from the longitudes and latitudes `near` may be left out.
    """

    path: Path
    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    role: str = ""
    value: str | None = None
    columns: tuple[str, ...] = ()
    coordinates: Mapping[Any, str] = field(default_factory=dict)
    coordinates_key: str = "columns"
    near: Bounds | None = None

    @property
    def is_hazard(self) -> bool:
        """Whether its features are what flights must keep out of."""
        return self.role in ("buildings", "zones")
