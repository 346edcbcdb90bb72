"""What every 16:9 map has: the ground, a scale bar, a title, a legend and the credits."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from utm.model import Airspace, CostMap, Policy, Scenario
from utm.report.overlays import COST_COLORS, LAND, UNKNOWN_RGBA, CostPicture, cost_picture, hill_shading

INK = "#22262b"
RED = "#c62828"
_INCHES = (12.8, 7.2)
PANEL = 0.665
# Names are text, not TeX.
STYLE: dict[Any, Any] = {"text.parse_math": False, "font.size": 12, "text.color": INK}
BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}


def slide() -> tuple[Figure, Axes]:
    """An empty slide and the axes of its map. What lies to the right of `PANEL` is left for text."""
    figure = Figure(figsize=_INCHES, dpi=150)
    return figure, figure.add_axes((0.015, 0.065, 0.63, 0.915), facecolor=LAND, xticks=[], yticks=[])


def fill(axes: Axes, shapes: NDArray, label: str, **style: Any) -> list[Any]:
    """Draws polygons with their holes, and returns their legend entry if there are any."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(shapes)))
    if not len(rings):
        return []
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    axes.add_artist(PathPatch(Path(points, codes), **style))
    return [Patch(label=label, **style)]


def draw_ground(figure: Figure, axes: Axes, scenario: Scenario, airspace: Airspace, cost: CostMap) -> list[Any]:
    """Draws the costs, hills, water, buildings and zones, and returns the legend's entries."""
    costs = cost_picture(airspace, scenario, cost)
    if costs:
        _draw_costs(figure, axes, scenario, costs)
    airport_color = costs.airport_color if costs else "none"
    buildings, zones = airspace.buildings, airspace.zones
    altitudes = scenario.policy.altitudes_m
    overhead = zones_overhead(airspace, scenario.policy)
    tall = buildings.upper + scenario.policy.clearance_m > min(altitudes)
    # A zone with a schedule has a closure for each time in force, and is drawn once.
    temporary = np.fromiter({id(each.shape): each.shape for each in airspace.closures}.values(), object)
    return [
        *_draw_hills(axes, airspace),
        *fill(axes, airspace.water.shapes, "Water", facecolor="#d3e6f2", edgecolor="#7fa6bf", linewidth=0.7),
        *fill(
            axes, airspace.airports.shapes, "Airport area", facecolor=airport_color, edgecolor="#9a6a2f", linestyle="--"
        ),
        *fill(axes, buildings.shapes[~tall], "Building", facecolor="#cfccc6", linewidth=0),
        *fill(axes, buildings.shapes[tall], "Tall building", facecolor="#6b6760", linewidth=0),
        *fill(axes, zones.shapes[overhead], "Zone above", fill=False, edgecolor="#c6282866", linewidth=0.6),
        *fill(axes, zones.shapes[~overhead], "Closed zone", facecolor="#e5393544", edgecolor=RED, hatch="////"),
        *fill(axes, temporary, "Temporary zone", facecolor="#e5393522", edgecolor=RED, linestyle="--"),
    ]


def zones_overhead(airspace: Airspace, policy: Policy) -> NDArray:
    """Which zones lie above every cruise, wherever that is."""
    band = policy.band(has_terrain=airspace.terrain is not None)
    highest_ground = np.nanmax(airspace.terrain.elevations) if airspace.terrain else 0.0
    return airspace.zones.bottoms(highest_ground) > highest_ground + (band.highest if band else max(policy.altitudes_m))


def _draw_hills(axes: Axes, airspace: Airspace) -> list[Any]:
    if airspace.terrain is None:
        return []
    west, south, east, north = airspace.bounds
    picture = hill_shading(airspace.terrain, airspace.bounds)
    axes.imshow(picture, extent=(west, east, south, north), interpolation="bilinear")
    any_unknown = (picture == UNKNOWN_RGBA).all(axis=-1).any()
    return [Patch(label="Unknown ground", color=tuple(np.divide(UNKNOWN_RGBA, 255)))] if any_unknown else []


def _draw_costs(figure: Figure, axes: Axes, scenario: Scenario, picture: CostPicture) -> None:
    west, south, east, north = picture.bounds
    extent = west, east, south, north
    image = axes.imshow(picture.costs, COST_COLORS, picture.scale, extent=extent, interpolation="bilinear")
    bar = figure.colorbar(image, figure.add_axes((PANEL, 0.135, 0.3, 0.018)), orientation="horizontal")
    ticks = picture.scale.inverse(np.linspace(0, 1, 4))
    bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2g}" for tick in ticks], fontsize=10)
    bar.ax.minorticks_off()
    bar.ax.set_title(f"Cost per metre over land (water {scenario.cost.water:g})", loc="left", fontsize=11)


def frame(axes: Axes, airspace: Airspace, corners: NDArray) -> None:
    """Fits the view to the corners, within the area that was mapped, and adds the scale bar and north arrow."""
    area = np.reshape(airspace.bounds, (2, 2))
    box = np.multiply(axes.get_position().size, _INCHES)
    half = box * max((np.ptp(corners, axis=0) / box).max() * 0.54, 20)
    (west, south), (east, north) = np.clip(corners.mean(axis=0) + np.outer([-1, 1], half), *area)
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
    span = east - west
    length = max(step * 10**power for power in range(6) for step in (1, 2, 5) if step * 10**power <= span / 4)
    x = west + 0.04 * span
    y = south + 0.04 * (north - south)
    axes.plot([x, x + length], [y, y], color=INK, linewidth=3, solid_capstyle="butt", zorder=6)
    label = f"{length / 1000:g} km" if length >= 1000 else f"{length} m"
    axes.annotate(label, (x + length / 2, y), (0, 6), textcoords="offset points", ha="center", bbox=BACKING, zorder=6)
    axes.text(0.97, 0.97, "N\n\N{UPWARDS ARROW}", transform=axes.transAxes, ha="center", va="top", bbox=BACKING)


def caption(figure: Figure, scenario: Scenario, airspace: Airspace, legend: list[Any], legend_top: float) -> None:
    """Adds the title, the legend with its top at a share of the slide's height, and the credits."""
    title = textwrap.shorten(scenario.name, 46, placeholder="...") or scenario.name[:46]
    figure.text(PANEL, 0.965, title, size=24 if len(title) < 21 else 12, weight="bold", va="top")
    corner = PANEL - 0.008, legend_top
    figure.legend(
        handles=legend, loc="upper left", bbox_to_anchor=corner, ncols=2, frameon=False, fontsize=11, columnspacing=1
    )
    credit = "; ".join(airspace.credits) or ", ".join(layer.path.name for layer in scenario.layers)
    note = f"Simulation over {'mapped' if airspace.terrain else 'flat'} ground with sheltered pads. Not for navigation."
    if credit:
        note += f" Data: {credit}"
    figure.text(0.015, 0.05, textwrap.fill(note, 190, max_lines=2), size=8.5, va="top", color="#555")
