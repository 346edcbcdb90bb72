"""Time and memory of `utm run`, with empty caches and then warm: `python benchmarks/city.py SCENARIO [--set ...]`."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import machine, peak_megabytes

SHOWN = ("requested", "flown", "losses_of_separation", "zone_violations", "building_violations", "min_separation_m")


def main() -> int:
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        caches = {name: str(Path(scratch, name)) for name in ("NUMBA_CACHE_DIR", "REACH_CACHE_DIR")}
        tracks = []
        for label in "first run", "later run":
            out, start = Path(scratch, label), time.perf_counter()
            command = [sys.executable, "-m", "utm", "run", *sys.argv[1:], "--out", str(out)]
            subprocess.run(command, env=os.environ | caches, check=True, stdout=subprocess.DEVNULL)
            seconds, summary = time.perf_counter() - start, json.loads((out / "summary.json").read_text())
            print(f"{label}: {seconds:.0f} s, peak so far {peak_megabytes(resource.RUSAGE_CHILDREN):.0f} MB")
            print(" ", summary["seconds"], {key: summary[key] for key in (*SHOWN, "mean_delay_s")})
            tracks.append((out / "tracks.parquet").read_bytes())
    print("The tracks are identical." if tracks[0] == tracks[1] else "THE TRACKS DIFFER.")
    return int(tracks[0] != tracks[1])


if __name__ == "__main__":
    sys.exit(main())
