"""check.png: the map and the requests as they were read."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from utm.model import Airspace, CostMap, Flight, Scenario
from utm.model.geometry import X, Y
from utm.report.basemap import INK, PANEL, RED, STYLE, caption, draw_ground, frame, slide


def draw_check(
    scenario: Scenario,
    airspace: Airspace,
    cost: CostMap,
    flights: Sequence[Flight],
    unusable: NDArray,
    errors: Sequence[str],
) -> Figure:
    """The slide of `utm check`. `unusable` are the positions of pads that cannot be used."""
    trips = np.array([(each.origin, each.destination) for each in flights]).reshape(-1, 2, 2)
    with rc_context(STYLE):
        figure, axes = slide()
        legend: list[Any] = draw_ground(figure, axes, scenario, airspace, cost)
        weight = float(np.clip(8 / np.sqrt(len(trips) + 1), 0.15, 1.2))
        legend.append(
            axes.add_collection(LineCollection(list(trips), color="#1479b8", linewidth=weight, label="Request"))
        )
        legend.append(
            axes.scatter(trips[..., X], trips[..., Y], s=1 + 7 * weight, color=INK, linewidths=0, label="Pad")
        )
        if len(unusable):
            legend.append(
                axes.scatter(*unusable.T, facecolors="none", edgecolors="#e67e00", label="Unusable pad", zorder=5)
            )
        frame(axes, airspace, np.reshape(airspace.bounds, (2, 2)))
        verdict = f"{len(errors)} to mend: only the rest is drawn" if errors else "Read, but not planned or flown"
        figure.text(PANEL, 0.885, verdict, size=14, va="top", color=RED if errors else INK)
        lines = [
            f"{len(trips):,} requests, {len(unusable):,} with an unusable pad",
            f"{len(airspace.buildings.shapes):,} buildings, up to {airspace.buildings.upper.max(initial=0):.0f} m",
            f"{len(airspace.zones.shapes):,} closed zones, {len(airspace.closures):,} timed",
            f"{airspace.population.values.sum():,.0f} people",
        ]
        figure.text(PANEL, 0.8, "\n".join(lines), va="top", linespacing=1.5)
        caption(figure, scenario, airspace, legend, legend_top=0.5)
    return figure
