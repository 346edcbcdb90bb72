"""Map layers by role. A doubtful value is refused or taken on the safe side, and never dropped in silence."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Transformer

from utm.errors import InputError, Problems, Warn
from utm.formats.buildings import building_heights
from utm.formats.frame import EQUAL_AREA, LONLAT, Frame
from utm.formats.lengths import is_blank
from utm.formats.text import trimmed
from utm.formats.vectors import Source, find_column, localise, optional_column, read_vectors
from utm.formats.zones import read_zone_file
from utm.formats.zones.columns import with_volumes
from utm.formats.zones.placing import Setting, place_zones
from utm.formats.zones.volumes import VOLUME
from utm.model import Airspace, Closure, Features, Layer, Prisms
from utm.model.airspace import Bounds
from utm.reuse import reused

_AIRPORT_RADIUS_M = 3000.0


def read_airspace(
    layers: Sequence[Layer],
    frame: Frame,
    bounds: Bounds,
    surround_m: float,
    warn: Warn,
    setting: Setting | None = None,
    problems: Problems | None = None,
) -> Airspace:
    """Reads everything within `surround_m` of `bounds`. With `problems`, a layer at fault is noted and left out."""
    parts, closures, faults = defaultdict(list), list[Closure](), problems or Problems()
    for layer in layers:
        with faults.noted():
            window, own = _widened(bounds, surround_m), setting if setting and layer.role == "zones" else Setting()
            read = partial(_read_noting, layer, frame, window, own)
            part, timed, warnings = reused((repr(layer), frame.crs, window, own), read)
            for warning in warnings:
                warn(warning)
            parts[layer.role].append(part)
            closures += timed
    if problems is None:
        faults.raise_any()
    merged: dict[str, Any] = {
        role: type(found[0])(*(np.concatenate([getattr(part, f.name) for part in found]) for f in fields(found[0])))
        for role, found in parts.items()
    }
    credits = tuple(dict.fromkeys(layer.credit for layer in layers if layer.credit))
    return Airspace(frame.crs, bounds, credits=credits, closures=tuple(closures), **merged)


def read_features(layer: Layer, warn: Warn, area: tuple[Frame, Bounds] | None = None) -> gpd.GeoDataFrame:
    """The features that the layer's keys select, each with a shape. Of a raster, only those in the area."""
    named = (*layer.where, *filter(None, (layer.height, layer.levels, layer.floor, layer.ceiling, layer.value)))
    source = Source(layer.path, layer.layer, layer.crs, layer.encoding, layer.role, layer.value, named)
    if layer.is_raster:
        from utm.formats.rasters import read_raster

        features = read_raster(layer, area, warn)
    else:
        features = (read_zone_file if layer.role == "zones" else read_vectors)(source, warn)
        for name, wanted in layer.where.items():
            features = features[_matching(find_column(features, name, layer.path, "where"), wanted)]
    shapes = features.geometry.to_numpy()
    shapeless = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if shapeless.any():
        message = (
            f"{layer.path}, {features.index[shapeless][0]}: there is no usable geometry ({shapeless.sum()} in all)."
        )
        if layer.role in ("buildings", "zones") and not layer.skip_broken:
            raise InputError(f"{message} Mend the obstacle, or set skip_broken = true to fly without it.")
        warn(f"{message} These are skipped.")
        features = features[~shapeless]
    return with_volumes(features, layer, warn) if layer.role == "zones" else features


def _matching(cells: pd.Series, wanted: str | list[str]) -> NDArray:
    if wanted == "*":
        return np.array([not is_blank(cell) for cell in cells], bool)
    allowed = [each.casefold() for each in ([wanted] if isinstance(wanted, str) else wanted)]
    texts = pd.Series([trimmed(str(cell)).casefold() for cell in cells], dtype=object)
    numbers = pd.to_numeric(pd.Series(allowed), errors="coerce").dropna()
    return (texts.isin(allowed) | pd.to_numeric(texts, errors="coerce").isin(numbers)).to_numpy()


def _widened(bounds: Bounds, margin: float) -> Bounds:
    return bounds[0] - margin, bounds[1] - margin, bounds[2] + margin, bounds[3] + margin


def _read_noting(
    layer: Layer, frame: Frame, window: Bounds, setting: Setting
) -> tuple[Prisms | Features, list[Closure], list[str]]:
    warnings: list[str] = []
    return *_read_layer(layer, frame, window, setting, warnings.append), warnings


def _read_layer(
    layer: Layer, frame: Frame, window: Bounds, setting: Setting, warn: Warn
) -> tuple[Prisms | Features, list[Closure]]:
    radius = layer.radius_m or (_AIRPORT_RADIUS_M if layer.role == "airports" else 0.0)
    window = _widened(window, radius)
    features = read_features(layer, warn, (frame, window))
    shapes, rows, shares = localise(features, frame, window)
    if not len(rows):
        _report_absence(features, layer, frame, window, warn)
    features = features.iloc[rows]
    if layer.role != "population":
        shapes = as_areas(shapes, features, layer, radius)
    if layer.role == "zones":
        volumes = list(features[VOLUME])
        names = _names([each.name for each in volumes], features, layer)
        return place_zones(shapes, volumes, names, list(features.index), layer.path, setting, warn)
    if layer.role == "buildings":
        given = optional_column(features, "name")
        names = _names([None] * len(rows) if given is None else list(given), features, layer)
        return Prisms(shapes, np.full(len(rows), -np.inf), building_heights(features, layer, warn), names), []
    values = feature_values(features, layer)
    return Features(shapes, values * shares if layer.role == "population" else values), []


def _report_absence(features: gpd.GeoDataFrame, layer: Layer, frame: Frame, window: Bounds, warn: Warn) -> None:
    west, south, east, north = Transformer.from_crs(frame.crs, LONLAT, always_xy=True).transform_bounds(*window)
    swapped = features.geometry.to_crs(LONLAT).intersects(shapely.box(south, west, north, east))
    if swapped.any():
        raise InputError(
            f"{layer.path}, {features.index[swapped][0]}: it lies where the flights would be with longitude and "
            f"latitude swapped. They are near longitude {(west + east) / 2:.3f}, latitude {(south + north) / 2:.3f}. "
            "Check the order in every row of the flight list, and in this layer."
        )
    warn(
        f"{layer.path}: nothing in this {layer.role} layer lies near the flights, so it has no effect. "
        "Check its crs and where keys, and the order of longitude and latitude."
    )


def as_areas(shapes: NDArray, features: gpd.GeoDataFrame, layer: Layer, radius: float) -> NDArray:
    """Points and lines get the radius. A sliver that repair or cutting collapsed stays an obstacle."""
    originals = features.geometry.to_numpy()
    for row in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (3, 6))):
        if not radius and (bare := bare_parts(originals[row])):
            raise InputError(
                f"{layer.path}, {features.index[row]}: a {bare[0].geom_type} has no area, and {layer.role} need one. "
                "Give polygons, or set radius_m to grow points and lines."
            )
        parts = shapely.get_parts(shapes[row])
        # The factor puts the polygon's sides outside the true circle.
        growth = np.where(shapely.get_dimensions(parts) < 2, max(radius, 0.01) * 1.003, 0)
        shapes[row] = shapely.union_all(shapely.buffer(parts, growth, quad_segs=16 if radius else 2))
    return shapes


def bare_parts(shape: shapely.Geometry) -> list[shapely.Geometry]:
    return [part for part in shapely.get_parts(shapely.get_parts(shape)) if shapely.get_dimensions(part) < 2]


def _names(given: Sequence[Any], features: gpd.GeoDataFrame, layer: Layer) -> NDArray:
    kind = layer.role.removesuffix("s")
    return np.array(
        [
            f"the {kind} at {place} of {layer.path.name}" if is_blank(name) else f'{kind} "{name}"'
            for name, place in zip(given, features.index, strict=True)
        ],
        object,
    )


def feature_values(features: gpd.GeoDataFrame, layer: Layer) -> NDArray:
    """People or cost factors, and 1 for the other roles."""
    if layer.is_raster or not layer.value or not len(features):
        return features["value"].to_numpy(float) if layer.is_raster else np.ones(len(features))
    cells = find_column(features, layer.value, layer.path, "value")
    values = pd.to_numeric(cells.astype(str), errors="coerce").to_numpy(float, na_value=np.nan)
    if layer.classes:
        values = np.array([layer.classes.get(each, 1) if np.isfinite(each) else each for each in values], float)
    bad = ~np.isfinite(values) | ((values < 0) if layer.role == "population" else (values <= 0))
    if bad.any():
        wanted = "a number of people" if layer.role == "population" else "a positive factor"
        raise InputError(
            f"{layer.path}, {cells.index[bad][0]}: {layer.value} is {str(cells[bad].iloc[0])[:60]!r} ({bad.sum()} such "
            f"in all). Give {wanted} as a plain number."
        )
    return values * features.geometry.to_crs(EQUAL_AREA).area.to_numpy() / 1e6 if layer.density else values
