"""How many threads to use: `NUMBA_NUM_THREADS` if that is set, and otherwise one for each core that we may run on."""

import os


def requested_threads() -> int | None:
    """The number in `NUMBA_NUM_THREADS`, if the user has set one."""
    given = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(given), 1) if given.isdecimal() else None


def _allowed_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


THREADS = requested_threads() or _allowed_cores()
