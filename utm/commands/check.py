"""`utm check`: everything that can be known of a scenario without planning it."""

import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reach.runtime.storage import replacing
from utm.errors import Problems, Warn
from utm.formats.outputs.folders import prepare_folder, write_table
from utm.formats.scenarios.scenario_file import load_what_can_be
from utm.report.check import draw_check
from utm.routing import build_cost_map
from utm.runs.inputs import Inputs, blamed, read_what_can_be
from utm.runs.usable_pads import obstacles_for, why_denied

ZONE_LIST = "check-zones.csv"
_PADS_SHOWN = 10


@dataclass(frozen=True)
class Findings:
    """What a check found. `errors` would stop a run. `understood` counts what was read, and `picture` is where it was
    drawn. `zones` has what was understood of each zone near the flights, and whether the policy may enter it.
    """

    errors: list[str]
    warnings: list[str]
    understood: dict[str, int]
    picture: Path | None
    zones: list[dict[str, Any]] = field(default_factory=list)


def check(
    scenario: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Findings:
    """Reports every problem of a scenario at once, and draws `check.png` into `out` if that is given.

    If there are zones, `check-zones.csv` there lists them.

    `overrides` maps dotted keys to values, as `--set` does.
    """
    problems = Problems()
    warnings: dict[str, None] = {}  # each once, in order
    warn = warnings.setdefault
    loaded, source = load_what_can_be(os.fspath(scenario), overrides or {}, warn, problems)
    inputs = read_what_can_be(loaded, warn, problems) if loaded else None

    picture = None
    if inputs:
        unusable = _unusable_pads(inputs, warn)
        with problems.noted():
            cost_map = build_cost_map(inputs.airspace, inputs.scenario)
            if out is not None:
                prepare_folder(Path(out))
                picture = Path(out, "check.png")
                figure = draw_check(
                    inputs.scenario, inputs.airspace, cost_map, inputs.flights, unusable, problems.messages
                )
                with replacing(picture) as scratch:
                    figure.savefig(scratch)
                if inputs.zones:
                    with replacing(Path(out, ZONE_LIST)) as scratch:
                        write_table(scratch, pd.DataFrame(inputs.zones))
    errors = [blamed(line, source, loaded) if loaded else line for line in problems.messages]
    return Findings(
        errors, list(warnings), _counts(inputs) if inputs else {}, picture, list(inputs.zones) if inputs else []
    )


def _counts(inputs: Inputs) -> dict[str, int]:
    counts = {
        "flights": len(inputs.flights),
        "events": len(inputs.events),
        "timed zones": len(inputs.airspace.closures),
    }
    for role in "zones", "buildings", "population", "water", "airports", "cost", "quiet":
        counts[role] = len(getattr(inputs.airspace, role).shapes)
    if terrain := inputs.airspace.terrain:
        counts["cells of terrain"] = int(np.isfinite(terrain.elevations).sum())
    if wind := inputs.airspace.wind:
        counts["vectors of wind"] = wind.vectors.size // 2
    return counts


def _unusable_pads(inputs: Inputs, warn: Warn) -> NDArray:
    """The pads at fault, of the flights that would be denied whatever the traffic."""
    scenario = inputs.scenario
    policy = inputs.scenario.policy
    obstacles = {}
    for name in scenario.vehicles:
        with Problems().noted():  # a vehicle that cannot hold the wind is already reported
            obstacles[name] = obstacles_for(name, scenario, inputs.airspace)
    reasons = Counter[str]()
    pads = []
    for flight in (each for each in inputs.flights if each.vehicle in obstacles):
        reason = why_denied(flight, policy.altitudes_m, obstacles[flight.vehicle])
        if reason:
            reasons[reason] += 1
            pads.append(flight.origin if reason.startswith("The origin") else flight.destination)
            if reasons[reason] == 1 and len(reasons) <= _PADS_SHOWN:
                warn(f"Flight {flight.id} would be denied. {reason}")
    if pads:
        warn(f"In all, {len(pads):,} of {len(inputs.flights):,} flights would be denied for their pads.")
    return np.reshape(pads, (-1, 2))
