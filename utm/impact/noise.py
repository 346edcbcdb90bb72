"""The noise on the ground, from each vehicle as a point source in a free field: `L = L_W - 20 log10(r) - 11`.

Buildings and hills neither shield nor reflect it, and the ground round a vehicle is taken to be level.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, optimize

from reach.runtime.compiled import compiled
from utm.impact.samples import Steps
from utm.model import Airspace, Scenario
from utm.model.geometry import Point, X, Y, Z
from utm.model.impact_keys import Noise
from utm.routing.people import Cells
from utm.routing.rasters import burn

_SPREADING_DB = 11
# Sound is summed in layers of height, each this many times as high as the last. Nobody is nearer than the first.
_LAYER_RATIO = 1.25
_NEAREST_M = 3.0
# Beside a pad the level changes much within a cell, so the nearest cells take the mean of so many points a side.
_NEAR_CELLS = 2
_POINTS_ACROSS = 9
_BANDS_DB = (30, 35, 40, 45, 50, 55, 60)


@dataclass(frozen=True, eq=False)
class NoiseMap:
    """The equivalent `level` in dB(A) over `period_s`, and how many flights were `events` above the threshold.

    `people` is how many live in each cell, if that is known, and `quiet` says which cells are to be spared.
    """

    level: Cells = field(repr=False)
    events: Cells = field(repr=False)
    period_s: float
    people: NDArray | None = field(repr=False)
    quiet: NDArray = field(repr=False)

    @property
    def figures(self) -> dict[str, Any]:
        """Its part of summary.json. What needs people, or quiet areas, is None without them."""
        levels = self.level.values
        figures: dict[str, Any] = {
            "noise_period_s": round(self.period_s),
            "noise_peak_db": _decibels(levels.max()),
            "noise_in_quiet_areas_db": _decibels(levels[self.quiet].max(initial=-np.inf)),
        }
        if self.people is None or not self.people.any() or not self.period_s:
            needing_people = "noise_mean_db", "noise_gini", "noise_top_tenth_share", "people_with_noise_events"
            return figures | dict.fromkeys((*needing_people, "noise_events_per_person", "people_by_noise_db"))

        lived_in = self.people > 0
        quietest_first = np.argsort(levels[lived_in], kind="stable")
        people = self.people[lived_in][quietest_first]
        levels = levels[lived_in][quietest_first]
        energies = people * 10 ** (levels / 10)
        # The Lorenz curve: the share of the sound's energy that reaches each quietest share of the people.
        people_so_far, energy_so_far = (np.append(0, each.cumsum()) / each.sum() for each in (people, energies))
        bands = [f"under {_BANDS_DB[0]}", *(f"{low}-{high}" for low, high in pairwise(_BANDS_DB)), f"{_BANDS_DB[-1]}+"]
        in_bands = np.bincount(np.digitize(levels, _BANDS_DB), people, len(bands))
        return figures | {
            "noise_mean_db": _decibels(10 * np.log10(energies.sum() / people.sum())),
            "noise_gini": round(1 - 2 * float(np.trapezoid(energy_so_far, people_so_far)), 4),
            "noise_top_tenth_share": round(1 - float(np.interp(0.9, people_so_far, energy_so_far)), 4),
            "people_with_noise_events": round(self.people[self.events.values > 0].sum()),
            "noise_events_per_person": round(float((self.people * self.events.values).sum() / people.sum()), 4),
            "people_by_noise_db": dict(zip(bands, map(round, in_bands.tolist()), strict=True)),
        }


def _decibels(level: float) -> float | None:
    return round(float(level), 2) if math.isfinite(level) else None


def noise_map(steps: Steps, scenario: Scenario, airspace: Airspace, cells: Cells, people: Cells | None) -> NoiseMap:
    """The noise of what was flown, on some cells. `people` per km² are on the same cells."""
    keys = scenario.noise
    halves = steps.seconds / 2
    flown_for = float((steps.times + halves).max() - (steps.times - halves).min()) if len(halves) else 0.0
    period = (keys.period_s or flown_for) if flown_for else 0.0
    # Each step's sound energy at a distance of one metre, and the distance within which it passes the threshold.
    energies = np.zeros(len(halves))
    audible = np.zeros(len(halves))
    for name, own in steps.by_vehicle.items():
        at_one_metre = scenario.vehicles[name].sound_power_db - _SPREADING_DB + keys.ground_db
        energies[own] = 10 ** (at_one_metre / 10) * steps.seconds[own]
        audible[own] = _distance_to_fall_by(at_one_metre - keys.threshold_db, keys)

    with np.errstate(divide="ignore"):
        level = 10 * np.log10(_exposure(steps, energies, cells, keys) / (period or 1))
    events = np.zeros(cells.values.shape, np.int32)
    _count_events(steps.flights, steps.middles, steps.moves, steps.heights, audible, cells.corner, cells.cell, events)
    counts = None if people is None else people.values * (cells.cell / 1000) ** 2
    quiet = burn(cells.centres, airspace.quiet.shapes, touched=True) > 0
    return NoiseMap(cells.filled(level), cells.filled(events), period, counts, quiet)


def _distance_to_fall_by(decibels: float, keys: Noise) -> float:
    def excess(distance: float) -> float:
        return decibels - 20 * math.log10(distance) - keys.absorption_db_per_km * distance / 1000

    return optimize.brentq(excess, 1e-9, 1e9)


def _exposure(steps: Steps, energies: NDArray, cells: Cells, keys: Noise) -> NDArray:
    """The sound energy that reaches each cell. For each layer of height that is a convolution."""
    shape = cells.values.shape
    place = np.log(np.maximum(steps.heights, _NEAREST_M) / _NEAREST_M) / math.log(_LAYER_RATIO)
    layers = place.astype(int)
    # A step is shared between the layers below and above it.
    order = np.argsort(layers, kind="stable")
    firsts = np.searchsorted(layers[order], np.arange(layers.max(initial=-1) + 3))
    padded = [fft.next_fast_len(2 * count, real=True) for count in shape]
    total = np.zeros((padded[X], padded[Y] // 2 + 1), np.complex64)
    for layer in range(len(firsts) - 1):
        near = order[firsts[max(layer - 1, 0)] : firsts[layer + 1]]
        if len(near):
            sources = _spread(steps.middles[near], energies[near] * (1 - np.abs(place[near] - layer)), cells)
            kernel = _kernel(padded, cells.cell, _NEAREST_M * _LAYER_RATIO**layer, keys)
            total += fft.rfft2(sources.astype(np.float32), padded) * fft.rfft2(kernel)
    return fft.irfft2(total, padded)[: shape[X], : shape[Y]].clip(0).astype(float)


def _spread(points: NDArray, amounts: NDArray, cells: Cells) -> NDArray:
    """Amounts at some points, each shared among the four nearest cells."""
    columns, rows = shape = cells.values.shape
    x, y = (((points[:, axis] - cells.corner[axis]) / cells.cell - 0.5).clip(0, shape[axis] - 1.001) for axis in (X, Y))
    i, j = x.astype(int), y.astype(int)
    total = np.zeros(columns * rows)
    for across, to_the_side in (i, 1 - (x - i)), (i + 1, x - i):
        for up, to_the_north in (j, 1 - (y - j)), (j + 1, y - j):
            total += np.bincount(across * rows + up, amounts * to_the_side * to_the_north, len(total))
    return total.reshape(shape)


def _kernel(shape: list[int], cell: float, height: float, keys: Noise) -> NDArray:
    """The share of the energy at one metre that reaches each cell from a height above the first. It wraps round."""

    def share(x: NDArray, y: NDArray) -> NDArray:
        squared = np.add.outer(x**2 + np.float32(height**2), y**2)
        absorbed = 10 ** (-keys.absorption_db_per_km * np.sqrt(squared) / 10_000) if keys.absorption_db_per_km else 1
        return absorbed / squared

    kernel = share(*(cell * fft.fftfreq(count, 1 / count).astype(np.float32) for count in shape))
    near = np.arange(-_NEAR_CELLS, _NEAR_CELLS + 1)
    within = cell * (near[:, None] + (np.arange(_POINTS_ACROSS) + 0.5) / _POINTS_ACROSS - 0.5).ravel()
    fine = share(within, within).reshape(len(near), _POINTS_ACROSS, len(near), _POINTS_ACROSS)
    kernel[np.ix_(near, near)] = fine.mean(axis=(1, 3))
    return kernel


@compiled
def _count_events(
    flights: NDArray,
    middles: NDArray,
    moves: NDArray,
    heights: NDArray,
    audible: NDArray,
    corner: Point,
    cell: float,
    events: NDArray,
) -> None:
    """Adds one to the `events` of a cell for each flight that comes within its `audible` distance of the centre."""
    columns, rows = events.shape
    last_heard = np.full(events.shape, -1)
    for step in range(len(flights)):
        move_x, move_y, move_z = moves[step, X], moves[step, Y], moves[step, Z]
        squared_length = move_x**2 + move_y**2 + move_z**2 + 1e-12
        lowest = max(heights[step] - abs(move_z) / 2, 0.0)
        if lowest > audible[step]:
            continue
        reach = (math.sqrt(audible[step] ** 2 - lowest**2) + math.sqrt(squared_length) / 2) / cell
        x = (middles[step, X] - corner[X]) / cell - 0.5
        y = (middles[step, Y] - corner[Y]) / cell - 0.5
        for i in range(max(math.ceil(x - reach), 0), min(math.floor(x + reach) + 1, columns)):
            for j in range(max(math.ceil(y - reach), 0), min(math.floor(y + reach) + 1, rows)):
                if last_heard[i, j] == flights[step]:
                    continue
                east, north, up = (i - x) * cell, (j - y) * cell, -heights[step]
                along = min(max((east * move_x + north * move_y + up * move_z) / squared_length, -0.5), 0.5)
                if (east - along * move_x) ** 2 + (north - along * move_y) ** 2 + (up - along * move_z) ** 2 <= audible[
                    step
                ] ** 2:
                    last_heard[i, j] = flights[step]
                    events[i, j] += 1
