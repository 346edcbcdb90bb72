"""A zone's floor and top, from whichever fields of its record give them, their units and their references."""

import re
from functools import lru_cache
from typing import NamedTuple

from utm.formats.common.doubts import Doubt
from utm.formats.common.lengths import GROUND, UNLIMITED, Limit, limit, reference_of, unit_in, unit_of, words_in
from utm.formats.common.text import bare_key
from utm.formats.zones.records import Cell, Record
from utm.model import Layer

_SIDES = {"lower": "lower|low|floor|bottom|base", "upper": "upper|high|ceiling|ceil|top"}
# Alone, the other words could mean something else.
_PLAIN_ALONE = ("lower", "upper", "lowalt", "highalt", "floor")
_NOUN = "(?:vertical)?(?:limit|lim)?(?:altitude|alt|height)?(?:value|val)?"
_UNIT = "m|ft|feet|metres|meters"
_REFERENCE = "agl|amsl|msl"
_PARTS = {
    "unit": "units?|uom",
    "reference": "ref|reference|datum|referencedatum|code",
    "value": f"(?:{_REFERENCE})?(?:in)?(?:{_UNIT})?(?:{_REFERENCE})?",
}
_SHARED = {
    "unit": re.compile(r"(?:vertical|altitude|alt|height|limits?)?(?:units?|uom)|uomdimensions"),
    "reference": re.compile(r"(?:vertical|altitude|alt|height)(?:ref|reference|datum)|reference"),
}
_LIKE_A_LIMIT = re.compile(
    r"height|hgt|alt(?!ern)|ceil|floor|lower|upper|limit(?!ed)|^top|maxh|hmax|h(oe|ö)he|hauteur|plafond|plancher|grenze|agl|msl"
)
_OPENAIP = {"unit": {"0": "m", "1": "ft", "6": "FL"}, "reference": {"0": "AGL", "1": "AMSL", "2": "STD"}}
# Only a grid of the FAA's UAS facility maps has these. Without them, it is known by having nothing else to say.
_FACILITY_MAP = {"mapeff", "apt1faaid", "apt1laanc", "arptcount"}
_BOOKKEEPING = re.compile(r"ceiling|unit|(object|global|f|o)?id\d?|shape(area|length|leng)|latitude|longitude|lastedit")
_HIGHEST_GRID_M = 122
# A zone of these kinds is closed, so its ceiling is no height up to which one may fly.
_CEILING_IS_TOP = ("prohibited", "danger")

NOT_UNDERSTOOD = Doubt(
    "the limits are not understood, so the zone is closed at all heights",
    "Mend them, or set units and reference if the numbers state none.",
)
NO_REFERENCE = Doubt(
    "a limit does not say what it counts from, so a floor is taken above the sea and a top above the ground",
    'Set reference = "AGL" or "AMSL".',
)


class Vertical(NamedTuple):
    """A zone's limits, which are None if they are not understood, and the fields that they came from.

    If it `is_ceiling`, its floor is the height up to which one may fly.
    """

    lower: Limit | None = GROUND
    upper: Limit | None = UNLIMITED
    lower_from: str = ""
    upper_from: str = ""
    is_ceiling: bool = False
    doubts: tuple[Doubt, ...] = ()


class _Reading(NamedTuple):
    limit: Limit | None
    field: str = ""
    guessed_reference: bool = False


@lru_cache(maxsize=4096)
def _meaning(key: str) -> tuple[str, str]:
    """What a field says: the side, "lower" or "upper" or nothing for both, and its "value", "unit" or "reference"."""
    for side, words in _SIDES.items():
        for part, ending in _PARTS.items():
            if re.fullmatch(f"(?:altitude|alt|vertical)?(?:{words}){_NOUN}(?:{ending})", key):
                return side, part
    return "", next((part for part, pattern in _SHARED.items() if pattern.fullmatch(key)), "")


def vertical_of(record: Record, layer: Layer, kind: str, schema_unit: str | None) -> Vertical:
    """The limits that a record states, by the layer's keys or else by the names of its fields.

    `schema_unit` is that of numbers which state none, if the file's format has one.
    """
    if layer.ceiling:
        return _allowed_up_to(_read(record, [bare_key(layer.ceiling)], "upper", layer, "m", "AGL"))
    if layer.floor or layer.height:
        lower = _read(record, [bare_key(layer.floor or "")], "lower", layer, "m", "AGL")
        upper = _read(record, [bare_key(layer.height or "")], "upper", layer, "m", "AGL")
        return Vertical(lower.limit, upper.limit, lower.field, upper.field)

    floors, tops = ([key for key in record if _meaning(key) == (side, "value")] for side in _SIDES)
    if not floors and tops and all("ceil" in key for key in tops):
        if kind not in _CEILING_IS_TOP:
            return _lone_ceiling(record, tops, layer, kind)
    elif not (floors and tops):
        floors, tops = ([key for key in keys if key.startswith(_PLAIN_ALONE)] for keys in (floors, tops))
    # The FAA's older files are in feet above the sea.
    unit, reference = ("ft", "AMSL") if {"lowalt", "highalt"} & record.keys() else (schema_unit, None)
    lower = _read(record, floors, "lower", layer, unit, reference)
    upper = _read(record, tops, "upper", layer, unit, reference)
    doubts = (NO_REFERENCE,) if lower.guessed_reference or upper.guessed_reference else ()
    return Vertical(lower.limit, upper.limit, lower.field, upper.field, doubts=doubts)


def _allowed_up_to(ceiling: _Reading) -> Vertical:
    return Vertical(ceiling.limit if ceiling.field else None, UNLIMITED, ceiling.field, is_ceiling=True)


def _lone_ceiling(record: Record, keys: list[str], layer: Layer, kind: str) -> Vertical:
    """A ceiling without a floor is the top of some zones, and in others the greatest height allowed."""
    if _FACILITY_MAP & record.keys():
        return _allowed_up_to(_read(record, keys, "upper", layer, "ft", "AGL"))
    reading = _read(record, keys, "upper", layer, None, "AGL")
    in_feet = "unit" in record and str(record["unit"].value).strip().lower() == "feet"
    is_bare_grid = in_feet and all(map(_BOOKKEEPING.fullmatch, record))
    if kind == "ceiling" or (is_bare_grid and reading.limit and reading.limit.metres <= _HIGHEST_GRID_M):
        return _allowed_up_to(reading)
    field = record[keys[0]].field
    question = Doubt(
        f"its {field} could be its top or the greatest height allowed, so the zone is closed at all heights",
        f'Set height = "{field}" for the one, or ceiling = "{field}" for the other.',
    )
    return Vertical(doubts=(question,))


def _read(
    record: Record, keys: list[str], side: str, layer: Layer, unit: str | None, reference: str | None
) -> _Reading:
    """One limit from the fields `keys`, with a `unit` and a `reference` to fall back on.

    Where the fields, or what is said of their units, disagree, it is the reading that makes the zone larger.
    """
    if side == "upper" and "uppercode" in record and str(record["uppercode"].value).upper() == "UNLTD":
        return _Reading(UNLIMITED, record["uppercode"].field)
    cells = [record[key] for key in keys if key in record]
    if not cells:
        return _Reading(GROUND if side == "lower" else UNLIMITED)
    readings = [_reading(record, cell, side, layer, unit, reference) for cell in cells]
    understood = [each for each in readings if each.limit] or readings
    return (min if side == "lower" else max)(understood, key=lambda each: each.limit or GROUND)


def _reading(record: Record, cell: Cell, side: str, layer: Layer, unit: str | None, reference: str | None) -> _Reading:
    key = bare_key(cell.field)
    named_unit = unit_in(cell.field) or _in_run_together(key, _UNIT)
    said_units = _said(record, key, side, "unit", named_unit is not None)
    units = {_unit(each) for each in said_units or filter(None, [layer.units])} | set(filter(None, [named_unit]))

    named_references = [
        word for word in (*words_in(cell.field), _in_run_together(key, _REFERENCE)) if word in _REFERENCE.split("|")
    ]
    said_references = [*_said(record, key, side, "reference", True), *named_references]
    references = set(map(reference_of, said_references)) or {layer.reference or reference or ""}
    # Of those two, the one that makes the zone larger.
    safe = "AMSL" if side == "lower" else "AGL"
    chosen = safe if references in ({""}, {"AGL", "AMSL"}) else references.pop() if len(references) == 1 else None

    if "FL" in units:
        level = str(cell.value).upper().removeprefix("FL").removesuffix(".0").strip()
        return _Reading(
            limit(f"FL{level}" if level.isdecimal() else level, None, None) if len(units) == 1 else None, cell.field
        )
    found = [limit(cell.value, each, chosen) for each in units or [unit]]
    if None in found:
        return _Reading(None, cell.field)
    widest = (min if side == "lower" else max)(filter(None, found))
    guessed = references == {""} and widest.metres > 0 and limit(cell.value, "m", None) is None
    return _Reading(widest, cell.field, guessed)


def _in_run_together(key: str, words: str) -> str | None:
    """The unit or the reference, of some `words`, that a name such as "floorftagl" ends in."""
    ending = re.fullmatch(f"(?:{'|'.join(_SIDES.values())}){_NOUN}({_REFERENCE})?({_UNIT})?({_REFERENCE})?", key)
    found = next((word for word in (ending.groups() if ending else ()) if word in words.split("|")), None)
    return unit_of(found) or found


def _unit(word: str) -> str | None:
    return "FL" if word.upper() == "FL" else unit_of(word)


def _said(record: Record, key: str, side: str, part: str, only_if_known: bool) -> list[str]:
    """What other fields say of a value's "unit" or "reference": those of its side, or else those of both sides.

    With `only_if_known`, a shared field is ignored unless it makes sense, since it may be about something else.
    """
    companion = re.compile(f"{re.escape(key)}(?:{_PARTS[part]})")
    own = [
        str(cell.value)
        for each, cell in record.items()
        if _meaning(each) == (side, part) or (each.startswith(key) and companion.fullmatch(each))
    ]
    if "icaoclass" in record or f"{side}limitreferencedatum" in record:
        own = [_OPENAIP[part].get(each.removesuffix(".0"), each) for each in own]
    shared = [str(cell.value) for each, cell in record.items() if _meaning(each) == ("", part)]
    is_known = _unit if part == "unit" else reference_of
    return own or [each for each in shared if not only_if_known or is_known(each)]


def unused_limits(record: Record, found: Vertical) -> list[str]:
    """The fields that look like limits and were not used, if that leaves the zone without a floor or without a top."""
    if found.is_ceiling or found.doubts or found.upper is None or (found.lower_from and found.upper_from):
        return []
    like_limits = (cell for key, cell in record.items() if _is_like_a_limit(key))
    return [field for field, value in like_limits if field not in found and re.search(r"[1-9]", str(value))]


@lru_cache(maxsize=4096)
def _is_like_a_limit(key: str) -> bool:
    describes_another = _meaning(key)[1] in _SHARED or re.search(f"({_PARTS['unit']}|{_PARTS['reference']})$", key)
    return not describes_another and bool(_LIKE_A_LIMIT.search(key) or _meaning(key)[1])
