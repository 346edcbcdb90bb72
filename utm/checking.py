"""Everything that can be known of a scenario without planning it."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.storage import replacing
from utm.control import design_tracker
from utm.errors import Problems, Warn
from utm.formats import run_folder
from utm.formats.scenario_file import load_what_can_be
from utm.inputs import Inputs, blamed, read_what_can_be
from utm.report.check import draw_check
from utm.reservations.evasion import evasion_room
from utm.routing import Obstacles, build_cost_map
from utm.routing.options import pad_objection

_PADS_SHOWN = 10


@dataclass(frozen=True)
class Findings:
    """`errors` would stop a run. `understood` counts what was read, and `picture` is where it was drawn."""

    errors: list[str]
    warnings: list[str]
    understood: dict[str, int]
    picture: Path | None


def check(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Findings:
    """Reports every problem at once, and draws `check.png` into `out` if that is given."""
    problems, warnings = Problems(), dict[str, None]()
    loaded, source = load_what_can_be(os.fspath(scenario), overrides or {}, warnings.setdefault, problems)
    inputs = loaded and read_what_can_be(loaded, warnings.setdefault, problems)
    understood, picture = {}, None
    if inputs:
        airspace = inputs.airspace
        understood = {
            "flights": len(inputs.flights),
            "events": len(inputs.events),
            "timed zones": len(airspace.closures),
        }
        roles = "zones", "buildings", "population", "water", "airports", "cost"
        understood |= {role: len(getattr(airspace, role).shapes) for role in roles}
        unusable = _unusable_pads(inputs, warnings.setdefault)
        with problems.noted():
            cost_map = build_cost_map(airspace, inputs.scenario)
            if out is not None:
                run_folder.prepare_folder(Path(out))
                with replacing(picture := Path(out, "check.png")) as scratch:
                    figure = draw_check(
                        inputs.scenario, airspace, cost_map, inputs.flights, unusable, problems.messages
                    )
                    figure.savefig(scratch)
    errors = [blamed(line, source, loaded) if loaded else line for line in problems.messages]
    return Findings(errors, list(warnings), understood, picture)


def _unusable_pads(inputs: Inputs, warn: Warn) -> NDArray:
    """Of the flights that would be denied whatever the traffic."""
    scenario, policy, obstacles = inputs.scenario, inputs.scenario.policy, {}
    for name, vehicle in scenario.vehicles.items():
        with Problems().noted():  # a vehicle that cannot hold the wind is already reported
            tracker = design_tracker(vehicle, scenario.wind.max_m_s, name)
            radius = tracker.radius_m + evasion_room(tracker, policy.intruder_s)
            obstacles[name] = Obstacles(inputs.airspace, radius, policy.clearance_m)
    reasons, pads = Counter[str](), []
    for flight in (each for each in inputs.flights if each.vehicle in obstacles):
        objections = [pad_objection(flight, altitude, obstacles[flight.vehicle]) for altitude in policy.altitudes_m]
        if all(objections) and (last := objections[-1]):
            reasons[reason := last()] += 1
            pads.append(flight.origin if reason.startswith("The origin") else flight.destination)
            if reasons[reason] == 1 and len(reasons) <= _PADS_SHOWN:
                warn(f"Flight {flight.id} would be denied. {reason}")
    if pads:
        warn(f"In all, {len(pads):,} of {len(inputs.flights):,} flights would be denied for their pads.")
    return np.reshape(pads, (-1, 2))
