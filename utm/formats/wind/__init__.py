"""The known wind of a scenario: one vector, a profile over height, or a file of forecasts or observations."""

import math
from dataclasses import replace

import numpy as np

from utm.errors import Warn
from utm.formats.common.frame import Frame
from utm.formats.wind.files import Forecast
from utm.formats.wind.placing import Period, in_frame, placed
from utm.formats.wind.readings import moment
from utm.model import Airspace, Scenario, Wind, WindField
from utm.model.wind import resampled, towards

__all__ = ["Forecast", "Period", "read_wind"]

# Above a file's highest level, further ones are this many times as high as the one below.
_LEVEL_RATIO = 1.5


def read_wind(scenario: Scenario, airspace: Airspace, period: Period, warn: Warn) -> tuple[Scenario, Airspace]:
    """The airspace with its known wind, and the scenario with the start and the gusts that only a file told."""
    keys = scenario.wind
    band = scenario.policy.band(has_terrain=airspace.terrain is not None)
    highest = band.highest if band else max(scenario.policy.altitudes_m)
    if keys.path:
        scenario, field = _from_file(scenario, airspace, period, warn)
        field = _up_to(_extended(field, highest, keys, warn), highest)
    elif keys.profile:
        field = _up_to(_from_keys(sorted(keys.profile), airspace, "wind.profile"), highest)
    elif keys.mean_m_s:
        field = _from_keys([(0.0, keys.mean_m_s, keys.from_deg)], airspace, "wind.mean_m_s")
    else:
        field = None
    airspace = replace(airspace, wind=field)

    gust = scenario.wind.gusts(airspace.known_wind_m_s).planned
    if keys.gust_m_s is not None and gust > keys.gust_m_s + 1e-6:
        warn(
            f"Gusts of {gust:.1f} m/s are planned for, not {keys.gust_m_s:g}, to reach wind.max_m_s = {keys.max_m_s:g}."
        )
    return scenario, airspace


def _from_keys(rows: list[tuple[float, float, float]], airspace: Airspace, source: str) -> WindField:
    heights, speeds, bearings = np.array(rows, float).T
    frame = Frame(airspace.crs)
    middle = frame.lonlat(np.reshape(airspace.bounds, (2, 2)).mean(axis=0)[None])
    vectors = in_frame(towards(speeds, bearings), middle, frame)
    return WindField(vectors.reshape(1, -1, 1, 1, 2), heights, source=source)


def _from_file(scenario: Scenario, airspace: Airspace, period: Period, warn: Warn) -> tuple[Scenario, WindField]:
    keys = scenario.wind
    assert keys.path
    forecast = Forecast(keys.path, keys.height_m, warn)
    if scenario.start_time is None:
        start = min(forecast.levels) - min(period.first, 0)
        warn(f"{keys.path}: the scenario has no start_time, so the run starts with this wind, at {moment(start)}.")
    else:
        start = scenario.start_time.timestamp()
    field, gust = placed(forecast, Frame(airspace.crs), airspace.bounds, start, period, warn)

    if gust is not None and keys.gust_m_s is not None and gust > keys.gust_m_s:
        warn(f"{keys.path}: its gusts are up to {gust:.1f} m/s above its wind, but wind.gust_m_s is {keys.gust_m_s:g}.")
    elif gust is not None and keys.gust_m_s is None and gust > keys.gusts(math.inf).planned:
        keys = keys.model_copy(update={"gust_m_s": math.ceil(10 * gust) / 10})
    return scenario.model_copy(update={"wind": keys}), field


def _extended(field: WindField, highest: float, keys: Wind, warn: Warn) -> WindField:
    """A field that reaches a height. Above its own top, its speed grows as a power of the height."""
    top = max(field.heights[-1], 1.0)
    if top >= highest:
        return field
    if highest > _LEVEL_RATIO * top:
        warn(
            f"{keys.path}: it has no wind above {top:g} m. At {highest:g} m the wind is taken as "
            f"{(highest / top) ** keys.shear_exponent:.2f} times that. The shear_exponent key changes that."
        )
    above = np.geomspace(top, highest, math.ceil(math.log(highest / top, _LEVEL_RATIO)) + 1)[1:]
    stronger = field.vectors[:, -1:] * ((above / top) ** keys.shear_exponent)[:, None, None, None]
    return replace(field, heights=np.append(field.heights, above), vectors=np.hstack([field.vectors, stronger]))


def _up_to(field: WindField, highest: float) -> WindField:
    """A field without the wind that is above every flight."""
    if field.heights[-1] <= highest or len(field.heights) == 1:
        return field
    heights = np.append(field.heights[field.heights < highest], highest)
    vectors = resampled(field.vectors, field.heights, heights, axis=1)
    return replace(field, heights=heights, vectors=vectors)
