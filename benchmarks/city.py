"""Time and memory of `utm run`, with empty caches and then warm: `python benchmarks/city.py SCENARIO [--set ...]`.

Memory is the greatest sum of the resident sizes of all its processes. `--warm` leaves out the run with empty caches.
"""

import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from measure import machine

SHOWN = ("requested", "flown", "losses_of_separation", "zone_violations", "building_violations", "min_separation_m")


def measured(command: list[str], settings: dict[str, str]) -> tuple[float, float, str]:
    """Runs a command with more `settings` in its environment. Returns its seconds, megabytes and output."""
    with tempfile.TemporaryFile("w+", encoding="utf-8") as printed:
        start = time.perf_counter()
        peak = 0
        process = psutil.Popen(command, env=os.environ | settings, stdout=printed, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.25)
        printed.seek(0)
        if process.returncode:
            sys.exit(printed.read())
        return time.perf_counter() - start, peak / 1e6, printed.read()


def main() -> int:
    """Prints the figures of each run, and fails if their tracks differ."""
    print(machine())
    warm = "--warm" in sys.argv
    arguments = [each for each in sys.argv[1:] if each != "--warm"]
    with tempfile.TemporaryDirectory() as scratch:
        caches = {name: str(Path(scratch, name)) for name in ("NUMBA_CACHE_DIR", "REACH_CACHE_DIR") if not warm}
        labels = ["later run"] if warm else ["first run", "later run"]
        folders = [Path(scratch, label) for label in labels]
        for out in folders:
            command = [sys.executable, "-m", "utm", "run", *arguments, "--out", str(out)]
            seconds, megabytes, printed = measured(command, caches)
            summary = json.loads((out / "summary.json").read_text())
            print(f"{out.name}: {seconds:.0f} s, {megabytes:.0f} MB, {summary['seconds']}")
            print({key: summary[key] for key in (*SHOWN, "mean_delay_s", "peak_airborne")})
            print(*(line for line in printed.splitlines() if "per request" in line))
        if len(folders) > 1 and not filecmp.cmp(*(out / "tracks.parquet" for out in folders), shallow=False):
            print("THE TRACKS DIFFER.")
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
