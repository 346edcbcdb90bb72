"""The local metric frame: the UTM zone at the middle of the pads."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pyproj import Transformer

from utm.errors import InputError

LONLAT = "EPSG:4326"
# Further out, a UTM zone's metres are no longer true enough to measure separation in.
_FURTHEST_M = 150_000


class Frame:
    def __init__(self, crs: str) -> None:
        self.crs = crs

    @classmethod
    def around(cls, lonlat: NDArray, places: list[str]) -> "Frame":
        """`places` says where each point was read, for the message if one lies far from the rest."""
        east = (lonlat[:, 0] - lonlat[0, 0] + 180) % 360 - 180  # continuous across the date line
        lon, lat = lonlat[0, 0] + np.quantile(east, 0.5, method="lower"), np.quantile(lonlat[:, 1], 0.5, method="lower")
        frame = cls(f"EPSG:{(32600 if lat >= 0 else 32700) + int((lon + 180) % 360 // 6) + 1}")
        distances = np.hypot(*(frame.project(lonlat) - frame.project(np.array([[lon, lat]]))).T)
        if len(strays := np.flatnonzero(~(distances <= _FURTHEST_M))):
            raise InputError(
                f"{places[strays[0]]}: longitude {lonlat[strays[0], 0]:g}, latitude {lonlat[strays[0], 1]:g} is over "
                f"{_FURTHEST_M // 1000} km from the other pads. Check for swapped or mistyped coordinates."
            )
        return frame

    def project(self, lonlat: NDArray) -> NDArray:
        return np.column_stack(self._forward.transform(*np.transpose(lonlat).tolist()))

    def lonlat(self, points: NDArray) -> NDArray:
        return np.column_stack(self._forward.transform(points[:, 0], points[:, 1], direction="INVERSE"))

    @cached_property
    def _forward(self) -> Transformer:
        return Transformer.from_crs(LONLAT, self.crs, always_xy=True)
