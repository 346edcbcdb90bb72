"""The gusts, and the errors of a vehicle's fixes, where they do not react to the vehicle."""

import math
import zlib
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from utm.control.physical.autopilot import UPDRAFT_SHARE
from utm.model import Airspace, Reference, Scenario, Tracker
from utm.simulation.steps import Adversary

# The columns of a series: the gust, its change during the second, the updraft, and the error of the fix.
GUST_X, GUST_Y, CHANGE_X, CHANGE_Y, UPDRAFT, FIX_X, FIX_Y, FIX_Z, COLUMNS = range(9)

# Gusts, as shares of the strongest, and how many seconds one lasts. About a known wind they have no mean.
_MEAN = 0.6
_DEVIATION = 0.3
_DEVIATION_WITHOUT_MEAN = 0.5
_GUST_S = 5.0
# A switching wind blows at full strength, and jumps to a new direction after this long on average.
_SWITCH_S = 3.0
# The error of a fix wanders this slowly.
_FIX_S = 30.0


@dataclass(frozen=True)
class Weather:
    """The unknown part of a run's wind: its `model`, its `strength`, and the bearing that a steady one blows from."""

    model: str
    strength: float
    from_deg: float
    seed: int
    airspace: Airspace

    @classmethod
    def of(cls, scenario: Scenario, airspace: Airspace) -> Self:
        """That which a scenario asks for."""
        wind = scenario.wind
        return cls(wind.model, float(wind.gusts(airspace.known_wind_m_s).flown), wind.from_deg, scenario.seed, airspace)

    @property
    def adversary(self) -> Adversary:
        """The tracking game's own disturbance, which does react."""
        plays = self.model == "worst"
        return Adversary(plays, self.strength if plays else 0.0)

    @property
    def is_still(self) -> bool:
        """Whether no wind blows at all."""
        return not self.strength and not self.airspace.known_wind_m_s

    def known_along(self, reference: Reference) -> NDArray:
        """The known wind at each row of a reference."""
        times = reference.start + np.arange(len(reference.points))
        return np.array(self.airspace.wind_at(times, reference.points), order="C")

    def series(self, flight_id: str, tracker: Tracker, seconds: int) -> NDArray:
        """A row for each second of one flight. It depends on no other flight, so policies share it."""
        series = np.zeros((seconds + 1, COLUMNS))
        if self.model == "worst":
            return series

        def random(stream: int) -> np.random.Generator:
            return np.random.default_rng([self.seed, stream, zlib.crc32(flight_id.encode())])

        series[:, :UPDRAFT] = self._gusts(random(1), seconds + 1)
        if tracker.vehicle.is_physical:
            series[:, FIX_X:FIX_Z] = _in_unit_disc(_DEVIATION_WITHOUT_MEAN * _noise(random(3), seconds + 1, _FIX_S))
            updraft, fix_z = _DEVIATION_WITHOUT_MEAN * _noise(random(4), seconds + 1, _GUST_S).T
            series[:, FIX_Z] = fix_z.clip(-1, 1)
            if self.model != "steady":
                series[:, UPDRAFT] = UPDRAFT_SHARE * self.strength * updraft.clip(-1, 1)
        return series

    def _gusts(self, random: np.random.Generator, rows: int) -> NDArray:
        """The first four columns of a series."""
        bearing = math.radians(self.from_deg)
        downwind = np.array([-math.sin(bearing), -math.cos(bearing)])
        if self.model == "gusts":
            noise = _noise(random, rows + 1, _GUST_S)
            shares = _DEVIATION_WITHOUT_MEAN * noise if self.airspace.wind else _MEAN * downwind + _DEVIATION * noise
            smooth = _in_unit_disc(shares, self.strength)
            return np.hstack([smooth[:-1], np.diff(smooth, axis=0)])
        if self.model == "switching":
            directions, chances = random.random((rows, 2)).T
            switches_so_far = np.cumsum(chances < 1 / _SWITCH_S).clip(max=rows - 1)
            angles = 2 * np.pi * directions[switches_so_far]
            no_change = np.zeros(rows)
            return self.strength * np.column_stack([np.cos(angles), np.sin(angles), no_change, no_change])
        return np.full((rows, 4), [*self.strength * downwind, 0, 0])


def _noise(random: np.random.Generator, rows: int, lasts_s: float) -> NDArray:
    """Two columns of noise with a deviation of 1, which fades over so many seconds."""
    memory = np.exp(-1 / lasts_s)
    shocks = random.normal(size=(rows, 2))
    shocks[1:] *= np.sqrt(1 - memory**2)
    fading = memory ** np.arange(20 * lasts_s)
    return np.column_stack([np.convolve(each, fading)[:rows] for each in shocks.T])


def _in_unit_disc(vectors: NDArray, scale: float = 1.0) -> NDArray:
    """Vectors that are cut off at the length 1, and then scaled."""
    return scale * vectors / np.maximum(np.hypot(*vectors.T), 1)[:, None]
