"""Puts a forecast on a run's map and clock."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.frame import Frame
from utm.formats.wind.files import Forecast
from utm.formats.wind.readings import Part, Reading, moment
from utm.model import WindField
from utm.model.geometry import Bounds, X, Y
from utm.model.wind import towards

_MOST_CELLS = 48
# A forecast's cell is cut so finely that the values at its own points are kept.
_PARTS_OF_A_CELL = 30
# The wind of one time is taken to last this long, where the file has none after it or no other at all.
_LASTS_S = 3 * 3600
# A gap is too long if it passes that, and this many of the file's usual steps.
_MOST_STEPS = 2
_STRONGEST_M_S = 150


class Period(NamedTuple):
    """In seconds of the run: its `first` and `last` departure, and the time by which every flight has `landed`."""

    first: float
    last: float
    landed: float


class Placed(NamedTuple):
    """A forecast as a `field`, and by how much its gusts pass its lowest wind, if it has any."""

    field: WindField
    gust_m_s: float | None


def placed(forecast: Forecast, frame: Frame, area: Bounds, start: float, period: Period, warn: Warn) -> Placed:
    """The forecast over an area, during a run that starts at `start` seconds since 1970. It must cover both."""
    times = _times_for(forecast, start, period, warn)
    heights = sorted(set.intersection(*(set(forecast.levels[time]) for time in times)))
    if not heights:
        raise InputError(f"{forecast.path}: no height has a wind at every time of the run. Give one height throughout.")
    if patchy := {height for time in times for height in forecast.levels[time]}.difference(heights):
        warn(f"{forecast.path}: it lacks the wind at {max(patchy):g} m at some times, so that height is left out.")
    finest = min(each.cell_m for parts in forecast.levels[times[0]].values() for each in parts.values())
    side = max(area.width, area.height)
    cell = min(max(finest / _PARTS_OF_A_CELL, side / _MOST_CELLS), side)
    shape = [math.ceil(extent / cell) + 1 if finest < math.inf else 1 for extent in (area.width, area.height)]
    nodes = np.indices(shape).reshape(2, -1).T * cell + area.south_west
    lonlat = frame.lonlat(np.minimum(nodes, area.north_east))

    vectors = np.array(
        [[_vectors(forecast.levels[time][height], lonlat, frame) for height in heights] for time in times]
    )
    _require_values(vectors, forecast, lonlat)
    gusts = [
        forecast.gusts[time].at(lonlat) - np.hypot(*at_time[0].T)
        for time, at_time in zip(times, vectors, strict=True)
        if time in forecast.gusts
    ]
    field = WindField(
        vectors.reshape(len(times), len(heights), *shape, 2),
        heights=np.array(heights),
        times=np.array(times) - start,
        corner=area.south_west,
        cell=cell,
        begins=min(period.first, max(times[0] - start, period.first - _LASTS_S, 0)),
        ends=period.landed,
        source=forecast.path.name,
    )
    return Placed(field.during(field.begins, field.ends), float(np.nanmax(np.append(gusts, 0))) if gusts else None)


def in_frame(
    vectors: NDArray, lonlat: NDArray, frame: Frame, up: Callable[[NDArray], NDArray] | None = None
) -> NDArray:
    """Vectors at some places, turned into the local frame. Their second part points north, or else `up`."""
    ahead = frame.project(up(lonlat) if up else np.add(lonlat, (0, 1e-4))) - frame.project(lonlat)
    ahead /= np.hypot(*ahead.T)[:, None]
    right = np.column_stack([ahead[:, Y], -ahead[:, X]])
    return vectors[:, X, None] * right + vectors[:, Y, None] * ahead


def _vectors(parts: dict[Part, Reading], lonlat: NDArray, frame: Frame) -> NDArray:
    if "u" in parts and "v" in parts:
        return in_frame(np.column_stack([parts["u"].at(lonlat), parts["v"].at(lonlat)]), lonlat, frame, parts["v"].up)
    return in_frame(towards(parts["speed"].at(lonlat), parts["from"].at(lonlat)), lonlat, frame)


def _require_values(vectors: NDArray, forecast: Forecast, lonlat: NDArray) -> None:
    is_known = (np.linalg.norm(vectors, axis=-1) <= _STRONGEST_M_S).all(axis=(0, 1))
    if not is_known.all():
        lon, lat = lonlat[is_known.argmin()]
        raise InputError(
            f"{forecast.path}: it does not cover the run: it has no wind at longitude {lon:.3f}, latitude {lat:.3f}. "
            "Give a forecast for the whole area round the flights."
        )


def _times_for(forecast: Forecast, start: float, period: Period, warn: Warn) -> list[float]:
    """The forecast's times from the last before the run to the first after it."""
    times = np.array(list(forecast.levels))
    first, last, landed = np.add(period, start).tolist()
    slack = _LASTS_S if len(times) == 1 else 0
    if first < times[0] - slack or last > times[-1] + slack or landed > times[-1] + _LASTS_S + slack:
        span = f"from {moment(times[0])} to {moment(times[-1])}" if len(times) > 1 else f"for {moment(times[0])} only"
        raise InputError(
            f"{forecast.path}: it does not cover the run. It has the wind {span}, and flights leave from "
            f"{moment(first)} to {moment(last)}, and may be up until {moment(landed)}. Change start_time, or give a "
            "forecast for that time."
        )
    if landed > times[-1] or first < times[0]:
        warn(
            f"{forecast.path}: flights may be in the air beyond its times. Its wind of {moment(times[-1])} is taken to "
            "last."
        )

    before = max(np.searchsorted(times, min(first, max(start, times[0], first - _LASTS_S)), "right") - 1, 0)
    used = times[before : np.searchsorted(times, landed) + 1]
    gaps = np.diff(used)
    if len(gaps) and gaps.max() > max(_LASTS_S, _MOST_STEPS * np.median(np.diff(times))):
        after = gaps.argmax()
        raise InputError(
            f"{forecast.path}: it does not cover the run: it has no wind between {moment(used[after])} and "
            f"{moment(used[after + 1])}. Change start_time, or fill the gap."
        )
    return used.tolist()
