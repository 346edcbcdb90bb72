"""The Bay Area: 200 vehicles between four cities, in a wind of 11 m/s."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from utm.demos import cities
from utm.model import Airspace
from utm.model.geometry import Bounds

_CITIES = ((3500.0, 1800.0), (11900.0, 3800.0), (11500.0, 10700.0), (6500.0, 16200.0))
_WIND = 11


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Plans and flies the case with all arrivals at once, and with 5 s between them."""
    airspace = Airspace("", Bounds(2500, 800, 12900, 17200))
    random = np.random.default_rng(0)
    trips = [(_CITIES[a], _CITIES[b]) for a, b in (random.choice(4, 2, replace=False) for _ in range(200))]
    figure = Figure(figsize=(13, 10), dpi=110, layout="constrained")
    cases = []
    for axes, spacing in zip(figure.subplots(1, 2), (0, 5), strict=True):
        cases.append(cities.run_case(airspace, trips, _WIND, spacing, backend))
        cities.draw_case(axes, airspace, trips, cases[-1])
        cities.draw_close_up(axes, cases[-1], _CITIES[2], 900, (0.62, 0.76, 0.37, 0.235))
    figure.savefig(folder / "bay-200.png")
    cities.film_case(airspace, trips, cases[1], folder / "bay-200.gif")
    return {f"bound_in_{_WIND}_m_s": cities.bounds_for(_WIND), "cases": [case.figures for case in cases]}
