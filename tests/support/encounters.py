"""Meetings of many vehicles with no reservations, in the worst wind.

`python tests/support/encounters.py` prints the losses and the delays of each kind under each rule.
"""

import sys

import numpy as np
import shapely
from cities import Run, city, hills, trip, weather

FLEET = {
    "default": {},
    "heavy": {"cruise_speed_m_s": 11, "max_accel_m_s2": 4.5, "climb_rate_m_s": 3},
    "real": {"preset": "delivery"},
}


def ring(count):
    """They leave a circle at once, each for the far side."""
    radius = max(600, 20 * count)
    angles = 2 * np.pi * np.arange(count) / count
    pads = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return {"flights": [trip(f"r{k}", pad, -pad) for k, pad in enumerate(pads)]}


def streams(count=10):
    """Two streams on one line, head-on."""
    flights = [
        trip(f"{name}{k}", (way * (600 + 120 * k), 0), (-way * (1740 - 120 * k), 0))
        for name, way in (("w", 1), ("e", -1))
        for k in range(count)
    ]
    return {"flights": flights}


def funnel(count=8):
    """Both ways through a gap between towers, in which two cannot pass side by side."""
    towers = [(shapely.box(-60, 40, 60, 2100), 300), (shapely.box(-60, -2100, 60, -40), 300)]
    norths = 110 * (np.arange(count) - (count - 1) / 2)
    flights = [trip(f"{way}:{y}", (700 * way, y), (-850 * way, -y)) for way in (1, -1) for y in norths]
    return {"flights": flights, "airspace": city(towers)}


def mixed(seed):
    """Up to 16 vehicles of three types cross a town, which may have towers, zones, hills and a known wind."""
    random = np.random.default_rng([19, seed])
    flights = []
    for k in range(random.integers(4, 17)):
        angle = random.uniform(0, 2 * np.pi)
        origin = random.uniform(450, 800) * np.array([np.cos(angle), np.sin(angle)])
        vehicle = str(random.choice(list(FLEET)))
        flights.append(trip(f"m{k}", origin, random.normal(0, 120, 2) - origin, random.uniform(0, 15), vehicle=vehicle))
    corners = random.uniform(-330, 250, (random.integers(0, 5), 2))
    towers = [(shapely.box(*each, *(each + random.uniform(20, 80, 2))), random.uniform(30, 160)) for each in corners]
    lids = [(shapely.Point(random.uniform(-200, 200, 2)).buffer(150), 500, 85)] * (random.random() < 0.3)
    layers = {"terrain": hills(random)} if seed % 4 == 0 else {}
    layers |= {"wind": weather(random, strongest=2.0)} if seed % 5 == 0 else {}
    return {
        "flights": flights,
        "airspace": city(towers, lids, **layers),
        "altitudes_m": [[60], [60, 80], [70, 100]][seed % 3],
        "tables": {"vehicles": FLEET, "seed": seed, "area": {"cell_m": 100}},
    }


def flown(meeting, avoidance, **policy):
    options = {"altitudes_m": [60], "routing": "direct", "reservations": False} | meeting | policy
    return Run(avoidance=avoidance, **options)


def faults_of(run):
    kinds = "losses_of_separation", "zone_violations", "building_violations", "terrain_violations", "aborted"
    return {
        kind: run.totals[kind] for kind in (*kinds, "clearance_violations", "height_violations") if run.totals[kind]
    }


def main(seeds):
    kinds = {
        "rings": {count: ring(count) for count in range(3, 41)},
        "streams": {10: streams()},
        "funnel": {8: funnel()},
        "mixed": {seed: mixed(seed) for seed in range(seeds)},
    }
    for kind, meetings in kinds.items():
        for avoidance, filters in ("mip", True), ("pairwise", True), ("mip", False), ("pairwise", False):
            totals = []
            for name, meeting in meetings.items():
                run = flown(meeting, avoidance, safety_filter=filters)
                totals.append(run.totals)
                if filters and faults_of(run):
                    print(f"  {kind} {name}, {avoidance}: {faults_of(run)}", flush=True)
            arrived, aborted, losses = (
                sum(each[key] for each in totals) for key in ("flown", "aborted", "losses_of_separation")
            )
            delay = sum(each["flown"] * (each["mean_delay_s"] or 0) for each in totals) / max(arrived, 1)
            print(
                f"{kind}, {avoidance}, filter {filters}: {arrived} arrived, {aborted} did not, {losses} losses, mean "
                f"delay {delay:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
