"""Lost links, fly-aways, falls and vehicles that do not obey, and what they do to platoons."""

import math

import numpy as np
import pytest
import shapely
from cities import Run, city, trip

from utm.audit.metrics import flight_rows
from utm.model import Closure, Fault, Mode, Traffic
from utm.report.verdict import verdict

EAST = trip("a", (-1500, 0), (1500, 0))
ONE_LEVEL = {"altitudes_m": [60], "routing": "direct"}
BOTH_WAYS = pytest.mark.parametrize("avoidance", ["none", "mip"])


def row_of(run, name):
    return next(row for row in flight_rows(run.plan, run.tracks, run.audit) if row["id"] == name)


@BOTH_WAYS
def test_a_fall_is_ballistic_and_ends_on_the_ground(avoidance):
    run = Run([EAST], events=[Fault(60, "a", "fall")], wind={"model": "none"}, avoidance=avoidance, **ONE_LEVEL)
    (where,) = run["a"].reference.at(np.array([60]))
    seconds = math.sqrt(2 * 60 / 9.81)
    assert run.tracks.times[-1] == pytest.approx(60 + seconds, abs=0.25)
    assert run.track("a")[-1] == pytest.approx([where[0] + 15 * seconds, 0, 0], abs=4)
    assert row_of(run, "a")["reason"] == "It fell at 60 s." and run.totals["reservation_departures"] == 0
    assert [each.obstacle for each in run.audit.entries_by_failures] == ["the ground"]
    assert not run.totals["terrain_violations"]


@BOTH_WAYS
def test_what_a_fly_away_hits_is_counted_apart(avoidance):
    bend = city([(shapely.box(1700, -50, 1750, 50), 100)], [(shapely.box(1560, -50, 1600, 50), 200)])
    run = Run(
        [EAST], bend, events=[Fault(100, "a", "fly_away")], wind={"model": "none"}, avoidance=avoidance, **ONE_LEVEL
    )
    assert 1700 < run.track("a")[-1, 0] < 1750 and len(run.audit.entries_by_failures) == 2
    assert [run.totals[key] for key in ("zone_violations", "building_violations", "entries_by_failures")] == [0, 0, 1]
    assert "failed vehicle met" in verdict(run.totals | {"cover": {}})[1]


def test_others_evade_a_fly_away_and_without_avoidance_the_loss_is_counted_apart():
    flights = [trip("a", (-1900, 0), (-900, 0)), trip("b", (1900, 0), (-600, 0))]
    blind, watchful = (
        Run(flights, events=[Fault(40, "a", "fly_away")], avoidance=each, **ONE_LEVEL) for each in ("none", "mip")
    )
    assert (blind.totals["losses_by_failures"], blind.totals["losses_of_separation"]) == (1, 0)
    assert (watchful.totals["losses_by_failures"], watchful.totals["flown"], watchful.totals["failures"]) == (0, 1, 1)
    assert watchful.totals["min_separation_m"] > 30 + 6 * 2**2 / 2


@pytest.mark.parametrize("kind", ["lost_link", "disobey"])
def test_the_others_give_way_to_one_that_gives_way_to_nobody(kind):
    flights = [EAST, trip("b", (1500, 0), (-1500, 200)), trip("c", (0, -1500), (0, 1500))]
    run = Run(flights, events=[Fault(20, "a", kind)], reservations=False, avoidance="mip", **ONE_LEVEL)
    run.assert_safe()
    assert "a" not in run.tracks.released and not run.audit.losses_by_failures and row_of(run, "a")["failure"] == kind


def test_a_flight_with_a_lost_link_finishes_its_reservation_even_into_a_closure_and_that_is_reported():
    closure = Closure("c", shapely.box(400, -100, 600, 100), 50, 110)
    run = Run([EAST], events=[Fault(30, "a", "lost_link"), closure], **ONE_LEVEL)
    assert [each.hazard for each in run.plan.unresolved] == ["c"] and run.totals["entries_by_failures"] == 1
    assert Run([EAST], events=[closure], **ONE_LEVEL)["a"].history == "diverted"


def test_by_policy_it_holds_and_lands_and_those_behind_make_way():
    flights = [EAST, trip("b", EAST.origin, EAST.destination, 25)]
    run = Run(flights, events=[Fault(80, "a", "lost_link")], lost_link="land", lost_link_hold_s=20, **ONE_LEVEL)
    reference = run["a"].reference
    assert (np.ptp(reference.points[95:110], axis=0) == 0).all() and reference.points[-1, 0] < 0
    assert run["b"].history == "diverted" and not (run.audit.losses or run.audit.losses_by_failures)


def test_failures_come_at_their_rates_and_follow_the_seed():
    flights = [trip(str(k), (-1500, 100 * k - 1500), (1500, 100 * k - 1500)) for k in range(30)]
    rates = dict.fromkeys(["lost_links_per_hour", "fly_aways_per_hour", "falls_per_hour", "disobeys_per_hour"], 4)
    first, again = (
        Run(flights, tables={"vehicles": {"default": rates}}, avoidance="mip", **ONE_LEVEL) for _ in range(2)
    )
    expected = 30 * (1 - math.exp(-16 * first["0"].unimpeded_s / 3600))
    assert first.totals["failures"] == pytest.approx(expected, abs=7) and first.tracks.failed == again.tracks.failed
    assert {each.failure for each in first.plan.accepted} == {"", "lost_link", "fly_away", "fall", "disobey"}
    assert first.totals["losses_of_separation"] == 0


def close_platoon(**options):
    flights = [trip(f"p{k}", (-1900, 200 * k - 300), (1900, 200 * k - 300)) for k in range(4)]
    keys = {"routing": "highways", "platoons": True, "platoon_separation_m": 5, "wind": {"max_m_s": 2}}
    return Run(flights, highways=(np.array([[-1700.0, 0], [1700, 0]]),), **keys, **options)


def test_a_faulty_member_of_a_close_platoon_leaves_the_level_at_once():
    calm = close_platoon()
    follower = next(each for each in calm.plan.accepted if each.follows)
    t = (follower.follows.joins + follower.follows.leaves) // 2
    pair = follower.flight.id, follower.follows.ahead
    assert math.dist(*(calm[name].reference.at(np.array([t]))[0] for name in pair)) < 30
    for name in pair:
        run = close_platoon(events=[Fault(t, name)])
        before, after = run[name].reference.at(np.array([t, t + 3]))[:, 2]
        assert abs(after - before) > 8 and not run.audit.losses and not run.plan.unresolved


def test_members_evade_traffic_that_was_not_announced_and_split_and_come_back_by_the_automaton():
    balloon = Traffic("balloon", -np.inf, 0, np.tile([-100.0, -22, 60], (400, 1)), 10.0, announced=False)
    assert len(close_platoon(events=[balloon]).audit.losses) == 4
    run = close_platoon(events=[balloon], avoidance="mip")
    run.assert_safe()
    events = [[each.event for each in run.tracks.transitions if each.flight == name] for name in run.tracks.ids]
    assert all(each[-1] == "exit" for each in events) and sum(each.count("enter") == 2 for each in events) >= 3
    assert any(each.event == "merge" and each.t > run.tracks.released[each.flight] for each in run.tracks.transitions)
    assert Mode.AVOIDING in run.tracks.modes
