"""The Dask cluster that runs go to."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster

from reach.runtime.cores import requested_threads
from utm.errors import InputError

_LOOPBACK = "127.0.0.1"
_CONNECT_S = 15
# A run is one long task, whose memory Dask can do nothing about but kill it.
_SETTINGS = {
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.worker-ttl": "1h",
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connected(scheduler: str | None, workers: int | None, runs: int) -> Iterator[Client]:
    """A client of the given scheduler, or else of processes on this machine that listen on loopback only."""
    if scheduler:
        try:
            client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: {error}. Check the address, and that it is running.") from error
        with client:
            yield client
        return

    count, environment = local_workers(workers, runs)
    with (
        dask.config.set(_SETTINGS),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch,
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=None,
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
            env=environment,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def local_workers(workers: int | None, runs: int) -> tuple[int, dict[str, str]]:
    """How many processes to start, and the numbers of threads to set in their environment.

    They share the cores that this process may use, by its affinity and its container's quota. A number of threads
    that the user has set is kept, and leaves room for fewer processes.
    """
    cores = cpu_count()
    requested = requested_threads()
    count = min(workers or max(cores // (requested or 1), 1), runs)
    threads = str(requested or max(cores // count, 1))
    return count, {"NUMBA_NUM_THREADS": threads, "OMP_NUM_THREADS": os.environ.get("OMP_NUM_THREADS", threads)}
