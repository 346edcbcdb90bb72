"""Closures and helicopters on a scenario's busiest routes: `python benchmarks/events.py SCENARIO [--set KEY=VALUE]`.

There are 20 closures, of 100 to 400 m in radius, and 5 helicopters. Each is announced 60 s ahead, and aimed at where a
flight would have been. It fails if separation is lost, a zone is entered, or anything is unresolved.
"""

import argparse
import sys
import time
import warnings
from typing import Any

import numpy as np
from measure import machine
from scipy.spatial import KDTree

import utm
from utm.formats.common.frame import Frame
from utm.formats.scenarios.overrides import parse_settings
from utm.model import FlightPlan

CLOSURES = 20
HELICOPTERS = 5
NOTICE_S = 60
HELICOPTER_M_S = 40
SHOWN = ("requested", "flown", "denied", "aborted", "diverted", "replanned", "mean_delay_s", "min_separation_m")
MUST_BE_ZERO = (
    "losses_of_separation",
    "zone_violations",
    "building_violations",
    "reservation_departures",
    "unresolved",
)


def busy_moments(planner: utm.Planner, random: np.random.Generator, count: int) -> list[tuple[FlightPlan, int]]:
    """Flights with a second of their cruise, drawn from the tenth of such moments at which their place is busiest."""
    plans = [each for each in planner.outcomes.values() if isinstance(each, FlightPlan)]
    moments = [
        (planned, row)
        for planned in plans
        for row in range(planned.reference.phases.cruise + 30, planned.reference.phases.descent - 30, 10)
    ]
    places = np.array([planned.reference.points[row, :2] for planned, row in moments])
    traffic = KDTree(places).query_ball_point(places, 100, return_length=True)
    busiest = np.flatnonzero(traffic >= np.quantile(traffic, 0.9))
    return [moments[k] for k in random.choice(busiest, count, replace=False)]


def events_for(planner: utm.Planner, seed: int, lasting_s: int) -> list[dict[str, Any]]:
    """The keys of the events, in the order in which they are announced."""
    random = np.random.default_rng(seed)
    frame = Frame(planner.airspace.crs)
    events = {}
    for number, (planned, row) in enumerate(busy_moments(planner, random, CLOSURES + HELICOPTERS)):
        if number < CLOSURES:
            keys = closure_at(planned, row, frame, random.uniform(100, 400), lasting_s)
        else:
            keys = helicopter_at(planned, row, frame)
        events[beginning(keys), number] = keys | {"name": f"event {number}", "notice_s": NOTICE_S}
    return [events[key] for key in sorted(events)]


def closure_at(planned: FlightPlan, row: int, frame: Frame, radius_m: float, lasting_s: int) -> dict[str, Any]:
    """The keys of a zone that closes round a flight at one row of its reference. With no `lasting_s`, for ever."""
    t = planned.reference.start + row
    (centre,) = frame.lonlat(planned.reference.points[row, None]).tolist()
    keys = {"type": "zone", "at_s": t, "center": centre, "radius_m": radius_m}
    return keys | {"until_s": t + lasting_s} if lasting_s else keys


def helicopter_at(planned: FlightPlan, row: int, frame: Frame) -> dict[str, Any]:
    """The keys of a helicopter that flies against a flight, for 30 s before it meets it at a row and 60 s after."""
    t = planned.reference.start + row
    x, y, height = planned.reference.points[row].tolist()
    heading = planned.reference.velocities[row] / np.hypot(*planned.reference.velocities[row])
    first, last = frame.lonlat(np.array([x, y]) + np.outer([30, -60], HELICOPTER_M_S * heading)).tolist()
    return {"type": "traffic", "track": [[t - 30, *first, height], [t + 60, *last, height]]}


def beginning(keys: dict[str, Any]) -> int:
    """The second from which an event's notice counts back."""
    return keys["track"][0][0] if keys["type"] == "traffic" else keys["at_s"]


def main() -> int:
    """Plans the scenario, announces the events one by one, and flies the result."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lasting", type=int, default=600, help="seconds for which a closure lasts; 0 for ever")
    parser.add_argument("--out", help="a folder for the run's results")
    options = parser.parse_args()
    warnings.simplefilter("always", utm.UnresolvedWarning)
    print(machine())

    planner = utm.Planner(options.scenario, overrides=parse_settings(options.set), with_flights=True)
    print(f"Without events, {sum(isinstance(each, FlightPlan) for each in planner.outcomes.values()):,} flights fly.")
    seconds = []
    for event in events_for(planner, options.seed, options.lasting):
        began = time.perf_counter()
        changed = planner.announce(**event)
        seconds.append(time.perf_counter() - began)
        print(f"{event['type']:8}{seconds[-1]:6.2f} s, {len(changed)} plans changed", flush=True)
    summary = planner.fly(options.out).summary
    print(f"Median {np.median(seconds):.2f} s, slowest {max(seconds):.2f} s")
    print({key: summary[key] for key in (*SHOWN, *MUST_BE_ZERO)})
    return int(any(summary[key] for key in MUST_BE_ZERO))


if __name__ == "__main__":
    sys.exit(main())
