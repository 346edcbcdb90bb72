"""Heights and vertical limits, written as numbers or as text."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

FOOT_M = 0.3048
# A separator before exactly three digits could be decimal or mark thousands. Only feet are taken to be whole.
_AMOUNT = r"(-?\d+(?:\.\d*|,(?!\d{3}(?!\d))\d+)?)"
_LENGTH = re.compile(
    rf"~?\s*{_AMOUNT}\s*(m|metres?|meters?|f|ft|feet|foot|')?\.?(?:\s*(\d+(?:\.\d+)?)\s*\")?", re.ASCII
)
_REFERENCES = {
    **dict.fromkeys(("agl", "gnd", "sfc", "asfc", "agnd", "aal", "ground", "surface", "above ground"), "AGL"),
    **dict.fromkeys(("amsl", "msl", "asl", "alt", "above sea level"), "AMSL"),
    **dict.fromkeys(("std", "fl"), "FL"),
    **dict.fromkeys(("wgs84", "w84"), "WGS84"),
}
_REFERENCE = re.compile(rf"(.*?)\s*({'|'.join(_REFERENCES)})")


class Limit(NamedTuple):
    """`reference` is "AGL", "AMSL", "FL" (a pressure altitude) or "WGS84" (above the ellipsoid)."""

    metres: float
    reference: str = "AGL"


GROUND, UNLIMITED = Limit(0.0), Limit(math.inf)


def is_blank(value: Any) -> bool:
    return value is None or str(value).strip().lower() in ("", "nan", "<na>", "none", "null", "nat")


def metres(value: Any, units: str | None = "m") -> float:
    """A length, in `units` unless it states its own. NaN if it is absent or not understood.

    >>> metres("12.5 m"), metres("100 ft"), metres("10'6\\""), metres(10, "ft"), metres("tall"), metres(10, None)
    (12.5, 30.48, 3.2004, 3.048, nan, nan)
    """
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        amount, unit, inches = float(value) if -1e30 < value < 1e30 else math.nan, units, 0.0
    else:
        text = " ".join(str(value)[:100].lower().split())
        if units == "ft" or re.search(r"\d ?(f|')", text):
            text = re.sub(r"(?<=\d)[, ](?=\d{3}(?!\d))", "", text)
        if not (match := _LENGTH.fullmatch(text)):
            return math.nan
        amount, unit, inches = float(match[1].replace(",", ".")), match[2] or units, float(match[3] or 0)
    if unit is None and amount == 0:
        return 0.0
    if unit is None or (inches and unit[0] == "m"):
        return math.nan
    return amount if unit[0] == "m" else round((amount + inches / 12) * FOOT_M, 9)


def greatest(value: Any, units: str = "m") -> float:
    """The same for a list or a range of lengths, whose last may carry the unit of all.

    >>> greatest("12; 15.5"), greatest("[20, 8]"), greatest("10-100 ft")
    (15.5, 20.0, 30.48)
    """
    if isinstance(value, list | tuple | np.ndarray):
        parts = list(value)
    elif isinstance(value, str) and math.isnan(metres(value, units)):
        listed = value.strip()[:1] in "[("
        parts = re.split(r"[;|/]|, |(?<=\d) ?[-\u2013] ?" + "|," * listed, re.sub(r"[\[\]()]", "", value[:1000]))
        parts = [part.strip().strip("'\"") if listed else part for part in parts if part.strip()]
        units = "ft" if parts and re.search(r"\d ?(f|')", parts[-1].lower()) else units
    else:
        return metres(value, units)
    return float(np.max([metres(part, units) for part in parts])) if parts else math.nan


def limit(value: Any, units: str | None, reference: str | None) -> Limit | None:
    """A floor or a top, or None if it is not understood. `units` and `reference` count where it states none.

    >>> limit("400' AGL", None, "AMSL"), limit("FL65", None, None), limit("SFC", "ft", "AMSL") == GROUND
    (Limit(metres=121.92, reference='AGL'), Limit(metres=1981.2, reference='FL'), True)
    """
    text = " ".join(str(value)[:100].lower().split())
    if text in ("sfc", "gnd", "surface", "ground"):
        return GROUND
    if text in ("unl", "unlim", "unltd", "unlimited"):
        return UNLIMITED
    if level := re.fullmatch(r"fl ?(\d{1,3})", text, re.ASCII):
        return Limit(round(100 * FOOT_M * int(level[1]), 9), "FL")
    if stated := _REFERENCE.fullmatch(text):
        value, reference = stated[1], stated[2]
    length, known = metres(value, units), _REFERENCES.get(str(reference).strip().lower())
    if length == 0 and not stated and known != "FL":
        return GROUND if known != "AMSL" else Limit(0.0, "AMSL")
    return Limit(length, known) if known and -500 <= length < math.inf else None
