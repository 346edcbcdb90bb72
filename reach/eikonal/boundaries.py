"""Starts fast marching from the boundary of a set, placed within the cells that it crosses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.errors import ReachError, require_unmasked
from reach.grid import Grid
from reach.sets import GridSet
from reach.shapes import Shape


def level_of(sources: Any, grid: Grid) -> NDArray | None:
    """The values on the grid of sources that are given as a set. None if they are points."""
    if isinstance(sources, Shape):
        return np.broadcast_to(np.asarray(sources.level(grid.coordinates, {}), float), grid.shape)
    if isinstance(sources, GridSet):
        return np.asarray(sources.values if sources.grid == grid else sources.value(grid.states), float)
    require_unmasked(sources, "set of sources")
    if np.shape(sources) != grid.shape:
        return None
    if np.asarray(sources).dtype == bool or not np.isfinite(sources).all():
        raise ReachError("Give the sources as finite numbers that are negative inside: numpy.where(inside, -1, 1).")
    return np.asarray(sources, float)


def seeds_round(level: NDArray, costs: NDArray, grid: Grid) -> tuple[NDArray, NDArray]:
    """The cost from the zero level at the nodes beside it, infinite elsewhere; and the level's points nearest to those.

    Inside it is negative, so that differences of second order can reach across the boundary.
    """
    is_open = np.isfinite(costs)
    inside = level <= 0
    if not (inside & is_open).any():
        raise ReachError("No open node lies in the set of sources. Refine the grid, or give the sources as points.")
    # Along each axis, the distance to the boundary if it comes before the next node.
    crossings = np.full((grid.ndim, *grid.shape), np.inf)
    for axis in range(grid.ndim):
        along, opened, nearest = (np.moveaxis(each, axis, 0) for each in (level, is_open, crossings[axis]))
        crosses = ((along[:-1] <= 0) != (along[1:] <= 0)) & opened[:-1] & opened[1:]
        drop = np.where(crosses, np.abs(along[1:] - along[:-1]), 1) / grid.spacing[axis]
        for side in slice(None, -1), slice(1, None):
            nearest[side] = np.minimum(nearest[side], np.where(crosses, np.abs(along[side]) / drop, np.inf))

    beside = np.isfinite(crossings).any(axis=0)
    slopes = np.array([np.gradient(level, grid.spacing[axis], axis=axis)[beside] for axis in range(grid.ndim)])
    steepness = np.linalg.norm(slopes, axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        by_slope = np.abs(level[beside]) / steepness
        # Where the level has a kink or a step, its slope misleads, and the plane through the crossings is nearer.
        by_crossings = 1 / np.linalg.norm(1 / crossings[:, beside], axis=0)
        distances = np.fmin(by_slope, by_crossings) * np.where(inside[beside], -1, 1)
        normals = np.nan_to_num(slopes / steepness)
    seeds = np.full(grid.shape, np.inf)
    seeds[beside] = distances * costs[beside]
    nodes = np.column_stack([axis[index] for axis, index in zip(grid.axes, np.nonzero(beside), strict=True)])
    return seeds, grid.nearest(nodes - (distances * normals).T)
