"""Whole runs, through the command and through Python."""

import json
import subprocess
import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
from cities import brute_force_distances
from PIL import Image

import utm
from utm.formats.outputs import run_folder


def test_init_then_run_writes_every_file(command, tmp_path):
    assert command("init", tmp_path)[0] == 0
    assert command("init", tmp_path)[0] == 2
    out = tmp_path / "out"
    status, printed = command("run", tmp_path / "scenario.toml", "--out", out)
    assert status == 0 and "4 of 4" in printed and "No loss of separation" in printed
    # These need a raid, a population layer or a fleet.
    optional = {"interception.png", run_folder.GROUND_RISK, run_folder.ORDERS, run_folder.DEPOTS}
    assert {path.name for path in out.iterdir()} == {*run_folder.FILES} - optional

    summary = json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["crs"], summary["flown"], summary["denied"]) == (1, "EPSG:32635", 4, 0)
    assert list(summary["seconds"]) == ["read", "plan", "fly", "audit", "write"]
    flights, tracks = pd.read_csv(out / "flights.csv", index_col="id"), pd.read_parquet(out / "tracks.parquet")
    requested = pd.read_csv(tmp_path / "flights.csv", index_col="id")
    assert list(flights.index) == list(requested.index) and set(flights.status) == {"arrived"}
    assert list(tracks.columns) == ["flight", "t", "x", "y", "z", "lon", "lat", "mode", "platoon", "z_amsl"]
    for name, track in tracks.groupby("flight"):
        ends = track.iloc[[0, -1]]
        np.testing.assert_allclose(ends[["lon", "lat"]].to_numpy().ravel(), requested.loc[name].iloc[:4], atol=5e-6)
        assert ends.t.tolist() == flights.loc[name, ["departure_s", "arrival_s"]].tolist()
        assert np.abs(ends.z).max() < 1e-9 and track.t.diff().max() <= 1
    assert {"zones", "routes", "pads"} == {name for name, _ in pyogrio.list_layers(out / "airspace.gpkg")}
    assert gpd.read_file(out / "airspace.gpkg", layer="routes").crs == summary["crs"]
    with Image.open(out / "map.png") as picture:
        assert picture.size == (1920, 1080)


def test_violations_are_results_and_are_printed_prominently(command, starter, tmp_path):
    status, printed = command("run", starter, "--out", tmp_path / "out", "--set", "policy.reservations=false")
    assert status == 0 and "ATTENTION" in printed and "of separation." in printed
    assert "loss_of_separation" in set(gpd.read_file(tmp_path / "out/airspace.gpkg", layer="incidents").kind)


def test_a_run_in_which_nothing_flies_does_not_claim_safety(command, starter, tmp_path):
    (starter.parent / "flights.csv").write_text(
        "id,origin_lon,origin_lat,dest_lon,dest_lat,departure\na,24.94,60.17,24.96,60.17,0"
    )
    status, printed = command("run", starter, "--out", tmp_path / "out", "--set", "policy.routing=highways")
    assert status == 0 and "Nothing flew" in printed and pd.read_parquet(tmp_path / "out/tracks.parquet").empty
    assert 'inside zone "Example zone"' in pd.read_csv(tmp_path / "out/flights.csv").reason[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "sanfrancisco"], "Did you mean 'san-francisco'"),
        (["run", "helsinki", "--set", "wind.max_m_s=40"], "helsinki.toml: vehicles.default cannot hold"),
        (["run", "helsinki", "--backend", "gpu"], "Did you mean 'cpu'"),
        (["run", "helsinki", "--backend", "cuda"], "needs CuPy"),
        (["demo", "dubins"], "dubins-tutorial"),
    ],
)
def test_bad_input_exits_2_before_any_work(command, arguments, message, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, printed = command(*arguments, "--out", tmp_path / "out")
    assert status == 2 and message in printed and "Planning" not in printed and not (tmp_path / "out").exists()


def test_results_never_replace_an_input_or_half_of_an_earlier_run(command, starter, tmp_path, monkeypatch):
    status, printed = command("run", starter, "--out", starter.parent)
    assert status == 2 and "would replace" in printed
    assert command("run", starter, "--out", starter)[0] == 2

    def disk_full(*arguments):
        raise OSError(28, "No space left on device")

    out = tmp_path / "out"
    command("run", starter, "--out", out)
    before = {path: path.read_bytes() for path in out.iterdir()}
    monkeypatch.setattr(run_folder, "write_layers", disk_full)
    assert command("run", starter, "--out", out, "--set", "seed=5")[0] == 1
    assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_users_text_stays_text(command, starter, tmp_path):
    flights = starter.parent / "flights.csv"
    flights.write_text(flights.read_text().replace("east", "=1+1"))
    status, printed = command("run", starter, "--out", tmp_path / "out", "--set", r"name=[/red] $\oops$")
    assert status == 0 and r"[/red] $\oops$" in printed
    assert pd.read_csv(tmp_path / "out/flights.csv").id[0] == "'=1+1"
    assert pd.read_parquet(tmp_path / "out/tracks.parquet").flight[0] == "=1+1"


def test_help_imports_nothing_heavy():
    script = "import sys, utm.cli; print({'numpy', 'reach', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(("name", "flights"), [("san-francisco", 300), ("helsinki", 80)])
def test_bundled_scenarios_fly_safely(name, flights):
    result = utm.run(name, overrides={"wind.model": "worst"})
    assert result.summary["flown"] == flights and result.incidents.empty and result.summary["manoeuvring_flights"]
    assert isinstance(result.flights, gpd.GeoDataFrame) and result.flights.crs == result.summary["crs"]
    assert not result.flights.intersects(result.zones.union_all()).any()


def test_two_processes_give_identical_tracks(tmp_path):
    result = utm.run("helsinki", tmp_path / "a")
    subprocess.run(
        [sys.executable, "-m", "utm", "run", "helsinki", "--out", tmp_path / "b"], check=True, capture_output=True
    )
    for name in "tracks.parquet", "flights.csv", "map.png":
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    assert len(result.tracks) == len(pd.read_parquet(tmp_path / "b/tracks.parquet"))


def test_the_cuda_source_plans_the_same_flights(stand_in_gpu, starter):
    on_gpu, on_cpu = (utm.run(starter, overrides={"policy.altitudes_m": 60}, backend=each) for each in ("cuda", "cpu"))
    assert on_gpu.summary["manoeuvring_flights"] and stand_in_gpu.copied["to_host"]
    np.testing.assert_allclose(on_gpu.flown.points, on_cpu.flown.points, atol=1e-3)


def test_the_dubins_demo(command, tmp_path):
    assert "dubins-tutorial" in command("demo")[1]
    status, printed = command("demo", "dubins-tutorial", "--out", tmp_path)
    assert status == 0 and "Solving" in printed and "Time to reach (s)" in printed and "{" not in printed
    figures = json.loads((tmp_path / "dubins-tutorial.json").read_text())
    # Turn left on the unit circle until facing the goal's centre, then drive straight to its rim.
    centre = np.array([2 - np.sin(-2.9), 2 + np.cos(-2.9)])
    straight = np.sqrt(centre @ centre - 1)
    exact = (np.arctan2(*-centre[::-1]) + np.arctan2(1, straight) + 2.9) + straight - 1
    assert figures["reached"] and [figures["trajectory_s"], figures["time_to_reach_s"]] == pytest.approx(
        [exact] * 2, abs=0.02
    )
    assert (tmp_path / "dubins-tutorial.png").stat().st_size > 10_000


@pytest.mark.parametrize("reservations", [False, True])
def test_on_part_of_vienna_the_audit_agrees_with_brute_force(shared, tmp_path, reservations):
    lines = (shared / "scenarios/vienna_8274.csv").read_text().splitlines()
    (tmp_path / "some.csv").write_text("\n".join(lines[:131]))
    overrides = {"flights.path": str(tmp_path / "some.csv"), "policy.reservations": reservations}
    overrides |= {"policy.routing": "direct", "policy.altitudes_m": [80]}
    result = utm.run(shared / "scenarios/vienna.toml", tmp_path / "out", overrides=overrides)
    tracks = pd.read_parquet(tmp_path / "out/tracks.parquet").groupby("flight")
    least = brute_force_distances({name: rows[["t", "x", "y", "z"]].to_numpy() for name, rows in tracks}, 8, 0.05)
    lost = {pair for pair, distance in least.items() if distance < 32}
    assert lost == {frozenset((loss.flight, loss.other)) for loss in result.audit.losses}
    assert not lost if reservations else len(lost) > 20
    # Between two samples a pair closes by at most 42 m/s.
    assert 0 <= min(least.values()) - result.summary["min_separation_m"] <= 0.05 * 42
    assert result.summary["flown"] >= 125
