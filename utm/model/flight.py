"""A request to fly."""

from dataclasses import dataclass

Point = tuple[float, float]


@dataclass(frozen=True)
class Flight:
    """`departure` is the earliest take-off and `arrival` the latest landing. A greater `priority` is served first."""

    id: str
    origin: Point
    destination: Point
    departure: float
    arrival: float | None = None
    priority: float = 0
    operator: str = ""
    vehicle: str = "default"
