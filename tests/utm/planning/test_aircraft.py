"""Traffic and intruders: their size, the sidestep round them, and evasions among buildings."""

import numpy as np
import pytest
import shapely
from cities import Run, city, tracks_of, trip

from utm.audit import audit
from utm.model import Intruder, Policy, Traffic
from utm.reservations import sidestep

EAST = trip("a", (-1500, 0), (1500, 0))


def oncoming(known, height=60, radius=50.0, vertical_radius=0.0):
    points = np.linspace((1800, 0, height), (-1800, 0, height), 121)
    return Traffic("helicopter", known, 60, points, radius, True, vertical_radius)


@pytest.mark.parametrize(
    ("aside", "above", "lost"), [(79, 0, True), (81, 0, False), (0, 22.9, True), (0, 23.1, False), (79, -22.9, True)]
)
def test_the_audit_counts_the_separation_from_an_aircraft_s_edge(aside, above, lost):
    hovering = Traffic("helicopter", 0, 0, np.full((101, 3), (0.0, aside, 60 + above)), 50, True, 15)
    found = audit(tracks_of(a=[(0, -500, 0, 60), (100, 500, 0, 60)]), city(traffic=(hovering,)), Policy())
    assert bool(found.losses) == lost
    assert found.min_separation_m == (None if abs(above) > 23 else pytest.approx(max(aside - 50, 0)))


@pytest.mark.parametrize("known", [-np.inf, 55])
def test_the_planner_keeps_clear_of_an_aircraft_s_height_too(known):
    thin, tall = (Run([EAST], events=[oncoming(known, 75, vertical_radius=each)]) for each in (0.0, 15.0))
    tall.assert_safe()
    assert thin.track("a")[:, 2].max() == pytest.approx(60)
    assert audit(thin.tracks, tall.airspace, tall.scenario.policy).losses


def test_an_aircraft_that_appears_over_the_pad_at_the_instant_of_landing_is_a_threat():
    lands = Run([EAST])["a"].reference.end
    run = Run([EAST], events=[Traffic("helicopter", 100, lands, np.full((30, 3), (1500.0, 0, 10)), 50.0, True, 15.0)])
    run.assert_safe()
    assert run["a"].history == "diverted"


def test_a_denial_for_an_aircraft_names_it_and_does_not_advise_a_higher_priority():
    overhead = Traffic("crane", -np.inf, 0, np.full((2000, 3), (-1500.0, 0, 30)), 20.0)
    reason = Run([EAST], events=[overhead])["a"].reason
    assert "Other aircraft (crane)" in reason and "priority" not in reason


@pytest.mark.parametrize(("altitudes", "axis"), [([60], 1), ([60, 80], 2)])
def test_an_aircraft_is_passed_by_a_reach_avoid_solve_without_losing_time(altitudes, axis):
    calm, run = (Run([EAST], altitudes_m=altitudes, events=each) for each in ([], [oncoming(55)]))
    run.assert_safe()
    assert run.plan.reach_solves > 0 == calm.plan.reach_solves
    offsets = run["a"].reference.points - calm["a"].reference.points
    assert np.abs(offsets[:, axis]).max() >= (97, 8)[axis - 1] and not offsets[:56].any()


def test_the_exact_check_overrules_a_solve_that_missed_the_aircraft(monkeypatch):
    monkeypatch.setattr(sidestep, "_carve_track", lambda *given: None)
    monkeypatch.setattr(sidestep, "_carve_reservations", lambda *given: None)
    run = Run([EAST], events=[oncoming(55)])
    run.assert_safe()
    assert run.plan.reach_solves and run["a"].reference.duration > run["a"].unimpeded_s


def test_a_flight_that_must_wait_moves_out_of_an_aircraft_s_way_meanwhile():
    """The helicopter comes from behind along the route, and then hovers over the destination."""
    east = np.minimum(np.arange(-1900.0, 9000, 45), 1500)
    points = np.column_stack([east, 0 * east, 60 + 0 * east])
    run = Run([EAST], altitudes_m=60, events=[Traffic("helicopter", 40, 90, points, 50.0)])
    run.assert_safe()
    assert np.abs(run.track("a")[:, 1]).max() > 80 and run["a"].reference.end > 90 + len(east)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("gap", [115, 125])
def test_an_evasion_that_a_tower_blocks_is_replaced(side, gap):
    tower = city([(shapely.box(210, -side * gap, 510, -side * (gap + 75)), 150)])
    run = Run(
        [EAST], tower, intruder_s=8, altitudes_m=60, events=[Intruder("rogue", 130, 8, (400, side * 121), 60, 12)]
    )
    run.assert_safe()
    assert run["a"].history == "evaded"


@pytest.mark.parametrize("later", [0, 3])
def test_two_intruders_at_once_are_both_evaded(later):
    flights = [EAST, trip("b", (-1500, 900), (1500, 900))]
    intruders = [
        Intruder("one", 80, 8, (-340, 60), 60, 12),
        Intruder("two", 80 + later, 8, (-340 + 15 * later, 840), 60, 12),
    ]
    run = Run(flights, intruder_s=8, altitudes_m=60, events=intruders)
    run.assert_safe()
    assert [(each.start, each.end) for each in run.airspace.traffic] == [(80, 88), (80 + later, 88 + later)]
    assert run.totals["evaded"] == 2 and not run.plan.unresolved


def test_a_wide_intruder_is_given_a_wider_berth():
    def closest(radius):
        intruder = Intruder("rogue", 80, 8, (-330, 70), 70, 12, radius, vertical_radius=5)
        run = Run([EAST], intruder_s=8, altitudes_m=60, events=[intruder])
        run.assert_safe()
        return run.totals["min_separation_m"] + radius

    assert closest(25.0) > max(closest(0.0), 55)
