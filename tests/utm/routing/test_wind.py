"""Routes and speeds in a known wind."""

import math

import numpy as np
import pytest
from cities import Run, city, trip
from eventful import is_trackable

from utm.model import WindField
from utm.model.geometry import Bounds
from utm.routing.airspeed import ground_speeds
from utm.routing.lines import densified, leg_lengths
from utm.routing.rasters import grid_over
from utm.routing.zermelo import Navigator

EAST, WEST = trip("east", (-1800, 0), (1800, 0)), trip("west", (1800, 500), (-1800, 500))


def in_wind(wind, flights=(EAST, WEST), vehicle=None, model="worst", **options):
    tables = {"vehicles": {"default": vehicle or {"preset": "delivery"}}}
    return Run(list(flights), city(wind=wind), {"max_m_s": 0, "gust_m_s": 2, "model": model}, tables, **options)


def fastest(run, name):
    return np.hypot(*run[name].reference.velocities.T).max()


def shear(rate):
    """A wind to the east that grows to the north."""
    return WindField(
        np.array([[[-1.0, 0], [1, 0]]] * 2)[None, None] * 2000 * rate, corner=(-2000.0, -2000.0), cell=4000.0
    )


def test_the_ground_speed_is_that_of_the_wind_triangle():
    run = in_wind(WindField.uniform([6, 8]))
    run.assert_safe()
    assert fastest(run, "east") == pytest.approx(6 + math.sqrt(18**2 - 8**2), rel=0.01)
    assert fastest(run, "west") == pytest.approx(-6 + math.sqrt(18**2 - 8**2), rel=0.01)


def test_a_leg_with_no_headway_is_denied_with_that_reason_and_the_other_way_flies():
    run = in_wind(WindField.uniform([19, 0]))
    run.assert_safe(flown=1)
    assert "wind reaches 19.0 m/s" in run["west"].reason and "no headway" in run["west"].reason


def test_nothing_takes_off_into_a_wind_that_it_could_not_hover_in():
    assert "could not hover" in in_wind(WindField.uniform([22, 0]))["east"].reason
    low_jet = WindField(np.array([[25.0, 0], [5, 0]]).reshape(1, 2, 1, 1, 2), np.array([20.0, 50]))
    assert "could not hover" in in_wind(low_jet)["east"].reason


def test_a_head_wind_that_drains_the_battery_is_named():
    run = in_wind(WindField.uniform([14, 0]), vehicle={"preset": "delivery", "battery_wh": 250})
    run.assert_safe(flown=1)
    assert "against a head wind of 14.0 m/s" in run["west"].reason


@pytest.mark.parametrize("band", [{}, {"min_height_m": 30}])
def test_it_flies_low_into_a_wind_that_grows_with_the_height_and_high_with_it(band):
    profile = WindField(np.array([[0.0, 0], [17, 0]]).reshape(1, 2, 1, 1, 2), np.array([50.0, 80]))
    run = in_wind(profile, altitudes_m=[50, 80], **band)
    run.assert_safe()
    assert (run["east"].reference.altitude, run["west"].reference.altitude) == (80, 50)
    assert all(is_trackable(each.reference, run.plan.trackers["default"], run.airspace) for each in run.plan.accepted)


def test_each_flight_is_planned_for_the_wind_of_its_own_time_and_none_beyond_the_forecast():
    vectors = np.array([[8.0, 0], [8, 0], [-8, 0], [-8, 0]]).reshape(4, 1, 1, 1, 2)
    turning = WindField(vectors, times=np.array([0.0, 10_000, 11_000, 30_000]), begins=0, ends=30_000)
    flights = [trip(str(t), EAST.origin, EAST.destination, t) for t in (0, 9900, 20_000, 29_000)]
    run = in_wind(turning, flights)
    run.assert_safe(flown=3)
    assert (fastest(run, "0"), fastest(run, "20000")) == pytest.approx((26, 10), rel=0.01)
    assert all(is_trackable(each.reference, run.plan.trackers["default"], run.airspace) for each in run.plan.accepted)
    assert "wind was read for the seconds from 0 to 30000" in run["29000"].reason


def test_an_ideal_vehicle_tracks_against_the_known_wind_and_the_gusts_together():
    run = in_wind(WindField.uniform([0, 4]), vehicle={"model": "multirotor"}, model="none")
    run.assert_safe()
    assert run.totals["tracking_bound_m"] == Run([EAST]).totals["tracking_bound_m"]
    assert np.median(run.track("east")[:, 1]) > 2


@pytest.mark.parametrize("first_heading_deg", [20, 35, 50])
def test_the_quickest_way_through_a_shear_is_zermelos(first_heading_deg):
    # With the wind (k y, 0), the tangent of the heading falls at the rate k.
    airspeed, length = 18.0, 3000.0
    tangent, secant = math.tan(math.radians(first_heading_deg)), 1 / math.cos(math.radians(first_heading_deg))
    rate = airspeed * (tangent * secant + math.asinh(tangent)) / length
    least_s, furthest = 2 * tangent / rate, airspeed / rate * (secant - 1)

    grid = grid_over(Bounds(-2000, -2000, 2000, 2000), 4000 / 64)
    winds = grid.states[..., ::-1] * [rate, 0]
    way = densified(Navigator(grid, winds, airspeed).way((-1500, 0), (1500, 0)), 10)
    legs, middles = np.diff(way, axis=0), (way[1:] + way[:-1]) / 2
    speeds = ground_speeds(legs / leg_lengths(way)[:, None], middles[:, ::-1] * [rate, 0], airspeed)
    assert least_s <= (leg_lengths(way) / speeds).sum() <= 1.003 * least_s < length / airspeed
    assert way[:, 1].max() == pytest.approx(furthest, rel=0.08)


def test_a_run_bends_its_routes_towards_the_kinder_wind_and_gains_by_it():
    free, direct = (in_wind(shear(0.008), routing=routing, altitudes_m=[60]) for routing in ("free", "direct"))
    free.assert_safe()
    assert free.track("east")[:, 1].max() > 400 and free.track("west")[:, 1].min() < 0
    assert free.totals["mean_duration_s"] < 0.95 * direct.totals["mean_duration_s"]
