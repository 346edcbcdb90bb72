"""Plans in three dimensions, and every method over hills."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from cities import Run, city, ground, hills, trip
from eventful import eventful_run, faults_of
from samples import HEADER
from scipy import ndimage

import utm
from utm.model import Closure, Denial, Fault, Intruder

EAST = trip("east", (-1500, 0), (1500, 0))
BAND = {"min_height_m": 30, "max_height_m": 120}
SLOPE = city(terrain=ground(lambda x, y: 1000 + 0.4 * x))
ONE_HILL = city(terrain=ground(lambda x, y: 160 * np.exp(-(x**2 + (y - 20) ** 2) / (2 * 250**2))))


def wall(x):
    return shapely.box(x - 20, -2500, x + 20, 2500)


def scattered(count, seed, within=1500):
    random = np.random.default_rng(seed)
    return [trip(f"f{k}", *random.uniform(-within, within, (2, 2)), random.uniform(0, 120)) for k in range(count)]


def test_a_flight_follows_gentle_ground_at_its_altitude():
    run = Run([EAST], city(terrain=ground(lambda x, y: 300 + 0.1 * x)), altitudes_m=[70])
    run.assert_safe()
    assert run["east"].reference.altitude == 70 and np.abs(run.cruise_heights("east") - 70).max() < 4
    assert run["east"].unimpeded_s <= Run([EAST], altitudes_m=[70])["east"].unimpeded_s + 1


def test_it_slows_for_a_slope_that_is_too_steep_for_its_climb():
    run = Run([EAST], SLOPE, **BAND)
    run.assert_safe()
    reference = run["east"].reference
    assert np.abs(np.diff(reference.points[:, 2])).max() <= 5
    assert 11 < np.median(np.hypot(*reference.velocities[30:200].T)) <= 5 / 0.4


def test_it_goes_round_a_cliff_and_is_denied_a_pad_on_it():
    mesa = city(terrain=ground(lambda x, y: np.where((abs(x) < 300) & (abs(y) < 400), 200, 0)))
    run = Run([EAST, trip("edge", (-1500, 900), (-290, 0)), trip("top", (-1500, -900), (0, 0))], mesa, routing="direct")
    run.assert_safe(flown=1)
    assert np.abs(run.track("east")[:, 1]).max() > 400
    assert "too steep" in run["edge"].reason and "No route within the height band" in run["top"].reason


@pytest.mark.parametrize("policy", [{}, BAND], ids=["no band", "band"])
def test_it_changes_level_between_a_tower_and_the_floor_of_a_zone(policy):
    run = Run([EAST], city([(wall(-600), 85)], [(wall(600), np.inf, 70)]), **policy)
    run.assert_safe()
    x, _, z = run.track("east").T
    assert z[abs(x + 600) < 30].min() >= 95 and z[abs(x - 600) < 20].max() < 70


def test_it_goes_round_if_there_is_no_room_to_change_level():
    run = Run([EAST], city([(shapely.box(-60, -99, -20, 99), 85)], [(wall(20), np.inf, 70)]), **BAND)
    run.assert_safe()
    assert np.abs(run.track("east")[:, 1]).max() > 120
    assert isinstance(Run([EAST], city([(wall(-40), 85)], [(wall(0), np.inf, 70)]), **BAND)["east"], Denial)


def test_it_changes_level_for_other_traffic():
    flights = [EAST, trip("north", (0, -1500), (0, 1500))]
    run = Run(flights, altitudes_m=[60], **BAND)
    run.assert_safe()
    reference = run["north"].reference
    assert run.totals["max_delay_s"] == 0 and np.ptp(reference.points[:, 0]) == 0
    assert 8 <= np.abs(reference.cruise[:, 2] - 60).max() < 12 and reference.cruise[-1, 2] == 60
    assert np.ptp(Run(flights, altitudes_m=[60])["north"].reference.cruise[:, 2]) == 0, "without a band it swerves"


def test_reservations_part_flights_whose_different_altitudes_are_one_true_height():
    """One is lifted by a roof to the height at which the other cruises."""
    town = replace(city([(shapely.box(-400, -60, 400, 60), 50)]), terrain=ground(lambda x, y: 0.02 * y))
    flights = [EAST, trip("north", (0, -1500), (0, 1500))]
    assert Run(flights, town, reservations=False).totals["losses_of_separation"] == 1
    Run(flights, town).assert_safe()


def test_a_zone_above_the_sea_closes_only_the_high_ground_under_it():
    lid = city(zones=[(shapely.box(-2500, -2500, 2500, 2500), np.inf, 130)]).zones
    run = Run([EAST], replace(ONE_HILL, zones=replace(lid, lower_datum=np.zeros(1))), routing="direct")
    run.assert_safe()
    assert run.track("east")[:, 2].max() < 130 and 200 < np.abs(run.track("east")[:, 1]).max() < 400
    assert Run([EAST], replace(ONE_HILL, zones=lid), routing="direct").track("east")[:, 2].max() > 200


@pytest.mark.parametrize("routing", ["free", "highways"])
def test_climbing_counts_in_the_cost(routing):
    def highest(price):
        run = Run([EAST], ONE_HILL, routing=routing, tables={"cost": {"climb": price}})
        run.assert_safe()
        assert bool(run.plan.highways) == (routing == "highways")
        return run.track("east")[:, 2].max()

    assert highest(0) > 200 and highest(0.5) < 110


def test_a_closure_above_the_ground_follows_it():
    """Its floor is above the band everywhere, though far below the top of the hill."""
    lid = Closure("lid", shapely.box(-1900, -900, 1900, 900), known=40, opens=50, lower=150)
    run = Run([EAST], ONE_HILL, events=[lid], routing="direct")
    run.assert_safe()
    assert run["east"].history == ""
    ducked = Run([EAST], ONE_HILL, events=[replace(lid, shape=wall(700), lower=55)], routing="direct")
    ducked.assert_safe()
    assert ducked["east"].history == "diverted" and np.abs(ducked.track("east")[:, 1]).max() < 30


def test_an_evader_and_a_faulty_flight_keep_to_the_band():
    hillside = city(terrain=ground(lambda x, y: 500 - 0.2 * x))
    (place,) = Run([EAST], hillside, altitudes_m=[110], intruder_s=8)["east"].reference.at(np.array([108]))
    intruder = Intruder("intruder", 100, 8, (place[0] + 60, 20.0), place[2], 12)
    run = Run([EAST], hillside, events=[intruder], altitudes_m=[110], intruder_s=8)
    run.assert_safe()
    assert run["east"].history == "evaded"
    faulty = Run([EAST], hillside, events=[Fault(60, "east")])
    assert faulty.totals["aborted"] == 1 and not faulty.totals["height_violations"]
    assert faulty.track("east")[-1, 0] == pytest.approx(-1500, abs=0.3)


def test_platoons_form_over_hills():
    flights = [trip(f"f{k}", (-1700, 90 * k - 300), (1700, 90 * k - 300), 8 * k) for k in range(6)]
    lane = np.array([[-1400.0, 0.0], [1400.0, 0.0]])
    town = city(terrain=ground(lambda x, y: 100 + 40 * np.sin(x / 250)))
    run = Run(flights, town, highways=(lane,), routing="highways", platoons=True)
    run.assert_safe()
    assert run.totals["platoon_share"] > 0.2


@pytest.mark.parametrize("seed", range(3))
def test_avoidance_keeps_to_the_band(seed):
    town = city(terrain=hills(np.random.default_rng(seed)))
    run = Run(scattered(40, seed, within=900), town, reservations=False, avoidance="mip", altitudes_m=[40], **BAND)
    assert run.totals["gave_way"] > 10 and run.totals["flown"] == 40
    assert not run.totals["height_violations"] and not run.totals["terrain_violations"]


@pytest.mark.parametrize("model", ["multirotor", "dubins", "quadrotor10d"])
def test_a_slope_of_four_in_ten(model):
    Run(scattered(40, 1), SLOPE, tables={"vehicles": {"default": {"model": model}}}, **BAND).assert_safe()


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 30))])
def test_events_over_hills(seed):
    assert faults_of(*eventful_run(seed, hilly=True)) == []


def assert_in_the_band_of_the_file(result, path):
    """Measured on the file itself, by SciPy."""
    cruise = result.tracks[result.tracks["mode"] == "cruise"]
    with rasterio.open(path) as file:
        places = cruise.geometry.to_crs(file.crs)
        columns, rows = (places.x - file.bounds.left) / file.res[0], (file.bounds.top - places.y) / file.res[1]
        elevations = ndimage.map_coordinates(file.read(1).astype(float), [rows - 0.5, columns - 0.5], order=1)
    assert (cruise.z_amsl - elevations).between(30, 120).all()
    np.testing.assert_allclose(cruise.z, cruise.z_amsl - elevations, atol=0.05)
    kinds = "zone", "building", "terrain", "height", "clearance"
    assert not result.summary["losses_of_separation"] and not any(result.summary[f"{k}_violations"] for k in kinds)


@pytest.mark.slow
def test_san_francisco_with_hills_and_towers(shared):
    result = utm.run(shared / "scenarios/sf_hills.toml")
    assert result.summary["flown"] >= 0.95 * 600 and result.summary["checked"] == ["terrain"]
    assert_in_the_band_of_the_file(result, shared / "data/world/terrain/sf_bare_earth_from_contours_10m.tif")


@pytest.mark.slow
def test_andorra(shared, tmp_path):
    tile = shared / "data/world/terrain/N42E001.hgt.zip"
    pads = np.random.default_rng(1).uniform([1.48, 42.48] * 2, [1.58, 42.56] * 2, (200, 4))
    pd.DataFrame(np.column_stack([range(200), pads, np.arange(200) * 5])).to_csv(
        tmp_path / "flights.csv", header=HEADER.split(","), index=False
    )
    (tmp_path / "scenario.toml").write_text('[flights]\npath = "flights.csv"\n[wind]\nmax_m_s = 6\nmodel = "worst"')
    result = utm.run(tmp_path, overrides={"layers": [{"role": "terrain", "path": str(tile)}], "policy": BAND})
    assert result.summary["flown"] >= 180
    assert_in_the_band_of_the_file(result, tile)
