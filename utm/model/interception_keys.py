"""The keys of a scenario's interception game."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from utm.model.keys import LonLat, Number, Positive, Second, Table


class DefenderKeys(Table):
    """One of the defenders: where it starts, and its top speed."""

    name: str
    position: LonLat
    speed_m_s: Annotated[Number, Field(ge=1, le=100)] = 15


class RogueKeys(Table):
    """One of the rogue drones: where it starts, its top speed, and how it plays."""

    name: str
    position: LonLat
    speed_m_s: Annotated[Number, Field(ge=1, le=100)] = 15
    play: Literal["optimal", "shortest", "random"] = "optimal"


class InterceptionKeys(Table):
    """The table `[interception]`: a protected area, the players, and how their game is solved."""

    center: LonLat | None = None
    radius_m: Positive | None = None
    path: Path | None = None
    at_s: Second = 0
    duration_s: Annotated[Second, Field(ge=1, le=3600)] = 300
    altitude_m: Positive = 90
    capture_m: Annotated[Number, Field(ge=1, le=5000)] = 75
    method: Literal["game", "paths"] = "game"
    nodes: Annotated[int, Field(ge=15, le=81)] = 37
    defenders: Annotated[tuple[DefenderKeys, ...], Field(min_length=1, max_length=100)]
    rogues: Annotated[tuple[RogueKeys, ...], Field(min_length=1, max_length=100)]

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        if (self.path is None) == (self.center is None) or (self.center and not self.radius_m):
            raise ValueError("give the protected area as either center and radius_m, or the path of a file of polygons")
        return self
