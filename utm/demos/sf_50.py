"""San Francisco: 50 vehicles from one depot to four goals, round three closed areas."""

from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib.figure import Figure
from shapely.affinity import rotate

from utm.demos import cities
from utm.model import Airspace, Prisms
from utm.model.geometry import Bounds, Point

_DEPOT = (4750.0, 2000.0)
_GOALS = ((3000.0, 4000.0), (500.0, 1750.0), (750.0, 250.0), (4500.0, 250.0))


def setting() -> tuple[Airspace, list[tuple[Point, Point]]]:
    """The published map. It leaves open which way two boxes turn; we take anticlockwise, about their centres."""

    def turned(x: float, y: float, width: float, height: float) -> shapely.Polygon:
        return rotate(shapely.box(x - width / 2, y - height / 2, x + width / 2, y + height / 2), 7.5)

    above_the_line = shapely.Polygon([(1700, 0), (4000, 2300), (1700, 2300)])
    shapes = (
        shapely.box(3000, 2500, 3500, 3000),
        turned(3250, 1850, 500, 600) & above_the_line,
        turned(1700, 650, 500, 100),
    )
    zones = Prisms(np.array(shapes), np.full(3, -np.inf), np.full(3, np.inf), np.array(["a", "b", "c"], object))
    goals = np.random.default_rng(0).integers(len(_GOALS), size=50)
    return Airspace("", Bounds(0, 0, 5000, 5000), zones=zones), [(_DEPOT, _GOALS[goal]) for goal in goals]


def run(folder: Path, backend: str) -> dict[str, Any]:
    """Plans and flies the case in both winds, at each of three spacings of the arrivals."""
    airspace, trips = setting()
    figure = Figure(figsize=(15, 10.6), dpi=110, layout="constrained")
    cases = []
    for row, wind in zip(figure.subplots(2, 3), (6, 11), strict=True):
        for axes, spacing in zip(row, (0, 5, 10), strict=True):
            cases.append(cities.run_case(airspace, trips, wind, spacing, backend))
            cities.draw_case(axes, airspace, trips, cases[-1])
            cities.draw_close_up(axes, cases[-1], _GOALS[0], 450, (0.02, 0.56, 0.42, 0.42))
    figure.savefig(folder / "sf-50.png")
    cities.film_case(airspace, trips, cases[1], folder / "sf-50.gif")
    return {f"bound_in_{wind}_m_s": cities.bounds_for(wind) for wind in (6, 11)} | {"cases": [c.figures for c in cases]}
