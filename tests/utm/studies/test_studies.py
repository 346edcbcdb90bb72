"""Studies, on real Dask processes."""

import json
import subprocess
import sys
import time
from collections import OrderedDict

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client
from scipy import stats

import utm
from utm.formats.scenarios.bundled import write_starter
from utm.model.study_keys import Capacity
from utm.reuse import reusing
from utm.routing import costmap
from utm.runs.watcher import Watcher
from utm.studies import statistics
from utm.studies.design import Design, bundled_studies
from utm.studies.search import Search

STUDY = """scenario = "scenario.toml"
seeds = [1, 2, 3]
[set]
area.cell_m = 60
[vary]
policy.separation_m = [30, 120]
"policy.reservations" = [true, false]
"""


@pytest.fixture
def study(starter):
    (path := starter.parent / "study.toml").write_text(STUDY)
    return path


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, each in a folder of its own. Yields the address and the workers."""
    home, processes = tmp_path_factory.mktemp("cluster"), []

    def start(name, *arguments):
        (folder := home / str(len(processes))).mkdir()
        command = [sys.executable, "-m", f"distributed.cli.dask_{name}", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", home / "scheduler.json"]
        processes.append(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
        with Client(scheduler_file=home / "scheduler.json", set_as_default=False, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_worker_that_ends_mid_study_changes_no_figure(study, cluster):
    address, workers = cluster
    hidden = study.parent / "flights.hidden"

    class Saboteur(Watcher):
        def progress(self, share):
            if 0.2 < share < 1 and workers[0].poll() is None:
                workers[0].kill()
                workers[0].wait()
                (study.parent / "flights.csv").rename(hidden)  # the workers must not need the client's disk

    found = utm.study(study, study.parent / "out", scheduler=address, watcher=Saboteur())
    hidden.rename(study.parent / "flights.csv")
    results = pd.read_csv(study.parent / "out/results.csv")
    assert (found.performed, found.failed, len(results)) == (12, 0, 12) and results.losses_of_separation.max() > 0
    for row in results.to_dict("records"):
        keys = {key: row[key] for key in ("seed", "policy.separation_m", "policy.reservations")}
        summary = utm.run(study.parent / "scenario.toml", overrides=keys | {"area.cell_m": 60}).summary
        figures = {key: value for key, value in summary.items() if key in row and value is not None}
        assert len(figures) > 25 and figures == pytest.approx({key: row[key] for key in figures}, rel=1e-14)
    assert "6 of 12 runs had violations" in (study.parent / "out/report.html").read_text("utf-8")


def test_only_what_changed_or_failed_runs_again(study, cluster):
    def conduct():
        found = utm.study(study, study.parent / "out", scheduler=cluster[0])
        return found.performed, found.reused, found.failed

    study.write_text('scenario = "scenario.toml"\nseeds = 1\n[vary]\nwind.max_m_s = [2, 40, -1]\n[variants."=1+1"]')
    assert conduct() == (2, 0, 2) and conduct() == (1, 1, 2)
    results = pd.read_csv(study.parent / "out/results.csv")
    assert results.status.tolist() == ["ok", "failed", "failed"] and "cannot hold" in results.error[1]
    for name in "results", "means":
        assert set(pd.read_csv(study.parent / f"out/{name}.csv").variant) == {"'=1+1"}
    record = json.loads((study.parent / f"out/runs/{results.run[0]}.json").read_text())
    assert record["scenario"]["wind"]["max_m_s"] == 2 and record["version"] and record["sha256"]["flights.path"]
    flights = study.parent / "flights.csv"
    flights.write_text(flights.read_text().replace("east", "west2"))
    assert conduct() == (2, 0, 2)


@pytest.mark.slow
def test_a_killed_study_does_only_what_is_left_and_listens_on_loopback(study):
    out = study.parent / "out"
    command = [sys.executable, "-m", "utm", "study", study, "--out", out, "--workers", "1"]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as first:
        wait_for(lambda: len(list(out.glob("runs/[!.]*.json"))) >= 2)
        family = [first, *first.children(recursive=True)]
        listening = {each.laddr.ip for one in family for each in one.net_connections() if each.status == "LISTEN"}
        for process in family:
            process.kill()
    done = {path: path.stat().st_mtime_ns for path in out.glob("runs/[!.]*.json")}
    assert listening == {"127.0.0.1"} and len(done) < 12 and not (out / "results.csv").exists()
    printed = subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL)
    assert f"{12 - len(done)} runs made and {len(done)} reused" in printed
    assert done == {path: path.stat().st_mtime_ns for path in done} and len(pd.read_csv(out / "results.csv")) == 12


def test_a_capacity_search_brackets_the_threshold(tmp_path, cluster):
    (tmp_path / "s.toml").write_text(
        'scenario = "san-francisco"\nseeds = 1\n[set]\nflights.depots = [[-122.431, 37.783]]\nflights.range_m = 800\n'
        'policy.routing = "direct"\narea.margin_m = 300\narea.cell_m = 50\npolicy.altitudes_m = [60]\n'
        "[capacity]\nlow = 30\nhigh = 2000\nmean_delay_s = 10\nduration_s = 180\nsteps = 3"
    )
    found = utm.study(tmp_path / "s.toml", tmp_path / "out", scheduler=cluster[0])
    delays, (search,) = found.results.set_index("flights.per_hour").mean_delay_s, found.capacity.to_dict("records")
    assert delays[search["capacity_per_hour"]] <= 10 < delays[search["missed"]] and search["missed"] < 2 * search["met"]


@pytest.mark.parametrize(("true", "expected"), [(700, "found"), (50, "below low"), (5000, "above high")])
def test_the_search_itself(true, expected):
    search = Search(Capacity(low=100, high=1600, denied_share=0.1, steps=8))
    while demand := search.next_demand():
        search.note(demand, {"flown": 80 if demand > true else 95, "requested": 100, "losses_of_separation": 0})
    assert search.outcome()["search"] == expected and (expected != "found" or 690 < search.met <= 700 < search.missed)


def test_intervals_and_paired_differences_agree_with_scipy():
    random = np.random.default_rng(0)
    base = random.normal(size=6)
    other = base + 0.2 + random.normal(size=6) / 20
    table = pd.DataFrame({"seed": [*range(6), *range(5, -1, -1)], "k": [1] * 6 + [2] * 6, "x": [*base, *other[::-1]]})
    first, _ = statistics.means(table, ["k"], ["x"]).to_dict("records")
    assert (first["low"], first["high"]) == pytest.approx(tuple(stats.ttest_1samp(base, 0).confidence_interval()))
    (paired,) = statistics.differences(table, {"k": 1}, ["x"]).to_dict("records")
    assert (paired["low"], paired["high"]) == pytest.approx(tuple(stats.ttest_rel(other, base).confidence_interval()))


def test_policies_share_their_random_numbers_and_their_cost_map(monkeypatch):
    built, build = [], costmap._build
    monkeypatch.setattr(costmap, "_build", lambda *given: built.append(1) or build(*given))
    with reusing(OrderedDict()):
        one, two = (
            utm.run("helsinki", overrides={"flights.count": 4, "policy.separation_m": each, "wind.max_m_s": each / 10})
            for each in (20, 40)
        )
    assert [each.flight for each in one.plan.outcomes] == [each.flight for each in two.plan.outcomes] and built == [1]
    assert one.summary["warnings"] == two.summary["warnings"] != []


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("separation_m", "seperation_m", "Did you mean 'separation_m'"),
        ("seeds", "sseds", "Did you mean 'seeds'"),
        ("[1, 2, 3]", "[1, 1]", "twice"),
        ("[30, 120]", "30", "vary.policy.separation_m"),
        ('"scenario.toml"', '"absent.toml"', "no such scenario"),
    ],
)
def test_a_mistyped_study_is_refused_before_any_run(study, old, new, words):
    study.write_text(STUDY.replace(old, new))
    with pytest.raises(utm.InputError, match=f"study.toml.*{words}"):
        utm.study(study, study.parent / "out")
    assert not (study.parent / "out").exists()


def test_the_bundled_studies_resolve_and_a_key_ignores_where_files_lie(study, tmp_path):
    for design in (Design(name, print) for name in bundled_studies()):
        assert not design.run(design.cases[-1], 500).error
    (moved := write_starter(tmp_path / "elsewhere").parent / "study.toml").write_text(STUDY)
    here, there = (Design(path, print) for path in (study, moved))
    assert here.run(here.cases[0]).key == there.run(there.cases[0]).key != here.run(here.cases[1]).key
