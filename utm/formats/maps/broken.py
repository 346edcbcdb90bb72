"""Records without a usable geometry. A hazard that may be near the flights stops a run, and others are counted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.frame import LONLAT
from utm.model import Layer
from utm.model.geometry import Bounds

# The column that holds a `Broken`, for the features whose reader can say more than that they have no geometry.
BROKEN = "broken record"
_DEGREE_M = 111_000.0
# A record of which too little is left to tell its size is taken to reach so far.
_REACH_M = {"zones": 10_000.0, "buildings": 500.0}


class Broken(NamedTuple):
    """Why a record has no geometry, and what is `known` of where it lies, in the file's coordinates."""

    why: str = ""
    known: shapely.Geometry | None = None


def with_broken(features: gpd.GeoDataFrame, broken: Sequence[Broken | None]) -> gpd.GeoDataFrame:
    """The features with the column `BROKEN`, if any of them is."""
    if not any(broken):
        return features
    return features.assign(**{BROKEN: np.fromiter(broken, object, len(broken))})


def are_shapeless(features: gpd.GeoDataFrame) -> NDArray:
    """Which features have no geometry."""
    shapes = features.geometry.to_numpy()
    return shapely.is_missing(shapes) | shapely.is_empty(shapes)


def without_broken(features: gpd.GeoDataFrame, layer: Layer, near: Bounds | None, warn: Warn) -> gpd.GeoDataFrame:
    """The features that have a geometry. `near` is where the flights are, in degrees, if there are any."""
    shapeless = are_shapeless(features)
    if not shapeless.any():
        return features
    broken = features[shapeless]
    is_hazard = layer.role in _REACH_M and not layer.skip_broken
    remedy = "Mend the obstacle, or set skip_broken = true to fly without it."
    if not is_hazard:
        warn(f"{_described(broken, layer)} These are skipped.")
    elif near is not None:
        in_the_way = [_may_reach(each, features.crs, near, _REACH_M[layer.role]) for each in _records(broken)]
        if any(in_the_way):
            raise InputError(f"{_described(broken[in_the_way], layer)} It may lie near the flights. {remedy}")
        warn(f"{_described(broken, layer)} These lie far from the flights, and are skipped.")
    elif shapeless.all():
        raise InputError(f"{_described(broken, layer)} {remedy}")
    else:
        warn(f"{_described(broken, layer)} A run stops unless they lie far from its flights. {remedy}")
    return features[~shapeless]


def _records(broken: gpd.GeoDataFrame) -> list[Broken]:
    return [each if isinstance(each, Broken) else Broken() for each in broken.get(BROKEN, [None] * len(broken))]


def _described(broken: gpd.GeoDataFrame, layer: Layer) -> str:
    why = _records(broken)[0].why
    reason = f", since {why}" if why else ""
    return f"{layer.path}, {broken.index[0]}: there is no usable geometry{reason} ({len(broken):,} in all)."


def _may_reach(record: Broken, crs: object, near: Bounds, reach_m: float) -> bool:
    """Whether a record could reach the flights. What is lost of an outline is taken to be no larger than the rest."""
    if record.known is None or record.known.is_empty:
        return True
    known = gpd.GeoSeries([record.known], crs=crs).to_crs(LONLAT).item()
    if not np.isfinite(known.bounds).all() or near.east < near.west:
        return True
    metres = np.array([math.cos(math.radians((near.south + near.north) / 2)), 1]) * _DEGREE_M
    hull, flights = shapely.transform([known.convex_hull, shapely.box(*near)], lambda points: points * metres)
    is_outline = known.geom_type == "MultiPoint" and hull.area > 0
    return bool(hull.distance(flights) <= (hull.length / 2 if is_outline else reach_m))
