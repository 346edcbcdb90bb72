"""Flies all accepted flights."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from reach.runtime.cores import THREADS
from utm.model import Airspace, FlightPlan, Mode, Plan, Role, Scenario, Tracks, Transition
from utm.model.geometry import Z
from utm.model.tracks import IN_COLUMN
from utm.platoons import replay
from utm.platoons.record import parts_at
from utm.simulation.failures import stray
from utm.simulation.flight import PATIENCE_S, fly_one, route_of, vehicle_type
from utm.simulation.recorder import Columns, Recorder
from utm.simulation.tactical import Pilot, Replan, fly_together
from utm.simulation.wind import Weather

_FLIGHTS_AT_ONCE = 500
# By mode: whether a role in a platoon takes its place.
_HAS_ROLE = ~np.isin(np.arange(max(Mode) + 1), (*IN_COLUMN, Mode.AVOIDING, Mode.REJOINING))


def fly(
    plan: Plan,
    scenario: Scenario,
    airspace: Airspace,
    replan: Replan | None = None,
    report: Callable[[float], None] = lambda share: None,
    pilot: Pilot | None = None,
) -> Tracks:
    """Flies a plan in the scenario's wind, and returns the tracks.

    Args:
        replan: Under tactical avoidance, gives a new way to a vehicle that cannot get back to its route.
        report: Gets the share of the flights that have ended.
        pilot: Under tactical avoidance, a user's own policy.
    """
    flown = Recorder()
    with flown.file:
        if scenario.policy.avoidance == "none":
            _fly_apart(plan, Weather.of(scenario, airspace), flown, report)
        else:
            fly_together(plan, scenario, airspace, replan, flown, report, pilot)
        return as_tracks(plan, flown)


def _fly_apart(plan: Plan, weather: Weather, flown: Recorder, report: Callable[[float], None]) -> None:
    """Without tactical avoidance flights do not react to each other, so they run in parallel."""

    def fly_flight(planned: FlightPlan) -> tuple[NDArray, bool]:
        reference = planned.reference
        tracker = plan.trackers[planned.flight.vehicle]
        winds = weather.series(planned.flight.id, tracker, reference.duration + PATIENCE_S)
        samples, landed = fly_one(route_of(reference, weather), vehicle_type(tracker, weather.adversary), winds)
        samples["t"] += reference.start
        if not planned.has_strayed or planned.failed_at is None:
            return samples, landed
        last = np.searchsorted(samples["t"], planned.failed_at)
        position = np.array([samples[axis][last] for axis in "xyz"])
        row = planned.failed_at - reference.start
        velocity = np.append(reference.velocities[row], reference.points[row, Z] - reference.points[row - 1, Z])
        rest = stray(planned.failure, planned.failed_at, position, velocity, tracker.vehicle, weather.airspace)
        return np.concatenate([samples[:last], rest]), False

    accepted = plan.accepted
    flown.failed |= {each.flight.id: each.failed_at for each in accepted if each.failed_at and each.is_out_of_hand}
    with ThreadPoolExecutor(THREADS) as pool:
        for first in range(0, len(accepted), _FLIGHTS_AT_ONCE):
            batch = pool.map(fly_flight, accepted[first : first + _FLIGHTS_AT_ONCE])
            for number, (samples, landed) in enumerate(batch, first):
                samples["flight"] = number
                flown.add(samples)
                if not landed:
                    flown.aborted.add(accepted[number].flight.id)
                report((number + 1) / len(accepted))


def as_tracks(plan: Plan, flown: Recorder) -> Tracks:
    """The recorded samples, with each flight's platoon and its role there."""
    accepted = plan.accepted
    columns = flown.by_flight(len(accepted))
    transitions = plan.transitions
    if flown.absences:
        transitions = replay(accepted, platoons=True, absences=flown.absences)
    return Tracks(
        ids=tuple(planned.flight.id for planned in accepted if planned.flight.id not in flown.grounded),
        offsets=np.unique(columns.offsets),
        times=columns.times,
        points=columns.points,
        modes=columns.modes,
        aborted=frozenset(flown.aborted),
        platoons=_mark_platoons(columns, accepted, transitions, flown),
        released={name: t for name, t in flown.released.items() if name not in flown.grounded},
        causes=flown.causes,
        grounded=flown.grounded,
        interventions=flown.interventions,
        failed=flown.failed,
        transitions=transitions,
    )


def _mark_platoons(
    columns: Columns, accepted: list[FlightPlan], transitions: tuple[Transition, ...], flown: Recorder
) -> NDArray:
    """Writes the roles into the modes, and returns the platoon at each sample."""
    offsets, times, _, modes = columns
    platoons = np.zeros(len(times), np.int32)
    number_of = {planned.flight.id: number for number, planned in enumerate(accepted)}
    gave_way = {(each.t, each.flight) for each in flown.absences if not each.is_back}
    for change in transitions:
        number = number_of[change.flight]
        rows = slice(offsets[number], offsets[number + 1])
        parted = parts_at(change, accepted[number], gave_way=(change.t, change.flight) in gave_way)
        platoons[rows][np.searchsorted(times[rows], parted) :] = change.platoon
        later = modes[rows][np.searchsorted(times[rows], change.t) :]
        later[_HAS_ROLE[later]] = Mode.CRUISE if change.after == Role.FREE else Mode[change.after.name]
    return platoons
