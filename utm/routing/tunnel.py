"""The heights of a cruise: as near its aim as a floor, a ceiling and the rate of climb allow.

All of it rests on one fact. If some sequences each change by at most `rate` from row to row, then so do their greatest,
their least and their mean.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from reach.runtime.compiled import compiled
from utm.routing.headroom import ROUNDING_M, Headroom, Slabs
from utm.routing.ramps import smoothed

# Heights are averaged over so many seconds. Where there is room, they clear an obstacle so many seconds early and late,
# which leaves one to spare for a flight that has to stop on the way.
_SMOOTHING_S = 5
_EARLY_S = _SMOOTHING_S // 2 + 1


@dataclass(frozen=True, eq=False)
class Tunnel:
    """For each second of a cruise, the true heights of its `floor`, its `ceiling` and its `aim`."""

    floor: NDArray
    ceiling: NDArray
    aim: NDArray

    @classmethod
    def within(cls, headroom: Headroom, aim: NDArray, end_ceilings: tuple[float, float]) -> Self | None:
        """The tunnel along some legs that follow each other. None if they pass over unknown ground."""
        if not np.isfinite(headroom.floor).all():
            return None
        floor = np.maximum(*_beside_rows(headroom.floor))
        ceiling = np.minimum(*_beside_rows(headroom.ceiling))
        ceiling[[0, -1]] = np.minimum(ceiling[[0, -1]], end_ceilings)
        return cls(floor, ceiling, aim).over(headroom.buildings).past(headroom.zones)

    def is_passable(self, rate: float) -> bool:
        """Whether it can be flown by climbing and sinking at most at `rate`."""
        return bool((_ramps_over(self.floor, rate) <= self.ceiling + ROUNDING_M).all())

    def through(self, rows: list[int], heights: NDArray) -> Self:
        """The tunnel that passes some rows at exactly these heights, whatever it allowed there."""
        floor, ceiling = self.floor.copy(), self.ceiling.copy()
        floor[rows] = ceiling[rows] = heights
        return replace(self, floor=floor, ceiling=ceiling)

    def over(self, slabs: Slabs) -> Self:
        """The tunnel that passes above some slabs."""
        floor = self.floor.copy()
        for rows in slabs.legs, slabs.legs + 1:
            np.maximum.at(floor, rows, slabs.tops)
        return replace(self, floor=floor)

    def under(self, slabs: Slabs) -> Self:
        """The tunnel that passes below some slabs."""
        ceiling = self.ceiling.copy()
        for rows in slabs.legs, slabs.legs + 1:
            np.minimum.at(ceiling, rows, slabs.bottoms)
        return replace(self, ceiling=ceiling)

    def past(self, slabs: Slabs, rate: float = math.inf) -> Self:
        """The tunnel that passes each owner's slabs on the side nearer to its aim, or else on the other side."""
        tunnel = self.over(slabs.only(slabs.bottoms == -np.inf)).under(slabs.only(slabs.tops == np.inf))
        for encounter in _encounters(slabs.only(np.isfinite(slabs.bottoms) & np.isfinite(slabs.tops))):
            aim = self.aim[encounter.legs]
            sides = [tunnel.under(encounter), tunnel.over(encounter)]
            if (encounter.tops - aim).max() < (aim - encounter.bottoms).max():
                sides.reverse()
            tunnel = min(sides, key=lambda side: side._shortfall(rate))
        return tunnel

    def heights(self, rate: float) -> NDArray | None:
        """A height for each second, or None if the tunnel cannot be flown at this rate of climb."""
        if not self.is_passable(rate):
            return None
        aim = (_ramps_over(self.aim, rate) + _ramps_under(self.aim, rate)) / 2
        early = self._widened(_EARLY_S)
        wanted = aim.clip(*_uncrossed(_ramps_over(early.floor, rate), _ramps_under(early.ceiling, rate)))
        smooth = ndimage.uniform_filter1d(wanted, _SMOOTHING_S, mode="nearest").round(9)
        return smooth.clip(_ramps_over(self.floor, rate), _ramps_under(self.ceiling, rate))

    def smooth_heights(self, rate: float, change: float, climb: float = 0.0) -> NDArray | None:
        """The same if the rate of climb starts from `climb`, changes by at most `change`, and ends near zero."""
        heights = self.heights(rate)
        if heights is None:
            return None
        # Averaging mostly suffices, and is far quicker than the exact answer.
        reach = math.ceil(rate / change / 2)
        early = self._widened(2 * reach)
        wanted = heights.clip(*_uncrossed(_ramps_over(early.floor, rate), _ramps_under(early.ceiling, rate)))
        for _ in range(2):
            wanted = ndimage.uniform_filter1d(wanted, 2 * reach + 1, mode="nearest").round(9)
        climbs = np.diff(wanted)
        is_gentle = np.abs(np.diff(climbs, prepend=climb, append=0)).max() <= change
        if is_gentle and ((self.floor <= wanted) & (wanted <= self.ceiling)).all():
            return wanted
        return smoothed(wanted, *_uncrossed(self.floor, self.ceiling), rate, change, climb)

    def slopes(self, stations: NDArray) -> NDArray:
        """For each leg, the slope of a string drawn taut through the tunnel, whose rows lie at these distances.

        No way through has gentler slopes. So slowing for these, and no others, loses the least time.
        """
        early = self._widened(1)
        floor, ceiling = _uncrossed(early.floor, early.ceiling)
        ends = [0, -1]
        floor[ends] = ceiling[ends] = self.aim[ends].clip(floor[ends], ceiling[ends])
        return np.abs(_taut_string(stations, floor, ceiling))

    def _widened(self, rows: int) -> Self:
        """The tunnel in which every obstacle lasts so many rows longer at either end."""
        floor = ndimage.maximum_filter1d(self.floor, 2 * rows + 1, mode="nearest")
        ceiling = ndimage.minimum_filter1d(self.ceiling, 2 * rows + 1, mode="nearest")
        return replace(self, floor=floor, ceiling=ceiling)

    def _shortfall(self, rate: float) -> float:
        """The metres that are lacking for it to be passable, summed over the rows."""
        return float((_ramps_over(self.floor, rate) - self.ceiling - ROUNDING_M).clip(min=0).sum())


def _beside_rows(of_legs: NDArray) -> tuple[NDArray, NDArray]:
    """For each row, the value of the leg before it and that of the leg after it."""
    return np.append(of_legs[0], of_legs), np.append(of_legs, of_legs[-1])


def _encounters(slabs: Slabs) -> list[Slabs]:
    """Slabs in groups that have one owner and follow each other, in the order in which they are met."""
    slabs = slabs.only(np.lexsort((slabs.legs, slabs.owners)))
    breaks = np.flatnonzero((np.diff(slabs.owners) != 0) | (np.diff(slabs.legs) > 1)) + 1
    groups = [slabs.only(places) for places in np.split(np.arange(len(slabs.legs)), breaks) if len(places)]
    return sorted(groups, key=lambda group: group.legs[0])


def _uncrossed(floor: NDArray, ceiling: NDArray) -> tuple[NDArray, NDArray]:
    """A floor and a ceiling that meet halfway wherever the floor was the higher."""
    middle = (floor + ceiling) / 2
    return np.minimum(floor, middle), np.maximum(ceiling, middle)


@compiled
def _ramps_over(floor: NDArray, rate: float) -> NDArray:
    """The lowest heights that are nowhere below a floor, and change by at most `rate` from row to row."""
    heights = floor.copy()
    for row in range(1, len(heights)):
        heights[row] = max(heights[row], heights[row - 1] - rate)
    for row in range(len(heights) - 2, -1, -1):
        heights[row] = max(heights[row], heights[row + 1] - rate)
    return heights


def _ramps_under(ceiling: NDArray, rate: float) -> NDArray:
    return -_ramps_over(-ceiling, rate)


@compiled
def _taut_string(stations: NDArray, floor: NDArray, ceiling: NDArray) -> NDArray:
    """The slope on each leg of the shortest line between a floor and a ceiling, which meet at both ends."""
    last = len(stations) - 1
    slopes = np.empty(last)
    row = 0
    height = floor[0]
    while row < last:
        # Looking ahead narrows the slopes that lead through. When none is left, the string bends where it touched.
        least, most = -math.inf, math.inf
        touches_floor = touches_ceiling = row
        bend = last
        for ahead in range(row + 1, last + 1):
            distance = max(stations[ahead] - stations[row], 1e-3)
            to_floor = (floor[ahead] - height) / distance
            to_ceiling = (ceiling[ahead] - height) / distance
            if to_floor > most:
                bend, least = touches_ceiling, most
                break
            if to_ceiling < least:
                bend = touches_floor
                break
            if to_floor >= least:
                least, touches_floor = to_floor, ahead
            if to_ceiling <= most:
                most, touches_ceiling = to_ceiling, ahead
        slopes[row:bend] = least
        height += least * max(stations[bend] - stations[row], 1e-3)
        row = bend
    return slopes
