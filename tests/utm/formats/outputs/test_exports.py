"""Exports as another system would judge them, measured on the exported files alone."""

import json
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
import rasterio
import shapely
from samples import HEADER, PADS
from scipy import ndimage
from slopes import TRIP, grid, run_over, write_tif

import utm
from utm.formats.common.shipped import DATA

START = datetime(2020, 5, 1, 8, tzinfo=UTC)


def exported(run, out, format, **keys):
    index = utm.export(run, out, format, {"start_time": START.isoformat()} | keys)
    return index, {name: json.loads((out / file).read_text()) for name, file in index["files"].items()}


def volumes_of(intents):
    """The owners and outlines of all volumes, and their rows of (start, end, bottom, top)."""
    owners, outlines, limits = [], [], []
    for name, intent in intents.items():
        for each in intent["volumes"]:
            volume = each["volume"]
            owners.append(name)
            outlines.append(shapely.Polygon([(v["lng"], v["lat"]) for v in volume["outline_polygon"]["vertices"]]))
            times = (datetime.fromisoformat(each[key]["value"]) - START for key in ("time_start", "time_end"))
            heights = (volume[key]["value"] for key in ("altitude_lower", "altitude_upper"))
            limits.append([*(time.total_seconds() for time in times), *heights])
    return np.array(owners), np.array(outlines), np.array(limits)


def meeting(intents):
    """The pairs of intents that so much as touch."""
    owners, outlines, limits = volumes_of(intents)
    start, end, bottom, top = limits.T
    a, b = shapely.STRtree(outlines).query(outlines)
    near = (owners[a] < owners[b]) & (start[a] <= end[b]) & (start[b] <= end[a])
    near &= (bottom[a] <= top[b]) & (bottom[b] <= top[a])
    a, b = a[near], b[near]
    touch = shapely.intersects(outlines[a], outlines[b])
    return set(zip(owners[a[touch]].tolist(), owners[b[touch]].tolist(), strict=True))


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    return folder, utm.run("san-francisco", folder)


def test_no_two_intents_of_san_francisco_meet_and_each_holds_its_track(city, tmp_path):
    folder, result = city
    index, intents = exported(folder, tmp_path / "out", "f3548")
    assert len(intents) == 300 and meeting(intents) == set() and index["intersecting"] == index["notes"] == []
    owners, outlines, limits = volumes_of(intents)
    assert np.median(limits[:, 1] - limits[:, 0]) <= 20 and np.unique(owners, return_counts=True)[1].min() < 15
    for name, track in list(result.tracks.groupby("flight"))[::5]:
        t, lon, lat, above_sea = track[["t", "lon", "lat", "z_amsl"]].to_numpy().T
        covered = np.zeros(len(t), bool)
        for outline, (start, end, bottom, top) in zip(outlines[owners == name], limits[owners == name], strict=True):
            now = (start <= t) & (t <= end)
            assert shapely.contains_xy(outline, lon[now], lat[now]).all()
            # Over the city the geoid lies from 32 to 33 m below the ellipsoid.
            assert (bottom < above_sea[now] - 32.5).all() and (above_sea[now] - 32.5 < top).all()
            covered |= now
        assert covered.all()


def test_the_missions_of_san_francisco_keep_to_the_band_along_their_straight_legs(city, tmp_path):
    _, missions = exported(city[0], tmp_path / "out", "qgc", ground_elevation_m=15, geoid_offset_m=-32)
    with rasterio.open(DATA / "san-francisco/terrain.tif") as file:
        elevations, bounds = file.read(1).astype(float), file.bounds
    for plan in missions.values():
        *_, home = plan["mission"]["plannedHomePosition"]
        waypoints = [item["params"][4:] for item in plan["mission"]["items"] if item["command"] in (16, 22)]
        legs = [np.linspace(a, b, 2 + int(np.abs(np.subtract(a, b)[:2]).max() / 2e-5)) for a, b in pairwise(waypoints)]
        lat, lon, height = np.vstack(legs).T
        columns, rows = 3600 * (lon - bounds.left), 3600 * (bounds.top - lat)
        above_ground = home + height - ndimage.map_coordinates(elevations, [rows - 0.5, columns - 0.5], order=1)
        assert above_ground.min() >= 30 and above_ground.max() <= 120


def test_a_mission_slows_for_a_steep_leg(tmp_path):
    values, transform = grid()
    run_over(
        tmp_path, {"path": write_tif(tmp_path / "a.tif", 7 * values, transform)}, trips=[TRIP], out=tmp_path / "run"
    )
    _, missions = exported(tmp_path / "run", tmp_path / "out", "qgc")
    assert min(item["params"][1] for item in missions["f0"]["mission"]["items"] if item["command"] == 178) <= 10


def test_intents_that_must_meet_are_named_and_not_cut_in_vain(starter, tmp_path):
    (starter.parent / "flights.csv").write_text(f"{HEADER}\na,{PADS},0\nb,{PADS},1\nc,{PADS},400")
    summary = utm.run(starter, tmp_path / "run", overrides={"policy.reservations": False}).summary
    index, intents = exported(tmp_path / "run", tmp_path / "out", "f3548", ground_elevation_m=10)
    assert meeting(intents) == {("a", "b")} and index["intersecting"] == [["a", "b"]] and "a and b" in index["notes"][0]
    assert len(intents["a"]["volumes"]) == len(intents["c"]["volumes"])
    first = intents["a"]["volumes"][0]["volume"]["altitude_lower"]["value"]
    assert first == pytest.approx(10 + 17.88 - summary["vertical_bound_m"] - 1.1, abs=0.1)


@pytest.mark.parametrize(("given", "wanted"), [((-3, 0.4, 0.2), [0, 3, 2, 4]), ((5, 0, 5), [5, 0, 5, 6])])
def test_priorities_keep_their_order_below_an_urgent_flight(starter, tmp_path, given, wanted):
    rows = [f"f{k},{PADS},{60 * k},{priority}" for k, priority in enumerate(given)]
    (starter.parent / "flights.csv").write_text("\n".join([f"{HEADER},priority", *rows]))
    planner = utm.Planner(starter, with_flights=True)
    planner.announce(type="urgent", id="blood", at_s=0, origin=[24.92, 60.178], destination=[24.96, 60.178])
    planner.announce(type="zone", at_s=100, notice_s=70, center=[24.95, 60.178], radius_m=60)
    assert planner.outcomes["blood"].history == "diverted"
    planner.save(tmp_path / "plan.npz")
    _, intents = exported(tmp_path / "plan.npz", tmp_path / "out", "f3548", ground_elevation_m=10)
    assert [each["priority"] for each in intents.values()] == wanted


@pytest.mark.parametrize("days", [29, 31])
def test_the_planning_horizon_is_warned_of(starter, tmp_path, days):
    utm.run(starter, tmp_path / "run")
    start = (datetime.now(UTC) + timedelta(days)).isoformat()
    index, _ = exported(tmp_path / "run", tmp_path / "out", "f3548", ground_elevation_m=10, start_time=start)
    assert any("planning horizon" in note for note in index["notes"]) == (days > 30)
