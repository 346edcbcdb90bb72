"""The known wind, over time, height and place."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import interpolate, ndimage

from utm.model.geometry import Point, X, Y, Z
from utm.model.terrain import Terrain


def towards(speeds: ArrayLike, from_deg: ArrayLike) -> NDArray:
    """The vectors (east, north) of winds that blow from some bearings.

    >>> towards(5, 270).round(9).tolist()
    [5.0, 0.0]
    """
    bearings = np.radians(from_deg)
    return np.stack([-np.sin(bearings) * speeds, -np.cos(bearings) * speeds], axis=-1)


def resampled(vectors: NDArray, old: NDArray, new: NDArray, axis: int) -> NDArray:
    """Vectors that are given at the `old` stations along an axis, at `new` ones. There are at least two old."""
    return np.ascontiguousarray(interpolate.make_interp_spline(old, vectors, k=1, axis=axis)(new.clip(old[0], old[-1])))


@dataclass(frozen=True, eq=False)
class WindField:
    """A horizontal wind. `vectors[t, h, i, j]` is its (x, y) at `times[t]`, `heights[h]` and `corner + cell * (i, j)`.

    Heights are above the ground. The wind is linear between the nodes, and constant beyond them. It is known from the
    second `begins` until `ends`. `source` says where it came from.
    """

    vectors: NDArray = field(repr=False)
    heights: NDArray = field(default_factory=lambda: np.zeros(1))
    times: NDArray = field(default_factory=lambda: np.zeros(1))
    corner: Point = (0.0, 0.0)
    cell: float = 1.0
    begins: float = -math.inf
    ends: float = math.inf
    source: str = ""

    @classmethod
    def uniform(cls, vector: ArrayLike) -> Self:
        """One vector, everywhere and always."""
        return cls(np.reshape(vector, (1, 1, 1, 1, 2)).astype(float))

    @cached_property
    def strongest(self) -> float:
        """Its greatest speed."""
        return float(np.linalg.norm(self.vectors, axis=-1).max())

    @property
    def is_uniform(self) -> bool:
        """Whether it is one vector."""
        return self.vectors.size == 2

    @property
    def varies_over_the_map(self) -> bool:
        """Whether it has more than one node there."""
        return self.vectors[0, 0].size > 2

    def at(self, times: ArrayLike, places: NDArray, heights: ArrayLike) -> NDArray:
        """The wind at some places. There is a time and a height for each, or one for all."""
        if self.is_uniform:
            return np.broadcast_to(self.vectors.reshape(2), (len(places), 2))
        nodes = np.empty((4, len(places)))
        nodes[:] = np.broadcast_arrays(
            np.interp(times, self.times, np.arange(len(self.times))),  # type: ignore[arg-type]
            np.interp(heights, self.heights, np.arange(len(self.heights))),  # type: ignore[arg-type]
            (places[:, X] - self.corner[X]) / self.cell,
            (places[:, Y] - self.corner[Y]) / self.cell,
        )
        along_axes = [
            ndimage.map_coordinates(self.vectors[..., axis], nodes, order=1, mode="nearest") for axis in (X, Y)
        ]
        return np.column_stack(along_axes)

    def during(self, first: float, last: float) -> Self:
        """The same wind between two times, which become its first and its last."""
        if len(self.times) == 1:
            return self
        first, last = np.clip([first, last], *self.times[[0, -1]]).tolist()
        times = np.unique([first, *self.times[(first < self.times) & (self.times < last)], last])
        return replace(self, times=times, vectors=resampled(self.vectors, self.times, times, axis=0))


@dataclass(frozen=True, eq=False)
class KnownWind:
    """A wind `field` as it blows over some `terrain`. A `point` has a true height."""

    field: WindField
    terrain: Terrain | None = None

    def at(self, times: ArrayLike, points: NDArray) -> NDArray:
        """The wind at some points, each at its time."""
        return self.field.at(times, points, self._above_ground(points))

    def cases(self, points: NDArray) -> NDArray:
        """The wind `[k, point]` at each of the field's times. At any other time it lies between two of these."""
        return self.cases_at(points, self._above_ground(points))

    def cases_at(self, places: NDArray, heights: ArrayLike) -> NDArray:
        """The same at heights above the ground."""
        return np.array([self.field.at(t, places, heights) for t in self.field.times])

    def quickest_change(self, ground_speed: float, climb_rate: float) -> float:
        """The most by which the wind can change in a second, on a motion within these speeds.

        Over terrain, the height above the ground may change at any rate.
        """
        wind = self.field

        def steepest(axis: int, steps: NDArray | float) -> float:
            changes = np.moveaxis(np.linalg.norm(np.diff(wind.vectors, axis=axis), axis=-1), axis, -1)
            return float((changes / steps).max(initial=0))

        over_all_heights = float(np.linalg.norm(np.ptp(wind.vectors, axis=1), axis=-1).max())
        by_climbing = math.inf if self.terrain else climb_rate * steepest(1, np.diff(wind.heights))
        by_travel = ground_speed * math.hypot(steepest(2, wind.cell), steepest(3, wind.cell))
        return steepest(0, np.diff(wind.times)) + min(by_climbing, over_all_heights) + by_travel

    def _above_ground(self, points: NDArray) -> NDArray:
        if self.terrain is None or len(self.field.heights) == 1:
            return points[:, Z]
        return np.nan_to_num(points[:, Z] - self.terrain.elevation_at(points), nan=self.field.heights[-1])
