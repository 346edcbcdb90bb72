"""Links 2 and 3: reach-avoid round other flights, and the exact check that has the last word."""

import numpy as np
import pytest
import shapely
from cities import Run, as_rows, brute_force_distances, city, trip
from hypothesis import given, settings
from hypothesis import strategies as st

from utm.reservations import search
from utm.reservations.conflicts import FREE, blockers
from utm.reservations.index import Gap, ReservationIndex

HEAD_ON = [trip("a", (-1000, 0), (1000, 0)), trip("b", (900, 0), (-900, 0))]


@given(st.integers(0, 10_000))
@settings(max_examples=15)
def test_the_index_and_exact_check_agree_with_brute_force(seed):
    random = np.random.default_rng(seed)

    def wander():
        steps = random.normal(0, [9, 9, 0.1]) + random.normal(0, [3, 3, 1.5], (random.integers(2, 60), 3))
        return random.uniform([-200, 200, 45], [200, 600, 55]) + steps.cumsum(axis=0)

    index, others = (
        ReservationIndex(),
        [(int(random.integers(-40, 40)), wander(), random.uniform(1, 30)) for _ in range(12)],
    )
    for number, other in enumerate(others):
        index.add(str(number), *other)
    own = wander()
    for delay, owner in enumerate(blockers(index.arrays, own, -20, 25, Gap(40.0, 8.0))):
        spare = []
        for start, points, radius in others:
            padded = np.column_stack([np.arange(-1, len(points) + 1) + start, [points[0], *points, points[-1]]])
            padded[[0, -1], 0] += 0.003, -0.003  # the second on the pad is open at its far end
            pair = {"own": np.column_stack([np.arange(len(own)) - 20 + delay, own]), "other": padded}
            spare += [distance - 40 - radius for distance in brute_force_distances(pair, 8, 0.004).values()]
        assert min(spare) >= 0 if owner == FREE else spare[owner] < 0.3


def test_without_reservations_a_head_on_pair_collides():
    assert Run(HEAD_ON, reservations=False).totals["losses_of_separation"] == 1


def test_with_one_altitude_the_later_flight_swerves_instead_of_waiting():
    run = Run(HEAD_ON, altitudes_m=[60])
    run.assert_safe()
    assert run["b"].manoeuvres and run.totals["max_delay_s"] <= 2
    assert np.abs(run["a"].reference.points[:, 1]).max() == 0 and np.abs(run["b"].reference.points[:, 1]).max() > 64


def test_a_swerve_takes_the_side_that_is_open():
    for side in -1, 1:
        run = Run(HEAD_ON, city(zones=[(shapely.box(-1500, side * 30, 1500, side * 400), np.inf)]), altitudes_m=[60])
        run.assert_safe()
        assert (side * run["b"].reference.points[:, 1]).min() < -64


def test_in_a_canyon_it_changes_altitude_or_waits_or_is_denied():
    canyon = city(zones=[(shapely.box(-2100, side * 30, 2100, side * 400), np.inf) for side in (-1, 1)])
    layered, waiting = Run(HEAD_ON, canyon, altitudes_m=[60, 68]), Run(HEAD_ON, canyon, altitudes_m=[60])
    layered.assert_safe()
    waiting.assert_safe()
    assert layered["b"].reference.altitude == 68 and waiting["b"].reference.start > 120
    reason = Run(HEAD_ON, canyon, altitudes_m=[60], max_delay_s=60)["b"].reason
    assert "Other flights (a)" in reason and "policy.max_delay_s = 60" in reason
    hurried = [HEAD_ON[0], trip("b", (900, 0), (-900, 0), arrival=200)]
    assert "lands by 200 s" in Run(hurried, canyon, altitudes_m=[60])["b"].reason


def test_the_exact_check_catches_an_obstacle_that_the_grid_lost(monkeypatch):
    monkeypatch.setattr(search, "carve", lambda *arguments: None)
    run = Run(HEAD_ON, altitudes_m=[60])
    run.assert_safe()
    assert run.plan.reach_solves > 0 and run["b"].reference.start > 100


def test_priority_wins_and_pads_are_shared_safely():
    flights = [trip(name, (18 * k, 0), (1000, 300 * k), priority=k) for k, name in enumerate("abc")]
    run = Run(flights)
    run.assert_safe()
    assert 0 == run["c"].reference.start < min(run["a"].reference.start, run["b"].reference.start)
    assert Run(flights, reservations=False).totals["losses_of_separation"] == 2


def test_a_take_off_waits_for_a_landing_on_its_pad():
    inbound = trip("in", (500, 0), (0, 0), priority=1)
    touchdown = Run([inbound])["in"].reference.end
    run = Run([inbound, trip("out", (0, 0), (0, 500), touchdown - 3)])
    run.assert_safe()
    assert run["out"].reference.start > touchdown


@pytest.mark.parametrize("seed", range(12))
def test_crowded_random_cities_are_flown_safely(seed):
    random = np.random.default_rng(seed)
    corners = random.uniform(-700, 700, (25, 2))
    buildings = [
        (shapely.box(*corner, *corner + random.uniform(5, 120, 2)), random.uniform(8, 75)) for corner in corners
    ]
    zones = [(shapely.Point(random.uniform(-600, 600, 2)).buffer(70), top, top - 45) for top in (np.inf, 30, 80)]
    zones[0] = zones[0][:2]
    pads = random.uniform(-800, 800, (25, 2))
    flights = [
        trip(
            str(k), *random.choice(pads, 2, replace=False), random.uniform(-30, 90), vehicle=["default", "small"][k % 2]
        )
        for k in range(40)
    ]
    small = {"cruise_speed_m_s": 9, "max_speed_m_s": 20, "max_accel_m_s2": 8, "climb_rate_m_s": 2.3}
    run = Run(
        flights,
        city(buildings, zones),
        wind={"model": ["worst", "gusts", "steady", "none"][seed % 4], "max_m_s": random.uniform(0, 7)},
        tables={"vehicles": {"default": {}, "small": small}, "seed": seed},
        routing=["free", "direct", "highways"][seed % 3],
        altitudes_m=[50, 58, 90],
    )
    run.assert_safe(flown=len(run.plan.accepted))
    assert run.totals["flown"] >= 25 and run.plan.reach_solves > 0
    assert all(" pad " in outcome.reason for outcome in run.plan.outcomes if hasattr(outcome, "reason"))
    assert min(brute_force_distances(as_rows(run.tracks), 8 - 1e-6, 0.1).values()) >= 30
    for planned in run.plan.accepted:
        reference, tracker = planned.reference, run.plan.trackers[planned.flight.vehicle]
        assert reference.start >= planned.flight.departure
        np.testing.assert_allclose(reference.points[[0, -1], :2], [planned.flight.origin, planned.flight.destination])
        assert np.hypot(*np.diff(reference.points[:, :2], axis=0).T).max() <= tracker.max_speed_m_s
        assert np.hypot(*np.diff(reference.points[:, :2], 2, axis=0).T).max() <= tracker.max_accel_m_s2
        assert np.abs(np.diff(reference.points[:, 2])).max() <= tracker.vehicle.climb_rate_m_s + 1e-9


@given(st.integers(0, 10_000))
def test_a_search_that_is_not_stale_has_the_same_answer(seed):
    random, index = np.random.default_rng(seed), ReservationIndex()

    def line():
        return np.linspace(*random.uniform([-300, -300, 50], [300, 300, 70], (2, 3)), 40)

    own = line()
    before, revision = blockers(index.arrays, own, 0, 10, Gap(40.0, 8.0)), index.revision
    queries = index.take_queries()
    index.add("other", int(random.integers(-40, 40)), line(), 10.0)
    changed = (blockers(index.arrays, own, 0, 10, Gap(40.0, 8.0)) != before).any()
    assert index.changed_since(revision, queries) or not changed
    index.add("far", 0, own + np.array([5000, 0, 0]), 10.0)
    assert not index.changed_since(index.revision - 3, queries) and index.changed_since(revision, None)
