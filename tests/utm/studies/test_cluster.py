"""A local study uses the cores that it may, and the threads that the user asked for."""

import os
import subprocess
import sys

import pytest

from utm.studies import cluster


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="cores cannot be withheld here")
def test_only_the_cores_that_the_process_may_use_are_counted(monkeypatch):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    program = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); os.cpu_count = lambda: 64;"
        "from utm.studies.cluster import local_workers;"
        "count, threads = local_workers(None, 100); print(count, threads['NUMBA_NUM_THREADS'])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["1", "1"]


@pytest.mark.parametrize(
    ("given", "workers", "runs", "count", "threads"),
    [(None, None, 100, 8, "1"), (None, None, 2, 2, "4"), ("4", None, 100, 2, "4"), ("3", 8, 100, 8, "3")],
)
def test_cores_are_shared_out_round_the_users_number_of_threads(given, workers, runs, count, threads, monkeypatch):
    monkeypatch.setattr(cluster, "cpu_count", lambda: 8)
    monkeypatch.setattr("os.environ", {"NUMBA_NUM_THREADS": given} if given else {})
    found, environment = cluster.local_workers(workers, runs)
    assert (found, environment["NUMBA_NUM_THREADS"]) == (count, threads)


def test_the_users_number_of_threads_reaches_the_workers_and_stays_set(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "3")
    with cluster.connected(None, workers=1, runs=1) as client:
        assert client.submit(os.getenv, "NUMBA_NUM_THREADS").result() == "3"
    assert os.environ["NUMBA_NUM_THREADS"] == "3"
