"""Rogue drones that make for a protected area, and the defenders against them."""

from dataclasses import dataclass, field

import shapely

from utm.model.flight import Point


@dataclass(frozen=True)
class Player:
    """`style` is how an attacker plays: "optimal", "shortest" or "random"."""

    name: str
    position: Point
    speed: float = 1.0
    style: str = "optimal"


@dataclass(frozen=True, eq=False)
class Raid:
    """Everyone stays within `bounds`."""

    area: shapely.Geometry = field(repr=False)
    bounds: tuple[float, float, float, float]
    rogues: tuple[Player, ...]
    defenders: tuple[Player, ...]
