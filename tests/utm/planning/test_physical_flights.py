"""Physical vehicles from plan to audit: their vertical bound, their battery, and how they land."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from cities import Run, city, ground, trip
from eventful import eventful_run, faults_of, is_trackable

from utm.audit import audit
from utm.audit.metrics import totals
from utm.model import Closure, Denial, WindField
from utm.routing.envelope import energy_wh, is_flyable
from utm.routing.ramps import ramp, smoothed

EASTWARD = [trip("a", (-1000, 0), (1000, 0))]


def physical(flights=EASTWARD, airspace=None, vehicle=None, wind=None, **options):
    tables = {"vehicles": {"default": {"preset": "delivery", **(vehicle or {})}}}
    return Run(flights, airspace, {"max_m_s": 0, "gust_m_s": 4, **(wind or {})}, tables, **options)


@pytest.mark.parametrize("model", ["worst", "gusts", "switching", "steady", "none"])
def test_it_keeps_its_bounds_and_lands_on_a_roof_beside_a_wall(model):
    town = city(
        [(shapely.box(990, -10, 1010, 10), 20), (shapely.box(1001, -10, 1020, 10), 35)], wind=WindField.uniform([6, -8])
    )
    run = physical(airspace=town, wind={"model": model})
    run.assert_safe()
    assert run.track("a")[-1] == pytest.approx([1000, 0, 20], abs=0.15) and run.track("a")[:, 2].min() == 0
    least = 0.65 if model == "worst" else 0.2
    assert run.totals["max_tracking_error_m"] > least * run.totals["tracking_bound_m"]
    assert run.totals["max_vertical_error_m"] > least * run.totals["vertical_bound_m"]


def test_gusts_that_were_not_planned_for_make_the_audit_fire():
    assert physical(wind={"flown_m_s": 14}).totals["reservation_departures"] == 1


def test_the_audit_fires_on_the_height_alone():
    run = physical()
    trackers = {"default": replace(run.plan.trackers["default"], vertical_bound_m=0.5)}
    assert audit(run.tracks, run.airspace, run.scenario.policy, replace(run.plan, trackers=trackers)).departures


@pytest.mark.parametrize(("upper", "waits"), [(70, True), (74, False)])
def test_two_altitudes_are_apart_only_with_both_vertical_bounds_between_them(upper, waits):
    flights = [trip("a", (-1000, 0), (1000, 0)), trip("b", (0, -1000), (0, 1000), 0)]
    zone = shapely.box(-100, -1100, 100, -200), 62  # which keeps b at the upper altitude
    low = shapely.box(-1100, -100, -200, 100), 500, 66  # and a at the lower
    town = city(zones=[(zone[0] - shapely.Point(0, -1000).buffer(30), zone[1]), low])
    run = physical([replace(flights[0], departure=4), flights[1]], town, altitudes_m=[60, upper], routing="direct")
    run.assert_safe()
    assert (run["a"].reference.altitude, run["b"].reference.altitude) == (60, upper)
    assert (run.totals["max_delay_s"] > 0) == waits


def test_the_vertical_bound_enters_the_clearance_the_zones_and_the_band():
    wall = shapely.box(-50, -2100, 50, 2100)
    for blocked, passed in (
        (city([(wall, 49)]), city([(wall, 47)])),
        (city(zones=[(wall, 500, 62)]), city(zones=[(wall, 500, 63)])),
    ):
        assert isinstance(physical(airspace=blocked, altitudes_m=[60])["a"], Denial)
        physical(airspace=passed, altitudes_m=[60]).assert_safe()
    run = physical(airspace=city(terrain=ground(lambda x, y: 0.25 * np.abs(x))), altitudes_m=[120])
    run.assert_safe()
    assert 110 < run.cruise_heights("a").max() <= 120
    assert is_trackable(run["a"].reference, run.plan.trackers["default"], run.airspace)


def test_an_altitude_within_the_error_in_height_of_the_ground_is_refused():
    assert "no room over the ground" in physical(vehicle={"height_error_m": 5}, altitudes_m=[6])["a"].reason


def test_a_closure_just_above_the_planned_height_is_avoided():
    closure = Closure("c", shapely.box(-200, -200, 200, 200), 20, 60, lower=60.5)
    run = physical(events=[closure], altitudes_m=[60])
    run.assert_safe()
    calm = physical(altitudes_m=[60])
    before_the_news = np.searchsorted(run.tracks.times, 20, "right")
    assert run["a"].history == "diverted"
    np.testing.assert_array_equal(run.track("a")[:before_the_news], calm.track("a")[:before_the_news])


def test_a_flight_that_would_use_its_reserve_is_denied_and_one_that_would_not_keeps_it():
    plain = physical()
    needed = energy_wh(plain["a"].reference, plain.plan.trackers["default"])
    assert 0.9 * needed < plain.audit.energy_wh["a"] < needed
    assert "reserve of 20%" in physical(vehicle={"battery_wh": 0.99 * needed / 0.8})["a"].reason
    assert physical(vehicle={"battery_wh": 1.01 * needed / 0.8}).totals["least_battery_left"] > 0.2


def test_the_audit_fires_when_the_reserve_is_used():
    run = physical()
    tracker = run.plan.trackers["default"]
    small = replace(tracker, vehicle=tracker.vehicle.model_copy(update={"battery_wh": run.audit.energy_wh["a"] / 0.9}))
    plan = replace(run.plan, trackers={"default": small})
    assert totals(plan, run.tracks, run.audit, run.scenario.policy)["reserve_violations"] == 1


def test_a_diversion_that_the_battery_does_not_allow_gives_way_to_a_return():
    closure = Closure("c", shapely.box(-100, -1700, 100, 1700), 30, 50)
    assert physical(events=[closure], altitudes_m=[60])["a"].history == "diverted"
    short = physical(events=[closure], altitudes_m=[60], vehicle={"battery_wh": 140})
    assert short["a"].history == "returned" and short.totals["least_battery_left"] >= 0.2


def test_a_head_wind_and_a_payload_cost_energy():
    def used(wind, **vehicle):
        return physical(airspace=city(wind=WindField.uniform([wind, 0])), vehicle=vehicle).audit.energy_wh["a"]

    assert used(8) < used(0) < 0.8 * used(-8)
    assert used(0, payload_kg=1) / used(0) == pytest.approx(1.1**1.5, rel=0.02)


def test_changes_of_height_are_smooth_and_the_check_of_that_fires():
    tracker = physical().plan.trackers["default"]
    for start, end, climb in (0, 60, 0), (60, 59.9, 0), (60, 40, 3), (60, 60, -2.2):
        heights = ramp(start, end, tracker, climb)
        points, still = np.column_stack([0 * heights, 0 * heights, heights]), np.zeros((len(heights), 2))
        assert (heights[0], heights[-1]) == (start, end) and is_flyable(points, still, tracker, climb)
        assert not is_flyable(points, still, tracker, climb + 1.1)


def test_the_smoothest_way_over_a_step_is_the_parabola_and_none_is_found_if_there_is_no_time():
    floor = np.where(np.arange(21) == 10, 8.0, 0.0)
    heights = smoothed(np.zeros(21), floor, np.full(21, 50.0), rate=3, change=0.5, climb=0)
    assert heights[10] == pytest.approx(8) and np.abs(np.diff(heights, 2)).max() <= 0.5 + 1e-6
    assert np.diff(heights, 2)[8:11] == pytest.approx(-0.5)
    assert smoothed(np.zeros(4), np.array([0, 0, 0, 8.0]), np.array([0, 9, 9, 9.0]), 3, 0.5, 0) is None


@pytest.mark.parametrize("avoidance", ["mip", "pairwise"])
def test_they_avoid_each_other_in_a_wind_without_reservations(avoidance):
    flights = [*EASTWARD, trip("b", (1000, 5), (-1000, 5)), trip("c", (-300, -900), (300, 900))]
    town = city(wind=WindField(np.array([[2.0, -4], [4, -8]]).reshape(1, 2, 1, 1, 2), np.array([10.0, 100])))
    options = {"altitudes_m": [60], "reservations": False, "routing": "direct"}
    assert physical(flights, town, **options).totals["losses_of_separation"]
    run = physical(flights, town, avoidance=avoidance, **options)
    run.assert_safe()
    assert run.totals["gave_way"]


@pytest.mark.parametrize(("seed", "hilly"), [(2, False), (7, False), (11, False), (103, True), (128, True)])
def test_events_leave_no_danger_unreported(seed, hilly):
    assert faults_of(*eventful_run(seed, hilly, physical=True)) == []
