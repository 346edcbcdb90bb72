"""For which hazards the map had data where the flights went. A count of zero means nothing for the others."""

import math
from typing import Any

import numpy as np
import shapely

from utm.model import Airspace, Tracks
from utm.model.geometry import X, Y

HAZARDS = ("zones", "buildings", "terrain")


def cover_figures(tracks: Tracks, airspace: Airspace) -> dict[str, Any]:
    """The summary's `cover`, which is each hazard's share of flights with data all the way, and `checked`.

    A share is None if there is no data at all. Both are left empty if the map does not say where it has data.
    """
    if airspace.cover is None:
        return {"checked": [], "cover": {}}
    shares = {}
    for hazard in HAZARDS:
        area = shapely.union_all([each.area for each in airspace.cover if each.hazard == hazard])
        shares[hazard] = None if area.is_empty else _share_within(tracks, area)
    return {"checked": [hazard for hazard, share in shares.items() if share == 1], "cover": shares}


def _share_within(tracks: Tracks, area: shapely.Geometry) -> float:
    """The share of the flights that never left an area. It is rounded down, so that it is 1 only if none did."""
    if not tracks.ids:
        return 1.0
    shapely.prepare(area)
    x, y = tracks.points[:, X], tracks.points[:, Y]
    if area.covers(shapely.box(x.min(), y.min(), x.max(), y.max())):
        return 1.0
    within = np.logical_and.reduceat(shapely.intersects_xy(area, x, y), tracks.offsets[:-1])
    return math.floor(1e4 * within.mean()) / 1e4
