"""Problems on which the back ends must agree. They use every feature of the kernel."""

from typing import Any

import numpy as np

from reach import shapes
from reach.dynamics.functions import cos, sin
from reach.dynamics.inputs import Ball, Box, Finite, Product
from reach.dynamics.system import System
from reach.errors import BackendError
from reach.grid import Grid
from reach.problems.problem import Problem
from reach.stepping.march import March, Marched

# A few units in the last place of values of order 1. Only a CPU without fused multiply-add should need them.
TOLERANCE = 2e-5
DTYPES = "float32", "float64"
SHAPES = {1: (67,), 2: (45, 7), 3: (13, 11, 18), 4: (7, 17, 6, 5), 5: (6, 5, 7, 5, 9)}


def problem(ndim: int, accuracy: str, backend: str, dtype: str = "float32") -> Problem:
    """A problem of coupled, time-varying dynamics with a running cost and a moving obstacle."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        rates = [0.4 * sin(x[axis - 1] + t) + 0.2 * x[axis] * cos(x[axis - 1] * x[0]) for axis in range(ndim)]
        rates[0] += u[0] * (1 + 0.1 * x[-1]) + d[0]
        rates[ndim // 2] += d[1]
        rates[-1] += u[1] ** 3
        return rates

    def obstacle(t: float) -> shapes.Shape:
        return shapes.ball(np.linspace(0.9 + t, 0.2, ndim), 0.7)

    return Problem(
        system=System(dynamics, ndim, Product(Box(-0.5, 1.0), Finite([-0.8, 0.6])), Ball([0.05, 0], 0.2)),
        grid=Grid([-2] * ndim, [2.1] * ndim, SHAPES[ndim], periodic=range(1, ndim, 2)),
        target=shapes.ball(np.linspace(-0.3, 0.1, ndim), 1.1),
        horizon=0.3,
        aim="reach" if ndim % 2 else "avoid",
        obstacles=obstacle,
        accuracy=accuracy,
        backend=backend,
        running_cost=lambda x, u, d, t: 0.1 * x[0] ** 2,
        discount=0.1,
        max_step=0.05,
        dtype=dtype,
    )


def march_on(backend: str, ndim: int, accuracy: str, dtype: str = "float32") -> Marched:
    """Solves that problem, and keeps the values halfway and at the end."""
    return March(problem(ndim, accuracy, backend, dtype), kept=np.array([0.15])).run()


def difference(ndim: int, accuracy: str, dtype: str = "float32") -> float:
    """The largest difference between the CUDA and CPU values."""
    on_gpu = march_on("cuda", ndim, accuracy, dtype)
    on_cpu = march_on("cpu", ndim, accuracy, dtype)
    return float(np.abs(on_gpu.history - on_cpu.history).max())


def self_check() -> None:
    """Raises unless the GPU gives the CPU's values on one small problem."""
    found = max(difference(3, "very_high", dtype) for dtype in DTYPES)
    if not found <= TOLERANCE:
        raise BackendError(f"its values differ from the CPU's by {found:.3g}")
