"""Contour lines and spot heights, made into a raster by linear interpolation between them."""

import math
from collections.abc import Iterator

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine
from numpy.typing import NDArray
from pyproj import CRS
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import QhullError

from utm.errors import InputError, Warn
from utm.formats.common.frame import Frame
from utm.formats.common.lengths import metres, unit_in
from utm.formats.maps.raster_files import Raster
from utm.formats.maps.source import Source
from utm.formats.maps.vectors import find_column, localise, optional_column, read_vectors, selected
from utm.formats.terrain.grids import Area
from utm.model import Layer
from utm.model.geometry import Bounds, Z

_NAMES = ("elevation", "elev", "ele", "contour", "height", "altitude", "z")
_COLUMNS = tuple(f"{name}{unit}" for name in _NAMES for unit in ("", "_m", "_ft", "_feet"))
_FINEST_CELL_M = 10.0
_MOST_CELLS = 4_000_000
# Further than this from any line, the ground is unknown.
_FURTHEST_M = 500.0


def read_contours(layer: Layer, area: Area | None, warn: Warn) -> Iterator[Raster]:
    """The elevations in metres that a file of lines or points gives, if it reaches into the area."""
    column = layer.height or layer.value
    source = Source(
        layer.path, layer.layer, layer.crs, layer.encoding, layer.role, column, tuple(layer.where), layer.columns
    )
    features = selected(read_vectors(source, warn), layer.where, layer.path)
    features = features[features.geometry.notna() & ~features.geometry.is_empty]
    if not len(features):
        return
    elevations = _elevations(features, column, layer, warn)
    frame, window = area or _area_of(features)
    shapes, rows, _ = localise(features, frame, window.widened(_FURTHEST_M))
    if len(rows):
        yield _interpolated(shapes, elevations[rows], frame, layer)


def _area_of(features: gpd.GeoDataFrame) -> Area:
    crs = features.estimate_utm_crs()
    return Area(Frame(crs.to_string()), Bounds(*features.to_crs(crs).total_bounds))


def _elevations(features: gpd.GeoDataFrame, column: str | None, layer: Layer, warn: Warn) -> NDArray:
    """Each feature's elevation in metres: from a column, or else from its own coordinates."""
    cells = find_column(features, column, layer.path, "height") if column else optional_column(features, *_COLUMNS)
    if cells is None:
        points, owners = shapely.get_coordinates(features.geometry.to_numpy(), include_z=True, return_index=True)
        heights = pd.Series(points[:, Z]).groupby(owners).max()
        if not (heights.abs() > 0).any():
            columns = ", ".join(map(str, features.columns.drop(features.geometry.name)[:12])) or "none"
            raise InputError(f"{layer.path}: name its column of elevations in the height key. Its columns: {columns}.")
        cells = pd.Series(heights.to_numpy(), features.index, name="z")

    units = layer.units or unit_in(cells.name)
    if units is None:
        warn(
            f'{layer.path}: nothing gives the unit of {cells.name}, so it is taken as metres. Give units = "m" or "ft".'
        )
    elevations = np.array([metres(cell, units or "m") for cell in cells])
    garbled = np.isnan(elevations)
    if garbled.any():
        raise InputError(
            f"{layer.path}, {cells.index[garbled][0]}: its {cells.name} {str(cells[garbled].iloc[0])[:60]!r} is not a "
            f"number ({garbled.sum()} in all). Mend it, or leave such lines out with the where key."
        )
    return elevations


def _interpolated(shapes: NDArray, elevations: NDArray, frame: Frame, layer: Layer) -> Raster:
    bounds = Bounds(*shapely.total_bounds(shapes))
    cell = max(math.sqrt(bounds.width * bounds.height / _MOST_CELLS), _FINEST_CELL_M)
    points, owners = shapely.get_coordinates(shapely.segmentize(shapes, cell), return_index=True)
    in_cells = (points - bounds.south_west) / cell
    columns, rows = np.rint(in_cells).astype(int).T
    shape = rows.max() + 1, columns.max() + 1

    # The highest point in each cell is enough, and far quicker to triangulate than all.
    highest_first = np.argsort(-elevations[owners], kind="stable")
    _, firsts = np.unique(np.ravel_multi_index((rows, columns), shape)[highest_first], return_index=True)
    kept = highest_first[firsts]
    try:
        surface = LinearNDInterpolator(in_cells[kept], elevations[owners[kept]])
    except (QhullError, ValueError) as error:
        raise InputError(f"{layer.path}: its lines near the flights span no area. Give a file with more.") from error

    is_blank = np.ones(shape, bool)
    is_blank[rows, columns] = False
    near_rows, near_columns = np.nonzero(ndimage.distance_transform_edt(is_blank) * cell <= max(_FURTHEST_M, 2 * cell))
    values = np.full(shape, np.nan, np.float32)
    values[near_rows, near_columns] = surface(near_columns, near_rows)
    return Raster(values, Affine(cell, 0, bounds.west - cell / 2, 0, cell, bounds.south - cell / 2), CRS(frame.crs))
