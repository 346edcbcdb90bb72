"""The keys of a scenario's map layers."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from utm.model.keys import Number, Positive, Table

LayerRole = Literal["buildings", "zones", "population", "water", "airports", "cost", "terrain", "quiet"]


# A table's columns of coordinates, by what each holds.
Coordinates = dict[Literal["lon", "lat", "x", "y", "wkt"], str]
ZoneKind = Literal[
    "prohibited", "restricted", "authorisation", "conditional", "danger", "uspace", "no_restriction", "controlled",
    "class_a", "class_b", "class_c", "class_d", "class_e", "class_f", "class_g", "ceiling", "information", "other",
]  # fmt: skip
_ROLES_OF_KEYS = {
    **dict.fromkeys(("height", "units"), ("buildings", "zones", "terrain")),
    **dict.fromkeys(("surface", "nodata", "lowest_m"), ("terrain",)),
    "complete": ("buildings", "zones"),
    **dict.fromkeys(("default_height_m", "levels", "level_height_m", "terrain"), ("buildings",)),
    **dict.fromkeys(("floor", "ceiling", "reference", "kind"), ("zones",)),
    "value": ("population", "cost", "terrain"),
    "radius": ("buildings", "zones", "water", "airports", "cost", "quiet"),
    "density": ("population",),
    "classes": ("cost",),
}


class Layer(Table):
    """One of the `[[layers]]`: a map file, its role, and how to read it. docs/scenarios.md explains each key."""

    role: LayerRole
    path: Path
    encoding: str | None = None
    layer: str | None = None
    crs: str | None = None
    where: dict[str, str | list[str]] = Field(default_factory=dict)
    height: str | None = None
    floor: str | None = None
    ceiling: str | None = None
    levels: str | None = None
    units: Literal["m", "ft"] | None = None
    reference: Literal["AGL", "AMSL"] | None = None
    kind: ZoneKind | None = None
    value: str | None = None
    density: bool = False
    classes: dict[float, Positive] = Field(default_factory=dict)
    band: Annotated[int, Field(ge=1)] | None = None
    terrain: Path | None = None
    level_height_m: Annotated[Number, Field(ge=2, le=10)] = 3.5
    default_height_m: Positive = 30
    radius_m: Positive | None = None
    skip_broken: bool = False
    complete: bool = False
    credit: str | None = None
    surface: bool = False
    nodata: Number | None = None
    lowest_m: Annotated[Number, Field(ge=-500, le=9000)] | None = None
    radius: str | None = None
    columns: Coordinates = Field(default_factory=dict)

    @property
    def is_raster(self) -> bool:
        """Whether the file is a GeoTIFF."""
        return self.path.suffix.lower() in (".tif", ".tiff")

    @model_validator(mode="after")
    def _keys_suit_role(self) -> Self:
        for key in sorted(self.model_fields_set & _ROLES_OF_KEYS.keys()):
            if self.role not in _ROLES_OF_KEYS[key]:
                raise ValueError(f"{key} applies only to {' and '.join(_ROLES_OF_KEYS[key])}; remove it")
        if self.role in ("population", "cost") and self.value is None and not self.is_raster:
            raise ValueError(f'a {self.role} layer needs value = "<the column that holds its numbers>"')
        if (self.terrain or self.band) and not self.is_raster:
            raise ValueError("terrain and band apply only to a GeoTIFF; remove them")
        if self.ceiling and (self.floor or self.height):
            raise ValueError("give either ceiling, above which the zone starts, or floor and height")
        return self
