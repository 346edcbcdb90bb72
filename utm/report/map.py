"""map.png: the run on one 16:9 slide."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from numpy.typing import NDArray

from utm.model import Prisms
from utm.report.verdict import verdict
from utm.result import Result

_LAND, _INK, _RED, _GREEN = "#f7f5f0", "#22262b", "#c62828", "#1b7a43"
_COST = LinearSegmentedColormap.from_list("cost", [_LAND, "#f3e2bb", "#e2b07a"])
_ALTITUDES = LinearSegmentedColormap.from_list("altitudes", ["#16307a", "#1479b8", "#0f9d8a", "#7cb518"])
_INCHES, _PANEL = (12.8, 7.2), 0.665


def draw_map(result: Result) -> Figure:
    with rc_context({"text.parse_math": False, "font.size": 12, "text.color": _INK}):  # names are text, not TeX
        figure = Figure(figsize=_INCHES, dpi=150)
        axes = figure.add_axes((0.015, 0.065, 0.63, 0.915), facecolor=_LAND, xticks=[], yticks=[])
        legend = [*_draw_ground(figure, axes, result), *_draw_traffic(figure, axes, result)]
        _frame(axes, result)
        _draw_panel(figure, result, legend)
    return figure


def _fill(axes: Axes, shapes: NDArray, label: str, **style: Any) -> list[Any]:
    """Draws polygons with their holes, and returns their legend entry if there are any."""
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(shapes)))
    if not len(rings):
        return []
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    axes.add_artist(PathPatch(Path(points, codes), **style))
    return [Patch(label=label, **style)]


def _draw_ground(figure: Figure, axes: Axes, result: Result) -> list[Any]:
    airspace, cost = result.airspace, result.plan.cost_map
    if len(airspace.population.shapes) + len(airspace.airports.shapes) + len(airspace.cost.shapes):
        (west, south), (width, height) = (
            np.subtract(cost.corner, cost.cell / 2),
            np.multiply(cost.values.shape, cost.cell),
        )
        lowest = min(result.scenario.cost.land, cost.values.max() / 2)
        image = axes.imshow(
            cost.values.T,
            _COST,
            LogNorm(lowest, cost.values.max()),
            origin="lower",
            extent=(west, west + width, south, south + height),
            interpolation="bilinear",
        )
        bar = figure.colorbar(image, figure.add_axes((_PANEL, 0.135, 0.3, 0.018)), orientation="horizontal")
        ticks = np.geomspace(lowest, cost.values.max(), 4)
        bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2g}" for tick in ticks], fontsize=10)
        bar.ax.minorticks_off()
        bar.ax.set_title(f"Cost per metre over land (water {result.scenario.cost.water:g})", loc="left", fontsize=11)
    buildings = airspace.buildings
    tall = buildings.upper + result.scenario.policy.clearance_m > result.scenario.policy.altitudes_m[0]
    return [
        *_fill(axes, airspace.water.shapes, "Water", facecolor="#d3e6f2", edgecolor="#7fa6bf", linewidth=0.7),
        *_fill(axes, airspace.airports.shapes, "Airport area", fill=False, edgecolor="#9a6a2f", linestyle="--"),
        *_fill(axes, buildings.shapes[~tall], "Building", facecolor="#cfccc6", linewidth=0),
        *_fill(axes, buildings.shapes[tall], "Tall building", facecolor="#6b6760", linewidth=0),
        *_fill(axes, airspace.zones.shapes, "Closed zone", facecolor="#e5393544", edgecolor=_RED, hatch="////"),
        *_fill(
            axes,
            Prisms().plus(airspace.closures).shapes,
            "Temporary zone",
            facecolor="#e5393522",
            edgecolor=_RED,
            linestyle="--",
        ),
    ]


def _draw_traffic(figure: Figure, axes: Axes, result: Result) -> list[Any]:
    legend: list[Any] = []
    if result.plan.highways:
        style: dict[str, Any] = {"color": "#8e44ad", "linewidth": 7, "alpha": 0.25}
        axes.add_collection(LineCollection(result.plan.highways, capstyle="round", **style))
        legend.append(Line2D([], [], label="Highway", **style))
    for number, traffic in enumerate(result.airspace.traffic):
        line = axes.plot(*traffic.points[:, :2].T, color=_INK, linestyle="-.", linewidth=1.5, label="Other aircraft")
        legend += line * (number == 0)
    flights, altitudes = result.flights, result.scenario.policy.altitudes_m
    routes = flights[flights.status != "denied"].sort_values("altitude_m", kind="stable")
    weight = float(np.clip(12 / np.sqrt(max(len(routes), 1)), 0.22, 1.6))
    lines = LineCollection(
        [shapely.get_coordinates(line) for line in routes.geometry],
        array=np.searchsorted(altitudes, routes.altitude_m - 1e-3),
        cmap=_ALTITUDES.resampled(max(len(altitudes), 2)),
        norm=BoundaryNorm(np.arange(len(altitudes) + 1) - 0.5, len(altitudes)),
        linewidth=weight,
        alpha=float(np.clip(weight + 0.25, 0.5, 0.9)),
    )
    axes.add_collection(lines)
    bar = figure.colorbar(lines, figure.add_axes((_PANEL, 0.245, 0.3, 0.018)), orientation="horizontal")
    shown = range(0, len(altitudes), len(altitudes) // 11 + 1)
    bar.set_ticks(list(shown), labels=[f"{altitudes[k]:g}" for k in shown], fontsize=10)
    bar.ax.minorticks_off()
    bar.ax.set_title("Route altitude, m", loc="left", fontsize=11)

    denied = flights.geometry[flights.status == "denied"]
    for label, points, size, marks in (
        ("Pad", _ends(routes.geometry), 7 * weight, {"color": _INK, "linewidths": 0}),
        ("Pad of a denied flight", _ends(denied), 22, {"facecolors": "none", "edgecolors": "#e67e00"}),
        ("Violation", shapely.get_coordinates(result.incidents.geometry), 22, {"color": _RED, "marker": "x"}),
    ):
        if len(points):
            legend.append(axes.scatter(points[:, 0], points[:, 1], s=size + 1, label=label, zorder=4, **marks))
    return legend


def _ends(lines: Any) -> NDArray:
    return np.unique(shapely.get_coordinates(shapely.boundary(lines.to_numpy())), axis=0)


def _frame(axes: Axes, result: Result) -> None:
    """Fits the view to the routes, within the area that was mapped, and adds the scale bar and north arrow."""
    area, routes = np.reshape(result.airspace.bounds, (2, 2)), result.flights.total_bounds.reshape(2, 2)
    box = np.multiply(axes.get_position().size, _INCHES)
    half = box * max((np.ptp(routes, axis=0) / box).max() * 0.54, 20)
    (west, south), (east, north) = np.clip(routes.mean(axis=0) + np.outer([-1, 1], half), *area)
    axes.set(xlim=(west, east), ylim=(south, north), aspect="equal")
    span = east - west
    length = max(step * 10**power for power in range(6) for step in (1, 2, 5) if step * 10**power <= span / 4)
    x, y = west + 0.04 * span, south + 0.04 * (north - south)
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1.5}
    axes.plot([x, x + length], [y, y], color=_INK, linewidth=3, solid_capstyle="butt", zorder=6)
    label = f"{length / 1000:g} km" if length >= 1000 else f"{length} m"
    axes.annotate(label, (x + length / 2, y), (0, 6), textcoords="offset points", ha="center", bbox=backing, zorder=6)
    axes.text(0.97, 0.97, "N\n\N{UPWARDS ARROW}", transform=axes.transAxes, ha="center", va="top", bbox=backing)


def _draw_panel(figure: Figure, result: Result, legend: list[Any]) -> None:
    summary, policy, wind = result.summary, result.scenario.policy, result.scenario.wind
    title = textwrap.shorten(summary["name"], 46, placeholder="...") or summary["name"][:46]
    figure.text(_PANEL, 0.965, title, size=24 if len(title) < 21 else 12, weight="bold", va="top")
    figure.text(_PANEL, 0.885, f"{summary['flown']:,} of {summary['requested']:,} flights flown", size=16, va="top")
    clean, sentence = verdict(summary)
    wrapped = textwrap.fill(sentence, 40 if len(sentence) < 110 else 55)
    size = 12 if len(sentence) < 110 else 9
    figure.text(_PANEL, 0.83, wrapped, color=_GREEN if clean else _RED, size=size, weight="bold", va="top")
    blowing = {
        "none": "No wind",
        "steady": "Steady wind",
        "gusts": "Gusts",
        "switching": "Switching wind",
        "worst": "Worst-case wind",
    }[wind.model]
    lines = [
        f"{policy.routing.capitalize()} routing, {'with' if policy.reservations else 'no'} reservations",
        blowing + (f" up to {wind.blowing_m_s:g} m/s" if wind.model != "none" else ""),
        f"Separation {policy.separation_m:g} m, or {policy.vertical_separation_m:g} m vertically",
    ]
    if summary["min_separation_m"] is not None and summary["mean_delay_s"] is not None:
        lines.append(f"Closest pass {summary['min_separation_m']:,.1f} m, mean delay {summary['mean_delay_s']:.1f} s")
    if summary["warnings"]:
        lines.append("Read the warnings in summary.json")
    figure.text(_PANEL, 0.725, "\n".join(lines), va="top", linespacing=1.5)
    figure.legend(
        handles=legend,
        loc="upper left",
        bbox_to_anchor=(_PANEL - 0.008, 0.5),
        ncols=2,
        frameon=False,
        fontsize=11,
        columnspacing=1.0,
    )
    credit = "; ".join(result.airspace.credits) or ", ".join(layer.path.name for layer in result.scenario.layers)
    note = "Simulation over flat ground with sheltered pads. Not for navigation." + f" Data: {credit}" * bool(credit)
    figure.text(0.015, 0.05, textwrap.fill(note, 190, max_lines=2), size=8.5, va="top", color="#555")
