"""How tall each building is."""

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.lengths import greatest, is_blank
from utm.formats.common.text import column_key
from utm.formats.maps import kml
from utm.formats.maps.vectors import find_column, optional_column
from utm.model import Layer

_HEIGHTS = ("height", "height_m", "building_height", "height_ft")
_LEVELS = ("building_levels", "levels", "floors", "num_floors", "storeys", "stories")
_TALLEST_M = 1000
_MOST_LEVELS = 200


def building_heights(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> NDArray:
    """Each building's height in metres: as stated, else from its levels, else the layer's default.

    Whatever is not a stated height is counted in a warning.
    """
    if not len(features):
        return np.empty(0)
    if layer.is_raster:
        return features["value"].to_numpy(float)
    cells = _column(features, layer, "height", _HEIGHTS)
    named_as_feet = cells is not None and column_key(cells.name).endswith(("_ft", "_feet"))
    units = layer.units or ("ft" if named_as_feet else "m")
    heights = _numbers(cells, len(features), units, _TALLEST_M, layer, warn)
    for row, solid in enumerate(features.get(kml.SOLID, ())):
        if isinstance(solid, kml.Solid):  # a top above the sea overstates the height, which is the safe side
            heights[row] = np.fmax(heights[row], solid.upper.metres)

    lacking = features[~(heights > 0)]
    levels = _numbers(_column(lacking, layer, "levels", _LEVELS), len(lacking), "m", _MOST_LEVELS, layer, warn)
    roofs = _numbers(optional_column(lacking, "roof_levels"), len(lacking), "m", _MOST_LEVELS, layer, warn)
    if count := np.count_nonzero(levels > 0):
        warn(
            f"{layer.path}: {count:,} of {len(heights):,} buildings have levels but no height, and are taken as "
            f"{layer.level_height_m:g} m a level. The level_height_m key changes that."
        )
    if count := np.count_nonzero(~(levels > 0)):
        numeric = [str(name) for name in features.select_dtypes("number").columns[:12]]
        hint = f" Its columns of numbers are {', '.join(numeric)}." if cells is None and numeric else ""
        warn(
            f"{layer.path}: {count:,} of {len(heights):,} buildings have no height and are taken as "
            f"{layer.default_height_m:g} m. A taller one is not avoided: see the height and default_height_m keys."
            + hint
        )
    estimates = (levels + np.nan_to_num(roofs)) * layer.level_height_m
    heights[~(heights > 0)] = np.where(levels > 0, estimates, layer.default_height_m)
    return heights


def _column(features: gpd.GeoDataFrame, layer: Layer, key: str, usual: tuple[str, ...]) -> pd.Series | None:
    """The column that the layer's `key` names, or else the first of the usual ones."""
    name = getattr(layer, key)
    return find_column(features, name, layer.path, key) if name else optional_column(features, *usual)


def _numbers(cells: pd.Series | None, count: int, units: str, most: float, layer: Layer, warn: Warn) -> NDArray:
    """The greatest number in each of `count` cells, or NaN where there is none. One over `most` is garbled."""
    if cells is None:
        return np.full(count, np.nan)
    numbers = np.array([greatest(cell, units) for cell in cells], float)
    garbled = (np.isnan(numbers) & np.array([not is_blank(cell) for cell in cells], bool)) | (numbers > most)
    if garbled.any():
        message = (
            f"{layer.path}, {cells.index[garbled][0]}: the {cells.name} {str(cells[garbled].iloc[0])[:60]!r} is not "
            f"understood, or over {most} ({garbled.sum()} in all)."
        )
        if not layer.skip_broken:
            raise InputError(
                f'{message} Give a number, or a length such as "12.5 m" or "40 ft". Check the units key, or set '
                "skip_broken = true to take these as absent."
            )
        warn(f"{message} These are taken as absent.")
    return np.where(garbled, np.nan, numbers)
