"""map.png: the run on one 16:9 slide."""

import textwrap
from typing import Any

import numpy as np
import shapely
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from utm.model.geometry import XY, Bounds, X, Y
from utm.report.basemap import INK, PANEL, RED, STYLE, caption, draw_ground, fill, frame, slide
from utm.report.finished_run import FinishedRun
from utm.report.verdict import verdict
from utm.report.wind import WIND_COLOR, arrows, wind_words

_GREEN = "#1b7a43"
ALTITUDE_COLORS = LinearSegmentedColormap.from_list("altitudes", ["#16307a", "#1479b8", "#0f9d8a", "#7cb518"])


def draw_map(result: FinishedRun) -> Figure:
    """The slide of a run: its routes over the ground, and a panel with the verdict."""
    with rc_context(STYLE):
        figure, axes = slide()
        legend = draw_ground(figure, axes, result.scenario, result.airspace, result.plan.cost_map)
        legend += _draw_traffic(figure, axes, result)
        frame(axes, result.airspace, result.flights.total_bounds.reshape(2, 2))
        legend += _draw_wind(axes, result)
        _draw_panel(figure, result, legend)
    return figure


def draw_highways(axes: Axes, highways: tuple[NDArray, ...]) -> list[Any]:
    """Draws highways as broad bands, and returns their legend entry if there are any."""
    style: dict[str, Any] = {"color": "#8e44ad", "linewidth": 7, "alpha": 0.25}
    axes.add_collection(LineCollection(highways, capstyle="round", **style))
    return [Line2D([], [], label="Highway", **style)] if highways else []


def draw_verdict(figure: Figure, summary: dict[str, Any]) -> None:
    """Writes on the panel how many flights flew, and what the audit found."""
    figure.text(PANEL, 0.885, f"{summary['flown']:,} of {summary['requested']:,} flights flown", size=16, va="top")
    clean, sentence = verdict(summary)
    wrapped = textwrap.fill(sentence, 40 if len(sentence) < 110 else 50)
    size = 12 if len(sentence) < 110 else 9
    figure.text(PANEL, 0.83, wrapped, color=_GREEN if clean else RED, size=size, weight="bold", va="top")


def _draw_traffic(figure: Figure, axes: Axes, result: FinishedRun) -> list[Any]:
    """Draws all that flew or was to fly, and returns the legend's entries."""
    legend = draw_highways(axes, result.plan.highways)
    for number, traffic in enumerate(result.airspace.traffic):
        line = axes.plot(*traffic.points[:, XY].T, color=INK, linestyle="-.", linewidth=1.5, label="Other aircraft")
        if number == 0:
            legend += line
    if raid := result.airspace.raid:
        legend += fill(axes, np.array([raid.area]), "Protected area", facecolor="#8fd6a4", edgecolor=_GREEN, zorder=3)

    flights = result.flights
    routes = flights[flights.status != "denied"].sort_values("altitude_m", kind="stable")
    weight = float(np.clip(12 / np.sqrt(max(len(routes), 1)), 0.22, 1.6))
    _draw_routes(figure, axes, routes, result.scenario.policy.altitudes_m, weight)

    denied = flights.geometry[flights.status == "denied"]
    for label, points, size, marks in (
        ("Pad", _ends(routes.geometry), 7 * weight, {"color": INK, "linewidths": 0}),
        ("Pad of a denied flight", _ends(denied), 22, {"facecolors": "none", "edgecolors": "#e67e00"}),
        ("Violation", shapely.get_coordinates(result.incidents.geometry), 22, {"color": RED, "marker": "x"}),
    ):
        if len(points):
            legend.append(axes.scatter(points[:, X], points[:, Y], s=size + 1, label=label, zorder=4, **marks))
    return legend


def _draw_routes(figure: Figure, axes: Axes, routes: Any, altitudes: tuple[float, ...], weight: float) -> None:
    """Draws routes in the colours of their altitudes, with a key to those."""
    lines = LineCollection(
        [shapely.get_coordinates(line) for line in routes.geometry],
        array=np.searchsorted(altitudes, routes.altitude_m - 1e-3),
        cmap=ALTITUDE_COLORS.resampled(max(len(altitudes), 2)),
        norm=BoundaryNorm(np.arange(len(altitudes) + 1) - 0.5, len(altitudes)),
        linewidth=weight,
        alpha=float(np.clip(weight + 0.25, 0.5, 0.9)),
    )
    axes.add_collection(lines)
    bar = figure.colorbar(lines, figure.add_axes((PANEL, 0.245, 0.3, 0.018)), orientation="horizontal")
    shown = range(0, len(altitudes), len(altitudes) // 11 + 1)
    bar.set_ticks(list(shown), labels=[f"{altitudes[k]:g}" for k in shown], fontsize=10)
    bar.ax.minorticks_off()
    bar.ax.set_title("Route altitude above the ground, m", loc="left", fontsize=11)


def _draw_wind(axes: Axes, result: FinishedRun) -> list[Any]:
    """Draws the known wind at the middle of the run over the view, and returns its legend entry if there is any."""
    (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
    wind = arrows(result, Bounds(west, south, east, north))
    if wind is None or not len(wind.places):
        return []
    vectors = wind.vectors[len(wind.times) // 2]
    lengths = vectors * 0.4 * wind.apart / max(result.airspace.known_wind_m_s, 1e-6)
    style: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "width": 0.003}
    axes.quiver(*wind.places.T, *lengths.T, color=WIND_COLOR, alpha=0.55, zorder=5, **style)
    return [Line2D([], [], color=WIND_COLOR, alpha=0.55, marker=">", label=f"Wind at {wind.altitude:g} m")]


def _ends(lines: Any) -> NDArray:
    return np.unique(shapely.get_coordinates(shapely.boundary(lines.to_numpy())), axis=0)


def _draw_panel(figure: Figure, result: FinishedRun, legend: list[Any]) -> None:
    summary = result.summary
    policy = result.scenario.policy
    draw_verdict(figure, summary)
    routing = f"{policy.routing.capitalize()} routing, {'with' if policy.reservations else 'no'} reservations"
    if policy.forms_platoons and summary["platoon_share"] is not None:
        routing = f"Highways, {summary['platoon_share']:.0%} of the way in platoons"
    lines = [
        routing,
        wind_words(result.scenario, summary["wind"]),
        f"Separation {policy.separation_m:g} m, or {policy.vertical_separation_m:g} m vertically",
    ]
    if summary["min_separation_m"] is not None and summary["mean_delay_s"] is not None:
        lines.append(f"Closest pass {summary['min_separation_m']:,.1f} m, mean delay {summary['mean_delay_s']:.1f} s")
    if policy.avoidance != "none":
        lines.append(f"Avoidance ({policy.avoidance}): {summary['gave_way']:,} flights gave way")
    if summary["warnings"]:
        lines.append("Read the warnings in summary.json")
    figure.text(PANEL, 0.725, "\n".join(lines), va="top", linespacing=1.5)
    caption(figure, result.scenario, result.airspace, legend, legend_top=0.5)
