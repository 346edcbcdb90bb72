"""A network of highways that the user drew."""

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.frame import Frame
from utm.formats.vectors import Source, localise, read_vectors
from utm.model import Airspace
from utm.model.scenario import Highways

# An end that was drawn this near another line was meant to meet it.
_SNAP_M = 10.0


def read_highways(keys: Highways, airspace: Airspace, warn: Warn) -> tuple[NDArray, ...]:
    """The lines within the area, split wherever they meet or cross."""
    path = keys.path
    assert path
    features = read_vectors(Source(path, keys.layer, keys.crs, role="highways"), warn)
    if len(odd := features.index[~features.geom_type.isin(["LineString", "MultiLineString"])]):
        raise InputError(f"{path}, {odd[0]}: a highway must be a line. Remove what is not.")
    shapes, *_ = localise(features, Frame(airspace.crs), airspace.bounds)
    parts = shapely.get_parts(shapely.intersection(shapes, shapely.box(*airspace.bounds).buffer(-100)))
    lines = list(parts[shapely.length(parts) > 0])
    if not lines:
        raise InputError(f"{path}: no highway lies in the flights' area. Check highways.crs, or raise area.margin_m.")
    for number in range(len(lines)):
        others = shapely.MultiLineString(lines[:number] + lines[number + 1 :])
        points = shapely.get_coordinates(lines[number])
        for end in 0, -1:
            if shapely.dwithin(others, shapely.Point(points[end]), _SNAP_M):
                points[end] = shapely.get_coordinates(shapely.shortest_line(shapely.Point(points[end]), others))[1]
        lines[number] = shapely.linestrings(points)
    # On a grid of centimetres, an end that lies on a line splits it.
    noded = shapely.line_merge(shapely.union_all(lines, grid_size=0.01))
    return tuple(
        shapely.get_coordinates(shapely.simplify(line, 0.1)) for line in np.atleast_1d(shapely.get_parts(noded))
    )
