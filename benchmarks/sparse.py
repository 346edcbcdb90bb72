"""The sparse mode beside the dense one: `python benchmarks/sparse.py`."""

import sys
from functools import partial
from typing import Any

import numpy as np
from measure import best_time, machine, print_header, print_row
from scipy import ndimage

import reach


def cases() -> dict[str, dict[str, Any]]:
    """The arguments of each solve."""
    return {
        "Two aircraft, 101³": {
            "system": reach.systems.air3d(),
            "grid": reach.Grid([-6, -10, 0], [20, 10, 2 * np.pi], 101, periodic=[2]),
            "target": reach.shapes.ball([0, 0], 5, dims=[0, 1]),
            "horizon": 2.8,
            "aim": "avoid",
        },
        "4D plane in wind, 81² by 36 by 15": {
            "system": reach.systems.plane4d(wind=0.3),
            "grid": reach.Grid([-10, -10, -np.pi, 0.5], [10, 10, np.pi, 2.5], (81, 81, 36, 15), periodic=[2]),
            "target": reach.shapes.ball([0, 0], 1.5, dims=[0, 1]),
            "horizon": 2.0,
            "aim": "reach",
        },
    }


def far_from_boundary(solution: reach.Solution) -> np.ndarray:
    """Which nodes have no node of the other side within one cell."""
    inside = solution.values <= 0
    edges = ["wrap" if axis in solution.grid.periodic else "nearest" for axis in range(inside.ndim)]
    return ndimage.maximum_filter(inside, 3, mode=edges) == ndimage.minimum_filter(inside, 3, mode=edges)


def main() -> int:
    """Prints the table, and fails if a node further than a cell from the boundary changes side."""
    print(machine())
    print_header("problem", "dense, s", "sparse, s", "times faster", "signs differ", "beyond a cell")
    strays = 0
    for name, arguments in cases().items():
        solve = partial(reach.solve, **arguments, backend="cpu", warn=False)
        dense_s, dense = best_time(solve, 3)
        sparse_s, sparse = best_time(partial(solve, sparse=True), 3)
        differ = (dense.values <= 0) != (sparse.values <= 0)
        beyond = int((differ & far_from_boundary(dense)).sum())
        strays += beyond
        times = f"{dense_s:.2f}", f"{sparse_s:.2f}", f"{dense_s / sparse_s:.1f}"
        print_row(name, *times, f"{differ.mean():.4%}", str(beyond))
    return int(strays > 0)


if __name__ == "__main__":
    sys.exit(main())
