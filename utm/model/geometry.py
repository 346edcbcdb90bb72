"""Points, rectangles, and the columns of arrays of points."""

from typing import NamedTuple, Self

from numpy.typing import NDArray

# East and north, in the local frame.
Point = tuple[float, float]

# The columns of an array of points: east, north and height. `XY` picks the place on the map.
X, Y, Z = range(3)
XY = slice(Z)


class Bounds(NamedTuple):
    """A rectangle on the map."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def around(cls, points: NDArray, margin: float) -> Self:
        """The rectangle that holds some points, with a margin on every side."""
        west, south = points.min(axis=0) - margin
        east, north = points.max(axis=0) + margin
        return cls(float(west), float(south), float(east), float(north))

    def widened(self, margin: float) -> Self:
        """This rectangle with a margin on every side."""
        return type(self)(self.west - margin, self.south - margin, self.east + margin, self.north + margin)

    @property
    def south_west(self) -> Point:
        """The corner with the least coordinates."""
        return self.west, self.south

    @property
    def north_east(self) -> Point:
        """The corner with the greatest coordinates."""
        return self.east, self.north

    @property
    def width(self) -> float:
        """Its extent from west to east."""
        return self.east - self.west

    @property
    def height(self) -> float:
        """Its extent from south to north."""
        return self.north - self.south
