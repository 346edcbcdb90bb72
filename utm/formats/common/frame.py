"""Coordinate systems: the local metric frame, which is the UTM zone at the middle of the pads, and those of files."""

from functools import cached_property
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import ProjError

from utm.errors import InputError
from utm.model.geometry import X, Y

LONLAT = "EPSG:4326"
EQUAL_AREA = "EPSG:6933"
# Further out, a UTM zone's metres are no longer true enough to measure separation in.
_FURTHEST_M = 150_000
EARTH = Geod(ellps="WGS84")
_CIRCLE_SIDES = 360
# Data may lie this many degrees outside the region that its CRS is meant for.
_OUTSIDE_DEG = 12


class Frame:
    """A projected coordinate system in metres, named by its `crs`, with the conversions to and from degrees."""

    def __init__(self, crs: str) -> None:
        self.crs = crs

    @classmethod
    def around(cls, lonlat: NDArray, places: Any) -> "Frame":
        """The UTM zone at the middle of some points. `places` says where each was read, should one lie far off."""
        lons, lats = lonlat.T
        east_of_first = (lons - lons[0] + 180) % 360 - 180  # continuous across the date line
        lon = lons[0] + np.quantile(east_of_first, 0.5, method="lower")
        lat = np.quantile(lats, 0.5, method="lower")
        zone = int((lon + 180) % 360 // 6) + 1
        frame = cls(f"EPSG:{(32600 if lat >= 0 else 32700) + zone}")

        distances = np.hypot(*(frame.project(lonlat) - frame.project(np.array([[lon, lat]]))).T)
        strays = np.flatnonzero(~(distances <= _FURTHEST_M))
        if len(strays):
            stray = strays[0]
            raise InputError(
                f"{places[stray]}: longitude {lons[stray]:g}, latitude {lats[stray]:g} is over "
                f"{_FURTHEST_M // 1000} km from the other pads. Check for swapped or mistyped coordinates."
            )
        return frame

    def project(self, lonlat: NDArray) -> NDArray:
        """Rows of longitude and latitude as points of this frame."""
        return np.column_stack(self._forward.transform(*np.transpose(lonlat).tolist()))

    def lonlat(self, points: NDArray) -> NDArray:
        """Points of this frame as rows of longitude and latitude."""
        return np.column_stack(self._forward.transform(points[:, X], points[:, Y], direction="INVERSE"))

    @cached_property
    def _forward(self) -> Transformer:
        return Transformer.from_crs(LONLAT, self.crs, always_xy=True)


def around_centre(centre: ArrayLike, bearings: NDArray, radii: ArrayLike) -> NDArray:
    """The longitudes and latitudes of an arc round a centre, at `radii` metres.

    The bearings are at most a degree apart. The points lie a little out, so that the chords clear the true arc.
    """
    lon, lat = np.multiply.outer(centre, np.ones(len(bearings)))
    lons, lats, _ = EARTH.fwd(lon, lat, bearings, np.broadcast_to(radii, len(bearings)) / np.cos(np.radians(0.5)))
    return np.column_stack([lon + (lons - lon + 180) % 360 - 180, lats])


def circle(centre: ArrayLike, radius_m: float) -> shapely.Polygon:
    """A polygon in longitude and latitude that just covers a circle on the Earth."""
    if not (0 < radius_m < 5e6 and (np.abs(centre) <= (180, 90)).all()):
        raise ValueError("its radius or its centre cannot be right")
    return shapely.Polygon(around_centre(centre, np.arange(_CIRCLE_SIDES) * 360 / _CIRCLE_SIDES, radius_m))


def checked_crs(stated: CRS | None, given: str | None, bounds: NDArray | None, path: object) -> CRS:
    """The coordinate system of a file: the one `given` by the user, or else the one that it `stated`.

    It is refused if coordinates within `bounds` cannot be in it.
    """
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
    if bounds is not None and not _is_plausible(bounds, crs, to_lonlat):
        raise InputError(
            f"{path}: the coordinates reach {np.round(bounds, 3).tolist()}, which cannot be "
            f"{'longitude and latitude' if crs.is_geographic else f'in {crs.name}'}. "
            "Check their order, or give the layer's real system in its crs key."
        )
    return crs


def _is_plausible(bounds: NDArray, crs: CRS, to_lonlat: Transformer) -> bool:
    """Whether coordinates that fill `bounds` are likely to be in a coordinate system."""
    look_like_degrees = bool((np.abs(bounds) <= [360, 90.001, 360, 90.001]).all())
    if crs.is_geographic:
        return look_like_degrees
    region = crs.area_of_use
    if not region and (code := crs.to_epsg()):
        region = CRS.from_epsg(code).area_of_use
    if look_like_degrees and region:
        return False  # a local projection may put a few metres round its origin, but no published one is used so
    lon, lat = to_lonlat.transform(*np.reshape(bounds, (2, 2)).mean(axis=0))
    west, south, east, north = region.bounds if region else (-180, -90, 180, 90)
    width = (east - west) % 360 or 360
    return (
        south - _OUTSIDE_DEG <= lat <= north + _OUTSIDE_DEG
        and (lon - west + _OUTSIDE_DEG) % 360 <= width + 2 * _OUTSIDE_DEG
    )
