"""The geoid: how far sea level lies above the WGS 84 ellipsoid. It is EGM96, which ships with the package."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from utm.formats.common.shipped import DATA
from utm.model.terrain import interpolate

# A country's own sea level may differ from EGM96's by about this much.
GEOID_ERROR_M = 2.0
_CELL_DEG = 0.25
_CENTIMETRE_M = 0.01


def geoid_offsets(lonlat: NDArray) -> NDArray:
    """The geoid's height above the ellipsoid, in metres, at rows of longitude and latitude."""
    lons, lats = lonlat.T
    return interpolate(_nodes(), np.column_stack([90 - lats, (lons + 180) % 360]) / _CELL_DEG)


@cache
def _nodes() -> NDArray:
    """From the north pole southward, and from the date line eastward round to it again."""
    import rasterio

    with rasterio.open(DATA / "geoid" / "egm96.tif") as file:
        centimetres = file.read(1)
    return _CENTIMETRE_M * np.column_stack([centimetres, centimetres[:, 0]])
