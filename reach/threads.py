"""How many threads to use: `NUMBA_NUM_THREADS` if that is set, and otherwise one for each core that we may run on."""

import os

_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = max(int(given), 1) if (given := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal() else _CORES
