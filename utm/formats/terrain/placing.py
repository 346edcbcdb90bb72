"""Places what is mapped on the terrain: buildings on their bases, and zones against the ground."""

from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from utm.model import Prisms, Terrain

# A surface model blurs a roof over about this many of its cells.
_BLUR_CELLS = 1.5
_SAMPLES = 40


def on_terrain(buildings: Prisms, terrain: Terrain) -> Prisms:
    """Buildings whose heights count from the highest ground under each, which is the safe reading on a slope.

    A surface model has the roofs in it already. There the base is the usual elevation round a building instead.
    """
    if not len(buildings.shapes):
        return buildings
    step = max(terrain.cell_m / 2, 2.0)
    if terrain.surface:
        bases = _round_about(buildings, terrain, step)
    else:
        points, owners = shapely.get_coordinates(shapely.segmentize(buildings.shapes, step), return_index=True)
        bases = np.full(len(buildings.shapes), np.nan)
        np.fmax.at(bases, owners, terrain.elevation_at(points))
        bases = np.fmax(
            bases, terrain.elevation_at(shapely.get_coordinates(shapely.point_on_surface(buildings.shapes)))
        )
    return replace(buildings, upper_datum=bases)


def _round_about(buildings: Prisms, terrain: Terrain, step: float) -> NDArray:
    """The median elevation on a ring round each building, leaving out other roofs unless there is nothing else."""
    rings = shapely.buffer(shapely.convex_hull(buildings.shapes), _BLUR_CELLS * terrain.cell_m, quad_segs=2)
    points, owners = shapely.get_coordinates(shapely.segmentize(rings, step), return_index=True)
    elevations = pd.Series(terrain.elevation_at(points))
    on_roofs, _ = buildings.tree.query(shapely.points(points), "intersects")
    in_the_open = elevations.mask(np.isin(np.arange(len(points)), on_roofs))
    return in_the_open.groupby(owners).median().fillna(elevations.groupby(owners).median()).to_numpy()


def is_buried(shape: shapely.Geometry, top: float, terrain: Terrain) -> bool:
    """Whether all the known ground in an outline, as far as samples show, lies above a true height."""
    west, south, east, north = shape.bounds
    x, y = np.meshgrid(np.linspace(west, east, _SAMPLES), np.linspace(south, north, _SAMPLES))
    inside = np.column_stack([x.ravel(), y.ravel()])[shapely.intersects_xy(shape, x, y).ravel()]
    ground = terrain.elevation_at(np.vstack([inside, shapely.get_coordinates(shape)]))
    return bool((ground > top).any() and not (ground <= top).any())
