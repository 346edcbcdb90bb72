"""A request to fly."""

from dataclasses import dataclass

from utm.model.deliveries import Delivery
from utm.model.geometry import Point


@dataclass(frozen=True)
class Flight:
    """A request to fly from one pad to another.

    `departure` is the earliest take-off and `arrival` the latest landing. A greater `priority` is served first.
    `vehicle` is the name of one of the scenario's types. An `urgent` flight was put before all others by an event.
    One of a fleet is part of a `delivery`.
    """

    id: str
    origin: Point
    destination: Point
    departure: float
    arrival: float | None = None
    priority: float = 0
    operator: str = ""
    vehicle: str = "default"
    urgent: bool = False
    delivery: Delivery | None = None
