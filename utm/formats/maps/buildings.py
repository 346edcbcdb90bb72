"""How tall each building is."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.lengths import greatest, is_blank, unit_in, unit_of
from utm.formats.common.text import bare_key, column_key
from utm.formats.maps import kml
from utm.formats.maps.vectors import column_names, find_column, optional_column
from utm.model import Layer

_UNIT = "(m|metres|meters|ft|feet)"
_HEIGHT = re.compile(rf"(building|obstacle)?height(agl)?{_UNIT}?(agl)?|agl{_UNIT}")
_LIKE_A_HEIGHT = re.compile(
    r"height|hgt|h(oe|ö)he|hauteur|altura|altezza|hoogte|agl|hmax|maxh|stor(e?y|ies)|floors|etage"
)
_LEVELS = ("building_levels", "levels", "floors", "num_floors", "storeys", "stories")
# The FAA's Digital Obstacle File has one of these. Its heights are in the column AGL, in feet.
_OBSTACLE_FILE = {"oas", "oasnumber"}
_OPENAIP_UNITS = {0: "m", 1: "ft"}
_TALLEST_M = 1000
_MOST_LEVELS = 200
# Up to this share of garbled heights are slips. More suggest the wrong column or unit.
_SHARE_OF_SLIPS = 0.02


def above_ground(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> gpd.GeoDataFrame:
    """The buildings, without those that are said to lie underground and have no height or level above it."""

    def says(key: str, *words: str) -> NDArray:
        cells = optional_column(features, key)
        return np.zeros(len(features), bool) if cells is None else cells.astype(str).str.lower().isin(words).to_numpy()

    def filled(key: str) -> NDArray:
        cells = optional_column(features, key)
        return np.zeros(len(features), bool) if cells is None else cells.notna().to_numpy()

    buried = says("location", "underground") | says("is_underground", "true", "1", "1.0")
    buried |= says("building_levels", "0") & filled("building_levels_underground")
    if not buried.any():
        return features
    said = features[buried]
    for cells in (*_height_columns(said, layer), _levels_column(said, layer)):
        if cells is not None:
            rises = [not (is_blank(cell) or greatest(cell) <= 0) for cell in cells]
            buried[np.flatnonzero(features.index.isin(said.index[rises]))] = False
    if buried.any():
        warn(
            f"{layer.path}, {features.index[buried][0]} ({buried.sum():,} in all): it is underground, and no obstacle."
        )
    return features[~buried]


def building_heights(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> NDArray:
    """Each building's height in metres: as stated, else from its levels, else the layer's default.

    Whatever is not a stated height is counted in a warning.
    """
    if not len(features):
        return np.empty(0)
    if layer.is_raster:
        return features["value"].to_numpy(float)
    heights = np.full(len(features), np.nan)
    columns = _height_columns(features, layer)
    for cells in columns:
        heights = np.fmax(heights, _heights(cells, features, layer, warn))
    for row, solid in enumerate(features.get(kml.SOLID, ())):
        if isinstance(solid, kml.Solid):  # a top above the sea overstates the height, which is the safe side
            heights[row] = np.fmax(heights[row], solid.upper.metres)

    lacking = features[~(heights > 0)]
    levels = _levels(_levels_column(lacking, layer), len(lacking), layer, warn)
    roofs = _levels(optional_column(lacking, "roof_levels"), len(lacking), layer, warn)
    if count := np.count_nonzero(levels > 0):
        warn(
            f"{layer.path}: {count:,} of {len(heights):,} buildings have levels but no height, and are taken as "
            f"{layer.level_height_m:g} m a level. The level_height_m key changes that."
        )
    if count := np.count_nonzero(~(levels > 0)):
        warn(
            f"{layer.path}: {count:,} of {len(heights):,} buildings have no height and are taken as "
            f"{layer.default_height_m:g} m. A taller one is not avoided: see the height and default_height_m keys."
            + _hint(lacking[~(levels > 0)], [str(cells.name) for cells in columns])
        )
    estimates = (levels + np.nan_to_num(roofs)) * layer.level_height_m
    heights[~(heights > 0)] = np.where(levels > 0, estimates, layer.default_height_m)
    return heights


def _is_obstacle_file(features: gpd.GeoDataFrame) -> bool:
    keys = set(map(bare_key, column_names(features)))
    return "agl" in keys and bool(_OBSTACLE_FILE & keys)


def _height_columns(features: gpd.GeoDataFrame, layer: Layer) -> list[pd.Series]:
    """The column that the layer names, or else all that go by a usual name."""
    if layer.height:
        return [find_column(features, layer.height, layer.path, "height")]
    names = [name for name in column_names(features) if _HEIGHT.fullmatch(bare_key(name))]
    keys = ["agl"] if _is_obstacle_file(features) else dict.fromkeys(map(column_key, names))
    return [cells for key in keys if (cells := optional_column(features, key)) is not None]


def _levels_column(features: gpd.GeoDataFrame, layer: Layer) -> pd.Series | None:
    return (
        find_column(features, layer.levels, layer.path, "levels")
        if layer.levels
        else optional_column(features, *_LEVELS)
    )


def _heights(cells: pd.Series, features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> NDArray:
    """One column in metres, with NaN where it gives none."""
    key = column_key(cells.name)
    own_units = optional_column(
        features, *(f"{start}{end}" for start in (f"{key}_", key, "") for end in ("unit", "units", "uom"))
    )
    by_row = [None] * len(cells) if own_units is None else map(unit_of, own_units)
    usual = "ft" if key == "agl" and _is_obstacle_file(features) else "m"
    named = unit_in(cells.name)
    heights = np.array(
        [
            _height(cell, {unit or layer.units, named} - {None} or {usual})
            for cell, unit in zip(cells, by_row, strict=True)
        ]
    )

    garbled = _garbled(cells, heights, _TALLEST_M)
    if garbled.any():
        message = _not_understood(cells, garbled, _TALLEST_M, layer)
        with_numbers = sum(bool(re.search(r"\d", str(cell))) for cell in cells[garbled])
        is_mapped_by_hand = "building:part" in features
        if with_numbers > _SHARE_OF_SLIPS * len(cells) and not (layer.skip_broken or is_mapped_by_hand):
            raise InputError(
                f'{message} Give a number, or a length such as "12.5 m" or "40 ft". Check the units key, or set '
                "skip_broken = true to take these as absent."
            )
        warn(f"{message} These are taken as absent, or as the greatest number in them if that is over the default.")
        heights[garbled] = [_salvaged(cell, layer.default_height_m, _TALLEST_M) for cell in cells[garbled]]
    return heights


def _height(cell: Any, units: set[Any]) -> float:
    """A cell in metres. Where its column's name and its row give different units, the one that makes it taller."""
    if isinstance(cell, dict):  # as in openAIP's obstacles
        code = cell.get("unit")
        unit = _OPENAIP_UNITS.get(code) if isinstance(code, int) else unit_of(code)
        return greatest(cell.get("value"), unit) if unit else np.nan
    return greatest(cell, "m" if "m" in units else "ft")


def _levels(cells: pd.Series | None, count: int, layer: Layer, warn: Warn) -> NDArray:
    """The greatest number of levels in each of `count` cells, or NaN where there is none."""
    if cells is None:
        return np.full(count, np.nan)
    levels = np.array([greatest(cell) for cell in cells], float)
    garbled = _garbled(cells, levels, _MOST_LEVELS)
    if garbled.any():
        warn(f"{_not_understood(cells, garbled, _MOST_LEVELS, layer)} These are taken as at least default_height_m.")
        fewest = layer.default_height_m / layer.level_height_m
        levels[garbled] = [_salvaged(cell, fewest, _MOST_LEVELS) for cell in cells[garbled]]
    return levels


def _garbled(cells: pd.Series, numbers: NDArray, most: float) -> NDArray:
    return (np.isnan(numbers) & np.array([not is_blank(cell) for cell in cells], bool)) | (numbers > most)


def _not_understood(cells: pd.Series, garbled: NDArray, most: float, layer: Layer) -> str:
    return (
        f"{layer.path}, {cells.index[garbled][0]}: the {cells.name} {str(cells[garbled].iloc[0])[:60]!r} is not "
        f"understood, or over {most} ({garbled.sum():,} in all)."
    )


def _salvaged(cell: Any, least: float, most: float) -> float:
    """The greatest number in a garbled cell, such as "about 120", if that lies between two bounds."""
    numbers = (float(each) for each in re.findall(r"\d+(?:\.\d+)?", str(cell)[:200]))
    return max((each for each in numbers if least < each <= most), default=np.nan)


def _hint(lacking: gpd.GeoDataFrame, used: list[str]) -> str:
    """A sentence on the columns that may hold the heights of buildings that were given none."""
    unused = [name for name in column_names(lacking) if name not in used and column_key(name) not in _LEVELS]
    likely = [
        name
        for name in unused
        if _LIKE_A_HEIGHT.search(bare_key(name)) and any(greatest(cell) > 0 for cell in lacking[name].iloc[:1000])
    ]
    if likely:
        question = "" if unit_in(likely[0]) else ' Say its unit too: units = "m" or "ft".'
        return f' The heights may be in {" or ".join(likely[:4])}: if so, set height = "{likely[0]}".{question}'
    numeric = [str(name) for name in lacking.select_dtypes("number").columns[:12]]
    return f" Its columns of numbers are {', '.join(numeric)}." if numeric and not used else ""
