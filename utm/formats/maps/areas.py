"""Gives points and lines an area, by a radius."""

import re

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.lengths import distance, is_blank
from utm.formats.common.text import bare_key
from utm.formats.maps.vectors import column_names, find_column
from utm.model import Layer

POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
# A radius times this puts the sides of shapely's polygon outside the true circle.
CIRCLE_ALLOWANCE = 1.003
# How far a crane's jib or a mast's stays are taken to reach.
_MAST_RADIUS_M = 30.0
_AIRPORT_RADIUS_M = 3000.0
_LARGEST_RADIUS_M = 500_000.0
_SLIVER_M = 0.01
_STATED_RADIUS = re.compile(r"radius(m|metres|meters|km|nm|ft)")
_LIKE_A_RADIUS = re.compile(r"radius|buffer|rayon|raggio|radio$")


def are_masts(features: gpd.GeoDataFrame) -> NDArray:
    """Which of a layer's buildings are given as points."""
    return shapely.get_dimensions(features.geometry.to_numpy()) == 0


def are_bare(features: gpd.GeoDataFrame) -> NDArray:
    """Which features have a part without area: a point or a line."""
    shapes = features.geometry.to_numpy()
    bare = ~np.isin(shapely.get_type_id(shapes), POLYGONAL)
    bare[bare] = [bool(_bare_parts(shape)) for shape in shapes[bare]]
    return bare


def _bare_parts(shape: shapely.Geometry) -> list[shapely.Geometry]:
    return [part for part in shapely.get_parts(shapely.get_parts(shape)) if shapely.get_dimensions(part) < 2]


def radii_of(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> NDArray:
    """The radius by which each feature's points and lines are to grow, or zero where nothing gives one.

    It comes from the feature's own cell, or else from the layer's key, or else from what is usual for the role.
    """
    bare = are_bare(features)
    radii = np.full(len(features), np.nan)
    names = column_names(features)
    column = layer.radius or next((name for name in names if _STATED_RADIUS.fullmatch(bare_key(name))), None)
    if column and bare.any():
        cells = find_column(features, column, layer.path, "radius")[bare]
        radii[bare] = [distance(cell, column) for cell in cells]
        radii[~((radii > 0) & (radii <= _LARGEST_RADIUS_M))] = np.nan
        garbled = cells[np.isnan(radii[bare]) & np.array([not is_blank(cell) for cell in cells])]
        if len(garbled):
            warn(
                f"{layer.path}, {garbled.index[0]}: the {column} {str(garbled.iloc[0])[:60]!r} is no radius "
                f'({len(garbled):,} in all), so the radius_m key counts. Give metres, or a length such as "3 km".'
            )
        if not layer.radius:  # a column that was not asked for may widen, but never narrow
            radii = np.fmax(radii, layer.radius_m or 0.0)
    elif bare.any() and (likely := [name for name in names if _LIKE_A_RADIUS.search(bare_key(name))]):
        warn(f'{layer.path}: the column {likely[0]} is not used. If it holds radii, set radius = "{likely[0]}".')

    lacking = bare & ~(radii > 0)
    radii[lacking] = layer.radius_m or (_AIRPORT_RADIUS_M if layer.role == "airports" else 0.0)
    masts = lacking & are_masts(features)
    if layer.role == "buildings" and not layer.radius_m and masts.any():
        radii[masts] = _MAST_RADIUS_M
        warn(
            f"{layer.path}, {features.index[masts][0]} ({masts.sum():,} in all): a point is taken as a mast or a crane "
            f"that reaches {_MAST_RADIUS_M:g} m to every side. The radius_m key changes that."
        )
    radii[~bare] = 0.0
    without = bare & (radii == 0)
    if layer.role in ("buildings", "zones") and without.any():
        warn(
            f"{layer.path}, {features.index[without][0]} ({without.sum():,} in all): it needs radius_m to have an area."
        )
    return radii


def as_areas(shapes: NDArray, features: gpd.GeoDataFrame, layer: Layer, radii: NDArray) -> NDArray:
    """Grows the points and lines among the features' local `shapes` by their radii, in place.

    A sliver that repair or cutting collapsed stays an obstacle.
    """
    originals = features.geometry.to_numpy()
    for row in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), POLYGONAL)):
        radius = radii[row]
        if not radius and (bare := _bare_parts(originals[row])):
            raise InputError(
                f"{layer.path}, {features.index[row]}: a {bare[0].geom_type} has no area, and {layer.role} need one. "
                "Give polygons, or set radius_m to grow points and lines, or name a column of radii in radius."
            )
        parts = shapely.get_parts(shapes[row])
        growth = np.where(shapely.get_dimensions(parts) < 2, max(radius, _SLIVER_M) * CIRCLE_ALLOWANCE, 0)
        shapes[row] = shapely.union_all(shapely.buffer(parts, growth, quad_segs=16 if radius else 2))
    return shapes
