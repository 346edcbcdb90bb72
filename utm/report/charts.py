"""The charts of a run's report."""

from collections.abc import Iterator

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from utm.report.pages import CHART_STYLE
from utm.result import Result

_BLUE, _PALE, _MOST_GROUPS = "#1479b8", "#a9cfe8", 12


def run_charts(result: Result) -> list[Figure]:
    with rc_context(CHART_STYLE):
        return [axes.get_figure(root=True) for axes in _charts(result)]  # type: ignore[misc]


def _chart(title: str, across: str) -> Axes:
    return Figure(figsize=(4.4, 2.9), layout="constrained").add_subplot(title=title, xlabel=across)


def _charts(result: Result) -> Iterator[Axes]:
    summary, flights, tracks = result.summary, result.flights, result.flown
    arrived = flights[flights.status == "arrived"]
    if len(tracks.ids):
        starts, ends = np.sort(tracks.times[tracks.offsets[:-1]]), np.sort(tracks.times[tracks.offsets[1:] - 1])
        times, axes = np.linspace(starts[0], ends[-1], 400), _chart("Airborne", "Minutes from the first take-off")
        counts = np.searchsorted(starts, times, "right") - np.searchsorted(ends, times, "right")
        axes.fill_between((times - starts[0]) / 60, counts, color=_BLUE, linewidth=0)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        yield axes
    if len(arrived):
        delays, axes = np.sort(arrived.delay_s), _chart("Share of flights delayed by at most", "Seconds")
        shares = np.linspace(0, 1, 201)
        axes.plot(np.quantile(delays, shares, method="inverted_cdf"), shares, color=_BLUE, drawstyle="steps-pre")
        axes.set_ylim(0, 1.03)
        yield axes
        counts, axes = arrived.altitude_m.value_counts().sort_index(), _chart("Cruise altitude, m", "Flights")
        axes.barh([f"{each:g}" for each in counts.index], counts, color=_BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        yield axes
    for key in "operator", "priority":
        groups = sorted(summary[f"delay_by_{key}"].items(), key=lambda item: -item[1]["flown"])[:_MOST_GROUPS]
        if len(groups := sorted(each for each in groups if each[1]["flown"])) > 1:
            axes, rows = _chart(f"Delay by {key}", "Seconds"), np.arange(len(groups))
            for name, label, color, shift in ("p95_s", "95th percentile", _PALE, 0.2), ("mean_s", "Mean", _BLUE, -0.2):
                axes.barh(rows + shift, [group[name] for _, group in groups], 0.4, color=color, label=label)
            axes.set_yticks(rows, ["".join(filter(str.isprintable, name))[:18] or "none" for name, _ in groups])
            axes.legend(frameon=False)
            yield axes
    if bands := summary["flight_s_by_density"]:
        axes = _chart("Flight time by people per km² below", "Hours")
        axes.barh(list(bands), np.divide(list(bands.values()), 3600), color=_BLUE)
        yield axes
