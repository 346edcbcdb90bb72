"""One clock: each event keeps its time, and counts only while it lasts."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from cities import Run, city, trip
from eventful import eventful_run, faults_of

from utm.audit.metrics import flight_rows
from utm.model import Closure, Intruder, Traffic

EAST = trip("a", (-1500, 0), (1500, 0))
LONG_AGO = -(10**11)


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius)


def rows(run):
    return {row["id"]: row for row in flight_rows(run.plan, run.tracks, run.audit)}


@pytest.mark.parametrize("harmless_at", [76, 80, 83])
def test_a_harmless_intruder_does_not_move_a_dangerous_one(harmless_at):
    near = Intruder("near", 80, 8, (-520, 0), 60, 12)
    far = Intruder("far", harmless_at, 8, (1900, -1200), 500, 12)
    alone, both = (Run([EAST], intruder_s=8, altitudes_m=60, events=each) for each in ([near], [far, near]))
    assert both.audit.losses == alone.audit.losses != ()
    assert both.plan.unresolved == alone.plan.unresolved != ()
    np.testing.assert_array_equal(both.tracks.points, alone.tracks.points)


def test_an_intruder_that_is_announced_late_keeps_its_time():
    run = Run([EAST], intruder_s=8, altitudes_m=60)
    run.dispatcher.advance(120)
    assert run.dispatcher.apply(Intruder("rogue", 80, 8, (-520, 0), 60, 12)) == []
    (track,) = run.dispatcher.airspace.traffic
    (danger,) = run.dispatcher.unresolved
    assert track.start == 80 and 80 <= danger.at_s < 88


def test_a_zone_that_opens_at_night_does_not_bar_a_diversion_in_the_morning():
    night = Closure("night", shapely.box(-1900, -1900, 1900, 1900), LONG_AGO, 50_400, 79_200)
    fire = Closure("fire", disc(0, 0, 200), 30, 120)
    with_night = Run([EAST], city(closures=(night,)), events=[fire])
    with_night.assert_safe()
    np.testing.assert_array_equal(with_night.tracks.points, Run([EAST], events=[fire]).tracks.points)


def test_a_brief_closure_of_the_destination_is_waited_out():
    run = Run([EAST], events=[Closure("brief", disc(1500, 0, 50), 20, 220, 230)])
    run.assert_safe()
    assert 0 < rows(run)["a"]["delay_s"] < 40 and run.totals["detour"] == pytest.approx(0, abs=1e-3)


def test_a_flight_that_turns_back_has_no_delay_and_no_detour():
    other = trip("b", (-1500, 900), (1500, 900))
    run = Run([EAST, other], events=[Closure("fire", disc(1500, 0, 100), 50, 110)])
    assert run["a"].history == "returned" and np.isnan(rows(run)["a"]["delay_s"])
    assert run.totals["detour"] == run.totals["mean_delay_s"] == 0


def test_a_distant_jet_changes_no_track_under_avoidance():
    flights = [trip(str(k), (-600 + 300 * k, -300), (35 * (k % 2), 300), 7 * k) for k in range(6)]
    jet = Traffic("jet", 8960, 9000, np.linspace((0, 20_000, 3000), (5000, 20_000, 3000), 51), 50)
    calm, run = (Run(flights, avoidance="mip", events=each) for each in ([], [jet]))
    run.assert_safe()
    assert not run.tracks.released
    np.testing.assert_array_equal(run.tracks.points, calm.tracks.points)


@pytest.mark.parametrize("closes", [np.inf, 200])
def test_a_flight_that_avoidance_held_back_does_not_take_off_into_a_closure(closes):
    overhead = Traffic("helicopter", -np.inf, 0, np.full((101, 3), (-1500.0, 0, 50)), 50, announced=False)
    closure = Closure("fair", disc(-1500, 0, 300), -920, 80, closes)
    run = Run([replace(EAST, departure=10)], avoidance="mip", events=[overhead, closure])
    assert run["a"].reference.start == 10 and not run.audit.zone_entries and not run.audit.losses
    row = rows(run)["a"]
    if closes == np.inf:
        assert row["status"] == "denied" and "fair" in row["reason"] and run.totals["denied"] == 1
    else:
        assert row["status"] == "arrived" and row["departure_s"] > closes


def test_a_flight_that_gave_way_does_not_land_in_a_closure():
    overhead = Traffic("helicopter", -np.inf, 0, np.full((101, 3), (-1500.0, 0, 50)), 50, announced=False)
    closure = Closure("fair", disc(1500, 0, 300), 150, 280)
    run = Run([replace(EAST, departure=10)], avoidance="mip", events=[overhead, closure])
    assert run["a"].history == "" and not run.audit.zone_entries and not run.tracks.aborted
    assert rows(run)["a"]["status"] == "aborted" and run.track("a")[-1, 2] == pytest.approx(0)


@pytest.mark.parametrize("seed", range(12))
def test_flights_that_gave_way_get_round_closures_and_land(seed):
    random = np.random.default_rng(seed)
    flights = [trip(str(k), (-1500, 200 * k - 300), (1500, 300 - 200 * k), 10) for k in range(4)]
    overhead = np.full((random.integers(60, 200), 3), (-1500.0, 0, 50))
    events = [Traffic("helicopter", -np.inf, 0, overhead, 350, announced=False)]
    for k in range(2):
        opens = int(random.integers(100, 300))
        events.append(Closure(f"fair {k}", disc(*random.uniform([-900, -200], [1000, 200]), 200), opens - 100, opens))
    run = Run(flights, avoidance="mip", events=events)
    assert run.totals["gave_way"] == run.totals["flown"] == 4 and not run.audit.zone_entries


def test_traffic_can_be_announced_before_the_clock_has_started():
    run = Run([EAST])
    oncoming = Traffic("helicopter", -np.inf, 60, np.linspace((1800, 0, 60), (-1800, 0, 60), 121), 50)
    assert run.dispatcher.apply(oncoming) == ["a"] and run.dispatcher.outcomes["a"].history == "replanned"


def test_without_reservations_a_hold_reserves_nothing():
    pads = shapely.MultiPoint([(-1500, 0), (1500, 0)]).buffer(100)
    run = Run([EAST], reservations=False, events=[Closure("fire", pads, 60, 120, 900)])
    assert run["a"].history == "diverted" and not run.audit.zone_entries and run.dispatcher.revision == 0


def test_a_waiting_flight_keeps_its_slot_and_is_bent_round_a_new_zone():
    run = Run([replace(EAST, departure=100)], events=[Closure("fire", disc(0, 0, 200), 20, 80)])
    run.assert_safe()
    assert (run["a"].history, run["a"].reference.start, run["a"].causes) == ("replanned", 100, ("fire",))
    assert 0 < run.totals["detour"] < 0.05


def test_the_latest_departure_is_one_that_lands_before_a_closure():
    closure = Closure("fair", disc(1500, 0, 50), -1010, 990)
    run = Run([replace(EAST, arrival=1000)], timing="latest_departure", events=[closure])
    run.assert_safe()
    assert 985 <= run["a"].reference.end < 990


def test_a_flight_leaves_while_its_destination_is_closed_if_that_ends_in_time():
    run = Run([EAST], max_delay_s=200, events=[Closure("fair", disc(1500, 0, 50), -10, 0, 350)])
    run.assert_safe()
    assert 100 < run["a"].reference.start < 200


@pytest.mark.parametrize("timing", ["earliest_arrival", "latest_departure"])
def test_a_denial_names_the_closure_and_its_times(timing):
    closure = Closure("fair", disc(1500, 0, 50), -10, 5, 5000)
    reason = Run([replace(EAST, arrival=1000)], timing=timing, events=[closure])["a"].reason
    assert "destination pad is inside fair, which is in force from 5 s until 5000 s" in reason
    assert "Move the pad" not in reason


def test_a_late_arrival_is_reported():
    flights = [replace(EAST, arrival=250), trip("b", (-1500, 900), (1500, 900), arrival=250)]
    run = Run(flights, events=[Closure("fire", disc(0, 0, 300), 40, 100)])
    assert rows(run)["a"]["late_s"] == run["a"].reference.end - 250 > 0 and rows(run)["b"]["late_s"] == 0
    assert run.totals["late"] == 1


@pytest.mark.parametrize("seed", [*range(16), *(pytest.param(k, marks=pytest.mark.slow) for k in range(16, 60))])
def test_nothing_unsafe_is_silent_and_the_stated_notice_is_enough(seed):
    assert not faults_of(*eventful_run(seed))


def test_that_check_fires_on_a_loss_that_was_not_reported():
    run = Run([EAST], events=[Closure("fire", disc(-500, 0, 300), 80, 80)])
    assert faults_of(run, False, run) == [] and "stated notice" in faults_of(run, True, run)[0]
    run.plan = replace(run.plan, unresolved=())
    assert "unreported" in faults_of(run, False, run)[0]
