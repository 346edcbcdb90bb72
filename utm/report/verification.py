"""What `utm verify` found, in words and as verify.png."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from numpy.typing import NDArray

from utm.report.basemap import INK, RED, STYLE

_BLUE = "#1479b8"
_PANELS = (("Horizontal error, m", "bound_m"), ("Vertical error, m", "vertical_bound_m"))


def verification_verdict(findings: Mapping[str, Any]) -> str:
    """How many of the flights that were flown in RotorPy left their tubes, and under what stress."""
    stresses = [
        f"{what} at {findings[key]:g} times the run's"
        for key, what in (("gust_factor", "gusts"), ("bound_factor", "bounds"))
        if findings[key] != 1
    ]
    count = findings["departures"]
    return (
        f"{count or 'None'} of {findings['flights']} flights left {'their tubes' if count > 1 else 'its tube'} in "
        f"RotorPy{', with ' if stresses else ''}{' and '.join(stresses)}. The run has {findings['accepted']:,}."
    )


def draw_verification(findings: Mapping[str, Any], errors: Sequence[tuple[NDArray, NDArray]]) -> Figure:
    """Each flight's horizontal and vertical `errors`, second by second, against the bounds."""
    rows = findings["by_flight"]
    with rc_context(STYLE):
        figure = Figure(figsize=(11, 6.5), dpi=130, layout="constrained")
        title = f"{textwrap.shorten(findings['name'], 80)}\n{verification_verdict(findings)}"
        figure.suptitle(title, color=RED if findings["departures"] else INK, x=0.01, ha="left")
        panels = figure.subplots(2, sharex=True)
        for axes, (label, key), curves in zip(panels, _PANELS, zip(*errors, strict=True), strict=True):
            for row, curve in zip(rows, curves, strict=True):
                axes.plot(curve, color=RED if curve.max() > row[key] else _BLUE, linewidth=0.8, alpha=0.6)
            bounds = np.unique([row[key] for row in rows])
            for bound in bounds:
                axes.axhline(bound, color=INK, linestyle="--", label=f"Bound, {bound:.1f} m")
            highest = max(bounds.max(), *(curve.max() for curve in curves))
            axes.set(ylabel=label, ylim=(0, 1.2 * highest))
            axes.legend(loc="upper right", frameon=False, ncols=len(bounds))
        panels[-1].set(xlabel="Seconds from take-off", xlim=(0, None))
    return figure
