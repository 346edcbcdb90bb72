"""The wind that does not react to the vehicle."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from utm.model import Wind

# Gusts, as shares of the strongest wind, and how many seconds one lasts.
_MEAN, _DEVIATION, _GUST_S = 0.6, 0.3, 5.0
# A switching wind blows at full strength, and jumps to a new direction after this long on average.
_SWITCH_S = 3.0


def wind_series(wind: Wind, seed: int, flight_id: str, seconds: int) -> NDArray:
    """The wind (east, north) at each second of one flight, and its rate of change during that second.

    It depends on no other flight, so policies share it.
    """
    bearing = math.radians(wind.from_deg)
    downwind = -math.sin(bearing), -math.cos(bearing)
    if wind.model not in ("gusts", "switching"):
        return np.full((seconds + 1, 4), [wind.blowing_m_s * downwind[0], wind.blowing_m_s * downwind[1], 0, 0])
    random = np.random.default_rng([seed, 1, zlib.crc32(flight_id.encode())])
    if wind.model == "switching":
        draws = random.random((seconds + 1, 2))
        angles = 2 * np.pi * draws[np.cumsum(draws[:, 1] < 1 / _SWITCH_S).clip(max=seconds), 0]
        return wind.blowing_m_s * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles, 0 * angles])
    smooth = _gusts(wind, np.array(downwind), random, seconds + 1)
    return np.hstack([smooth[:-1], np.diff(smooth, axis=0)])


def adversary_of(wind: Wind) -> float:
    """The strength of the wind that does react."""
    return float(wind.blowing_m_s) if wind.model == "worst" else 0.0


def _gusts(wind: Wind, downwind: NDArray, random: np.random.Generator, seconds: int) -> NDArray:
    memory = np.exp(-1 / _GUST_S)
    shocks = random.normal(size=(seconds + 1, 2))
    shocks[1:] *= np.sqrt(1 - memory**2)
    fading = memory ** np.arange(20 * _GUST_S)
    gusts = _MEAN * downwind + _DEVIATION * np.column_stack(
        [np.convolve(each, fading)[: seconds + 1] for each in shocks.T]
    )
    return wind.blowing_m_s * gusts / np.maximum(np.hypot(*gusts.T), 1)[:, None]
