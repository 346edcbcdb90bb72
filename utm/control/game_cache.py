"""Games that are solved once and kept on disk."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import reach
from reach.runtime.cache import cached
from utm.reuse import code_hash


def tracking_values(name: str, system: reach.System, grid: reach.Grid, error_axes: int, **options: Any) -> NDArray:
    """The converged values of the tracking game whose error lies in the first `error_axes` axes.

    `name` must tell this system from every other. The options go to `reach.tracking_game`.
    """
    error = reach.shapes.ball([0] * error_axes, 0, dims=range(error_axes))

    settings: dict[str, Any] = {"max_horizon": 100.0, "tolerance": 1e-3, "window": 1.0, **options}  # in s and m

    def solve() -> NDArray:
        return reach.tracking_game(system, grid, error, backend="cpu", **settings).values.astype(float)

    return cached_array(f"{name} {grid} {options}", solve)


def cached_array(key: str, compute: Callable[[], NDArray]) -> NDArray:
    """The array that `compute` returns. `key` must hold everything that it depends on, but for the source."""

    def build() -> bytes:
        file = io.BytesIO()
        np.save(file, compute())
        return file.getvalue()

    return np.load(io.BytesIO(cached(f"{key} {code_hash()}", build)))
