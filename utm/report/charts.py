"""The charts of a run's report."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from utm.model import Tracks
from utm.report.finished_run import FinishedRun
from utm.report.html import CHART_STYLE
from utm.report.wind import plot_over_height, plot_over_time

_BLUE = "#1479b8"
_PALE = "#a9cfe8"
_MOST_GROUPS = 12


def run_charts(result: FinishedRun) -> list[Figure]:
    """Each chart that a run has data for."""
    summary = result.summary
    arrived = result.flights[result.flights.status == "arrived"]
    charts = []
    with rc_context(CHART_STYLE):
        if result.flown.ids:
            charts.append(_airborne(result.flown))
        if len(arrived):
            charts += [_delays(arrived.delay_s), _altitudes(arrived.altitude_m)]
        for key in "operator", "priority":
            groups = _largest_groups(summary[f"delay_by_{key}"])
            if len(groups) > 1:
                charts.append(_delays_by_group(key, groups))
        if summary["flight_s_by_density"]:
            charts.append(_time_by_density(summary["flight_s_by_density"]))
        if wind := result.airspace.wind:
            figure, axes = _chart("Wind by height", "m/s")
            plot_over_height(axes, result, wind)
            charts.append(figure)
        if wind and len(wind.times) > 1:
            figure, axes = _chart("Wind at the altitudes, m/s", "Minutes from the first take-off")
            plot_over_time(axes, result, wind)
            charts.append(figure)
        if arrived.battery_left.notna().any():
            charts.append(_batteries(arrived.battery_left.dropna()))
    return charts


def _chart(title: str, across: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.4, 2.9), layout="constrained")
    return figure, figure.add_subplot(title=title, xlabel=across)


def _airborne(tracks: Tracks) -> Figure:
    figure, axes = _chart("Airborne", "Minutes from the first take-off")
    first = tracks.starts.min()
    times = np.linspace(first, tracks.ends.max(), 400)
    started = np.searchsorted(np.sort(tracks.starts), times, "right")
    ended = np.searchsorted(np.sort(tracks.ends), times, "right")
    axes.fill_between((times - first) / 60, started - ended, color=_BLUE, linewidth=0)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _delays(delays: pd.Series) -> Figure:
    figure, axes = _chart("Share of flights delayed by at most", "Seconds")
    shares = np.linspace(0, 1, 201)
    axes.plot(np.quantile(delays, shares, method="inverted_cdf"), shares, color=_BLUE, drawstyle="steps-pre")
    axes.set_ylim(0, 1.03)
    return figure


def _altitudes(altitudes: pd.Series) -> Figure:
    figure, axes = _chart("Cruise altitude, m", "Flights")
    counts = altitudes.value_counts().sort_index()
    axes.barh([f"{each:g}" for each in counts.index], counts, color=_BLUE)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _batteries(shares_left: pd.Series) -> Figure:
    figure, axes = _chart("Flights by battery left on landing", "Per cent")
    axes.hist(100 * shares_left.clip(lower=0), range(0, 101, 5), color=_BLUE)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return figure


def _largest_groups(groups: dict[str, Any]) -> dict[str, Any]:
    """The groups in which most flights flew, in order of their names."""
    largest = sorted(groups, key=lambda name: -groups[name]["flown"])[:_MOST_GROUPS]
    return {name: groups[name] for name in sorted(largest) if groups[name]["flown"]}


def _delays_by_group(key: str, groups: dict[str, Any]) -> Figure:
    figure, axes = _chart(f"Delay by {key}", "Seconds")
    rows = np.arange(len(groups))
    axes.barh(rows + 0.2, [each["p95_s"] for each in groups.values()], 0.4, color=_PALE, label="95th percentile")
    axes.barh(rows - 0.2, [each["mean_s"] for each in groups.values()], 0.4, color=_BLUE, label="Mean")
    axes.set_yticks(rows, ["".join(filter(str.isprintable, name))[:18] or "none" for name in groups])
    axes.legend(frameon=False)
    return figure


def _time_by_density(seconds_by_band: dict[str, float]) -> Figure:
    figure, axes = _chart("Flight time by people per km² below", "Hours")
    axes.barh(list(seconds_by_band), np.divide(list(seconds_by_band.values()), 3600), color=_BLUE)
    return figure
