"""What every zone format is read into."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd
import shapely

from utm.formats.common.frame import LONLAT
from utm.formats.common.lengths import GROUND, UNLIMITED, Limit
from utm.formats.zones.schedules import Period

VOLUME = "zone volume"
# The strictest comes first, since a text may hold several of these words.
_KINDS = (
    ("prohibited", r"PROHIBIT|NO.?FLY"),
    ("no_restriction", r"^NO.RESTRICTION$"),
    ("restricted", r"(?<!UN)RESTRICTED"),
    ("authorisation", r"REQ.AUTHORI[SZ]ATION"),
    ("conditional", r"^CONDITIONAL$"),
    ("danger", r"\bDANGER\b"),
    ("uspace", r"^U.?SPACE$"),
    *((f"class_{letter}", rf"\bCLASS[ _]{letter.upper()}\d?\b") for letter in "abcdefg"),
    ("controlled", r"^(CTR|TMA|CTA|ATZ|MATZ)$"),
)


@dataclass(frozen=True)
class Volume:
    """One layer of the zone with the number `zone`, from the limit `lower` to `upper`.

    It is in force in its `periods`, or always if it has none. `doubt` says what was not understood, and how that was
    taken.
    """

    zone: int
    name: str
    kind: str
    lower: Limit = GROUND
    upper: Limit = UNLIMITED
    periods: tuple[Period, ...] = ()
    doubt: str = ""


class Outlined(NamedTuple):
    """A volume with its outline, if that could be read, and its place in the file."""

    place: str
    shape: shapely.Geometry | None
    volume: Volume


def make_volume(
    zone: int, name: str, kind: str, lower: Limit | None, upper: Limit | None, periods: tuple[Period, ...] | None
) -> Volume:
    """A volume from what a reader found. None stands for what it did not understand, which is taken at its widest."""
    doubts = []
    if lower is None or upper is None or lower == UNLIMITED or _is_upside_down(lower, upper):
        lower, upper = GROUND, UNLIMITED
        doubts.append("the limits are not understood, so the zone is closed at all heights")
    if periods is None:
        doubts.append("the times are not understood, so the zone is closed at all times")
    elif any(daily.rough for period in periods for daily in period.daily):
        doubts.append("sunrise and sunset are not worked out, so the zone is closed all of those days")
    return Volume(zone, name, kind, lower, upper, periods or (), "; ".join(doubts))


def _is_upside_down(lower: Limit, upper: Limit) -> bool:
    comparable = lower.reference == upper.reference or upper.metres == 0
    return comparable and (upper.metres < lower.metres or upper.metres <= 0)


def kind_of(*texts: Any) -> str:
    """The kind of a zone, from the first of some texts that tells it.

    >>> kind_of("REQ_AUTHORISATION"), kind_of(None, "OAKLAND CLASS C"), kind_of("Park")
    ('authorisation', 'class_c', 'other')
    """
    words = (str(text).strip().upper() for text in texts if text)
    return next((kind for text in words for kind, pattern in _KINDS if re.search(pattern, text)), "other")


def as_features(rows: list[Outlined], crs: Any = LONLAT) -> gpd.GeoDataFrame:
    """Volumes as features, with the columns `VOLUME`, "name" and "kind"."""
    places = [row.place for row in rows]
    volumes = [row.volume for row in rows]
    columns = {VOLUME: volumes, "name": [each.name for each in volumes], "kind": [each.kind for each in volumes]}
    shapes = gpd.GeoSeries([row.shape for row in rows], places)
    return gpd.GeoDataFrame(pd.DataFrame(columns, places, dtype=object), geometry=shapes.array, crs=crs)
