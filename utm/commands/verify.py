"""`utm verify`: flies a run's hardest flights in RotorPy, and reports each that leaves its tube."""

import math
import os
from collections.abc import Sequence
from concurrent.futures import as_completed
from dataclasses import replace
from importlib import metadata, util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from reach.runtime.cores import THREADS
from utm.control import trackers_for
from utm.errors import InputError
from utm.formats.outputs import folders
from utm.formats.outputs.plan_file import StoredPlan, read_plan
from utm.formats.outputs.run_folder import VERIFY_JSON, VERIFY_PNG
from utm.model import FlightPlan, Margin, Tracker
from utm.report.verification import draw_verification
from utm.runs.watcher import Watcher
from utm.simulation.flight import route_of
from utm.simulation.wind import Weather
from utm.verification.hardness import hardest_first

if TYPE_CHECKING:
    from utm.verification.trial import Errors, Trial

FORMAT_VERSION = 1


def verify(
    run: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    flights: int = 20,
    gust_factor: float = 1.0,
    bound_factor: float = 1.0,
    watcher: Watcher | None = None,
) -> dict[str, Any]:
    """Flies some of a run's physical vehicles in RotorPy, and returns the content of verify.json.

    Args:
        run: The folder of a run, or a saved plan.
        out: A folder for verify.json and verify.png. Without one, nothing is written.
        flights: How many to fly. The hardest come first.
        gust_factor: Makes the run's gusts so many times as strong, to see the check fire.
        bound_factor: Likewise scales the bounds that the flights are held to.
        watcher: Is told of the progress and the warnings.
    """
    if flights < 1 or not 0 <= gust_factor < math.inf or not 0 < bound_factor < math.inf:
        raise InputError("Give --flights as at least 1, --gust-factor as at least 0, and --bound-factor as above 0.")
    watcher = watcher or Watcher()
    stored = read_plan(Path(run))
    trackers = trackers_for(stored.scenario, stored.airspace)
    accepted = [each for each in stored.outcomes if isinstance(each, FlightPlan)]
    physical = [each for each in accepted if trackers[each.flight.vehicle].vehicle.is_physical]
    if not physical:
        raise InputError(
            f"{run}: it has no flight of a physical vehicle, and the other models have no airframe to simulate. "
            "Run the scenario again with --set vehicles.default.model=physical."
        )
    if util.find_spec("rotorpy") is None:
        raise InputError("utm verify needs RotorPy. Install it with: pip install 'reach-utm[verify]'")
    if out is not None:
        folders.prepare_folder(Path(out), [VERIFY_JSON, VERIFY_PNG])
    notes = _notes(stored, len(accepted) - len(physical))
    for note in notes:
        watcher.warn(note)

    chosen = hardest_first(physical, trackers, stored.airspace)[:flights]
    weather = Weather.of(stored.scenario, stored.airspace)
    weather = replace(weather, strength=gust_factor * weather.strength)
    errors = _fly_all([_trial(each, trackers[each.flight.vehicle], weather) for each in chosen], watcher)
    bounds = [_bounds(each.flight.vehicle, stored, trackers, bound_factor) for each in chosen]
    rows = [_row(*each) for each in zip(chosen, errors, bounds, strict=True)]
    findings = {
        "format_version": FORMAT_VERSION,
        "name": stored.scenario.name,
        "rotorpy": metadata.version("rotorpy"),
        "flights": len(rows),
        "accepted": len(accepted),
        "departures": sum(row["departure_s"] is not None for row in rows),
        **{
            key: max(row[key] for row in rows)
            for key in ("max_error_m", "max_vertical_error_m", "bound_m", "vertical_bound_m")
        },
        "wind_model": weather.model,
        "gust_m_s": round(weather.strength, 3),
        "gust_factor": gust_factor,
        "bound_factor": bound_factor,
        "notes": notes,
        "by_flight": rows,
    }
    if out is not None:
        with folders.staged(Path(out), last=VERIFY_JSON) as scratch:
            draw_verification(findings, [(each.beside, each.vertical) for each in errors]).savefig(scratch / VERIFY_PNG)
            folders.write_json(scratch / VERIFY_JSON, findings)
    return findings


def _notes(stored: StoredPlan, ideal_flights: int) -> list[str]:
    notes = []
    if ideal_flights:
        notes.append(f"{ideal_flights:,} flights have an ideal vehicle, and cannot be verified.")
    if stored.scenario.policy.avoidance != "none":
        notes.append("Flights are flown as planned. What tactical avoidance made of them is not verified.")
    return notes


def _bounds(vehicle: str, stored: StoredPlan, trackers: dict[str, Tracker], factor: float) -> Margin:
    """The tracking bounds, or what was reserved if that is less, as it may be in a plan of an earlier release."""
    tracker, reserved = trackers[vehicle], stored.margin(vehicle)
    return Margin(
        factor * min(tracker.bound_m, reserved.beside), factor * min(tracker.vertical_bound_m, reserved.vertical)
    )


def _trial(planned: FlightPlan, tracker: Tracker, weather: Weather) -> "Trial":
    from utm.verification.trial import Trial

    unknown = weather.series(planned.flight.id, tracker, planned.reference.duration)
    return Trial(replace(tracker, known_wind=None), route_of(planned.reference, weather), unknown, weather.adversary)


def _fly_all(trials: Sequence["Trial"], watcher: Watcher) -> list["Errors"]:
    """Flies them on every core. The longest start first, so that all cores finish at about the same time."""
    from loky import ProcessPoolExecutor  # its processes need no `__main__` guard in the user's script

    from utm.verification.trial import fly_trial

    watcher.stage("fly")
    seconds = [len(trial.route.points) for trial in trials]
    pool = ProcessPoolExecutor(min(THREADS, len(trials)))
    try:
        longest_first = sorted(range(len(trials)), key=lambda number: -seconds[number])
        numbers = {pool.submit(fly_trial, trials[number]): number for number in longest_first}
        flown = {}
        for future in as_completed(numbers):
            flown[numbers[future]] = future.result()
            watcher.progress(sum(seconds[number] for number in flown) / sum(seconds))
    finally:
        pool.shutdown(kill_workers=True)
    return [flown[number] for number in range(len(trials))]


def _row(planned: FlightPlan, errors: "Errors", bounds: Margin) -> dict[str, Any]:
    outside = errors.first_outside(bounds)
    return {
        "id": planned.flight.id,
        "vehicle": planned.flight.vehicle,
        "duration_s": planned.reference.duration,
        "flown_s": len(errors.beside),
        "max_error_m": round(float(errors.beside.max()), 3),
        "max_vertical_error_m": round(float(errors.vertical.max()), 3),
        "bound_m": round(bounds.beside, 3),
        "vertical_bound_m": round(bounds.vertical, 3),
        "departure_s": None if outside is None else planned.reference.start + outside,
    }
