"""Several rasters of elevations as one, and that as the model's `Terrain`."""

import math
from collections.abc import Sequence

import numpy as np
from pyproj import Transformer
from rasterio.enums import Resampling

from utm.errors import Warn
from utm.formats.common.frame import Frame
from utm.formats.maps.raster_files import Raster, cells_over, matrix, regridded
from utm.formats.terrain.grids import Area
from utm.model import Terrain
from utm.model.geometry import X, Y

_MOST_CELLS = 40_000_000
# A projection is undone between nodes this far apart, which is true to a few millimetres.
_NODE_SPACING_M = 250.0
_MOST_NODES_ACROSS = 500


def mosaic(rasters: Sequence[Raster], area: Area, place: object, warn: Warn) -> Raster:
    """One raster on the cells of the finest, whose values stay as they are. Coarser ones fill its gaps."""
    # Tiles of one set differ a little in size, and keep their order.
    rasters = sorted(rasters, key=lambda raster: round(4 * math.log2(cell_area(raster, area.frame))))
    finest = rasters[0]
    if len(rasters) == 1 and finest.values.size <= _MOST_CELLS:
        return finest

    spans = np.array(
        [cells_over(finest.transform, finest.crs, Frame(each.crs.to_wkt()), each.bounds) for each in rasters]
    )
    wanted_first, wanted_end = cells_over(finest.transform, finest.crs, *area)
    first = np.maximum(spans.min(axis=(0, 1)), wanted_first - 2)
    end = np.minimum(spans.max(axis=(0, 1)), wanted_end + 2)
    pooled = math.ceil(math.sqrt(np.prod(end - first) / _MOST_CELLS))
    columns, rows = np.ceil((end - first) / pooled).astype(int)
    transform = regridded(finest.transform, first[X], first[Y], pooled)
    whole = Raster(np.full((rows, columns), np.nan, np.float32), transform, finest.crs)
    if pooled > 1:
        warn(
            f"{place}: the terrain is too fine for so large an area. Each {pooled} by {pooled} cells are taken at "
            "their highest, so a flight may be higher above the ground than is reported."
        )
    for raster in rasters:
        is_finer = cell_area(raster, area.frame) < 0.8 * cell_area(whole, area.frame)
        values = raster.on_cells_of(whole, Resampling.max if is_finer else Resampling.bilinear)
        np.copyto(whole.values, values, where=np.isnan(whole.values))
    return whole


def cell_area(raster: Raster, frame: Frame) -> float:
    """The square metres of a raster's first cell."""
    corners = matrix(raster.transform) @ [[0, 1, 0], [0, 0, 1], [1, 1, 1]]
    x, y = Transformer.from_crs(raster.crs, frame.crs, always_xy=True).transform(*corners)
    return abs(float(np.linalg.det([x[1:] - x[0], y[1:] - y[0]])))


def as_terrain(raster: Raster, area: Area, surface: bool) -> Terrain:
    """A raster with the table that finds its cells from the local frame."""
    window = area.window
    spacing = max(_NODE_SPACING_M, max(window.width, window.height) / _MOST_NODES_ACROSS)
    x, y = np.meshgrid(
        np.arange(window.west, window.east + spacing, spacing),
        np.arange(window.south, window.north + spacing, spacing),
        indexing="ij",
    )
    own_x, own_y = Transformer.from_crs(area.frame.crs, raster.crs, always_xy=True).transform(x, y)
    from_corners = np.stack([own_x, own_y, np.ones_like(x)], axis=-1) @ matrix(~raster.transform).T
    # One more column and row of gaps lets even a single cell be interpolated.
    elevations = np.pad(raster.values.T.astype(np.float32), (0, 1), constant_values=np.nan)
    return Terrain(np.ascontiguousarray(elevations), from_corners - 0.5, window.south_west, spacing, surface)
