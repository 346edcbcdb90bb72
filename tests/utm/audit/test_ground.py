"""The audit of the ground, the band and true heights, each with a case in which it fires."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from cities import Run, city, ground, prisms, tracks_of, trip

from utm.audit import audit
from utm.audit.cover import cover_figures
from utm.audit.ground import heights_above_ground
from utm.audit.metrics import totals
from utm.model import Policy, Terrain
from utm.report.verdict import verdict

HILL = ground(lambda x, y: 150 * np.exp(-(x**2 + y**2) / (2 * 300**2)))
BAND = Policy(min_height_m=30, max_height_m=120)


def test_terrain_that_the_planner_did_not_know_makes_the_audit_fire():
    flights = [trip("over", (-1500, 0), (1500, 0)), trip("low", (-1500, 450), (1500, 450))]
    blind = Run([*flights, trip("far", (-1500, 1500), (1500, 1500))])
    blind.assert_safe()
    found = audit(blind.tracks, city(terrain=HILL), BAND, blind.plan)
    assert [(each.flight, each.obstacle) for each in found.terrain_entries] == [("over", "the ground")]
    assert found.terrain_entries[0].position[0] == pytest.approx(-300 * np.sqrt(2 * np.log(150 / 60)), abs=20)
    assert {each.flight for each in found.band_breaches} == {"over", "low"}
    clean, sentence = verdict(totals(blind.plan, blind.tracks, found, BAND))
    assert not clean and "1 flight hit the ground; 2 flights left the height band" in sentence
    Run(flights, city(terrain=HILL)).assert_safe()


def test_a_flight_over_a_valley_is_above_the_band():
    valley = ground(lambda x, y: np.minimum(np.abs(x) / 5, 100))
    (breach,) = audit(tracks_of(a=[(0, -900, 0, 160), (99, 900, 0, 160)]), city(terrain=valley), BAND).band_breaches
    assert breach.obstacle == "above the height band"
    assert audit(tracks_of(a=[(0, 0, 0, 121), (9, 90, 0, 121)]), city(), BAND).band_breaches
    assert not audit(tracks_of(a=[(0, 0, 0, 121), (9, 90, 0, 121)]), city(), Policy()).band_breaches


def test_two_flights_at_different_heights_above_the_ground_meet_at_one_true_height():
    slope = city(terrain=ground(lambda x, y: 1000 + 0.8 * y))
    west_to_east = [(0, -500, 0, 1080), (100, 500, 0, 1080)]
    same_true_height = [(0, 500, 25, 1080), (100, -500, 25, 1080)]
    same_above_ground = [(0, 500, 25, 1100), (100, -500, 25, 1100)]
    assert len(audit(tracks_of(a=west_to_east, b=same_true_height), slope, BAND).losses) == 1
    assert not audit(tracks_of(a=west_to_east, b=same_above_ground), slope, BAND).losses


@pytest.mark.parametrize("seed", range(5))
def test_the_extremes_equal_those_of_dense_sampling(seed):
    random = np.random.default_rng(seed)
    terrain = Terrain.on_grid(random.uniform(0, 80, (12, 12)), (0.0, 0.0), 10)
    rows = np.column_stack([np.arange(30), random.uniform(1, 109, (30, 3))])
    rows[5, 1:3], rows[9, 1] = rows[4, 1:3], rows[8, 1]  # a hover, and a leg along the grid
    least, greatest = heights_above_ground(tracks_of(a=rows), terrain)
    for row in range(29):
        points = np.linspace(rows[row, 1:], rows[row + 1, 1:], 20_000)
        heights = points[:, 2] - terrain.elevation_at(points)
        assert least[row] == pytest.approx(heights.min(), abs=0.05) and least[row] <= heights.min() + 1e-9
        assert greatest[row] == pytest.approx(heights.max(), abs=0.05) and greatest[row] >= heights.max() - 1e-9


def test_unknown_ground_is_not_checked_and_says_so():
    airspace = city(terrain=ground(lambda x, y: np.where(np.hypot(x, y) < 100, np.nan, 0)), cover=())
    tracks = tracks_of(over=[(0, -900, 0, 60), (99, 900, 0, 60)], past=[(0, -900, 500, 60), (99, 900, 500, 60)])
    figures = cover_figures(tracks, airspace, audit(tracks, airspace, BAND))
    assert figures["cover"]["terrain"] == 0.5 and "terrain" not in figures["checked"]


@pytest.mark.parametrize(("datum", "entered"), [(np.nan, "high"), (0.0, "low")])
def test_each_limit_of_a_zone_counts_from_its_own_datum(datum, entered):
    zone = replace(prisms((shapely.box(-50, -50, 50, 50), 215, 190)), lower_datum=np.array([datum]))
    zone = replace(zone, upper_datum=zone.lower_datum)
    tracks = tracks_of(low=[(0, -60, 0, 200), (9, 60, 0, 200)], high=[(20, -60, 0, 350), (29, 60, 0, 350)])
    found = audit(tracks, replace(city(terrain=HILL), zones=zone), Policy())
    assert [each.flight for each in found.zone_entries] == [entered]
