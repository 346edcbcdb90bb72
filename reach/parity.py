"""Problems on which the back ends must agree. They use every feature of the kernel."""

from typing import Any

import numpy as np

from reach import shapes
from reach.errors import BackendError
from reach.functions import cos, sin
from reach.grid import Grid
from reach.inputs import Ball, Box, Finite, Product
from reach.solver import solve
from reach.system import System

# A few units in the last place of values of order 1. Only a CPU without fused multiply-add should need them.
TOLERANCE = 2e-5
SHAPES = {1: (67,), 2: (45, 7), 3: (13, 11, 18), 4: (7, 17, 6, 5), 5: (6, 5, 7, 5, 9)}


def problem(ndim: int, accuracy: str) -> dict[str, Any]:
    """Arguments for `solve`: coupled, time-varying dynamics with a running cost and a moving obstacle."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        rates = [0.4 * sin(x[axis - 1] + t) + 0.2 * x[axis] * cos(x[axis - 1] * x[0]) for axis in range(ndim)]
        rates[0] += u[0] * (1 + 0.1 * x[-1]) + d[0]
        rates[ndim // 2] += d[1]
        rates[-1] += u[1] ** 3
        return rates

    def obstacle(t: float) -> shapes.Shape:
        return shapes.ball(np.linspace(0.9 + t, 0.2, ndim), 0.7)

    return {
        "system": System(dynamics, ndim, Product(Box(-0.5, 1.0), Finite([-0.8, 0.6])), Ball([0.05, 0], 0.2)),
        "grid": Grid([-2] * ndim, [2.1] * ndim, SHAPES[ndim], periodic=range(1, ndim, 2)),
        "target": shapes.ball(np.linspace(-0.3, 0.1, ndim), 1.1),
        "horizon": 0.3,
        "aim": "reach" if ndim % 2 else "avoid",
        "obstacles": obstacle,
        "running_cost": lambda x, u, d, t: 0.1 * x[0] ** 2,
        "discount": 0.1,
        "accuracy": accuracy,
        "keep": [-0.15],
        "max_step": 0.05,
        "warn": False,
    }


def difference(ndim: int, accuracy: str) -> float:
    """The largest difference between the CUDA and CPU values."""
    arguments = problem(ndim, accuracy)
    on_gpu, on_cpu = (solve(**arguments, backend=backend).history for backend in ("cuda", "cpu"))
    return float(np.abs(on_gpu - on_cpu).max())


def self_check() -> None:
    if not (found := difference(3, "very_high")) <= TOLERANCE:
        raise BackendError(f"its values differ from the CPU's by {found:.3g}")
