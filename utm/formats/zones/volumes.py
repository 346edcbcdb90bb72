"""What every zone format is read into."""

import re
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely

from utm.formats.frame import LONLAT
from utm.formats.lengths import GROUND, UNLIMITED, Limit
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
    """One layer of zone number `zone`. It is in force in its `periods`, or always if it has none.

    `doubt` says what was not understood, and how that was taken.
    """

    zone: int
    name: str
    kind: str
    lower: Limit = GROUND
    upper: Limit = UNLIMITED
    periods: tuple[Period, ...] = ()
    doubt: str = ""


def make_volume(
    zone: int, name: str, kind: str, lower: Limit | None, upper: Limit | None, periods: tuple[Period, ...] | None
) -> Volume:
    """None stands for what could not be understood, which is then taken at its widest."""
    doubts = ["the times are not understood, so the zone is closed at all times"] * (periods is None)
    doubts += ["sunrise and sunset are not worked out, so the zone is closed all of those days"] * any(
        daily.rough for period in periods or () for daily in period.daily
    )
    upside_down = (
        lower
        and upper
        and (upper.metres < lower.metres or upper.metres <= 0)
        and (lower.reference == upper.reference or not upper.metres)
    )
    if lower is None or upper is None or upside_down or lower == UNLIMITED:
        lower, upper = GROUND, UNLIMITED
        doubts.insert(0, "the limits are not understood, so the zone is closed at all heights")
    return Volume(zone, name, kind, lower, upper, periods or (), "; ".join(doubts))


def kind_of(*texts: Any) -> str:
    """From the first text that tells.

    >>> kind_of("REQ_AUTHORISATION"), kind_of(None, "OAKLAND CLASS C"), kind_of("Park")
    ('authorisation', 'class_c', 'other')
    """
    words = (str(text).strip().upper() for text in texts if text)
    return next((kind for text in words for kind, pattern in _KINDS if re.search(pattern, text)), "other")


def as_features(rows: list[tuple[str, shapely.Geometry | None, Volume]], crs: Any = LONLAT) -> gpd.GeoDataFrame:
    """From each volume's place in the file and its outline."""
    places, volumes = [row[0] for row in rows], [row[2] for row in rows]
    columns = {VOLUME: volumes, "name": [each.name for each in volumes], "kind": [each.kind for each in volumes]}
    shapes = gpd.GeoSeries([row[1] for row in rows], places)
    return gpd.GeoDataFrame(pd.DataFrame(columns, places, dtype=object), geometry=shapes.array, crs=crs)
