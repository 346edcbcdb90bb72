"""A run's wind in words, as arrows over the map, and as charts."""

from collections.abc import Mapping
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from utm.model import Scenario, WindField
from utm.model.geometry import Bounds
from utm.report.finished_run import FinishedRun

WIND_COLOR = "#00796b"
_MODELS = {
    "none": "No wind",
    "steady": "Steady wind",
    "gusts": "Gusts",
    "switching": "Switching wind",
    "worst": "Worst-case wind",
}
_ARROWS_ACROSS = 9
_MOST_TIMES = 25


class Arrows(NamedTuple):
    """The known wind at one `altitude`: its `vectors[t, place]`, at some `times` and `places` that lie `apart`."""

    altitude: float
    times: NDArray
    places: NDArray
    apart: float
    vectors: NDArray


def wind_words(scenario: Scenario, figures: Mapping[str, Any]) -> str:
    """The wind that was flown, in a few words. `figures` is the summary's `wind`."""
    keys = scenario.wind
    gust = round(figures["flown_gust_m_s"], 1)
    if figures["source"] is None:
        return _MODELS[keys.model] + (f" up to {gust:g} m/s" if keys.model != "none" else "")
    known = (
        f"up to {figures['known_m_s']:.1f} m/s"
        if keys.path or keys.profile
        else f"{keys.mean_m_s:g} m/s from {keys.from_deg:g}°"
    )
    gusts = f"{'worst-case ' if keys.model == 'worst' else ''}gusts of {gust:g}" if gust else "no gusts"
    return f"Wind {known}, {gusts}"


def arrows(result: FinishedRun, bounds: Bounds) -> Arrows | None:
    """The known wind over a part of the map, at the middle altitude. None if none is known."""
    wind = result.airspace.wind
    if wind is None:
        return None
    apart = max(bounds.width, bounds.height) / _ARROWS_ACROSS
    x, y = (
        np.arange(bounds.west + apart / 2, bounds.east, apart),
        np.arange(bounds.south + apart / 2, bounds.north, apart),
    )
    places = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    altitude = median(result.scenario.policy.altitudes_m)
    times = _times(result, wind)
    return Arrows(altitude, times, places, apart, np.array([wind.at(t, places, altitude) for t in times]))


def plot_over_height(axes: Axes, result: FinishedRun, wind: WindField) -> None:
    """The range of the known wind's speed at each height, and that of the gusts round it."""
    heights = np.unique([0, *wind.heights, max(result.scenario.policy.altitudes_m)])
    speeds = _speeds(result, wind, heights)
    _plot_range(axes.fill_betweenx, heights, speeds.min(axis=(0, 2)), speeds.max(axis=(0, 2)), result)
    axes.set(ylabel="Above the ground, m", xlim=(0, None))
    axes.legend(frameon=False, loc="upper left")


def plot_over_time(axes: Axes, result: FinishedRun, wind: WindField) -> None:
    """The same at each time, over the altitudes."""
    times = _times(result, wind)
    speeds = _speeds(result, wind, np.array(result.scenario.policy.altitudes_m))
    _plot_range(axes.fill_between, (times - times[0]) / 60, speeds.min(axis=(1, 2)), speeds.max(axis=(1, 2)), result)
    axes.set_ylim(0, None)


def _plot_range(fill: Any, along: NDArray, least: NDArray, most: NDArray, result: FinishedRun) -> None:
    gust = result.summary["wind"]["gust_m_s"]
    fill(along, (least - gust).clip(min=0), most + gust, color=WIND_COLOR, alpha=0.2, linewidth=0, label="With gusts")
    fill(along, least, most, color=WIND_COLOR, linewidth=1.5, label="Known")


def _speeds(result: FinishedRun, wind: WindField, heights: NDArray) -> NDArray:
    """The speeds `[time, height, node]`."""
    nodes = np.indices(wind.vectors.shape[2:4]).reshape(2, -1).T * wind.cell + wind.corner
    vectors = [[wind.at(t, nodes, height) for height in heights] for t in _times(result, wind)]
    return np.linalg.norm(vectors, axis=-1)


def _times(result: FinishedRun, wind: WindField) -> NDArray:
    """Times from the first take-off to the last landing, or only one if the wind stays the same."""
    if len(wind.times) == 1 or not result.flown.ids:
        return wind.times
    return np.linspace(result.flown.starts.min(), result.flown.ends.max(), _MOST_TIMES)
