"""The keys of a scenario's events."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from utm.model.events import FaultKind
from utm.model.keys import LonLat, NotNegative, Number, Positive, Second, Table

_Radius = Annotated[Number, Field(ge=0, le=5000)]


class ZoneEvent(Table):
    """A zone that comes into force at `at_s`, and is known `notice_s` before."""

    type: Literal["zone"]
    name: str = "temporary"
    at_s: Second
    notice_s: Annotated[Second, Field(ge=0)] = 60
    until_s: Second | None = None
    center: LonLat | None = None
    radius_m: Positive | None = None
    path: Path | None = None
    floor_m: NotNegative = 0
    height_m: Positive | None = None
    reference: Literal["AGL", "AMSL"] = "AGL"

    @model_validator(mode="after")
    def _has_extent(self) -> Self:
        if (self.path is None) == (self.center is None) or (self.center and not self.radius_m):
            raise ValueError("give either center and radius_m, or the path of a file of polygons")
        if (self.until_s is not None and self.until_s <= self.at_s) or (self.height_m or math.inf) <= self.floor_m:
            raise ValueError("until_s must be after at_s, and height_m above floor_m")
        return self


class TrafficEvent(Table):
    """Another aircraft, on a `track` of rows `[seconds, longitude, latitude, height]`."""

    type: Literal["traffic"]
    name: str
    track: Annotated[tuple[tuple[Second, Number, Number, NotNegative], ...], Field(min_length=2)]
    radius_m: _Radius = 50
    vertical_radius_m: _Radius | None = None
    notice_s: Annotated[Second, Field(ge=0)] | None = None
    announced: bool = True
    reference: Literal["AGL", "AMSL"] = "AGL"


class UrgentEvent(Table):
    """A flight that is requested at `at_s`, and goes before all that are still on the ground."""

    type: Literal["urgent"]
    id: str
    at_s: Second
    origin: LonLat
    destination: LonLat
    vehicle: str | None = None


class IntruderEvent(Table):
    """An adversary that appears at `at_s`, and hunts flights at one altitude."""

    type: Literal["intruder"]
    name: str = "intruder"
    at_s: Second
    duration_s: Annotated[Second, Field(ge=1, le=30)]
    position: LonLat
    altitude_m: Positive
    speed_m_s: Annotated[Number, Field(gt=0, le=100)] = 15
    radius_m: _Radius = 0
    vertical_radius_m: _Radius | None = None


class FaultEvent(Table):
    """A fault of the vehicle that flies `flight`, at `at_s`."""

    type: Literal["fault"]
    flight: str
    at_s: Second
    kind: FaultKind = "degraded"


EventTable = Annotated[ZoneEvent | TrafficEvent | UrgentEvent | IntruderEvent | FaultEvent, Field(discriminator="type")]
