"""Heights and vertical limits, written as numbers or as text."""

import math
import re
from typing import Any, NamedTuple

import numpy as np

FOOT_M = 0.3048
# A separator before exactly three digits could be decimal or mark thousands. Only feet are taken to be whole.
_AMOUNT = r"(?P<amount>-?\d+(?:\.\d*|,(?!\d{3}(?!\d))\d+)?)"
_LENGTH = re.compile(
    rf"~?\s*{_AMOUNT}\s*(?P<unit>m|metres?|meters?|f|ft|feet|foot|')?\.?(?:\s*(?P<inches>\d+(?:\.\d+)?)\s*\")?",
    re.ASCII,
)
_REFERENCES = {
    **dict.fromkeys(("agl", "gnd", "sfc", "asfc", "agnd", "aal", "ground", "surface", "above ground"), "AGL"),
    **dict.fromkeys(("amsl", "msl", "asl", "alt", "above sea level"), "AMSL"),
    **dict.fromkeys(("std", "fl"), "FL"),
    **dict.fromkeys(("wgs84", "w84"), "WGS84"),
}
_REFERENCE = re.compile(rf"(?P<length>.*?)\s*(?P<reference>{'|'.join(_REFERENCES)})")
_IN_FEET = re.compile(r"\d ?(f|')")
# No limit or radius is given to a thousandth of a foot, or so small a one to the millimetre with its unit spelled out.
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d?\.\d{3}\s*(?P<unit>m\b|met|f|'|$)")
_LOWEST_M = -500
_UNITS = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters", "mtr"), "m"),
    **dict.fromkeys(("ft", "f", "feet", "foot"), "ft"),
}
_METRES_IN = {"m": 1.0, "ft": FOOT_M, "km": 1000.0, "nm": 1852.0, "nmi": 1852.0, "mi": 1609.344, "miles": 1609.344}
_DISTANCE = re.compile(rf"{_AMOUNT}\s*(?P<unit>[a-z]*)\.?", re.ASCII)


class Limit(NamedTuple):
    """The floor or the top of a zone.

    `reference` is "AGL", "AMSL", "FL" (a pressure altitude) or "WGS84" (above the ellipsoid).
    """

    metres: float
    reference: str = "AGL"


GROUND = Limit(0.0)
UNLIMITED = Limit(math.inf)


def is_blank(value: Any) -> bool:
    """Whether a cell is empty, in any of the ways that tables and libraries write that."""
    return value is None or str(value).strip().lower() in ("", "nan", "<na>", "none", "null", "nat")


def unit_of(word: Any) -> str | None:
    """The unit of height that a word names: "m", "ft", or None."""
    return _UNITS.get(str(word).strip().lower().rstrip("."))


def reference_of(word: Any) -> str | None:
    """The reference of a `Limit` that a word names, if any."""
    return _REFERENCES.get(" ".join(str(word).lower().replace("_", " ").split()))


def words_in(name: Any) -> list[str]:
    """The words of a column's name, in lower case.

    >>> words_in("lowerLimitFt"), words_in("Height (m AGL)")
    (['lower', 'limit', 'ft'], ['height', 'm', 'agl'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))]


def unit_in(name: Any) -> str | None:
    """The unit of height that a column's name states, if any.

    >>> unit_in("top_ft"), unit_in("HEIGHTFT"), unit_in("Height (m AGL)"), unit_in("loft"), unit_in("m_height")
    ('ft', 'ft', 'm', None, None)
    """
    run_together = re.sub(
        r"(?i)(height|hgt|alt|altitude|agl|msl|floor|ceiling|top|limit|elev)(?=ft|feet|met)", r"\1_", str(name)
    )
    stated = {unit_of(word) for word in words_in(run_together)[1:] if word != "f"} - {None}
    return stated.pop() if len(stated) == 1 else None


def distance(value: Any, column: str = "") -> float:
    """A distance in metres. Its unit is its own, or else that in the name of its `column`. NaN if not understood.

    >>> distance("3km"), distance(150), distance("1,5", "radius_nm"), distance("wide")
    (3000.0, 150.0, 2778.0, nan)
    """
    text = str(value)[:100].strip().lower()
    match = _DISTANCE.fullmatch(text)
    if not match or (match["unit"] and _MAY_BE_THOUSANDS.match(text)):
        return math.nan
    named = [word for word in words_in(column) if word in _METRES_IN or unit_of(word)]
    unit = match["unit"] or (named[-1] if named else "m")
    return float(match["amount"].replace(",", ".")) * _METRES_IN.get(unit_of(unit) or unit, math.nan)


def metres(value: Any, units: str | None = "m") -> float:
    """A length, in `units` unless it states its own. NaN if it is absent or not understood.

    >>> metres("12.5 m"), metres("100 ft"), metres("10'6\\""), metres(10, "ft"), metres("tall"), metres(10, None)
    (12.5, 30.48, 3.2004, 3.048, nan, nan)
    """
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        amount = float(value) if -1e30 < value < 1e30 else math.nan
        unit = units
        inches = 0.0
    else:
        text = " ".join(str(value)[:100].lower().split())
        if units == "ft" or _IN_FEET.search(text):
            text = re.sub(r"(?<=\d)[, ](?=\d{3}(?!\d))", "", text)
        match = _LENGTH.fullmatch(text)
        if not match:
            return math.nan
        amount = float(match["amount"].replace(",", "."))
        unit = match["unit"] or units
        inches = float(match["inches"] or 0)
    if unit is None:
        return 0.0 if amount == 0 else math.nan
    if unit.startswith("m"):
        return math.nan if inches else amount
    return round((amount + inches / 12) * FOOT_M, 9)


def greatest(value: Any, units: str = "m") -> float:
    """The greatest of a list or a range of lengths, in metres. The last may carry the unit of all.

    >>> greatest("12; 15.5"), greatest("[20, 8]"), greatest("10-100 ft")
    (15.5, 20.0, 30.48)
    """
    if isinstance(value, list | tuple | np.ndarray):
        parts = list(value)
    elif isinstance(value, str) and math.isnan(metres(value, units)):
        parts = _split_lengths(value)
        if parts and _IN_FEET.search(parts[-1].lower()):
            units = "ft"
    else:
        return metres(value, units)
    return float(np.max([metres(part, units) for part in parts])) if parts else math.nan


def _split_lengths(text: str) -> list[str]:
    separators = r"[;|/]|, |(?<=\d) ?[-\u2013] ?"
    in_brackets = text.strip()[:1] in "[("
    if in_brackets:
        separators += "|,"  # elsewhere a bare comma is decimal
    parts = re.split(separators, re.sub(r"[\[\]()]", "", text[:1000]))
    return [part.strip().strip("'\"") if in_brackets else part for part in parts if part.strip()]


def limit(value: Any, units: str | None, reference: str | None) -> Limit | None:
    """A floor or a top, or None if it is not understood. `units` and `reference` count where it states none.

    >>> limit("400' AGL", None, "AMSL"), limit("FL65", None, None), limit("SFC", "ft", "AMSL") == GROUND
    (Limit(metres=121.92, reference='AGL'), Limit(metres=1981.2, reference='FL'), True)
    """
    text = " ".join(str(value)[:100].lower().split())
    if text in ("sfc", "gnd", "surface", "ground"):
        return GROUND
    if _REFERENCES.get(text) == "AMSL":
        return Limit(0.0, "AMSL")
    if text in ("unl", "unlim", "unltd", "unlimited"):
        return UNLIMITED
    if level := re.fullmatch(r"fl ?(\d{1,3})", text, re.ASCII):
        return Limit(round(100 * FOOT_M * int(level[1]), 9), "FL")
    if stated := _REFERENCE.fullmatch(text):
        value = stated["length"]
        reference = stated["reference"]
    grouped = _MAY_BE_THOUSANDS.match(value.lower()) if isinstance(value, str) else None
    length = math.nan if grouped and (grouped["unit"] or units == "ft") else metres(value, units)
    known = reference_of(reference)
    if length == 0 and not stated and known != "FL":
        return GROUND if known != "AMSL" else Limit(0.0, "AMSL")
    return Limit(length, known) if known and _LOWEST_M <= length < math.inf else None
