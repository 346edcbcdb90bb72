"""The safety filter: any number of vehicles, under any rule or policy, with no reservations and in the worst wind."""

import numpy as np
import pytest
import shapely
from cities import Run, city, hills, trip
from encounters import FLEET, faults_of, flown, funnel, mixed, ring, streams

import utm
from utm.audit import audit
from utm.simulation import fly
from utm.simulation.recorder import Recorder
from utm.simulation.tactical import SharedClock
from utm.simulation.tactical.state import STALLED_S

RULES = pytest.mark.parametrize("avoidance", ["mip", "pairwise"])


@RULES
@pytest.mark.parametrize(
    "meeting", [ring(3), ring(12), ring(40), streams(), funnel()], ids=["3", "12", "40", "streams", "funnel"]
)
def test_nobody_loses_separation_and_everyone_arrives(meeting, avoidance):
    flown(meeting, avoidance).assert_safe()


@RULES
def test_without_the_filter_there_are_losses(avoidance):
    meetings = [*map(ring, range(20, 36)), *map(mixed, range(40))]
    runs = (flown(meeting, avoidance, safety_filter=False) for meeting in meetings)
    first_with_a_loss = next(run for run in runs if run.audit.losses)
    assert not first_with_a_loss.totals["filter_interventions"]


@pytest.mark.parametrize("seed", [0, 1, 5, 12, 16, 64, 108])
def test_mixed_encounters(seed):
    assert not faults_of(flown(mixed(seed), ["mip", "pairwise"][seed % 2]))


@pytest.mark.slow
@RULES
def test_every_ring_and_more_mixed_encounters(avoidance):
    for meeting in [*map(ring, range(3, 41)), *map(mixed, range(200, 240))]:
        assert not faults_of(flown(meeting, avoidance))


def test_where_there_is_no_room_beside_them_two_pass_one_above_the_other():
    run = flown(funnel(1), "mip")
    run.assert_safe()
    assert run.tracks.points[:, 2].max() > 68


def test_a_lone_flight_is_left_alone():
    assert flown(funnel(1) | {"flights": funnel(1)["flights"][:1]}, "mip").totals["filter_interventions"] == 0


def test_one_whose_patience_ends_as_it_begins_to_descend_gets_no_new_route():
    run = flown(ring(1), "mip")
    asked = []
    clock = SharedClock(run.plan, run.scenario, city(), lambda *request: asked.append(request), Recorder())
    while not clock.is_done:
        clock.step({})
        aircraft = clock.state.aircraft
        aircraft["stalled"][aircraft["row"] > aircraft["descent_row"]] = STALLED_S
    assert aircraft["stalled"].any() and not asked


def _at_random(seed):
    random = np.random.default_rng(seed)
    return lambda own: random.uniform(-1, 1, 3) * [own.max_speed, own.max_speed, own.climb_rate]


def _at_its_neighbour(own):
    return 100 * (own.neighbours[0].position - own.position) if own.neighbours else own.goal - own.position


def _for_two_minutes(pilot, plain):
    """The audit of 50 vehicles that a pilot steers at first, among towers and under a zone."""
    random = np.random.default_rng(4)
    pads = 110.0 * (np.indices((7, 8)).reshape(2, -1).T[:50] - 3)
    names = list(FLEET)
    flights = [trip(str(k), pad, 3.5 * pad[::-1] + 200, vehicle=names[k % 3]) for k, pad in enumerate(pads)]
    towers = [(shapely.Point(55 + 220 * k, 55).buffer(8), 90 + 30 * k) for k in range(-2, 2)]
    town = city(towers, [(shapely.box(-300, -300, -100, 0), 500, 95)], **({} if plain else {"terrain": hills(random)}))
    policy = {"reservations": False, "routing": "direct", "altitudes_m": [60], "avoidance": "custom"}
    run = Run(flights, town, tables={"vehicles": FLEET}, **policy)

    def under(safety_filter):
        keys = run.scenario.policy.model_copy(update={"safety_filter": safety_filter})
        scenario = run.scenario.model_copy(update={"policy": keys})
        tracks = fly(
            run.plan, scenario, town, run.dispatcher.way_on, pilot=lambda own: pilot(own) if own.time < 120 else None
        )
        return tracks, audit(tracks, town, keys, run.plan)

    return under


@pytest.mark.parametrize("plain", [True, False], ids=["flat", "hills"])
@pytest.mark.parametrize("hunts", [True, False], ids=["hunting", "random"])
def test_no_policy_gets_fifty_vehicles_past_the_filter(hunts, plain):
    under = _for_two_minutes(_at_its_neighbour if hunts else _at_random(1), plain)
    tracks, found = under(safety_filter=True)
    assert len(tracks.ids) == 50 and not tracks.aborted and tracks.interventions > 1000
    assert not (found.losses or found.zone_entries or found.clearance_breaches or found.terrain_entries)
    _, unfiltered = under(safety_filter=False)
    assert unfiltered.losses


@pytest.mark.parametrize("case", ["ring-of-12", "platoon-avoidance-blind", "platoon-fault-relabel"])
def test_the_recorded_faults_end_with_no_loss(shared, case):
    assert utm.run(shared / "faults/events" / case / "scenario.toml").summary["losses_of_separation"] == 0
