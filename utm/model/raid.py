"""Rogue drones that make for a protected area, and the defenders against them."""

from dataclasses import dataclass, field

import shapely

from utm.model.geometry import Bounds, Point


@dataclass(frozen=True)
class Player:
    """An attacker or a defender: where it is, and its top speed.

    `style` is how an attacker plays: "optimal", "shortest" or "random".
    """

    name: str
    position: Point
    speed: float = 1.0
    style: str = "optimal"


@dataclass(frozen=True, eq=False)
class Raid:
    """An interception game: `rogues` make for the protected `area`. Everyone stays within `bounds`."""

    area: shapely.Geometry = field(repr=False)
    bounds: Bounds
    rogues: tuple[Player, ...]
    defenders: tuple[Player, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", Bounds(*self.bounds))
