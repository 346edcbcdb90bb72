"""The tracks as short straight steps, over which risk and noise are summed."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from utm.model import Airspace, Plan, Tracks
from utm.model.geometry import XY, Z

_STEP_S = 2.0


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps of the flights, in order of flight and time.

    Attributes:
        flights: Each one's place in the tracks' ids.
        times, seconds: When it is half done, and how long it takes.
        middles, moves: Where it is then, at a true height, and the vector from its start to its end.
        heights: How far that is above the ground.
        by_vehicle: For each type of vehicle that flew, which steps are its own.
    """

    flights: NDArray = field(repr=False)
    times: NDArray = field(repr=False)
    seconds: NDArray = field(repr=False)
    middles: NDArray = field(repr=False)
    moves: NDArray = field(repr=False)
    heights: NDArray = field(repr=False)
    by_vehicle: dict[str, NDArray | slice] = field(repr=False)


def sample_tracks(tracks: Tracks, plan: Plan, airspace: Airspace) -> Steps:
    """Cuts each track into equal steps of at most two seconds."""
    counts = np.maximum(np.ceil((tracks.ends - tracks.starts) / _STEP_S), 1).astype(int)
    flights = np.repeat(np.arange(len(counts)), counts)
    seconds = ((tracks.ends - tracks.starts) / counts)[flights]
    times = np.empty(len(flights))
    middles = np.empty((len(flights), 3))
    moves = np.empty((len(flights), 3))
    for flight, (end, count) in enumerate(zip(counts.cumsum().tolist(), counts.tolist(), strict=True)):
        own = slice(end - count, end)
        sampled_at = tracks.times[tracks.rows(flight)]
        knots = np.linspace(sampled_at[0], sampled_at[-1], count + 1)
        points = np.column_stack([np.interp(knots, sampled_at, axis) for axis in tracks.points[tracks.rows(flight)].T])
        times[own] = (knots[:-1] + knots[1:]) / 2
        middles[own] = (points[:-1] + points[1:]) / 2
        moves[own] = points[1:] - points[:-1]
    heights = np.nan_to_num(middles[:, Z] - airspace.ground_at(middles[:, XY])).clip(0)

    vehicle_of = {each.flight.id: each.flight.vehicle for each in plan.outcomes}
    names, kinds = np.unique([vehicle_of[name] for name in tracks.ids], return_inverse=True)
    by_vehicle: dict[str, NDArray | slice] = {
        str(name): kinds[flights] == kind if len(names) > 1 else slice(None) for kind, name in enumerate(names)
    }
    return Steps(flights, times, seconds, middles, moves, heights, by_vehicle)
