"""A fleet's depots, and what ties a flight to an order and to a vehicle. See docs/fleet.md."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from utm.model.geometry import Point
from utm.model.keys import NotNegative, Number, Positive, Table

# What the id of a delivery's flight home ends in, and the name of a vehicle type without its payload.
BACK = " back"
EMPTY = " empty"
_Vehicles = Annotated[int, Field(ge=1, le=10_000)]
_Pads = Annotated[int, Field(ge=1, le=30)]
_Seconds = Annotated[Number, Field(ge=0, le=86_400)]


class DepotKeys(Table):
    """One of the `[[fleet.depots]]`: the depot `at` a longitude and latitude differs from the others."""

    at: tuple[Number, Number]
    vehicles: _Vehicles | None = None
    pads: _Pads | None = None


class FleetKeys(Table):
    """The table `[fleet]`. With it each request is an order, which a vehicle of its depot flies out and back."""

    vehicles: _Vehicles
    pads: _Pads = 1
    pad_s: Annotated[Number, Field(ge=0, le=3600)] = 20
    drop_s: Annotated[Number, Field(ge=1, le=3600)] = 45
    turnaround_s: _Seconds = 180
    charge_s: NotNegative = 0
    promise_s: Positive = 1200
    max_wait_s: _Seconds = 3600
    depots: tuple[DepotKeys, ...] = ()


@dataclass(frozen=True)
class Depot:
    """Where orders are sent from, its `pads` round that `place`, and how many `vehicles` it has of each type."""

    place: Point
    pads: tuple[Point, ...]
    vehicles: int


@dataclass(frozen=True)
class Delivery:
    """What makes a flight the "out" or the "back" `leg` of an `order`, which was placed at `ordered`.

    `depot` is a place in the airspace's list. `airframe` numbers its vehicles of a type from 1, or is 0 for none.
    """

    order: str
    leg: Literal["out", "back"]
    ordered: float
    depot: int
    airframe: int = 0
