"""Flies all accepted flights."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from reach.threads import THREADS
from utm.model import Airspace, FlightPlan, Mode, Plan, Role, Scenario, Tracks
from utm.model.tracks import IN_COLUMN
from utm.simulation.dynamics import airframe_of
from utm.simulation.flight import PATIENCE_S, fly_one
from utm.simulation.tactical import Flown, Replan, fly_together
from utm.simulation.wind import adversary_of, wind_series


def fly(
    plan: Plan,
    scenario: Scenario,
    airspace: Airspace,
    replan: Replan | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> Tracks:
    if scenario.policy.avoidance == "none":
        return _as_tracks(plan, _fly_apart(plan, scenario, report))
    return _as_tracks(plan, fly_together(plan, scenario, airspace, replan, report))


def _fly_apart(plan: Plan, scenario: Scenario, report: Callable[[float], None]) -> Flown:
    """Without tactical avoidance flights do not react to each other, so they run in parallel."""

    def fly_flight(planned: FlightPlan) -> tuple[NDArray, bool]:
        reference, tracker = planned.reference, plan.trackers[planned.flight.vehicle]
        track, landed = fly_one(
            *(reference.points, reference.velocities, reference.phases, reference.shelters),
            airframe_of(tracker),
            tracker.law,
            wind_series(scenario.wind, scenario.seed, planned.flight.id, reference.duration + PATIENCE_S),
            adversary_of(scenario.wind),
        )
        track[:, 0] += reference.start
        return track, landed

    accepted, flown = plan.accepted, Flown()
    with ThreadPoolExecutor(THREADS) as pool:
        for planned, (track, landed) in zip(accepted, pool.map(fly_flight, accepted), strict=True):
            flown.tracks.append(track)
            if not landed:
                flown.aborted.add(planned.flight.id)
            report(len(flown.tracks) / len(accepted))
    return flown


def _as_tracks(plan: Plan, flown: Flown) -> Tracks:
    accepted, tracks = plan.accepted, flown.tracks
    times, points, modes = (
        np.concatenate([track[:, columns] for track in (np.empty((0, 5)), *tracks)]) for columns in (0, slice(1, 4), 4)
    )
    offsets, platoons = np.cumsum([0, *map(len, tracks)]), np.zeros(len(times), np.int32)
    number_of = {planned.flight.id: number for number, planned in enumerate(accepted)}
    for change in plan.transitions:
        first, end = offsets[number_of[change.flight] :][:2]
        # A flight that gives way is out of its platoon for good.
        after = slice(*first + np.searchsorted(times[first:end], [change.t, flown.released.get(change.flight, np.inf)]))
        platoons[after] = change.platoon
        role = Mode.CRUISE if change.after == Role.FREE else Mode[change.after.name]
        modes[after] = np.where(np.isin(modes[after], IN_COLUMN), modes[after], role)
    return Tracks(
        ids=tuple(planned.flight.id for planned in accepted),
        offsets=offsets,
        times=times,
        points=points,
        modes=modes.astype(np.int8),
        aborted=frozenset(flown.aborted),
        platoons=platoons,
        released=flown.released,
        causes=flown.causes,
    )
