"""Where a layer of obstacles has data. Outside that, an empty map says nothing."""

import geopandas as gpd
import pyogrio
import shapely
from numpy.typing import NDArray

from utm.formats.common.frame import LONLAT, Frame
from utm.formats.maps.vectors import localise
from utm.model import Layer
from utm.model.geometry import Bounds

# A file of buildings that states no extent is taken to reach this far beyond its outermost ones.
_BEYOND_BUILDINGS_M = 200.0


def covered_area(layer: Layer, shapes: NDArray, frame: Frame, window: Bounds) -> shapely.Geometry:
    """The part of a window for which a layer has data, given the `shapes` that it has there.

    That is the extent which its file states. Without one, buildings cover their convex hull. Zones are few and far
    between, so any one near the flights is taken to show that the file is about this place.
    """
    if layer.complete:
        return shapely.box(*window)
    stated = _stated_extent(layer)
    if stated is not None:
        return shapely.union_all(localise(stated, frame, window).shapes)
    if layer.role == "zones":
        return shapely.box(*window) if len(shapes) else shapely.Polygon()
    return shapely.multipoints(shapely.get_coordinates(shapely.envelope(shapes))).convex_hull.buffer(
        _BEYOND_BUILDINGS_M
    )


def _stated_extent(layer: Layer) -> gpd.GeoDataFrame | None:
    """The rectangle of a raster, or that in the header of an OpenStreetMap extract. The file has been read already."""
    if layer.is_raster:
        from utm.formats.maps.rasters import raster_extent

        return raster_extent(layer)
    if layer.path.suffix.lower() not in (".osm", ".pbf"):
        return None
    bounds = pyogrio.read_info(layer.path, "points")["total_bounds"]
    return gpd.GeoDataFrame(geometry=[shapely.box(*bounds)], crs=LONLAT) if bounds else None
