"""What the benchmarks share: timing, a description of the machine, and running a contender in a process of its own."""

import multiprocessing
import os
import platform
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def best_time(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The shortest of some runs, and the result. A first run, which compiles, is left out."""
    result = work()
    times = []
    for _ in range(repeats):
        del result
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_megabytes() -> float:
    """The most memory that this process has held so far."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def isolated(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a function in a fresh process, so that one contender's threads and memory do not count against another."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    """The processor and its number of cores."""
    info = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", info.read_text()) if info.exists() else []
    return f"{names[0] if names else platform.processor()}, {os.cpu_count()} cores"


def print_row(*cells: object) -> None:
    """Prints a row of a Markdown table."""
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_header(*titles: str) -> None:
    """Prints the head of a Markdown table."""
    print_row(*titles)
    print("|---" * len(titles) + "|")
