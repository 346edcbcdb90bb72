"""Tracking games that are solved once and kept on disk."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from reach.storage import cached


def solved(name: str, system: reach.System, grid: reach.Grid, error_axes: int, **options: Any) -> NDArray:
    """The converged values for the error in the first axes. `name` must tell this system from every other."""

    def solve() -> bytes:
        error = reach.shapes.ball([0] * error_axes, 0, dims=range(error_axes))
        file = io.BytesIO()
        np.save(file, reach.tracking_game(system, grid, error, backend="cpu", **options).values.astype(float))
        return file.getvalue()

    return np.load(io.BytesIO(cached(f"{name} {grid} {options} {reach.__version__}", solve)))
