"""Tactical avoidance in a run."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from cities import Run, city, trip

from utm.audit import audit
from utm.model import Closure, Mode, Traffic
from utm.simulation import fly

ONE_LAYER = {"reservations": False, "altitudes_m": [60], "routing": "direct"}
STILL = {"model": "none"}
HEAD_ON = [trip("a", (-800, 0), (800, 0)), trip("b", (800, 0), (-800, 0))]


def star(count, radius=700):
    ring = radius * np.exp(2j * np.pi * np.arange(count) / count)
    return [trip(str(k), (each.real, each.imag), (-each.real, -each.imag)) for k, each in enumerate(ring)]


def crossing(name, start, end, seconds, at=0, announced=False):
    points = np.column_stack([np.linspace(start, end, seconds + 1), np.full(seconds + 1, 60.0)])
    return Traffic(name, -np.inf, at, points, 0.0, announced)


@pytest.mark.parametrize("avoidance", ["mip", "pairwise"])
@pytest.mark.parametrize("wind", ["none", "worst"])
@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_head_on_and_symmetric_meetings_resolve(count, wind, avoidance):
    run = Run(star(count), wind={"model": wind}, avoidance=avoidance, **ONE_LAYER)
    run.assert_safe()
    for planned in run.plan.accepted:
        assert np.hypot(*(run.track(planned.flight.id)[-1, :2] - planned.flight.destination)) < 0.3
    assert {Mode.AVOIDING, Mode.REJOINING} <= set(run.tracks.modes)


def test_without_avoidance_the_same_meeting_is_a_loss_in_cruise():
    assert Run(HEAD_ON, wind=STILL, **ONE_LAYER).totals["losses_in_cruise"] == 1


def test_in_a_pair_only_one_gives_way_and_it_returns_to_its_route():
    run = Run(HEAD_ON, wind=STILL, avoidance="mip", **ONE_LAYER)
    (name,) = run.tracks.released
    assert np.abs(run.track(name)[:, 1]).max() > 30 and np.abs(run.track(name)[-60:, 1]).max() < 0.3


@pytest.mark.parametrize("separation", [10, 100])
def test_it_keeps_the_policy_s_separation(separation):
    run = Run(star(3), wind=STILL, avoidance="mip", separation_m=separation, **ONE_LAYER)
    assert separation < run.totals["min_separation_m"] < 1.5 * separation + 3


@pytest.mark.parametrize("wind", ["gusts", "worst"])
def test_it_changes_nothing_while_flights_keep_to_their_reservations(wind):
    helicopter = crossing("helicopter", (0, -1500), (0, 1500), 120, announced=True)
    options = {"wind": {"model": wind}, "events": [helicopter], "altitudes_m": [60, 70]}
    plain, watched = (Run(star(8), avoidance=each, **options) for each in ("none", "mip"))
    watched.assert_safe()
    assert not watched.tracks.released
    np.testing.assert_allclose(watched.tracks.points, plain.tracks.points, atol=1e-6)


@pytest.mark.parametrize("reservations", [True, False])
def test_traffic_that_was_not_announced_is_avoided(reservations):
    options = ONE_LAYER | {"reservations": reservations, "events": [crossing("glider", (1900, 0), (-1900, 0), 150)]}
    assert Run(HEAD_ON[:1], **options).totals["losses_of_separation"] == 1
    Run(HEAD_ON[:1], avoidance="mip", **options).assert_safe()


def test_a_flight_that_an_event_left_no_free_way_is_watched_too():
    late_news = replace(crossing("helicopter", (-300, 0), (-1900, 0), 64, at=20, announced=True), known=20, radius=200)
    run = Run(HEAD_ON[:1], wind=STILL, events=[late_news], avoidance="mip", altitudes_m=[60], routing="direct")
    assert run.plan.unreserved == {"a"}
    run.assert_safe()


def test_dubins_vehicles_and_multirotors_avoid_each_other():
    flights = [replace(each, vehicle="plane") if k % 2 else each for k, each in enumerate(star(4, 1000))]
    fleet = {"vehicles": {"default": {}, "plane": {"model": "dubins"}}}
    Run(flights, wind={"model": "gusts"}, tables=fleet, avoidance="mip", **ONE_LAYER).assert_safe()


@pytest.mark.parametrize("kind", ["zones", "buildings"])
@pytest.mark.parametrize("side", [1, -1])
def test_it_evades_to_the_side_that_is_open(kind, side):
    wall = shapely.box(-600, 30 * side, 600, 400 * side)
    Run(HEAD_ON, city(**{kind: [(wall, 200)]}), wind=STILL, avoidance="mip", **ONE_LAYER).assert_safe()


def test_where_there_is_no_room_the_audit_says_so():
    canyon = city(zones=[(shapely.box(-700, 22 * side, 700, 1990 * side), 200) for side in (1, -1)])
    jet = crossing("jet", (1900, 0), (-1900, 0), 60, at=30)
    run = Run(HEAD_ON[:1], canyon, wind=STILL, events=[jet], avoidance="mip", **ONE_LAYER)
    assert (run.totals["losses_of_separation"], run.totals["zone_violations"], run.totals["flown"]) == (1, 0, 1)


def test_flights_take_turns_at_a_shared_pad():
    flights = [trip(f"out {k}", (0, 0), (900, 200 * k)) for k in range(3)]
    flights += [replace(each, destination=(10.0, 0.0)) for each in star(4)]
    assert Run(flights, **ONE_LAYER).totals["losses_of_separation"] >= 9
    run = Run(flights, avoidance="mip", **ONE_LAYER)
    run.assert_safe()
    assert len(set(run.tracks.times[run.tracks.offsets[:3]])) == 3


def test_a_flight_made_late_stops_short_of_a_closure_and_plans_a_way_round():
    flights = [trip(str(k), (-800, 0), (800, 300 * k)) for k in (-1, 1, 0)]
    closure = Closure("late zone", shapely.box(300, -60, 400, 60), known=0, opens=110)
    run = Run(flights, wind=STILL, events=[closure], avoidance="mip", **ONE_LAYER)
    assert not run["0"].history
    run.assert_safe()
    assert np.abs(run.track("0")[:, 1]).max() > 60


def test_a_flight_that_can_never_land_ends_as_aborted():
    hovering = crossing("balloon", (800, 0), (800, 0), 2000)
    fleet = {"vehicles": {"default": {"endurance_s": 400}}}
    run = Run(HEAD_ON[:1], wind=STILL, tables=fleet, events=[hovering], avoidance="mip", **ONE_LAYER)
    assert (run.totals["aborted"], run.totals["losses_of_separation"], run.tracks.times[-1]) == (1, 0, 400)


def test_a_seeded_crowd_is_kept_apart_the_same_way_each_time():
    random = np.random.default_rng(3)
    flights = [trip(str(k), *random.uniform(-1200, 1200, (2, 2)), random.integers(120)) for k in range(60)]
    towers = city([(shapely.Point(random.uniform(-1000, 1000, 2)).buffer(30), 100) for _ in range(12)])
    run = Run(flights, towers, wind={"model": "gusts", "max_m_s": 4}, avoidance="mip", **ONE_LAYER)
    run.assert_safe(flown=len(run.plan.accepted))
    assert (fly(run.plan, run.scenario, run.airspace, run.dispatcher.way_on).points == run.tracks.points).all()
    unwatched = run.scenario.model_copy(update={"policy": run.scenario.policy.model_copy(update={"avoidance": "none"})})
    assert len(audit(fly(run.plan, unwatched, towers), towers, unwatched.policy).losses) > 15
