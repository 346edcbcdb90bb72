"""`python -m reach.gpu`: checks the CUDA back end against the CPU on this machine's GPU, then times both."""

import argparse
import sys
import time
from collections.abc import Sequence
from itertools import product

import numpy as np

import reach
from reach.kernel.cuda import require_cupy
from reach.kernel.schemes import SCHEMES
from reach.stepping import parity


def check_parity(dimensions: Sequence[int]) -> bool:
    """Prints how far the GPU's values are from the CPU's for each scheme, and returns whether all agree."""
    print(f"Largest difference from the CPU (limit {parity.TOLERANCE:g}), in {dimensions} dimensions")
    agreed = True
    for accuracy, dtype in product(SCHEMES, parity.DTYPES):
        differences = [parity.difference(ndim, accuracy, dtype) for ndim in dimensions]
        agreed &= all(each <= parity.TOLERANCE for each in differences)
        print(f"  {accuracy:10} {dtype}", *(f"{each:9.2g}" for each in differences))
    return agreed


def benchmark(nodes: int) -> bool:
    """Prints both back ends' times for a cube of so many nodes a side, and returns whether their sets agree."""
    print(f"The two-aircraft tube on {nodes}^3 nodes, best of three")
    system = reach.systems.air3d()
    grid = reach.Grid([-6, -10, 0], [20, 10, 2 * np.pi], nodes, periodic=[2])
    target = reach.shapes.ball([0, 0], 5, dims=[0, 1])
    agreed = True
    for accuracy in SCHEMES:
        seconds = {"cpu": np.inf, "cuda": np.inf}
        inside = {}
        for _, backend in product(range(3), seconds):
            start = time.perf_counter()
            solution = reach.solve(
                system, grid, target, 0.28, aim="avoid", accuracy=accuracy, backend=backend, warn=False
            )
            seconds[backend] = min(seconds[backend], time.perf_counter() - start)
            inside[backend] = solution.values <= 0
        differ = np.mean(inside["cpu"] != inside["cuda"])
        agreed &= bool(differ < 1e-4)
        print(f"  {accuracy:10} CPU {seconds['cpu']:.3f} s, CUDA {seconds['cuda']:.3f} s, {differ:.3%} of signs differ")
    return agreed


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs both checks. Returns the exit status: 0 if the back ends agree, 1 if not, and 2 without a GPU."""
    parser = argparse.ArgumentParser(prog="python -m reach.gpu", description=__doc__)
    parser.add_argument("--nodes", type=int, default=101, help="along each axis of the benchmark")
    parser.add_argument("--dimensions", type=int, nargs="+", choices=parity.SHAPES, default=list(parity.SHAPES))
    options = parser.parse_args(arguments)
    try:
        runtime = require_cupy().cuda.runtime
    except reach.BackendError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    print(runtime.getDeviceProperties(runtime.getDevice())["name"].decode())
    agreed = check_parity(options.dimensions) & benchmark(options.nodes)
    print("The back ends agree." if agreed else 'THE BACK ENDS DISAGREE. Use backend="cpu".')
    return int(not agreed)


if __name__ == "__main__":
    sys.exit(main())
