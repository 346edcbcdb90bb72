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
from utm.simulation.recorder import Recorder
from utm.simulation.tactical import Replan, fly_together
from utm.simulation.wind import adversary_of, wind_series

_FLIGHTS_AT_ONCE = 500


def fly(
    plan: Plan,
    scenario: Scenario,
    airspace: Airspace,
    replan: Replan | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> Tracks:
    flown = Recorder()
    with flown.file:
        if scenario.policy.avoidance == "none":
            _fly_apart(plan, scenario, flown, report)
        else:
            fly_together(plan, scenario, airspace, replan, flown, report)
        return _as_tracks(plan, flown)


def _fly_apart(plan: Plan, scenario: Scenario, flown: Recorder, report: Callable[[float], None]) -> None:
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

    accepted = plan.accepted
    with ThreadPoolExecutor(THREADS) as pool:
        for first in range(0, len(accepted), _FLIGHTS_AT_ONCE):
            batch = pool.map(fly_flight, accepted[first : first + _FLIGHTS_AT_ONCE])
            for number, (track, landed) in enumerate(batch, first):
                flown.add(np.column_stack([track, np.full(len(track), number)]))
                if not landed:
                    flown.aborted.add(accepted[number].flight.id)
                report((number + 1) / len(accepted))


def _as_tracks(plan: Plan, flown: Recorder) -> Tracks:
    accepted = plan.accepted
    offsets, times, points, modes = flown.by_flight(len(accepted))
    platoons = np.zeros(len(times), np.int32)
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
        modes=modes,
        aborted=frozenset(flown.aborted),
        platoons=platoons,
        released=flown.released,
        causes=flown.causes,
    )
