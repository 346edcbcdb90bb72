"""A highway network by itself, over its cost map."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from utm.model import Airspace, CostMap, Scenario
from utm.model.geometry import Point
from utm.report import basemap

_STYLES: dict[str, dict[str, Any]] = {
    "Before the zone": {"color": "#555", "linewidth": 1, "linestyle": ":"},
    "Trunk": {"color": "#6c3483", "linewidth": 3.5},
    "Branch": {"color": "#1479b8", "linewidth": 1.8},
}


def draw_network(
    scenario: Scenario,
    airspace: Airspace,
    cost_map: CostMap,
    lines: Sequence[NDArray],
    kinds: Sequence[str],
    places: Mapping[str, Point] | None = None,
    before: Sequence[NDArray] = (),
) -> Figure:
    """The slide of a network, whose `lines` are each of the kind "trunk" or "branch".

    `places` are labelled. `before` is an earlier state of the network, drawn faintly.
    """
    with rc_context(basemap.STYLE):
        figure, axes = basemap.slide()
        legend = basemap.draw_ground(figure, axes, scenario, airspace, cost_map)
        trunks = [line for line, kind in zip(lines, kinds, strict=True) if kind == "trunk"]
        branches = [line for line, kind in zip(lines, kinds, strict=True) if kind == "branch"]
        for (label, style), chosen in zip(_STYLES.items(), (before, trunks, branches), strict=True):
            if len(chosen):
                axes.add_collection(LineCollection(chosen, capstyle="round", **style))
                legend.append(Line2D([], [], label=label, **style))
        for name, point in (places or {}).items():
            axes.plot(*point, "o", color=basemap.INK, markersize=5)
            axes.annotate(name, point, (5, 4), textcoords="offset points", size=10, bbox=basemap.BACKING)
        points = np.vstack([*lines, *before])
        basemap.frame(axes, airspace, np.array([points.min(axis=0), points.max(axis=0)]))
        length = sum(np.hypot(*np.diff(line, axis=0).T).sum() for line in lines) / 1000
        figure.text(basemap.PANEL, 0.885, f"{length:,.0f} km of two-way air highways", size=16, va="top")
        basemap.caption(figure, scenario, airspace, legend, legend_top=0.8)
    return figure
