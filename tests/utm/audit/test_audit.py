"""Each of the audit's checks fires when it should, between samples too, and not otherwise."""

import numpy as np
import pytest
import shapely
from cities import as_rows, brute_force_distances, city, tracks_of
from hypothesis import given
from hypothesis import strategies as st

from utm.audit import audit
from utm.model import Mode, Policy

POLICY = Policy(separation_m=30, vertical_separation_m=8, clearance_m=10)
EASTWARD = [(0, -100, 0, 50), (1, 100, 0, 50)]


def audited(airspace=None, **flights):
    return audit(tracks_of(**flights), airspace or city(), POLICY)


def test_a_pass_between_two_samples_is_a_loss():
    found = audited(a=EASTWARD, b=[(0, 100, 18, 50), (1, -100, 18, 50)])
    (loss,) = found.losses
    assert (loss.flight, loss.other, loss.t, loss.position, loss.distance_m) == ("a", "b", 0.5, (0, 0, 50), 18)
    assert loss.duration_s == pytest.approx(2 * 24 / 400) and found.min_separation_m == 18


@pytest.mark.parametrize(
    ("other", "losses", "marginal", "least"),
    [
        ([(0, 0, 29.99, 50), (1, 0, 29.99, 50)], 1, 0, 29.99),
        ([(0, 0, 30, 50), (1, 0, 30, 50)], 0, 1, 30),
        ([(0, 0, 900, 50), (1, 0, 900, 50)], 0, 0, 900),
        ([(0, 0, 0, 58), (1, 0, 0, 58)], 0, 0, None),
        ([(0, 0, 0, 57.99), (1, 0, 0, 57.99)], 1, 0, 0),
        ([(0, 0, 0, 0), (1, 0, 0, 100)], 1, 0, 0),  # climbs through the other's height just as it passes
        ([(0, 0, 0, 42), (1, 0, 0, 122)], 0, 0, 60),  # is through it before the other is near
        ([(1.5, -100, 0, 50), (2, 100, 0, 50)], 0, 0, None),
    ],
)
def test_separation_is_lost_only_when_close_both_ways_at_once(other, losses, marginal, least):
    found = audited(a=EASTWARD, b=other)
    assert (len(found.losses), found.marginal_pairs) == (losses, marginal)
    assert found.min_separation_m == pytest.approx(least, abs=1e-4)


def test_a_pair_counts_once_however_long_it_lasts():
    hover = [(t, 0, 0, 50) for t in range(-7, 31)]
    (loss,) = audited(a=hover, b=[(t, 5, 0, 50) for t in np.arange(-3.5, 60)]).losses
    assert loss.duration_s == pytest.approx(33.5)


@given(st.integers(0, 10_000))
def test_random_tracks_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)
    flights = {}
    for name in "abcdefgh":
        steps = np.column_stack([random.uniform(0.05, 1, 30), random.normal(0, [6, 6, 1.5], (30, 3))])
        flights[name] = random.uniform([0, -70, -70, 40], [9, 70, 70, 60]) + steps.cumsum(axis=0)
    found, least = audited(**flights), brute_force_distances(as_rows(tracks_of(**flights)), 8, step=0.0005)
    reported = {frozenset((loss.flight, loss.other)): loss.distance_m for loss in found.losses}
    assert {pair for pair in least if least[pair] < 30} <= set(reported)
    assert all(least[pair] == pytest.approx(distance, abs=0.2) for pair, distance in reported.items())
    assert found.min_separation_m == pytest.approx(min(least.values()), abs=0.2)


WALL = shapely.box(-0.1, -50, 0.1, 50)


@pytest.mark.parametrize(
    ("obstacle", "track", "entered"),
    [
        ((WALL, np.inf), EASTWARD, True),
        ((WALL, 49), EASTWARD, False),
        ((WALL, 80, 51), EASTWARD, False),
        ((WALL, 60), [(0, -100, 0, 0), (1, 100, 0, 100)], True),
        ((WALL, 40), [(0, -100, 0, 0), (1, 100, 0, 100)], False),  # has climbed above it by then
        ((WALL, 45, 40), [(0, 0, 0, 0), (1, 0, 0, 100)], True),  # straight up through a thin slab
        ((shapely.box(-500, -500, 500, 500).difference(shapely.box(-200, -9, 200, 9)), 99), EASTWARD, False),
    ],
)
def test_zones_and_buildings_at_their_heights(obstacle, track, entered):
    assert len(audited(city(zones=[obstacle]), a=track).zone_entries) == entered
    assert len(audited(city(buildings=[obstacle]), a=track).building_entries) == entered


def test_the_gap_between_two_flights_is_not_a_track():
    found = audited(city(zones=[(WALL, 99)]), a=[(0, -9, 0, 5), (1, -8, 0, 5)], b=[(5, 8, 0, 5), (6, 9, 0, 5)])
    assert not found.zone_entries


def test_resting_on_a_roof_is_not_entering_and_clearance_applies_in_cruise_only():
    airspace = city(buildings=[(shapely.box(-10, -10, 10, 10), 20)])
    landing = tracks_of(a=[(0, 0, 0, 25), (1, 0, 0, 20)])
    assert len(audit(landing, airspace, POLICY).clearance_breaches) == 1
    landing.modes[:] = Mode.LANDING
    found = audit(landing, airspace, POLICY)
    assert not found.building_entries and not found.clearance_breaches
    assert len(audited(airspace, a=[(0, -99, 19, 15), (1, 99, 19, 15)]).clearance_breaches) == 1
    assert not audited(
        airspace, a=[(0, -99, 21, 15), (1, 99, 21, 15)], b=[(9, -99, 0, 30), (10, 99, 0, 30)]
    ).clearance_breaches
