"""Map layers by role. A doubtful value is refused or taken on the safe side, and never dropped in silence."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from utm.errors import InputError
from utm.formats.frame import Frame
from utm.formats.text import column_key
from utm.formats.vectors import find_column, localise, read_vectors
from utm.model import Airspace, Features, Layer, Prisms
from utm.model.airspace import Bounds

Warn = Callable[[str], None]
_AIRPORT_RADIUS_M = 3000.0
# A comma before exactly three digits could be a decimal comma or a thousands separator, so it is not read.
_LENGTH = re.compile(r"(-?\d+(?:\.\d*|,(?!\d{3}(?!\d))\d+)?)\s*(m|metres?|meters?|ft|feet|')?", re.IGNORECASE)
_FOOT_M = 0.3048


def read_airspace(layers: Sequence[Layer], frame: Frame, bounds: Bounds, surround_m: float, warn: Warn) -> Airspace:
    """Reads everything within `surround_m` of `bounds`."""
    window = tuple(np.add(bounds, np.array([-1, -1, 1, 1]) * surround_m))
    parts = defaultdict(list)
    for layer in layers:
        parts[layer.role].append(_read_layer(layer, frame, window, warn))
    merged: dict[str, Any] = {
        role: type(found[0])(*(np.concatenate([getattr(part, f.name) for part in found]) for f in fields(found[0])))
        for role, found in parts.items()
    }
    credits = tuple(dict.fromkeys(layer.credit for layer in layers if layer.credit))
    return Airspace(frame.crs, bounds, credits=credits, **merged)


def metres(value: Any) -> float:
    """A length from a number or from text with a unit. NaN if it is absent or not understood.

    >>> metres("12.5 m"), metres("100 ft"), metres("tall")
    (12.5, 30.48, nan)
    """
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return float(value) if math.isfinite(value) else math.nan
    match = _LENGTH.fullmatch(str(value).strip())
    if not match:
        return math.nan
    return float(match[1].replace(",", ".")) * (_FOOT_M if (match[2] or "m")[0] in "fF'" else 1)


def _read_layer(layer: Layer, frame: Frame, window: Bounds, warn: Warn) -> Prisms | Features:
    features = read_vectors(layer.path, layer.layer, layer.crs, layer.value)
    for name, wanted in layer.where.items():
        cells = find_column(features, name, layer.path, "where")
        allowed = [wanted] if isinstance(wanted, str) else wanted
        numbers = pd.to_numeric(pd.Series(allowed), errors="coerce").dropna()
        features = features[~_blank(cells) if wanted == "*" else cells.astype(str).isin(allowed) | cells.isin(numbers)]
    obstacle = layer.role in ("buildings", "zones")
    shapeless = features.geometry.isna() | features.geometry.is_empty
    if shapeless.any():
        message = (
            f"{layer.path}, {features.index[shapeless][0]}: there is no usable geometry ({shapeless.sum()} in all)."
        )
        if obstacle and not layer.skip_broken:
            raise InputError(f"{message} Mend the obstacle, or set skip_broken = true to fly without it.")
        warn(f"{message} These are skipped.")
        features = features[~shapeless]

    radius = layer.radius_m or (_AIRPORT_RADIUS_M if layer.role == "airports" else 0.0)
    shapes, rows, shares = localise(features, frame, tuple(np.add(window, np.array([-1, -1, 1, 1]) * radius)))
    features = features.iloc[rows]
    if not len(rows):
        warn(
            f"{layer.path}: nothing in this {layer.role} layer lies near the flights, so it has no effect. "
            "Check its crs and where keys, and the order of longitude and latitude."
        )
    if layer.role != "population":
        shapes = _as_areas(shapes, features, layer, radius)
    if obstacle:
        lower, upper = (_zone_limits if layer.role == "zones" else _building_limits)(features, layer, warn)
        return Prisms(shapes, lower, upper, _names(features, layer))
    values = _values(features, layer) if layer.value and len(rows) else np.ones(len(rows))
    return Features(shapes, values * shares if layer.role == "population" else values)


def _blank(cells: pd.Series) -> pd.Series:
    return cells.isna() | (cells.astype(str).str.strip() == "")


def _as_areas(shapes: NDArray, features: gpd.GeoDataFrame, layer: Layer, radius: float) -> NDArray:
    """Points and lines get the layer's radius. A sliver that repair or cutting collapsed stays an obstacle."""
    for row in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (3, 6))):
        given = shapely.get_parts(features.geometry.iloc[row])
        if not radius and (shapely.get_dimensions(given) < 2).any():
            raise InputError(
                f"{layer.path}, {features.index[row]}: a {given[shapely.get_dimensions(given).argmin()].geom_type} has "
                f"no area, and {layer.role} need one. Give polygons, or set radius_m to grow points and lines."
            )
        parts = shapely.get_parts(shapes[row])
        # The factor puts the polygon's sides outside the true circle.
        growth = np.where(shapely.get_dimensions(parts) < 2, max(radius, 0.01) * 1.003, 0)
        shapes[row] = shapely.union_all(shapely.buffer(parts, growth, quad_segs=16))
    return shapes


def _lengths(features: gpd.GeoDataFrame, column: str | None, layer: Layer, key: str) -> tuple[NDArray, NDArray]:
    """Metres, NaN where there are none, and which of those cells hold something that was not understood."""
    if column is None or not len(features):
        return np.full(len(features), np.nan), np.zeros(len(features), bool)
    cells = find_column(features, column, layer.path, key)
    lengths = np.array([metres(cell) for cell in cells], float)
    return lengths, np.isnan(lengths) & ~_blank(cells).to_numpy()


def _building_limits(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> tuple[NDArray, NDArray]:
    column = layer.height or next((c for c in features.columns if column_key(str(c)) in ("height", "height_m")), None)
    heights, garbled = _lengths(features, column, layer, "height")
    if column and garbled.any():
        cell = find_column(features, column, layer.path, "height")[garbled]
        raise InputError(
            f"{layer.path}, {cell.index[0]}: the height {cell.iloc[0]!r} is not understood ({len(cell)} in all). "
            'Give metres, or a length such as "12.5 m" or "40 ft".'
        )
    unknown = ~(heights > 0)
    if unknown.any():
        warn(
            f"{layer.path}: {unknown.sum():,} of {len(heights):,} buildings have no height and are taken as "
            f"{layer.default_height_m:g} m. A taller one is not avoided: see the height and default_height_m keys."
        )
    return np.full(len(heights), -np.inf), np.where(unknown, layer.default_height_m, heights)


def _zone_limits(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> tuple[NDArray, NDArray]:
    (lower, odd_floor), (upper, odd_top) = (
        _lengths(features, getattr(layer, k), layer, k) for k in ("floor", "height")
    )
    doubtful = odd_floor | odd_top | (upper <= np.fmax(lower, 0))
    if doubtful.any():
        warn(
            f"{layer.path}, {features.index[doubtful][0]}: the limits are not understood ({doubtful.sum()} in all), "
            "so the zone is closed at all heights. Give metres above the ground, the floor below the height."
        )
    return np.where(doubtful | ~(lower > 0), -np.inf, lower), np.where(doubtful | np.isnan(upper), np.inf, upper)


def _names(features: gpd.GeoDataFrame, layer: Layer) -> NDArray:
    kind = layer.role.removesuffix("s")
    column = next((c for c in features.columns if column_key(str(c)) == "name"), None)
    given = features[column].where(~_blank(features[column]), None) if column else [None] * len(features)
    return np.array(
        [
            f'{kind} "{name}"' if isinstance(name, str) else f"the {kind} at {place} of {layer.path.name}"
            for name, place in zip(given, features.index, strict=True)
        ],
        object,
    )


def _values(features: gpd.GeoDataFrame, layer: Layer) -> NDArray:
    cells = find_column(features, str(layer.value), layer.path, "value")
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    bad = ~np.isfinite(values) | ((values < 0) if layer.role == "population" else (values <= 0))
    if bad.any():
        wanted = "a number of people" if layer.role == "population" else "a positive factor"
        raise InputError(
            f"{layer.path}, {cells.index[bad][0]}: {layer.value} is {str(cells[bad].iloc[0])!r} ({bad.sum()} such in "
            f"all). Give {wanted} as a plain number."
        )
    return values
