"""Each method of `reach.scaling` beside the full grid, on problems that have one: `python benchmarks/scaling.py`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from measure import best_time, machine
from scipy import ndimage

import reach
from reach import scaling, shapes, systems

_HORIZON = 0.8
_A = np.array([[-0.1, 0.8, 0.2, 0], [-0.8, -0.1, 0.1, 0.1], [0.2, 0, -3, 0.3], [0, 0.1, -0.3, -4]])
_B = np.array([0.1, 0.4, 0.4, 0.3])
_LINEAR = reach.System(lambda x, u, d, t: _A @ x + _B * u[0], 4, reach.Box(-1, 1))
_CUBE = reach.Grid([-3] * 4, [3] * 4, 41)
_PLANE = reach.Grid([-3, -3, -np.pi], [3, 3, np.pi], 101, periodic=[2])
_CAR = reach.Grid([-4, -4, -0.6, 1], [4, 4, 2.2, 2.5], (61, 61, 31, 21))
_SQUARE = shapes.box([-1, -1], [1, 1], dims=[0, 1])
_PAD = shapes.box([-1, -1], [1, 1], dims=[0, 2])
_DECOUPLED = partial(
    scaling.decouple, systems.plane4d(), _CAR, _SQUARE, _HORIZON, aim="reach", parts=[(0, 2), (1, 3)], kind="set"
)
CASES: dict[str, Callable[[], Any]] = {
    "decompose, Dubins": partial(
        scaling.decompose, systems.dubins(), _PLANE, _SQUARE, _HORIZON, aim="avoid", kind="set"
    ),
    "decompose, planar quadrotor": partial(
        scaling.decompose, systems.planar_quadrotor(1.0), _CUBE, _PAD, _HORIZON, aim="reach", kind="set"
    ),
    "decouple": _DECOUPLED,
    "decouple, 4 splits": partial(_DECOUPLED, splits={2: 4}),
    "project": partial(
        scaling.project, systems.dubins(), _PLANE, _SQUARE, _HORIZON, aim="avoid", parts=[(0, 1), (0, 2), (1, 2)]
    ),
    "schur": partial(scaling.schur, _LINEAR, _CUBE, _SQUARE, _HORIZON),
    "riccati": partial(scaling.riccati, _LINEAR, _CUBE, [-2] * 4, [2] * 4, _HORIZON, first=2),
}


def beyond_a_cell(one: np.ndarray, other: np.ndarray, grid: reach.Grid) -> int:
    """Nodes of one set that lie over a cell outside the other, away from the grid's edge."""
    modes = ["wrap" if axis in grid.periodic else "nearest" for axis in range(grid.ndim)]
    inner = tuple(slice(None) if axis in grid.periodic else slice(2, -2) for axis in range(grid.ndim))
    return int((one & ~ndimage.maximum_filter(other, 3, mode=modes))[inner].sum())


def main() -> None:
    """Prints a line for each method."""
    print(machine())
    for name, method in CASES.items():
        seconds, found = best_time(method, 2)
        grid, question = found.grid, found.question
        options = {"aim": found.aim, "kind": found.kind, "warn": False}
        full, truth = best_time(partial(reach.solve, found.system, grid, question.target, _HORIZON, **options), 1)
        ours = found.contains(grid.states)
        theirs = truth.values <= 0
        print(
            f"{name}, {grid.size:,} nodes, {found.guarantee}: {seconds:.3f} s against {full:.2f} s, "
            f"{full / seconds:.1f}x; volume {ours.sum() / theirs.sum():.2f} of the grid's; over a cell too much "
            f"{beyond_a_cell(ours, theirs, grid)}, too little {beyond_a_cell(theirs, ours, grid)}"
        )


if __name__ == "__main__":
    main()
