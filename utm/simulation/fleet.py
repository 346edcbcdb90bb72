"""Flies all accepted flights."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from reach.runtime.cores import THREADS
from utm.model import Airspace, FlightPlan, Mode, Plan, Role, Scenario, Tracks
from utm.model.tracks import IN_COLUMN
from utm.simulation.flight import PATIENCE_S, fly_one, route_of, vehicle_type
from utm.simulation.recorder import Recorder
from utm.simulation.tactical import Replan, fly_together
from utm.simulation.wind import Weather

_FLIGHTS_AT_ONCE = 500


def fly(
    plan: Plan,
    scenario: Scenario,
    airspace: Airspace,
    replan: Replan | None = None,
    report: Callable[[float], None] = lambda share: None,
) -> Tracks:
    """Flies a plan in the scenario's wind, and returns the tracks.

    Args:
        replan: Under tactical avoidance, gives a new way to a vehicle that cannot get back to its route.
        report: Gets the share of the flights that have ended.
    """
    flown = Recorder()
    with flown.file:
        if scenario.policy.avoidance == "none":
            _fly_apart(plan, Weather.of(scenario, airspace), flown, report)
        else:
            fly_together(plan, scenario, airspace, replan, flown, report)
        return _as_tracks(plan, flown)


def _fly_apart(plan: Plan, weather: Weather, flown: Recorder, report: Callable[[float], None]) -> None:
    """Without tactical avoidance flights do not react to each other, so they run in parallel."""

    def fly_flight(planned: FlightPlan) -> tuple[NDArray, bool]:
        reference = planned.reference
        tracker = plan.trackers[planned.flight.vehicle]
        winds = weather.series(planned.flight.id, tracker, reference.duration + PATIENCE_S)
        samples, landed = fly_one(route_of(reference, weather), vehicle_type(tracker, weather.adversary), winds)
        samples["t"] += reference.start
        return samples, landed

    accepted = plan.accepted
    with ThreadPoolExecutor(THREADS) as pool:
        for first in range(0, len(accepted), _FLIGHTS_AT_ONCE):
            batch = pool.map(fly_flight, accepted[first : first + _FLIGHTS_AT_ONCE])
            for number, (samples, landed) in enumerate(batch, first):
                samples["flight"] = number
                flown.add(samples)
                if not landed:
                    flown.aborted.add(accepted[number].flight.id)
                report((number + 1) / len(accepted))


def _as_tracks(plan: Plan, flown: Recorder) -> Tracks:
    """The recorded samples, with each flight's platoon and its role there."""
    accepted = plan.accepted
    offsets, times, points, modes = flown.by_flight(len(accepted))
    platoons = np.zeros(len(times), np.int32)
    number_of = {planned.flight.id: number for number, planned in enumerate(accepted)}
    for change in plan.transitions:
        number = number_of[change.flight]
        first = offsets[number]
        end = offsets[number + 1]
        # A flight that gives way is out of its platoon for good.
        until = flown.released.get(change.flight, np.inf)
        after = slice(*first + np.searchsorted(times[first:end], [change.t, until]))
        platoons[after] = change.platoon
        role = Mode.CRUISE if change.after == Role.FREE else Mode[change.after.name]
        modes[after] = np.where(np.isin(modes[after], IN_COLUMN), modes[after], role)
    return Tracks(
        ids=tuple(planned.flight.id for planned in accepted if planned.flight.id not in flown.grounded),
        offsets=np.unique(offsets),
        times=times,
        points=points,
        modes=modes,
        aborted=frozenset(flown.aborted),
        platoons=platoons,
        released={name: t for name, t in flown.released.items() if name not in flown.grounded},
        causes=flown.causes,
        grounded=flown.grounded,
    )
