"""Values in a terrain file that are not the ground: undeclared marks for gaps, and the floor of the sea."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from utm.errors import Warn
from utm.formats.maps.raster_files import Raster
from utm.model import Layer

_DEEPEST_M = -8000
_HIGHEST_M = 9000
_USUAL_MARKS = (0, -999)
# A patch of such a value is a gap if all the ground round it is this much higher. A real shore is low somewhere.
_CLIFF_M = 50
# Ground with so few different elevations is drawn and not measured, and may well have cliffs of up to this height.
_DRAWN_LEVELS = 10
_DRAWN_CLIFF_M = 250
# Little dry land lies this deep. If this share of a raster does, that is taken as the floor of the sea.
_SEA_FLOOR_M = -15
_SEA_SHARE = 0.005


def cleaned(raster: Raster, layer: Layer, warn: Warn) -> Raster:
    """Elevations in metres, with NaN where they are unknown, and nothing below the surface of the sea."""
    values = np.where((raster.values > _DEEPEST_M) & (raster.values < _HIGHEST_M), raster.values, np.float32(np.nan))
    if layer.lowest_m is not None:
        return raster._replace(values=np.maximum(values, layer.lowest_m))

    for mark in _USUAL_MARKS:
        gaps = _sunken_patches(values, mark)
        if gaps.any():
            values[gaps] = np.nan
            warn(
                f"{layer.path}: patches of exactly {mark} lie far below all the ground round them, and are taken as "
                "unknown. If they are real, give lowest_m = 0."
            )
    if (values == 0).all():
        warn(f"{layer.path}: all of it is at 0 m round the flights. If 0 marks its gaps, give nodata = 0.")
    if (values < _SEA_FLOOR_M).mean() > _SEA_SHARE:
        values = np.maximum(values, 0)
        warn(
            f"{layer.path}: it seems to show the floor of the sea, so all below 0 m is raised to that. For dry land "
            "below sea level, give its lowest elevation in lowest_m."
        )
    return raster._replace(values=values)


def _sunken_patches(values: NDArray, mark: float) -> NDArray:
    """Which cells belong to a patch of one value that has nothing but cliffs round it."""
    marked = values == mark
    if not marked.any():
        return marked
    others = np.where(marked | np.isnan(values), np.inf, values)
    is_drawn = len(np.unique(others)) <= _DRAWN_LEVELS
    lowest_beside = ndimage.minimum_filter(others, 3, mode="nearest")
    patches, count = ndimage.label(marked)
    rims = np.full(count + 1, np.inf)
    np.minimum.at(rims, patches[marked], lowest_beside[marked])
    is_sunken = np.isfinite(rims) & (rims - mark > (_DRAWN_CLIFF_M if is_drawn else _CLIFF_M))
    return is_sunken[patches]
