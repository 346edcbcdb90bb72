"""The automaton, its sets, the published scenes, and platoons in a city plan."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from cities import Run, trip
from hypothesis import given, settings
from hypothesis import strategies as st

import reach
import utm
from utm.audit import audit
from utm.demos import platoon_scenes
from utm.model import Fault, Mode, Role
from utm.platoons import TRANSITIONS, Fleet, Highway, IllegalTransitionError, Roster, Rules
from utm.platoons.sets import Approach, safety_set

EAST, NORTH = Highway((0, 0), 0), Highway((150, -100), np.pi / 2)
CONVOY = [trip(name, (-1900, 150 * k - 180), (1900, 150 * k - 180), 3 * k) for k, name in enumerate("abc")]
LANES = {
    "routing": "highways",
    "highways": (np.array([(-1400.0, 0), (1400, 0)]),),
    "tables": {"highways": {"off_network_factor": 9}},
}


def assert_legal(log):
    roles = {}
    for change in log:
        assert change.before == roles.get(change.flight, Role.FREE)
        assert TRANSITIONS[change.before, change.event] == change.after
        assert bool(change.platoon) == (change.after in (Role.LEADER, Role.FOLLOWER))
        roles[change.flight] = change.after


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["enter", "join", "merge", "split", "exit", "fail"]),
            st.sampled_from("abcde"),
            st.integers(0, 9),
        ),
        min_size=20,
    )
)
def test_the_roster_stays_consistent_whatever_is_asked(events):
    roster = Roster()
    for t, (event, name, pick) in enumerate(events):
        others = [[*roster.members, 99][pick % (len(roster.members) + 1)]] * (event in ("join", "merge"))
        logged = len(roster.log)
        try:
            getattr(roster, event)(t, name, *others)
        except IllegalTransitionError:
            assert len(roster.log) == logged
        for platoon, line in roster.members.items():
            assert [roster.roles[each] for each in line] == [Role.LEADER, *[Role.FOLLOWER] * (len(line) - 1)]
            assert {each for each, number in roster.platoon_of.items() if number == platoon} == set(line)
    assert_legal(roster.log)
    assert not any(role == Role.FAULTY for role, _ in TRANSITIONS)


@given(st.integers(0, 10_000))
@settings(max_examples=7)
def test_after_any_orders_every_vehicle_lands_or_is_aborted(seed):
    random, fleet = np.random.default_rng(seed), Fleet(Rules(step=0.1))
    fleet.add_platoon(list("abc"), EAST, 0, 10)
    fleet.add_platoon(list("de"), NORTH, 0, 10)
    fleet.add("f", (40, 60))
    for _ in range(12):
        name, platoon = random.choice(list("abcdef")).item(), random.choice([*fleet.roster.members, 99]).item()
        orders = [
            (fleet.enter, random.choice([EAST, NORTH]), random.uniform(100, 400)),
            (fleet.join, platoon),
            (fleet.merge, platoon),
            (fleet.split,),
            (fleet.land, random.uniform(-100, 300, 2)),
            (fleet.fail,),
        ]
        order, *details = orders[random.choice(6, p=[0.2, 0.25, 0.2, 0.2, 0.1, 0.05])]
        with suppress(IllegalTransitionError):
            order(name, *details)
        fleet.run(random.uniform(0, 5))
    for number, name in enumerate(fleet.craft):
        with suppress(IllegalTransitionError):
            fleet.land(name, (60 * number, 120))
    fleet.run(fleet.rules.patience + 1)
    assert_legal(fleet.roster.log)
    for name, craft in fleet.craft.items():
        assert craft.status == ("aborted" if fleet.roster.roles[name] == Role.FAULTY else "landed")


def test_a_task_that_cannot_be_done_is_given_up():
    fleet = Fleet(Rules(patience=20, step=0.1))
    fleet.add("squatter", (50, 0), cooperative=False)
    fleet.add("a", (0, 0))
    fleet.land("a", (50, 0))
    fleet.run(21)
    assert fleet.craft["a"].status == "aborted" and fleet.closest > 5


@pytest.mark.parametrize("other_accel", [3.0, 4.0])
def test_the_per_axis_safety_set_never_understates_a_direct_4d_solve(other_accel):
    grid = reach.Grid([-24, -7, -24, -7], [24, 7, 24, 7], (33, 15, 33, 15))
    square = reach.shapes.box([-5, -5], [5, 5], dims=[0, 2])
    system = reach.systems.relative_planar_quadrotor(3, other_accel)
    direct = reach.solve(system, grid, square, 2, aim="avoid", warn=False).values
    states = grid.states
    ours = safety_set(3.0, other_accel, 5.0, 2.0, 20.0).values(states[..., [0, 2]], states[..., [1, 3]])
    assert (ours[direct <= 0] <= 0.3).all()  # a fifth of the direct solve's cell, and far inside the fleet's margin
    assert np.mean(direct <= 0) > 2 * np.mean(square.on(grid) <= 0) and np.mean(ours <= 0) < 1.5 * np.mean(direct <= 0)


def test_an_approach_is_nearly_time_optimal():
    approach, offset, velocity, t = Approach(3), np.array([-60.0, 20.0]), np.zeros(2), 0
    while not approach.arrived(offset, velocity):
        velocity = velocity + 0.02 * approach.control(offset, velocity)
        offset, t = offset + 0.02 * velocity, t + 0.02
    # Full power to a peak and full braking to 1.5 m/s, 2.25 m short.
    peak = np.sqrt((2 * 3 * 57.75 + 1.5**2) / 2)
    assert t == pytest.approx((2 * peak - 1.5) / 3, rel=0.08)
    assert approach.control(np.array([-500.0, 0]), velocity) is None


@pytest.mark.parametrize(
    ("scene", "platoons", "evaders"),
    [
        (platoon_scenes.forming, ["12345"], ""),
        (platoon_scenes.intruder, ["1234"], "1234"),
        (platoon_scenes.change, ["56713", "24"], ""),
        (platoon_scenes.malfunction, ["1245"], "4"),
    ],
)
def test_the_published_scenes(scene, platoons, evaders):
    fleet, _ = scene()
    outcome = platoon_scenes.outcome(fleet)
    assert ["".join(line) for line in outcome["platoons"]] == platoons and not outcome["collision"]
    assert set(evaders) <= set(outcome["evaded_from_to_s"])
    for line in outcome["platoons"]:
        gaps = np.linalg.norm(np.diff([fleet.craft[name].position for name in line], axis=0), axis=1)
        assert gaps == pytest.approx(fleet.rules.spacing, abs=0.5)


def test_without_the_override_the_malfunction_is_a_collision(monkeypatch):
    monkeypatch.setattr(platoon_scenes, "Fleet", lambda: Fleet(Rules(margin=-99, faulty_s=5)))
    assert platoon_scenes.outcome(platoon_scenes.malfunction()[0])["collision"]


def test_a_scene_writes_a_picture_and_an_animation(tmp_path, monkeypatch):
    monkeypatch.setattr(platoon_scenes, "_FRAME_S", 6)
    utm.demos.run_demo("platoon-malfunction", tmp_path)
    assert {path.suffix for path in tmp_path.iterdir() if path.stat().st_size} == {".png", ".gif", ".json"}


def test_flights_on_one_lane_form_a_platoon():
    run = Run(CONVOY, platoons=True, **LANES)
    run.assert_safe()
    assert_legal(run.plan.transitions)
    assert [run[name].follows[0] for name in "bc"] == ["a", "b"] and run.totals["platoon_share"] > 0.5
    rows = [run.tracks.rows(number) for number in range(3)]
    midway = [span.start + np.searchsorted(run.tracks.times[span], 170) for span in rows]
    assert run.tracks.modes[midway].tolist() == [Mode.LEADER, Mode.FOLLOWER, Mode.FOLLOWER]
    assert (
        len(set(run.tracks.platoons[midway])) == 1 and not run.tracks.platoons[[span.stop - 1 for span in rows]].any()
    )
    assert Run(CONVOY, **LANES).totals["platoon_share"] == 0


def test_the_members_own_separation_applies_only_between_members():
    run = Run(CONVOY, platoons=True, separation_m=60, platoon_separation_m=10, wind={"max_m_s": 3}, **LANES)
    run.assert_safe()
    assert 10 <= run.totals["min_separation_m"] < 45
    assert audit(replace(run.tracks, platoons=None), run.airspace, run.scenario.policy).losses
    assert audit(run.tracks, run.airspace, run.scenario.policy.model_copy(update={"platoon_separation_m": 50})).losses


def test_airspace_that_members_share_is_reserved_once():
    run = Run(CONVOY, platoons=True, separation_m=60, platoon_separation_m=10, wind={"max_m_s": 3}, **LANES)
    radius, references = 30 + run.plan.trackers["default"].radius_m, [each.reference for each in run.plan.accepted]
    union = separate = 0
    for t in np.arange(max(each.end for each in references)) + 0.5:
        places = np.array([each.at(np.array([t]))[0] for each in references if each.start < t < each.end])
        discs = shapely.buffer(shapely.points(places[:, :2]), radius, quad_segs=64)
        union += sum(shapely.union_all(discs[places[:, 2] == height]).area for height in set(places[:, 2]))
        separate += shapely.area(discs).sum()
    assert run.totals["reserved_km3_s"] == pytest.approx(union * 8 / 1e9, rel=1e-3) and union < 0.95 * separate


def test_a_faulty_member_leaves_the_band_and_the_rest_fly_on():
    before, run = (Run(CONVOY, platoons=True, events=events, **LANES) for events in ([], [Fault(120, "b")]))
    assert (run.totals["aborted"], run.totals["flown"], run.totals["losses_of_separation"]) == (1, 2, 0)
    assert_legal(run.plan.transitions)
    heights = run["b"].reference.at(np.array([120, 123]))[:, 2]
    assert abs(np.diff(heights)) >= 8 and run.track("b")[-1] == pytest.approx([-1900, -30, 0], abs=0.25)
    np.testing.assert_array_equal(run["c"].reference.points, before["c"].reference.points)
    assert Mode.FAULTY in run.tracks.modes


@pytest.mark.parametrize("seed", [1, 2])
def test_san_francisco_with_platoons_faults_and_a_zone(seed, tmp_path):
    overrides = {"seed": seed, "wind.model": "worst", "vehicles.default.faults_per_hour": 1, "flights.count": 150}
    overrides |= {
        "flights.per_hour": 1500,
        "events": [{"type": "zone", "at_s": 300, "center": [-122.45, 37.74], "radius_m": 250}],
    }
    result = utm.run("san-francisco", tmp_path, overrides=overrides)
    summary = result.summary
    assert summary["losses_of_separation"] == summary["reservation_departures"] == 0
    assert summary["platoon_share"] > 0.03 and 5 <= summary["aborted"] <= 30
    assert_legal(result.plan.transitions)
    assert {"enter", "merge", "split", "exit", "fail"} <= set(pd.read_csv(tmp_path / "transitions.csv").event)
    last = pd.read_parquet(tmp_path / "tracks.parquet").groupby("flight").tail(1)
    assert (
        len(last) == summary["flown"] + summary["aborted"] and last.z.abs().max() < 1e-6 and last.platoon.isna().all()
    )
