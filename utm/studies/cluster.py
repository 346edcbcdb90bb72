"""The Dask cluster that runs go to."""

import logging
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import dask
from distributed import Client, LocalCluster

from utm.errors import InputError

_LOOPBACK, _CONNECT_S = "127.0.0.1", 15
# A run is one long task, whose memory Dask can do nothing about but kill it.
_SETTINGS = {
    "distributed.admin.tick.limit": "1h",
    "distributed.scheduler.worker-ttl": "1h",
    "distributed.worker.profile.enabled": False,
}


@contextmanager
def connected(scheduler: str | None, workers: int | None, runs: int) -> Iterator[Client]:
    """To the given scheduler, or else to processes on this machine that listen on loopback only."""
    if scheduler:
        try:
            client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: {error}. Check the address, and that it is running.") from error
        with client:
            yield client
        return
    cores = os.cpu_count() or 1
    count = min(workers or cores, runs)
    threads = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(max(cores // count, 1)))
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
            env=threads,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
