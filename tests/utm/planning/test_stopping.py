"""The common warp of time, and streams of flights that must all get out of a hazard's way."""

from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
import shapely
from cities import Run, city, trip
from hypothesis import given
from hypothesis import strategies as st

from utm.model import Closure, Mode, Traffic
from utm.planning import group
from utm.planning.notice import stated_notice
from utm.planning.stopping import stop_together


def stream(count, spacing=100):
    return [trip(f"p{k}", (-1000 - spacing * k, 0), (1900 - spacing * k, 0)) for k in range(count)]


@pytest.fixture(scope="module")
def winding():
    """Flights that climb, turn round a tower and land at different times."""
    flights = [trip(str(k), (-400, 90 * k - 200), (400 + 80 * k, 150 - 80 * k), 9 * k) for k in range(6)]
    return Run(flights, city([(shapely.box(-100, -120, 100, 120), 200)]), altitudes_m=[60, 70]).plan


@given(t=st.integers(50, 90))
def test_a_common_stop_keeps_the_limits_and_the_planned_distances(winding, t):
    tracker = winding.trackers["default"]
    references = [each.reference for each in winding.accepted if each.reference.start < t < each.reference.end]
    stops = stop_together(references, [tracker] * len(references), t)
    for old, stop in zip(references, stops, strict=True):
        new = stop.reference
        np.testing.assert_array_equal(new.points[: t - old.start + 1], old.points[: t - old.start + 1])
        means = (new.velocities[1:] + new.velocities[:-1]) / 2
        np.testing.assert_allclose(np.diff(new.points[:, :2], axis=0), means, atol=1e-9)
        assert np.hypot(*np.diff(new.velocities, axis=0).T).max() <= tracker.max_accel_m_s2 + 1e-9
        assert not new.velocities[-1].any() and new.end - t <= 2 * tracker.cruise_speed_m_s / tracker.max_accel_m_s2
        assert shapely.linestrings(old.points).distance(shapely.points(new.points)).max() < 0.4

    # Every offset between two of them is one that they were to have.
    times = np.arange(t, t + 30.0, 0.05)
    for (a, stop_a), (b, stop_b) in combinations(zip(references, stops, strict=True), 2):
        planned = a.at(times) - b.at(times)
        for offset in stop_a.reference.at(times[::20]) - stop_b.reference.at(times[::20]):
            assert np.linalg.norm(planned - offset, axis=1).min() < 1.3


def test_a_flight_can_stop_in_the_column_over_a_pad(winding):
    reference = winding.accepted[0].reference
    moments = 3, reference.phases.cruise + 20, reference.phases.descent + 3, reference.duration
    stages = [
        stop_together([reference], [winding.trackers["default"]], reference.start + row)[0].stage for row in moments
    ]
    assert stages == [Mode.CLIMB, Mode.CRUISE, Mode.DESCENT, Mode.LANDING]


@pytest.mark.parametrize("order", list(permutations(range(4)))[::5])
def test_a_stream_goes_round_a_zone_in_any_order_of_its_rows(order):
    run = Run([stream(4)[k] for k in order], events=[Closure("fire", shapely.Point(1200, 0).buffer(100), 60, 140)])
    run.assert_safe()
    assert not run.plan.unresolved


@pytest.mark.parametrize("kind", ["zone", "helicopter"])
@pytest.mark.parametrize("altitudes", [[60], [60, 80]])
def test_a_long_stream_is_safe_with_the_stated_notice(kind, altitudes):
    flights = stream(10, 75)
    calm = Run(flights, altitudes_m=altitudes)
    hazard = Closure("fire", shapely.Point(900, 0).buffer(250), 0, 130)
    if kind == "helicopter":
        hazard = Traffic("helicopter", 0, 130, np.linspace((1500, 0, 60), (-1500, 0, 60), 80), 60.0, True, 100.0)
    known = 130 - stated_notice(hazard, calm.plan.trackers["default"], calm.scenario.policy)
    run = Run(flights, altitudes_m=altitudes, events=[replace(hazard, known=known)])
    run.assert_safe()
    assert not run.plan.unresolved and run.totals["diverted"] == 10


def test_those_behind_stop_too_though_the_zone_does_not_threaten_them(monkeypatch):
    """The first is bound for a zone. The others land short of it, but they follow too closely for it to stop alone."""
    flights = [trip(f"p{k}", (-1000 - 70 * k, 0), (1900 if k == 0 else 400 - 70 * k, 0)) for k in range(4)]
    wall = Closure("wall", shapely.box(500, -2500, 600, 2500), 90, 100, 250)
    run = Run(flights, altitudes_m=60, events=[wall])
    run.assert_safe()
    assert not run.plan.unresolved and run["p1"].history == "diverted"

    monkeypatch.setattr(group.Group, "stop", lambda *given: False)
    assert Run(flights, altitudes_m=60, events=[wall]).totals["zone_violations"] == 1


def test_with_both_its_pads_closed_a_flight_lands_at_another():
    flights = [trip("a", (-1500, 0), (1500, 0)), trip("b", (0, 600), (0, 1500))]
    pads = shapely.MultiPoint([(-1500, 0), (1500, 0)]).buffer(100)
    run = Run(flights, events=[Closure("fire", pads, 60, 120)])
    assert run["a"].history == "redirected" and not run.plan.unresolved and not run.audit.zone_entries
    np.testing.assert_allclose(run.track("a")[-1], (0, 600, 0), atol=0.25)


@pytest.mark.parametrize("closes", [900, np.inf])
def test_with_no_pad_open_it_holds_or_else_lands_where_it_is_and_says_so(closes):
    pads = shapely.MultiPoint([(-1500, 0), (1500, 0)]).buffer(100)
    run = Run([trip("a", (-1500, 0), (1500, 0))], events=[Closure("fire", pads, 60, 120, closes)])
    assert not run.audit.zone_entries and not run.audit.departures
    assert run["a"].history == ("put_down" if closes == np.inf else "diverted")
    assert [each.hazard for each in run.plan.unresolved] == ["the ground away from any pad"] * (closes == np.inf)


def test_a_flight_that_has_just_left_a_closing_zone_s_pad_comes_down_again():
    run = Run([trip("a", (-1000, 0), (1500, 0))], events=[Closure("fire", shapely.Point(-1000, 0).buffer(800), 4, 40)])
    assert run["a"].history == "returned" and run["a"].reference.end < 40
    assert not run.audit.zone_entries and not run.audit.departures and not run.plan.unresolved


def test_the_notice_that_is_said_to_be_needed_is_enough():
    def closing_on_it(notice):
        return Run(stream(5), events=[Closure("fire", shapely.Point(600, 0).buffer(350), 130 - notice, 130)])

    short = closing_on_it(5)
    assert {entry.flight for entry in short.audit.zone_entries} <= {each.flight for each in short.plan.unresolved}
    assert short.audit.zone_entries and not short.audit.losses
    assert {(each.hazard, each.notice_s, each.reported_s) for each in short.plan.unresolved} == {("fire", 5, 125)}
    closing_on_it(max(each.needed_notice_s for each in short.plan.unresolved)).assert_safe()
