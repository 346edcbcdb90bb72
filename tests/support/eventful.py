"""Seeded runs with events, and what must hold of each.

`python tests/support/eventful.py FIRST END` tries many. With `hilly` after those, they are over hills, and with
`physical` they have physical vehicles in a known wind.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np
import shapely
from cities import Run, city, hills, trip, weather

from utm.formats.terrain.placing import on_terrain
from utm.model import Closure, Fault, Intruder, Traffic, Urgent
from utm.planning.notice import stated_notice

_LONG_AGO = -(10**11)
_ALTITUDES = ([60], [60, 80], [60, 70, 80], [60, 80, 100, 120])


_FLEET = {"default": {}, "heavy": {"cruise_speed_m_s": 11, "max_accel_m_s2": 4.5, "climb_rate_m_s": 3}}


_PHYSICAL_FLEET = {
    "default": {"preset": "delivery"},
    "heavy": {"preset": "delivery", "payload_kg": 2, "cruise_speed_m_s": 14, "latency_s": 0.3},
}


def _direction(random):
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle)])


def _flights(random, fleet):
    """One or two streams in trail, and some flights that cross them."""
    flights = []
    for stream in range(random.integers(1, 3)):
        ahead, centre = _direction(random), random.uniform(-300, 300, 2)
        from_one_pad = random.random() < 0.5
        for k in range(random.integers(3, 8)):
            behind = 0 if from_one_pad else random.uniform(75, 80) * k
            ends = centre - (1000 + behind) * ahead, centre + (1300 - behind) * ahead
            flights.append(trip(f"s{stream}-{k}", *ends, 7 * k * from_one_pad))
    for k in range(random.integers(2, 8)):
        origin = _direction(random) * random.uniform(600, 1500)
        destination = (random.normal(0, 200, 2) - origin).clip(-1700, 1700)
        options = {"priority": random.integers(2), "vehicle": str(random.choice(list(fleet)))}
        flights.append(trip(f"x{k}", origin, destination, random.uniform(0, 90), **options))
    return flights


def _town(random):
    towers = [
        (shapely.box(*corner, *(corner + random.uniform(20, 120, 2))), random.uniform(20, 130))
        for corner in random.uniform(-900, 900, (random.integers(0, 12), 2))
    ]
    scheduled = []
    for k in range(random.integers(0, 3)):
        opens = int(random.choice([-100, 60, 150, 40_000]))
        shape = shapely.Point(random.uniform(-1000, 1000, 2)).buffer(random.uniform(80, 300))
        scheduled.append(Closure(f"scheduled {k}", shape, _LONG_AGO, opens, opens + int(random.integers(60, 400))))
    zones = [
        (
            shapely.Point(random.uniform(-900, 900, 2)).buffer(random.uniform(50, 200)),
            *random.choice([(70, -9), (500, 75)]),
        )
        for _ in range(random.integers(0, 2))
    ]
    return city(towers, zones, closures=tuple(scheduled))


def _event(random, name, calm, ample):
    """An event aimed at where some flight of the `calm` run will be. With `ample`, it gives the stated notice."""
    planned = calm.plan.accepted[random.integers(len(calm.plan.accepted))]
    reference = planned.reference
    t = int(reference.start + random.uniform(0.3, 1) * reference.duration)
    (place,) = reference.at(np.array([t]))
    kinds = ["zone", "zone", "zone", "traffic", "traffic", "urgent", "fault"] + ([] if ample else ["intruder"])
    kind = random.choice(kinds)
    if kind == "urgent":
        return Urgent(t - 100, trip(name, planned.flight.origin, random.uniform(-1500, 1500, 2), t - 100))
    if kind == "fault":
        return Fault(t, planned.flight.id)
    if kind == "intruder":
        position = place[:2] + _direction(random) * random.uniform(100, 260)
        altitude = place[2] if calm.airspace.terrain else reference.altitude
        return Intruder(name, t, 8, tuple(position), altitude, 12, *random.choice([0.0, 4.0], 2))
    if kind == "zone":
        shape = shapely.Point(place[:2] + random.normal(0, 40, 2)).buffer(random.uniform(50, 400))
        opens = t - int(random.integers(0, 40))
        closes = random.choice([np.inf, opens + random.integers(10, 400)])
        hazard = Closure(name, shape, 0, opens, closes, upper=random.choice([np.inf, np.inf, 75]))
    else:
        before = int(random.integers(5, 60))
        velocity = _direction(random) * random.choice([0, 15, 45])
        points = place + np.outer(np.arange(-before, random.integers(20, 120)), [*velocity, 0])
        hazard = Traffic(name, 0, t - before, points, random.uniform(0, 90), True, random.choice([0.0, 15.0, 60.0]))
    notice = max(stated_notice(hazard, each, calm.scenario.policy) for each in calm.plan.trackers.values())
    notice = notice + int(random.integers(0, 20)) if ample else int(random.integers(0, notice))
    return replace(hazard, known=(hazard.opens if kind == "zone" else hazard.start) - notice)


def _harmless(random, events):
    """An event that threatens nobody, at about the time of another."""
    known = int(events[random.integers(len(events))].known + random.integers(-3, 4))
    return [
        Closure("harmless", shapely.box(-1500, -1500, 1500, 1500), known, 50_000, 50_100),
        Closure("harmless", shapely.box(-1500, -1500, 1500, 1500), known, known + 5, lower=400),
        Traffic("harmless", known, known + 10, np.linspace((-1500, 0, 900), (1500, 0, 900), 60), 50.0),
        Intruder("harmless", known, 8, (0.0, 0.0), 900, 12),
    ][random.integers(4)]


def eventful_run(seed, hilly=False, physical=False):
    """The run of a seed, whether all its events gave the stated notice, and its twin with a harmless event added."""
    random = np.random.default_rng([16, seed])
    fleet = _FLEET if random.random() < 0.3 else {"default": {}}
    flights, town = _flights(random, fleet), _town(random)
    if hilly:
        terrain = hills(np.random.default_rng([17, seed]))
        town = replace(town, terrain=terrain, buildings=on_terrain(town.buildings, terrain))
    gusts = {}
    if physical:
        fleet = {name: _PHYSICAL_FLEET[name] for name in fleet}
        town = replace(town, wind=weather(np.random.default_rng([18, seed])))
        gusts = {"gust_m_s": 4, "max_m_s": 0}
    options = {
        "routing": ["free", "direct", "highways"][seed % 3],
        "altitudes_m": _ALTITUDES[random.integers(len(_ALTITUDES))],
        "platoons": random.random() < 0.4,
        "intruder_s": 8 if random.random() < 0.1 else 0,
        "wind": {"model": str(random.choice(["worst", "gusts", "none"])), **gusts},
        "tables": {"area": {"cell_m": 100}, "highways": {"hubs": 4}, "seed": seed, "vehicles": fleet},
    }
    calm = Run(flights, town, **options)
    ample = random.random() < 0.5
    events = [_event(random, f"event {k}", calm, ample) for k in range(random.integers(1, 5))]
    options["avoidance"] = str(random.choice(["none", "none", "mip", "pairwise"]))
    twin_events = [_harmless(random, events), *reversed(events)]
    return Run(flights, town, events=events, **options), ample, Run(flights, town, events=twin_events, **options)


def faults_of(run, ample, twin):
    """Everything that is wrong with an eventful run."""
    faults = []
    foretold = {frozenset((each.flight, each.hazard)): each for each in run.plan.unresolved}
    met = [(loss.flight, loss.other, loss.t) for loss in run.audit.losses]
    met += [(entry.flight, entry.obstacle, entry.t + 1) for entry in run.audit.zone_entries]
    for flight, hazard, t in met:
        warning = foretold.get(frozenset((flight, hazard)))
        if warning is None or warning.reported_s > t:
            faults.append(f"{flight} met {hazard} at {t:.0f} s unreported")
    if ample and run.plan.unresolved:
        faults.append(f"in spite of the stated notice: {run.plan.unresolved[0]}")
    if any(each.needed_notice_s <= each.notice_s for each in run.plan.unresolved):
        faults.append("the notice said to be needed was given")
    if run.audit.building_entries or run.audit.clearance_breaches or run.audit.departures:
        faults.append("a building was met, or a reservation left")
    if run.audit.terrain_entries or run.audit.band_breaches:
        faults.append(
            f"the ground or the band was not kept to: {(run.audit.terrain_entries + run.audit.band_breaches)[0]}"
        )
    if run.totals["reserve_violations"]:
        faults.append("a battery's reserve was used")
    if run.tracks.aborted:
        faults.append(f"deadlock: {sorted(run.tracks.aborted)} never landed")
    if not np.array_equal(run.tracks.points, twin.tracks.points) or run.plan.unresolved != twin.plan.unresolved:
        faults.append("a harmless event, or the order of the events, changed the run")
    for planned in run.plan.accepted:
        if not is_trackable(planned.reference, run.plan.trackers[planned.flight.vehicle], run.airspace):
            faults.append(f"{planned.flight.id} has a reference that it cannot track")
    return faults


def is_trackable(reference, tracker, airspace):
    """Whether a reference keeps to all that the bounds assume, in the wind at its own times."""
    times = reference.start + np.arange(len(reference.points))
    winds = airspace.wind_at(times, reference.points) * tracker.vehicle.is_physical
    velocities = reference.velocities
    steps = np.diff(reference.points, axis=0)
    return (
        np.allclose(steps[:, :2], (velocities[1:] + velocities[:-1]) / 2, atol=1e-3)
        and np.hypot(*(velocities - winds).T).max() <= tracker.max_speed_m_s + 1e-6
        and np.abs(np.diff(steps[:, 2], prepend=0, append=0)).max() <= tracker.max_climb_change_m_s + 1e-6
        and np.hypot(*np.diff(velocities, axis=0).T).max() <= tracker.max_accel_m_s2 + 1e-9
        and np.abs(steps[:, 2]).max() <= tracker.vehicle.climb_rate_m_s + 1e-9
    )


def main(first, end, hilly, physical):
    counts = Counter()
    for seed in range(first, end):
        run, ample, twin = eventful_run(seed, hilly, physical)
        faults = faults_of(run, ample, twin)
        for fault in faults:
            print(f"seed {seed}: {fault}", flush=True)
        counts.update(runs=1, with_the_stated_notice=ample, faulty=bool(faults))
        counts.update({key: run.totals[key] for key in ("requested", "flown", "aborted", "diverted", "unresolved")})
        counts.update(losses=len(run.audit.losses), entries=len(run.audit.zone_entries))
    print(dict(counts))
    return int(counts["faulty"] > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3]), hilly="hilly" in sys.argv, physical="physical" in sys.argv))
