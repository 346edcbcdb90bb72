"""One run of the soak test, as a worker makes it."""

import time
import traceback
import warnings
from collections import OrderedDict
from collections.abc import Iterator
from typing import Any

import numpy as np
from soak_cases import random_events, random_keys

import utm
from utm.reuse import Store, reusing

Record = dict[str, Any]
COUNTED = ("requested", "flown", "aborted", "diverted", "replanned", "failures", "unresolved", "flight_hours")
_maps: Store = OrderedDict()


def soak_run(scenario: str, seed: int) -> Record:
    """The counts of one run, and its faults. A crash is a fault too."""
    random = np.random.default_rng([23, seed])
    began = time.perf_counter()
    try:
        with reusing(_maps), warnings.catch_warnings(action="ignore"):
            planner = utm.Planner(scenario, overrides=random_keys(random, seed), with_flights=True)
            announced = sum(1 for _ in _announce(planner, random_events(planner, random)))
            result = planner.fly()
    except Exception:
        return {"counts": {}, "faults": [traceback.format_exc()]}
    counts = {key: result.summary[key] for key in COUNTED} | {"took_off": len(result.flown.ids), "events": announced}
    counts |= {"losses": len(result.audit.losses), "zone_entries": len(result.audit.zone_entries)}
    return {"counts": counts | {"seconds": time.perf_counter() - began}, "faults": list(faults_of(result))}


def _announce(planner: utm.Planner, events: list[dict[str, Any]]) -> Iterator[list[str]]:
    """An earlier event may have kept on the ground the flight that a fault was meant for."""
    for event in events:
        planned = getattr(planner.outcomes.get(event.get("flight", "")), "reference", None)
        if event["type"] != "fault" or (planned and planned.start < event["at_s"] < planned.end):
            yield planner.announce(**event)


def faults_of(result: utm.Result) -> Iterator[str]:
    """Everything that the audit found and that the safety claim rules out."""
    audit = result.audit
    reported_at = {frozenset((each.flight, each.hazard)): each.reported_s for each in result.plan.unresolved}
    met = [(loss.flight, loss.other, loss.t) for loss in audit.losses]
    met += [(entry.flight, entry.obstacle, entry.t + 1) for entry in audit.zone_entries]  # within the second after
    for flight, hazard, t in met:
        if reported_at.get(frozenset((flight, hazard)), np.inf) > t:
            yield f"{flight} met {hazard} at {t:.0f} s, unreported"
    never = (
        audit.building_entries,
        audit.clearance_breaches,
        audit.terrain_entries,
        audit.band_breaches,
        audit.departures,
    )
    for entries in never:
        yield from (f"{entry.flight}: {entry.obstacle} at {entry.t:.0f} s" for entry in entries)
    if result.summary["reserve_violations"]:
        yield "A battery's reserve was used"
