"""For which hazards the map had data where the flights went. A count of zero means nothing for the others."""

import math
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.audit.findings import Audit
from utm.model import Airspace, Tracks
from utm.model.geometry import X, Y


def cover_figures(tracks: Tracks, airspace: Airspace, found: Audit) -> dict[str, Any]:
    """The summary's `cover`, which is each hazard's share of flights with data all the way, and `checked`.

    A share is None if there is no data at all. Both are left empty if the map does not say where it has data.
    """
    if airspace.cover is None:
        return {"checked": [], "cover": {}}
    shares: dict[str, float | None] = {}
    for hazard in "zones", "buildings":
        area = shapely.union_all([each.area for each in airspace.cover if each.hazard == hazard])
        shares[hazard] = None if area.is_empty else _share_within(tracks, area)
    over_known_ground = np.array([name not in found.over_unknown_ground for name in tracks.ids])
    shares["terrain"] = _share(over_known_ground) if airspace.terrain else None
    return {"checked": [hazard for hazard, share in shares.items() if share == 1], "cover": shares}


def _share_within(tracks: Tracks, area: shapely.Geometry) -> float:
    """The share of the flights that never left an area."""
    if not tracks.ids:
        return 1.0
    shapely.prepare(area)
    x, y = tracks.points[:, X], tracks.points[:, Y]
    if area.covers(shapely.box(x.min(), y.min(), x.max(), y.max())):
        return 1.0
    return _share(np.logical_and.reduceat(shapely.intersects_xy(area, x, y), tracks.offsets[:-1]))


def _share(flags: NDArray) -> float:
    """The share of some flags that are set. It is rounded down, so that it is 1 only if all are."""
    return math.floor(1e4 * flags.mean()) / 1e4 if len(flags) else 1.0
