"""A network of highways that the user drew."""

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.frame import Frame
from utm.formats.maps.source import Source
from utm.formats.maps.vectors import localise, read_vectors
from utm.model import Airspace
from utm.model.scenario import Highways

# An end that was drawn this near another line was meant to meet it.
_SNAP_M = 10.0
# Highways keep this far inside the mapped area.
_INSET_M = 100


def read_highways(keys: Highways, airspace: Airspace, warn: Warn) -> tuple[NDArray, ...]:
    """Reads the lines within the mapped area, split wherever they meet or cross. Each is an array of points."""
    path = keys.path
    assert path
    source = Source(
        path, keys.layer, keys.crs, role="highways", coordinates=keys.columns, coordinates_key="highways.columns"
    )
    features = read_vectors(source, warn)
    others = features.index[~features.geom_type.isin(["LineString", "MultiLineString"])]
    if len(others):
        raise InputError(f"{path}, {others[0]}: a highway must be a line. Remove what is not.")
    shapes = localise(features, Frame(airspace.crs), airspace.bounds).shapes
    parts = shapely.get_parts(shapely.intersection(shapes, shapely.box(*airspace.bounds).buffer(-_INSET_M)))
    lines = list(parts[shapely.length(parts) > 0])
    if not lines:
        raise InputError(f"{path}: no highway lies in the flights' area. Check highways.crs, or raise area.margin_m.")
    for number, line in enumerate(lines):
        lines[number] = _snapped(line, shapely.MultiLineString(lines[:number] + lines[number + 1 :]))
    # On a grid of centimetres, an end that lies on a line splits it.
    noded = shapely.line_merge(shapely.union_all(lines, grid_size=0.01))
    return tuple(
        shapely.get_coordinates(shapely.simplify(line, 0.1)) for line in np.atleast_1d(shapely.get_parts(noded))
    )


def _snapped(line: shapely.LineString, others: shapely.MultiLineString) -> shapely.LineString:
    """A line whose ends are moved onto the others, where those are near."""
    points = shapely.get_coordinates(line)
    for end in 0, -1:
        if shapely.dwithin(others, shapely.Point(points[end]), _SNAP_M):
            _, points[end] = shapely.get_coordinates(shapely.shortest_line(shapely.Point(points[end]), others))
    return shapely.linestrings(points)
