"""The pictures that lie under a map's outlines: the cost of flying, risk and noise, and hill shading."""

from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, LogNorm, to_hex
from numpy.typing import NDArray
from scipy import ndimage

from utm.impact import Impact
from utm.model import Airspace, CostMap, Scenario, Terrain
from utm.model.geometry import Bounds
from utm.routing.people import Cells
from utm.routing.rasters import burn, grid_of

LAND = "#f7f5f0"
COST_COLORS = LinearSegmentedColormap.from_list("cost", [LAND, "#f3e2bb", "#e2b07a"])
UNKNOWN_RGBA = (120, 110, 130, 70)
_MOST_PIXELS = 1400
_SHADOW_RGB = (45, 40, 30)
_LIGHT_RGB = (255, 255, 255)
# The opacity, of 255, on a slope of 1 that faces the light or is turned from it, and the steps that it comes in.
_CONTRAST = 330
_DARKEST = 130
_STEP = 6


class CostPicture(NamedTuple):
    """Rows of costs from the north that exactly fill some `bounds`, their colour `scale`, and that of airports."""

    costs: NDArray
    bounds: Bounds
    scale: LogNorm
    airport_color: str


def cost_picture(airspace: Airspace, scenario: Scenario, cost: CostMap) -> CostPicture | None:
    """The cost map, or None if no layer but water and terrain shapes it.

    An airport makes dear every cell that it touches, which would show as a patch that is off its outline. So those
    cells take their neighbours' cost, and the outline itself is to be filled.
    """
    if not len(airspace.population.shapes) + len(airspace.airports.shapes) + len(airspace.cost.shapes):
        return None
    highest = cost.values.max()
    scale = LogNorm(min(scenario.cost.land, highest / 2), highest)
    at_airports = burn(grid_of(cost), airspace.airports.shapes, touched=True) > 0
    nearest_other = ndimage.distance_transform_edt(at_airports, return_distances=False, return_indices=True)
    costs = cost.values if at_airports.all() else cost.values[tuple(nearest_other)]

    south_west = np.subtract(cost.corner, cost.cell / 2)
    bounds = Bounds(*south_west, *(south_west + np.multiply(costs.shape, cost.cell)))
    return CostPicture(np.flipud(costs.T), bounds, scale, to_hex(COST_COLORS(scale(scenario.cost.airport))) + "bb")


class Overlay(NamedTuple):
    """Rows of RGBA pixels from the north that exactly fill some `bounds`, and the `key`: a label for each colour."""

    pixels: NDArray
    bounds: Bounds
    key: list[tuple[str, str]]


def impact_overlays(impact: Impact, threshold_db: float) -> dict[str, Overlay]:
    """The maps of risk and noise, by the names of their layers."""
    overlays = {}
    if impact.risk and impact.risk.cells.values.any():
        # A fall is summed at a few points, which single cells would show as speckle.
        smooth = impact.risk.cells.filled(ndimage.gaussian_filter(impact.risk.cells.values, 1))
        edges = 10.0 ** (np.floor(np.log10(smooth.values.max())) + np.arange(-3, 1))
        overlays["Ground risk"] = _banded(smooth, edges, "Reds", "{:.0e}", "deaths per km²")
    if impact.noise.period_s:
        overlays["Noise"] = _banded(impact.noise.level, np.arange(25, 60, 5), "viridis_r", "{:g}", "dB(A)")
        edges = np.array([1, 3, 10, 30, 100])
        overlays["Noise events"] = _banded(
            impact.noise.events, edges, "Purples", "{:g}", f"flights over {threshold_db:g} dB(A)"
        )
    return overlays


def _banded(cells: Cells, edges: NDArray, palette: str, label: str, unit: str) -> Overlay:
    """A colour from each of the `edges` up. Below the first it is clear."""
    colours = colormaps[palette](
        np.linspace(0.3 if palette != "viridis_r" else 0, 1, len(edges)), alpha=0.8, bytes=True
    )
    pixels = np.vstack([np.zeros(4, np.uint8), colours])[np.digitize(np.flipud(cells.values.T), edges)]
    labels = [label.format(edge) for edge in edges]
    labels[-1] += f" {unit} and up"
    return Overlay(pixels, cells.bounds, list(zip(labels, map(to_hex, colours / 255), strict=True)))


def hill_shading(terrain: Terrain, bounds: Bounds) -> NDArray:
    """Rows of RGBA pixels that exactly fill some bounds, from the north. The light comes from the north-west."""
    pixel = max(max(bounds.width, bounds.height) / _MOST_PIXELS, terrain.cell_m / 3)
    x = _centres(bounds.west, bounds.east, pixel)
    y = _centres(bounds.north, bounds.south, pixel)
    ground = terrain.elevation_at(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)).reshape(len(y), len(x))
    northward, eastward = np.gradient(ground, y, x)
    towards_light = np.nan_to_num(eastward - northward) / np.sqrt(2)

    opacity = _DARKEST * np.tanh(_CONTRAST * np.abs(towards_light) / _DARKEST) // _STEP * _STEP
    is_lit = (towards_light > 0) & (opacity > 0)
    picture = np.dstack([np.where(is_lit[..., None], _LIGHT_RGB, _SHADOW_RGB), opacity]).astype(np.uint8)
    picture[np.isnan(ground)] = UNKNOWN_RGBA
    return picture


def _centres(start: float, end: float, pixel: float) -> NDArray:
    edges = np.linspace(start, end, max(round(abs(end - start) / pixel), 2) + 1)
    return (edges[:-1] + edges[1:]) / 2
