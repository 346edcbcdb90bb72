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
    durations = tracks.ends - tracks.starts
    counts = np.maximum(np.ceil(durations / _STEP_S), 1).astype(int)
    flights = np.repeat(np.arange(len(counts)), counts)
    seconds = (durations / counts)[flights]
    last_steps = counts.cumsum() - 1
    steps_to_come = last_steps[flights] - np.arange(len(flights))
    times = tracks.ends[flights] - seconds * (steps_to_come + 0.5)
    begins = tracks.positions_at(flights, times - seconds / 2)
    ends = np.roll(begins, -1, axis=0)
    ends[last_steps] = tracks.points[tracks.offsets[1:] - 1]
    middles = (begins + ends) / 2
    heights = np.nan_to_num(middles[:, Z] - airspace.ground_at(middles[:, XY])).clip(0)

    vehicle_of = {each.flight.id: each.flight.vehicle for each in plan.outcomes}
    names, kinds = np.unique([vehicle_of[name] for name in tracks.ids], return_inverse=True)
    by_vehicle: dict[str, NDArray | slice] = {
        str(name): kinds[flights] == kind if len(names) > 1 else slice(None) for kind, name in enumerate(names)
    }
    return Steps(flights, times, seconds, middles, ends - begins, heights, by_vehicle)
