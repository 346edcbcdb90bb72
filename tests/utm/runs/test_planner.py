"""The living plan, its file, and export."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
import shapely
import yaml
from implicitdict import ImplicitDict
from jsonschema import Draft4Validator
from uas_standards.astm.f3548.v21.api import OperationalIntentDetails

import utm
from utm.formats.common.frame import Frame
from utm.model import Denial

WEST, EAST, NORTH = (24.92, 60.165), (24.96, 60.165), (24.95, 60.18)
GROUND = {"ground_elevation_m": 12, "geoid_offset_m": 17.5, "start_time": "2030-05-01T11:00:00+03:00"}
EVENTS = """
[[events]]
type = "zone"
name = "fire"
at_s = 90
center = [24.952, 60.1697]
radius_m = 100

[[events]]
type = "traffic"
name = "helicopter"
track = [[0, 24.92, 60.16, 60], [60, 24.96, 60.18, 80]]

[[events]]
type = "urgent"
id = "../blood"
at_s = 3
origin = [24.94, 60.16]
destination = [24.93, 60.178]
"""


def test_requests_come_one_at_a_time_and_a_cancellation_frees_the_airspace(starter):
    planner = utm.Planner(starter)
    assert planner.request("a", WEST, EAST, 10).reference.start == 10
    assert planner.request("b", WEST, NORTH, 10).reference.start > 10
    planner.cancel("a")
    planner.cancel("b")
    assert planner.request("b", WEST, NORTH, 10).reference.start == 10
    planner.advance(100)
    assert planner.request("late", EAST, WEST, 0).reference.start == 100
    assert isinstance(planner.request("stale", EAST, WEST, -900), Denial)
    for mistake, message in (
        (lambda: planner.cancel("b"), "took off"),
        (lambda: planner.cancel("a"), "no flight"),
        (lambda: planner.request("b", WEST, EAST, 0), "already in the plan"),
        (lambda: planner.request("c", WEST[::-1], EAST, 0), "longitude"),
        (lambda: planner.advance(50), "later time"),
        (lambda: planner.announce(type="zone", at_s=5, centre=EAST), "Did you mean 'center'"),
    ):
        with pytest.raises(utm.InputError, match=message):
            mistake()
    assert planner.fly().summary["flown"] == 2


@pytest.mark.parametrize("routing", ["free", "highways"])
def test_a_reopened_plan_goes_on_exactly_as_the_original(starter, tmp_path, routing):
    starter.write_text(starter.read_text() + EVENTS)
    original = utm.Planner(starter, overrides={"policy.routing": routing}, with_flights=True)
    original.save(tmp_path / "plan")
    for path in starter.parent.iterdir():
        path.unlink()
    results = []
    for planner in original, utm.Planner.open(tmp_path / "plan"):
        ahead = planner.request("more", (24.96, 60.17), (24.925, 60.178), 0).reference.at(np.array([130]))
        center = Frame(planner.airspace.crs).lonlat(ahead)[0].tolist()
        assert "more" in planner.announce(type="zone", at_s=110, notice_s=30, center=center, radius_m=60)
        results.append(planner.fly())
    pd.testing.assert_frame_equal(*(result.flights for result in results))
    np.testing.assert_array_equal(*(result.flown.points for result in results))
    assert results[0].summary["diverted"] and results[0].incidents.empty


def test_a_file_that_is_no_plan_is_refused(tmp_path):
    with pytest.raises(utm.InputError, match="cannot be read"):
        utm.Planner.open(tmp_path)
    (tmp_path / "plan.npz").write_text("junk")
    with pytest.raises(utm.InputError, match="damaged"):
        utm.Planner.open(tmp_path)
    np.savez(tmp_path / "plan.npz", header=np.frombuffer(b'{"format_version": 99}', np.uint8), numbers=[])
    with pytest.raises(utm.InputError, match="Upgrade"):
        utm.Planner.open(tmp_path)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"type": "storm"}, '"zone", "traffic", "urgent"'),
        ({"type": "zone", "at_s": 5}, "center and radius_m"),
        ({"type": "zone", "at_s": 5.5, "center": EAST, "radius_m": 9}, r"events\[0\].at_s"),
        ({"type": "zone", "at_s": 5, "center": EAST[::-1], "radius_m": 9}, "longitude comes first"),
        ({"type": "zone", "at_s": 5, "path": "none.geojson"}, "does not exist"),
        ({"type": "traffic", "name": "h", "track": [[9, *WEST, 60], [0, *EAST, 60]]}, "do not increase"),
        ({"type": "urgent", "id": "east", "at_s": 0, "origin": WEST, "destination": EAST}, "already names"),
    ],
)
def test_bad_events(starter, event, message):
    with pytest.raises(utm.InputError, match=f"scenario.toml: .*{message}"):
        utm.run(starter, overrides={"events": [event]})


@pytest.fixture
def flown(starter, tmp_path):
    starter.write_text(starter.read_text() + EVENTS)
    return utm.run(starter, tmp_path / "run", overrides={"wind.model": "worst"})


def intents(folder):
    files = utm.export(folder / "run", folder / "intents", "f3548", GROUND)["files"]
    return {name: json.loads((folder / "intents" / file).read_text()) for name, file in files.items()}


def test_each_track_lies_inside_its_own_volumes(flown, tmp_path):
    zero = datetime(2030, 5, 1, 8, tzinfo=UTC)
    exported = intents(tmp_path)
    assert len(exported) == 5
    for name, track in flown.tracks.groupby("flight"):
        covered = np.zeros(len(track), bool)
        for each in ImplicitDict.parse(exported[name], OperationalIntentDetails).volumes:
            corners = [(vertex.lng, vertex.lat) for vertex in each.volume.outline_polygon.vertices]
            outline = shapely.Polygon(corners)
            assert outline.is_valid and len(set(corners)) == len(corners)
            first, last = ((time.value.datetime - zero).total_seconds() for time in (each.time_start, each.time_end))
            now = track.t.between(first, last).to_numpy()
            assert shapely.contains_xy(outline, track.lon[now], track.lat[now]).all()
            assert (
                (track.z[now] + 29.5).between(each.volume.altitude_lower.value, each.volume.altitude_upper.value).all()
            )
            assert each.time_start.value.endswith("Z") and outline.area < 5e-6
            covered |= now
        assert covered.all()


def test_volumes_validate_against_the_openapi_schema(flown, tmp_path, shared):
    api = yaml.safe_load((shared / "data/formats/astm_f3548_utm.yaml").read_text("utf-8"))
    validator = Draft4Validator(
        {"$ref": "#/components/schemas/OperationalIntentDetails", "components": api["components"]}
    )
    for intent in intents(tmp_path).values():
        validator.validate(intent)
    intent["volumes"][0]["volume"]["altitude_lower"]["reference"] = "AGL"
    assert not validator.is_valid(intent)


def test_missions_follow_the_route_and_say_what_they_lack(flown, tmp_path):
    index = utm.export(tmp_path / "run", tmp_path / "missions", "qgc", {"ground_elevation_m": 12})
    assert "not the timing" in index["notes"][0] and index["files"]["../blood"] == "0005-___blood.plan"
    for name, file in index["files"].items():
        mission = json.loads((tmp_path / "missions" / file).read_text())["mission"]
        take_off, speed, *rest = mission["items"]
        assert (speed["command"], speed["params"][:3]) == (178, [1, 18, -1])
        assert [item["doJumpId"] for item in mission["items"]] == list(range(1, len(rest) + 3))
        commands, places = zip(*((item["command"], item["params"][4:]) for item in (take_off, *rest)), strict=True)
        assert commands == (22, *[16] * (len(commands) - 2), 21) and mission["plannedHomePosition"] == [
            *places[0][:2],
            12,
        ]
        row = flown.flights.set_index("id").loc[name]
        assert places[0][2] == row.altitude_m and places[-1] == pytest.approx([row.dest_lat, row.dest_lon, 0], abs=1e-6)
        route = flown.flights.to_crs(4326).set_index("id").geometry[name]
        assert route.hausdorff_distance(shapely.LineString(np.array(places)[:, 1::-1])) < 2e-5


def test_export_refuses_without_the_ground_or_into_a_used_folder(flown, tmp_path):
    for format, overrides, out, message in (
        ("f3548", {"ground_elevation_m": 12}, "new", "needs start_time"),
        ("f3548", GROUND | {"start_time": "2030-05-01T08:00:00"}, "new", "timezone"),
        ("qgc", {}, "new", "needs ground_elevation_m"),
        ("qgc", {"wind.max_m_s": 1}, "new", "already made"),
        ("shapefile", {}, "new", "f3548, qgc"),
        ("f3548", GROUND, "run", "not empty"),
    ):
        with pytest.raises(utm.InputError, match=message):
            utm.export(tmp_path / "run", tmp_path / out, format, overrides)
    assert not (tmp_path / "new").exists()
