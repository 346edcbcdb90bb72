"""Map layers by role. A doubtful value is refused or taken on the safe side, and never dropped in silence."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Transformer

from utm.errors import InputError, Problems, Warn
from utm.formats.common.frame import EQUAL_AREA, LONLAT, Frame
from utm.formats.common.lengths import is_blank
from utm.formats.maps.areas import are_masts, as_areas, radii_of
from utm.formats.maps.broken import without_broken
from utm.formats.maps.buildings import above_ground, building_heights
from utm.formats.maps.cover import covered_area
from utm.formats.maps.source import Source
from utm.formats.maps.vectors import find_column, localise, optional_column, read_vectors, selected
from utm.formats.terrain import read_terrain
from utm.formats.terrain.grids import Area
from utm.formats.terrain.placing import on_terrain
from utm.formats.zones import read_zone_file
from utm.formats.zones.columns import with_volumes
from utm.formats.zones.placing import Setting, place_zones
from utm.formats.zones.volumes import VOLUME, Outlined
from utm.model import Airspace, Closure, Features, Layer, Prisms, Terrain
from utm.model.airspace import Cover
from utm.model.geometry import Bounds
from utm.reuse import reused


class _Contents(NamedTuple):
    """What one layer holds: lasting shapes, zones that close for a time, what was doubtful, and its cover.

    `volumes` are its zones near the flights, open or closed.
    """

    lasting: Prisms | Features
    closures: list[Closure]
    warnings: list[str]
    cover: Cover | None = None
    volumes: tuple[Outlined, ...] = ()


def read_airspace(
    layers: Sequence[Layer],
    frame: Frame,
    bounds: Bounds,
    surround_m: float,
    warn: Warn,
    setting: Setting | None = None,
    problems: Problems | None = None,
    on_zone: Callable[[Layer, Outlined], None] = lambda layer, zone: None,
) -> Airspace:
    """Reads everything of some layers that lies within `surround_m` of `bounds`.

    `setting` places zones in height and time. With `problems`, a layer at fault is noted there and left out.
    `on_zone` is told of each zone that is near, open or closed.
    """
    window = Bounds(*bounds).widened(surround_m)
    faults = problems or Problems()
    parts_by_role = defaultdict(list)
    closures: list[Closure] = []
    cover = []
    terrain = None
    with faults.noted():
        terrain = _terrain_of([layer for layer in layers if layer.role == "terrain"], Area(frame, window), warn)
    setting = replace(setting or Setting(), terrain=terrain)
    for layer in (each for each in layers if each.role != "terrain"):
        with faults.noted():
            own_setting = setting if layer.role == "zones" else Setting()
            read = partial(_read_layer, layer, frame, window, own_setting)
            contents = reused((repr(layer), frame.crs, window, own_setting), read)
            for warning in contents.warnings:
                warn(warning)
            parts_by_role[layer.role].append(contents.lasting)
            closures += contents.closures
            for zone in contents.volumes:
                on_zone(layer, zone)
            if contents.cover:
                cover.append(contents.cover)
    if problems is None:
        faults.raise_any()
    merged = {role: _joined(parts) for role, parts in parts_by_role.items()}
    if terrain and "buildings" in merged:
        merged["buildings"] = on_terrain(merged["buildings"], terrain)
    credits = tuple(dict.fromkeys(layer.credit for layer in layers if layer.credit))
    return Airspace(
        frame.crs, bounds, credits=credits, closures=tuple(closures), cover=tuple(cover), terrain=terrain, **merged
    )


def _terrain_of(layers: list[Layer], area: Area, warn: Warn) -> Terrain | None:
    if not layers:
        return None

    def read() -> tuple[Terrain, list[str]]:
        warnings: list[str] = []
        return read_terrain(layers, area, warnings.append), warnings

    terrain, warnings = reused((repr(layers), area.frame.crs, area.window), read)
    for warning in warnings:
        warn(warning)
    return terrain


def _joined(parts: Sequence[Prisms | Features]) -> Any:
    """Several parts of one kind as one."""
    kind = type(parts[0])
    return kind(**{each.name: np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(kind)})


def read_features(layer: Layer, warn: Warn, area: tuple[Frame, Bounds] | None = None) -> gpd.GeoDataFrame:
    """The features that a layer's keys select, each with a shape. Some that are far from the area may be left out."""
    near = _in_degrees(*area) if area else None
    if layer.is_raster:
        from utm.formats.maps.rasters import read_raster

        features = read_raster(layer, area, warn)
    else:
        features = _selected_vectors(layer, near, warn)
    if layer.role == "buildings":
        features = above_ground(features, layer, warn)
    features = without_broken(features, layer, near, warn)
    return with_volumes(features, layer, warn) if layer.role == "zones" else features


def _in_degrees(frame: Frame, window: Bounds) -> Bounds:
    return Bounds(*Transformer.from_crs(frame.crs, LONLAT, always_xy=True).transform_bounds(*window))


def _selected_vectors(layer: Layer, near: Bounds | None, warn: Warn) -> gpd.GeoDataFrame:
    named = filter(None, (layer.height, layer.levels, layer.floor, layer.ceiling, layer.value, layer.radius))
    source = Source(
        layer.path,
        layer.layer,
        layer.crs,
        layer.encoding,
        layer.role,
        layer.value,
        columns=(*layer.where, *named),
        coordinates=layer.columns,
        near=near,
    )
    features = read_zone_file(source, warn) if layer.role == "zones" else read_vectors(source, warn)
    return selected(features, layer.where, layer.path)


def _read_layer(layer: Layer, frame: Frame, window: Bounds, setting: Setting) -> _Contents:
    """Reads the part of a layer that matters in a window. Warnings are returned, so that reuse can repeat them."""
    warnings: list[str] = []
    warn = warnings.append
    features = read_features(layer, warn, (frame, window.widened(layer.radius_m or 0.0)))
    radii = np.zeros(len(features)) if layer.role == "population" else radii_of(features, layer, warn)
    window = window.widened(radii.max(initial=0))
    shapes, rows, shares = localise(features, frame, window)
    if not len(rows):
        _report_absence(features, layer, frame, window, warn)
    features = features.iloc[rows]

    if layer.role == "population":
        return _Contents(Features(shapes, feature_values(features, layer) * shares), [], warnings)
    shapes = as_areas(shapes, features, layer, radii[rows])
    if layer.role == "buildings":
        buildings = _buildings(shapes, features, layer, warn)
        # A list of masts says nothing about the buildings between them.
        area = covered_area(layer, buildings.shapes[~buildings.masts], frame, window)
        return _Contents(buildings, [], warnings, Cover(layer.role, area))
    if layer.role != "zones":
        return _Contents(Features(shapes, feature_values(features, layer)), [], warnings)
    zones = tuple(map(Outlined, features.index, shapes, features[VOLUME]))
    names = _names([each.volume.name for each in zones], features, layer)
    lasting, closures = place_zones(zones, names, layer.path, setting, warn)
    return _Contents(lasting, closures, warnings, Cover(layer.role, covered_area(layer, shapes, frame, window)), zones)


def _buildings(shapes: NDArray, features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> Prisms:
    """Footprints with their heights. A point is a mast or a crane."""
    given = optional_column(features, "name")
    names = _names([None] * len(shapes) if given is None else list(given), features, layer)
    floors = np.full(len(shapes), -np.inf)
    return Prisms(shapes, floors, building_heights(features, layer, warn), names, masts=are_masts(features))


def _report_absence(features: gpd.GeoDataFrame, layer: Layer, frame: Frame, window: Bounds, warn: Warn) -> None:
    """Warns that a layer has nothing near the flights, or refuses it if its axes seem to be swapped."""
    west, south, east, north = _in_degrees(frame, window)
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


def _names(given: Sequence[Any], features: gpd.GeoDataFrame, layer: Layer) -> NDArray:
    """What to call each feature in a message: by its given name, or else by its place in the file."""
    kind = layer.role.removesuffix("s")
    return np.array(
        [
            f"the {kind} at {place} of {layer.path.name}" if is_blank(name) else f'{kind} "{name}"'
            for name, place in zip(given, features.index, strict=True)
        ],
        object,
    )


def feature_values(features: gpd.GeoDataFrame, layer: Layer) -> NDArray:
    """The number that goes with each feature: people, a cost factor, or 1 if the layer names no column."""
    if layer.is_raster:
        return features["value"].to_numpy(float)
    if not layer.value or not len(features):
        return np.ones(len(features))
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
    if not layer.density:
        return values
    return values * features.geometry.to_crs(EQUAL_AREA).area.to_numpy() / 1e6  # people are given by the km²
