"""What every zone format is read into."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import shapely

from utm.formats.common.doubts import Doubt
from utm.formats.common.lengths import GROUND, UNLIMITED, Limit
from utm.formats.zones.kinds import Kind
from utm.formats.zones.schedules import Period
from utm.formats.zones.vertical import NOT_UNDERSTOOD, Vertical

VOLUME = "zone volume"
_NO_TIMES = Doubt("the times are not understood, so the zone is closed at all times", "Give them in ISO 8601.")
_BY_THE_SUN = Doubt(
    "sunrise and sunset are not worked out, so the zone is closed all of those days",
    "Give clock times to shorten that.",
)


@dataclass(frozen=True)
class Volume:
    """One layer of the zone with the number `zone`, from the limit `lower` to `upper`.

    It is in force in its `periods`, or always if it has none. `doubts` say what was not understood, and how that was
    taken. The last three are the fields that told its kind and its limits, if any did.
    """

    zone: int
    name: str
    kind: str
    lower: Limit = GROUND
    upper: Limit = UNLIMITED
    periods: tuple[Period, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    kind_from: str = ""
    lower_from: str = ""
    upper_from: str = ""

    def described(self, open_kinds: Collection[str]) -> dict[str, Any]:
        """What a user is shown of it, under a policy that may enter some kinds."""
        item: dict[str, Any] = {"name": self.name, "kind": self.kind, "kind_from": self.kind_from}
        for side, limit, field in ("lower", self.lower, self.lower_from), ("upper", self.upper, self.upper_from):
            item[f"{side}_m"] = round(limit.metres, 4) if math.isfinite(limit.metres) else None
            item[f"{side}_ref"] = "AGL" if limit.reference == "AGL" else "AMSL"
            if limit.reference not in ("AGL", "AMSL"):
                item[f"{side}_given_as"] = limit.reference
            item[f"{side}_from"] = field
        return item | {"scheduled": bool(self.periods), "may_enter": self.kind in open_kinds}


class Outlined(NamedTuple):
    """A volume with its outline, and its place in the file."""

    place: str
    shape: shapely.Geometry
    volume: Volume


def make_volume(zone: int, name: str, kind: Kind, limits: Vertical, periods: tuple[Period, ...] | None) -> Volume:
    """A volume from what a reader found. None stands for what it did not understand, which is taken at its widest."""
    lower, upper = limits.lower, limits.upper
    if lower is None or upper is None or lower == UNLIMITED or _is_upside_down(lower, upper):
        lower, upper = GROUND, UNLIMITED
        limits = Vertical(doubts=(NOT_UNDERSTOOD,))
    doubts = list(limits.doubts)
    if periods is None:
        doubts.append(_NO_TIMES)
    elif any(daily.rough for period in periods for daily in period.daily):
        doubts.append(_BY_THE_SUN)
    fields = {"kind_from": kind.field, "lower_from": limits.lower_from, "upper_from": limits.upper_from}
    return Volume(zone, name, kind.name, lower, upper, periods or (), tuple(doubts), **fields)


def _is_upside_down(lower: Limit, upper: Limit) -> bool:
    comparable = lower.reference == upper.reference or upper.metres == 0
    return comparable and (upper.metres < lower.metres or upper.metres <= 0)
