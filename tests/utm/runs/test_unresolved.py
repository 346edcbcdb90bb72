"""What an event leaves unresolved is said everywhere. Also the reference cases of events, each by its own files."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import utm
from utm.formats.common.frame import Frame
from utm.report.terminal import print_summary

GROUND = {"ground_elevation_m": 12}
FIRST_RELEASE = Path(__file__).parents[2] / "release" / "stored"


def closing_on_a_flight(planner, name):
    """The keys of a zone that comes into force, with no notice, round a flight."""
    reference = planner.outcomes[name].reference
    t = reference.start + reference.duration // 2
    (centre,) = Frame(planner.airspace.crs).lonlat(reference.at(np.array([t]))).tolist()
    return {"type": "zone", "name": "<fire>", "at_s": t, "notice_s": 0, "center": centre, "radius_m": 150}


def test_the_planner_the_summary_the_terminal_the_report_and_the_export_all_say_so(starter, tmp_path, capsys):
    planner = utm.Planner(starter)
    planner.request("a", (24.92, 60.165), (24.96, 60.165), 0)
    with pytest.warns(utm.UnresolvedWarning, match='Flight a cannot be kept clear of zone "<fire>".*0 s of notice'):
        assert isinstance(planner.announce(**closing_on_a_flight(planner, "a")), list)
    (danger,) = planner.unresolved

    result = planner.fly(tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["unresolved"] == summary["zone_violations"] == 1
    assert summary["unresolved_hazards"] == [vars(danger)] and danger.needed_notice_s > 0
    assert list(pd.read_csv(tmp_path / "out/flights.csv").unresolved) == ['zone "<fire>"']
    print_summary(result, tmp_path)
    assert str(danger) in capsys.readouterr().out
    assert "cannot be kept clear of zone &#34;&lt;fire&gt;" in (tmp_path / "out/report.html").read_text("utf-8")
    index = utm.export(tmp_path / "out", tmp_path / "missions", "qgc", GROUND)
    assert index["unresolved"] == [vars(danger)] and f"UNRESOLVED: {danger}" in index["notes"]
    assert utm.Planner.open(tmp_path / "out").unresolved == (danger,)


def test_a_plan_of_version_1_is_looked_over_when_it_is_opened(starter, tmp_path):
    planner = utm.Planner(starter)
    planner.request("a", (24.92, 60.165), (24.96, 60.165), 0)
    with pytest.warns(utm.UnresolvedWarning):
        planner.announce(**closing_on_a_flight(planner, "a"))
    planner.save(tmp_path / "plan.npz")
    with np.load(tmp_path / "plan.npz") as archive:
        header, numbers = json.loads(archive["header"].tobytes()), archive["numbers"]
    del header["unresolved"]
    text = json.dumps(header | {"format_version": 1}).encode()
    np.savez(tmp_path / "plan.npz", header=np.frombuffer(text, np.uint8), numbers=numbers)

    assert [each.flight for each in utm.Planner.open(tmp_path / "plan.npz").unresolved] == ["a"]
    assert utm.export(tmp_path / "plan.npz", tmp_path / "missions", "qgc", GROUND)["unresolved"]
    assert utm.Planner.open(FIRST_RELEASE / "plan.npz").unresolved == ()


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("in-trail-zone", {"flown": 4}),
        ("night-zone", {"flown": 1}),
        ("brief-zone-returns", {"flown": 1, "detour": 0}),
        ("evasion-discarded", {"evaded": 1}),
        ("avoid-takeoff-in-zone", {"denied": 1}),
        ("avoidance-deadlock", {"flown": 6, "gave_way": 0}),
        ("latest-departure-denied", {"flown": 1}),
        ("late-after-diversion", {"flown": 1, "late": 1}),
    ],
)
def test_a_reference_case_is_safe(case, right, shared, tmp_path):
    summary = utm.run(shared / "faults/events" / case, tmp_path).summary
    right = right | {"losses_of_separation": 0, "zone_violations": 0, "unresolved": 0, "aborted": 0}
    assert {key: summary[key] for key in right} == right


def test_the_reference_case_of_two_intruders_is_the_same_with_one(shared):
    case = shared / "faults/events/second-intruder-shifted"
    both = utm.run(case)
    near = [each.model_dump(exclude_none=True) for each in both.scenario.events if each.name == "near"]
    alone = utm.run(case, overrides={"events": near})
    assert both.summary["min_separation_m"] == alone.summary["min_separation_m"] == pytest.approx(4.9, abs=0.05)
    assert both.summary["unresolved"] == 1


def test_the_reference_stream_is_all_diverted_by_a_living_plan(shared):
    case = shared / "faults/events/in-trail-zone"
    planner = utm.Planner(case, overrides={"events": []}, with_flights=True)
    (zone,) = utm.Planner(case).scenario.events
    with warnings.catch_warnings(action="error", category=utm.UnresolvedWarning):
        assert planner.announce(**zone.model_dump(exclude_none=True)) == ["p0", "p1", "p2", "p3"]
    assert planner.fly().summary["zone_violations"] == 0


@pytest.mark.parametrize("case", ["platoon-avoidance-blind", "platoon-fault-relabel"])
def test_no_loss_in_a_close_platoon_goes_unreported(case, shared):
    result = utm.run(shared / "faults/events" / case)
    reported = {frozenset((each.flight, each.hazard)) for each in result.plan.unresolved}
    assert {frozenset((loss.flight, loss.other)) for loss in result.audit.losses} <= reported
