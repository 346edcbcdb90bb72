"""How long a new system's first solve takes, and the whole process: `python benchmarks/startup.py`."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from measure import machine, print_header, print_row

OURS = """
import reach, time
start = time.perf_counter()
car = reach.System(
    lambda x, u, d, t: [5 * reach.cos(x[2]) + d[0], 5 * reach.sin(x[2]) + d[1], u[0]],
    3, reach.Box([-1], [1]), reach.Ball([0, 0], 0.5),
)
grid = reach.Grid([-10, -10, -3.14], [10, 10, 3.14], 31, periodic=[2])
reach.solve(car, grid, reach.shapes.ball([0, 0], 1, dims=[0, 1]), 0.1, aim="reach", backend="cpu")
"""
PEER = """
import numpy as np, hj_reachability as hj, time
start = time.perf_counter()
box = hj.sets.Box(np.array([-10, -10, -3.14]), np.array([10, 10, 3.14]))
grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (31,) * 3, periodic_dims=2)
target = np.linalg.norm(grid.states[..., :2], axis=-1) - 1
np.asarray(hj.step(hj.SolverSettings(), hj.systems.Air3d(), grid, 0.0, target, -0.1, progress_bar=False))
"""
ENDING = """
import os, resource
print(time.perf_counter() - start, resource.getrusage(0).ru_maxrss // 1000, flush=True)
os._exit(0)
"""


def timed(script: str, cache: str) -> tuple[float, float, int]:
    """Runs a script. Returns the seconds of its solve, those of the whole process, and its megabytes."""
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", script + ENDING], env=os.environ | {"REACH_CACHE_DIR": cache}
    )
    solving, megabytes = printed.split()
    return round(float(solving), 2), round(time.perf_counter() - start, 2), int(megabytes)


def main() -> None:
    """Prints the table."""
    print(machine())
    print_header("", "seconds to trace and solve", "with Python's start and imports", "MB")
    with tempfile.TemporaryDirectory() as cache:
        print_row("reach, with an empty cache", *timed(OURS, cache))
        print_row(
            "reach, in a later process (median of 5)", *statistics.median_low(timed(OURS, cache) for _ in range(5))
        )
        print_row("hj_reachability", *timed(PEER, cache))


if __name__ == "__main__":
    main()
