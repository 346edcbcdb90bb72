"""`utm inspect`: what the product understands of one input file."""

import math
import os
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from itertools import compress
from pathlib import Path
from typing import Any, get_args

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Problems, Warn, suggest
from utm.formats.common.doubts import Doubts
from utm.formats.common.frame import EQUAL_AREA, LONLAT, Frame, circle
from utm.formats.common.lengths import is_blank
from utm.formats.common.text import column_key
from utm.formats.flights.flight_list import read_list
from utm.formats.layers import feature_values, read_features
from utm.formats.maps.areas import are_masts, radii_of
from utm.formats.maps.buildings import building_heights
from utm.formats.maps.vectors import optional_column, repaired
from utm.formats.scenarios.scenario_file import parse_table
from utm.formats.terrain import read_rasters
from utm.formats.terrain.mosaic import cell_area
from utm.formats.wind import Forecast
from utm.formats.zones.volumes import VOLUME
from utm.model import Flight, Policy, Wind
from utm.model.layer_keys import Layer, LayerRole
from utm.model.scenario import Flights

# Pads and highways are read as any layer of shapes is.
_PLAIN = ("pads", "depots", "highways")
ROLES = (*get_args(LayerRole), "flights", "wind", *_PLAIN)
_VALUES = {"population": r"pop(ulation)?_?\d*|people|residents|inhabitants", "cost": r"cost|factor|value"}


def inspect(path: str | os.PathLike[str], role: str, keys: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """What is understood of a file in a role: its `count`, `bounds` in degrees, `items` and `warnings`.

    `role` is a layer's, or "flights", "wind", "pads", "depots" or "highways". `keys` are those of its table.
    For zones they may include a policy's `enter_zones`.
    """
    if role not in ROLES:
        raise InputError(f"--role {role}: there is no such role. {suggest(role, ROLES)}")
    warnings: dict[str, None] = {}
    keys = {**(keys or {}), "path": Path(path).expanduser().absolute()}
    read = {"flights": _flights, "terrain": _terrain, "wind": _wind}.get(role, _layer)
    return {"role": role, **read(role, keys, warnings.setdefault), "warnings": list(warnings)}


def _wind(role: str, keys: dict[str, Any], warn: Warn) -> dict[str, Any]:
    forecast = Forecast(keys["path"], parse_table(Wind, keys, keys["path"]).height_m, warn)
    items = []
    for time, levels in forecast.levels.items():
        item: dict[str, Any] = {"time": datetime.fromtimestamp(time, UTC).isoformat(), "heights_m": sorted(levels)}
        lowest = levels[min(levels)]
        if "speed" in lowest and lowest["speed"].value is not None:
            item |= {"speed_m_s": lowest["speed"].value, "from_deg": lowest["from"].value}
        items.append(item | {"has_gusts": time in forecast.gusts})
    return {"count": len(items), "bounds": None, "items": items}


def _flights(role: str, keys: dict[str, Any], warn: Warn) -> dict[str, Any]:
    problems = Problems()
    with problems.noted():
        listed = read_list(parse_table(Flights, keys, keys["path"]), None, warn, problems)
    problems.raise_any()
    pads = np.array([(each.origin, each.destination) for each in listed.flights]).reshape(-1, 2)
    return {
        "count": len(listed.flights),
        "bounds": [*pads.min(axis=0).tolist(), *pads.max(axis=0).tolist()],
        "start_time": listed.start.isoformat() if listed.start else None,
        "items": [_flight(each) for each in listed.flights],
    }


def _flight(flight: Flight) -> dict[str, Any]:
    origin_lon, origin_lat = flight.origin
    dest_lon, dest_lat = flight.destination
    pads = {"origin_lon": origin_lon, "origin_lat": origin_lat, "dest_lon": dest_lon, "dest_lat": dest_lat}
    others = {key: getattr(flight, key) for key in ("departure", "arrival", "priority", "operator", "vehicle")}
    return {"id": flight.id, **pads, **others}


def _terrain(role: str, keys: dict[str, Any], warn: Warn) -> dict[str, Any]:
    """An item for each file of the layer."""
    layer = parse_table(Layer, keys | {"role": role}, keys["path"])
    items = []
    outlines = []
    for raster in read_rasters(layer, None, warn):
        outline = gpd.GeoSeries([shapely.box(*raster.bounds)], crs=raster.crs)
        outlines.append(outline.segmentize(raster.bounds.width / 20).to_crs(LONLAT).item())
        rows, columns = raster.values.shape
        item = {
            "crs": raster.crs.to_string()[:200],
            "width": columns,
            "height": rows,
            "cell_m": round(math.sqrt(cell_area(raster, Frame(EQUAL_AREA))), 2),
            "lowest_m": round(float(np.nanmin(raster.values)), 2),
            "highest_m": round(float(np.nanmax(raster.values)), 2),
            "unknown_cells": int(np.isnan(raster.values).sum()),
        }
        items.append(item)
    return {"count": len(items), "bounds": shapely.total_bounds(outlines).tolist() if items else None, "items": items}


def _layer(role: str, keys: dict[str, Any], warn: Warn) -> dict[str, Any]:
    policy = parse_table(Policy, {key: keys.pop(key) for key in ["enter_zones"] if key in keys}, keys["path"])
    layer, features = _read_layer(role, keys, warn)
    shapes = repaired(shapely.force_2d(features.geometry.to_crs(LONLAT).to_numpy()))
    radii = radii_of(features, layer, warn) if role in ("buildings", "zones", "airports") else np.zeros(len(shapes))
    # A mast's default reach is no fact of its file.
    if role == "zones" or layer.radius:
        for row in np.flatnonzero((radii > 0) & (shapely.get_type_id(shapes) == shapely.GeometryType.POINT)):
            shapes[row] = circle(shapes[row].coords[0], radii[row])
    items = [{"area_m2": area} for area in _areas(shapes).tolist()]
    for row in np.flatnonzero(radii):
        items[row]["radius_m"] = float(radii[row])
    for key, cells in _columns(features, layer, role, warn).items():
        for item, cell in zip(items, cells, strict=True):
            item[key] = cell

    found = {"count": len(items), "bounds": shapely.total_bounds(shapes).tolist() if items else None}
    if role == "zones":
        items = [
            volume.described(policy.enter_zones) | item for volume, item in zip(features[VOLUME], items, strict=True)
        ]
        found |= {"count": len({each.zone for each in features[VOLUME]}), "volumes": len(items)}
        doubts = Doubts(layer.path)
        for place, volume in zip(features.index, features[VOLUME], strict=True):
            doubts.add(place, *volume.doubts)
        doubts.report(warn)
    elif role == "buildings" and "building" in features and "building:part" in features:
        parts = (features["building"].isna() & features["building:part"].notna()).to_numpy() | are_masts(features)
        found |= {"count": int((~parts).sum()), "parts": list(compress(items, parts))}
        items = list(compress(items, ~parts))
    elif role == "population" and items and "value" in items[0]:
        found["total"] = sum(item["value"] for item in items)
    return found | features.attrs | {"crs": features.crs.to_string()[:200], "items": items}


def _read_layer(role: str, keys: dict[str, Any], warn: Warn) -> tuple[Layer, gpd.GeoDataFrame]:
    """A scenario must name the column of values of some roles. Here that is guessed, once the columns are known."""
    keys = keys | {"role": "water" if role in _PLAIN else role}
    if role not in _VALUES or "value" in keys:
        layer = parse_table(Layer, keys, keys["path"])
        return layer, read_features(layer, warn)

    layer = parse_table(Layer, keys | {"value": "?"}, keys["path"]).model_copy(update={"value": None})
    features = read_features(layer, warn)
    if layer.is_raster:
        return layer, features
    likely = next((str(name) for name in features.columns if re.fullmatch(_VALUES[role], column_key(name))), None)
    if likely is None:
        warn(f"{layer.path}: a scenario must name its column of values.")
        return layer, features
    warn(f"{layer.path}: a scenario must name its column of values, perhaps value = {likely!r}.")
    layer = layer.model_copy(update={"value": likely})
    return layer, read_features(layer, warn)


def _columns(features: gpd.GeoDataFrame, layer: Layer, role: str, warn: Warn) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {}
    if role != "zones" and (names := optional_column(features, "name")) is not None:
        columns["name"] = [None if is_blank(name) else str(name) for name in names]
    if role == "buildings":
        columns["height_m"] = building_heights(features, layer, warn).round(4).tolist()
    if role in _VALUES and (layer.value or layer.is_raster):
        columns["value"] = feature_values(features, layer).tolist()
    return columns


def _areas(shapes: NDArray) -> NDArray:
    """The area of each shape in m², on the ellipsoid, by way of a projection that keeps areas."""
    long = shapely.length(shapes) > 0.1
    shapes = shapes.copy()
    shapes[long] = shapely.segmentize(shapes[long], 0.01)
    return gpd.GeoSeries(shapes, crs=LONLAT).to_crs(EQUAL_AREA).area.to_numpy().round(2)
