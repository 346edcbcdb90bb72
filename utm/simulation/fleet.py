"""Flies all accepted flights. Without tactical avoidance they do not react to each other, so they run in parallel."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from reach.compiled import THREADS
from utm.model import FlightPlan, Mode, Plan, Role, Tracks, Wind
from utm.model.tracks import IN_COLUMN
from utm.simulation.dynamics import Airframe
from utm.simulation.flight import PATIENCE_S, fly_one
from utm.simulation.wind import wind_series


def fly(plan: Plan, wind: Wind, seed: int, report: Callable[[float], None] = lambda share: None) -> Tracks:
    def fly_flight(planned: FlightPlan) -> tuple[NDArray, bool]:
        reference, tracker = planned.reference, plan.trackers[planned.flight.vehicle]
        vehicle = tracker.vehicle
        limits = vehicle.max_speed_m_s, vehicle.max_accel_m_s2, vehicle.climb_rate_m_s, tracker.bound_m
        track, landed = fly_one(
            *(reference.points, reference.velocities, reference.phases, reference.shelters),
            Airframe(*map(float, limits)),
            tracker.law,
            wind_series(wind, seed, planned.flight.id, reference.duration + PATIENCE_S),
            float(wind.blowing_m_s) if wind.model == "worst" else 0.0,
        )
        track[:, 0] += reference.start
        return track, landed

    accepted = plan.accepted
    tracks, aborted = [], set()
    with ThreadPoolExecutor(THREADS) as pool:
        for planned, (track, landed) in zip(accepted, pool.map(fly_flight, accepted), strict=True):
            tracks.append(track)
            if not landed:
                aborted.add(planned.flight.id)
            report(len(tracks) / len(accepted))
    times, points, modes = (
        np.concatenate([track[:, columns] for track in (np.empty((0, 5)), *tracks)]) for columns in (0, slice(1, 4), 4)
    )
    offsets, platoons = np.cumsum([0, *map(len, tracks)]), np.zeros(len(times), np.int32)
    number_of = {planned.flight.id: number for number, planned in enumerate(accepted)}
    for change in plan.transitions:
        first, end = offsets[number_of[change.flight] :][:2]
        after = slice(first + np.searchsorted(times[first:end], change.t), end)
        platoons[after] = change.platoon
        role = Mode.CRUISE if change.after == Role.FREE else Mode[change.after.name]
        modes[after] = np.where(np.isin(modes[after], IN_COLUMN), modes[after], role)
    return Tracks(
        ids=tuple(planned.flight.id for planned in accepted),
        offsets=offsets,
        times=times,
        points=points,
        modes=modes.astype(np.int8),
        aborted=frozenset(aborted),
        platoons=platoons,
    )
