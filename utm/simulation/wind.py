"""The wind that does not react to the vehicle."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from utm.model import Wind

# Gusts, as shares of the strongest wind, and how many seconds one lasts.
_MEAN = 0.6
_DEVIATION = 0.3
_GUST_S = 5.0
# A switching wind blows at full strength, and jumps to a new direction after this long on average.
_SWITCH_S = 3.0


def wind_series(wind: Wind, seed: int, flight_id: str, seconds: int) -> NDArray:
    """The wind (east, north) at each second of one flight, and then its rate of change during that second.

    It depends on no other flight, so policies share it.
    """
    bearing = math.radians(wind.from_deg)
    east, north = -math.sin(bearing), -math.cos(bearing)
    if wind.model not in ("gusts", "switching"):
        return np.full((seconds + 1, 4), [wind.blowing_m_s * east, wind.blowing_m_s * north, 0, 0])

    random = np.random.default_rng([seed, 1, zlib.crc32(flight_id.encode())])
    if wind.model == "switching":
        directions, chances = random.random((seconds + 1, 2)).T
        switches_so_far = np.cumsum(chances < 1 / _SWITCH_S).clip(max=seconds)
        angles = 2 * np.pi * directions[switches_so_far]
        no_change = np.zeros(len(angles))
        return wind.blowing_m_s * np.column_stack([np.cos(angles), np.sin(angles), no_change, no_change])
    smooth = _gusts(wind, np.array([east, north]), random, seconds + 1)
    return np.hstack([smooth[:-1], np.diff(smooth, axis=0)])


def adversary_of(wind: Wind) -> float:
    """The strength of the tracking game's own wind, which does react, or 0 if another model blows."""
    return float(wind.blowing_m_s) if wind.model == "worst" else 0.0


def _gusts(wind: Wind, downwind: NDArray, random: np.random.Generator, seconds: int) -> NDArray:
    """A mean wind plus noise that fades over a gust's time, cut off at the wind's full strength."""
    memory = np.exp(-1 / _GUST_S)
    shocks = random.normal(size=(seconds + 1, 2))
    shocks[1:] *= np.sqrt(1 - memory**2)
    fading = memory ** np.arange(20 * _GUST_S)
    noise = np.column_stack([np.convolve(each, fading)[: seconds + 1] for each in shocks.T])
    gusts = _MEAN * downwind + _DEVIATION * noise
    return wind.blowing_m_s * gusts / np.maximum(np.hypot(*gusts.T), 1)[:, None]
