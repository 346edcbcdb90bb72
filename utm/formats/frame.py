"""Coordinate systems: the local metric frame, which is the UTM zone at the middle of the pads, and those of files."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from utm.errors import InputError

LONLAT, EQUAL_AREA = "EPSG:4326", "EPSG:6933"
# Further out, a UTM zone's metres are no longer true enough to measure separation in.
_FURTHEST_M = 150_000
EARTH = Geod(ellps="WGS84")
_CIRCLE_SIDES = 360
# Data may lie this many degrees outside the region that its CRS is meant for.
_OUTSIDE_DEG = 12


class Frame:
    def __init__(self, crs: str) -> None:
        self.crs = crs

    @classmethod
    def around(cls, lonlat: NDArray, places: Any) -> "Frame":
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


def around_centre(centre: ArrayLike, bearings: NDArray, radii: ArrayLike) -> NDArray:
    """Longitudes and latitudes, for bearings at most a degree apart. The chords between them clear the true arc."""
    lon, lat = np.multiply.outer(centre, np.ones(len(bearings)))
    lons, lats, _ = EARTH.fwd(lon, lat, bearings, np.broadcast_to(radii, len(bearings)) / np.cos(np.radians(0.5)))
    return np.column_stack([lon + (lons - lon + 180) % 360 - 180, lats])


def circle(centre: ArrayLike, radius_m: float) -> shapely.Polygon:
    if not (0 < radius_m < 5e6 and (np.abs(centre) <= (180, 90)).all()):
        raise ValueError("its radius or its centre cannot be right")
    return shapely.Polygon(around_centre(centre, np.arange(_CIRCLE_SIDES) * 360 / _CIRCLE_SIDES, radius_m))


def checked_crs(stated: CRS | None, given: str | None, bounds: NDArray | None, path: object) -> CRS:
    """The user's CRS or else the file's, if coordinates within `bounds` can be in it."""
    try:
        crs = CRS.from_user_input(given) if given else stated
        known = crs is not None and "undefined" not in crs.name.lower() and (crs.is_geographic or crs.is_projected)
        to_lonlat = Transformer.from_crs(crs, LONLAT, always_xy=True) if known else None
    except ProjError as error:
        raise InputError(f'{path}: its crs {given or ""!r} is not known. Give a code such as "EPSG:4326".') from error
    if crs is None or to_lonlat is None:
        raise InputError(
            f"{path}: the file does not say what its coordinates mean. Add a crs key to the layer, such as crs = "
            '"EPSG:4326" for longitude and latitude.'
        )
    if bounds is None:
        return crs
    in_degrees = (np.abs(bounds) <= [360, 90.001, 360, 90.001]).all()
    lon, lat = to_lonlat.transform(*np.reshape(bounds, (2, 2)).mean(axis=0))
    region = crs.area_of_use or ((code := crs.to_epsg()) and CRS.from_epsg(code).area_of_use)
    west, south, east, north = region.bounds if region and crs.is_projected else (-180, -90, 180, 90)
    width = (east - west) % 360 or 360
    fits = (
        south - _OUTSIDE_DEG <= lat <= north + _OUTSIDE_DEG
        and (lon - west + _OUTSIDE_DEG) % 360 <= width + 2 * _OUTSIDE_DEG
    )
    # A local projection may well put a few metres round its origin, but no published one is used that way.
    if not in_degrees if crs.is_geographic else not fits or (in_degrees and region):
        raise InputError(
            f"{path}: the coordinates reach {np.round(bounds, 3).tolist()}, which cannot be "
            f"{'longitude and latitude' if crs.is_geographic else f'in {crs.name}'}. "
            "Check their order, or give the layer's real system in its crs key."
        )
    return crs
