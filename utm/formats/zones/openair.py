"""OpenAir, with its extended records, read as leniently as pilots' programs do. Heights are feet above the sea."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import geopandas as gpd
import pandas as pd

from utm.errors import InputError, Warn
from utm.formats.common.doubts import Doubt, Doubts
from utm.formats.common.frame import LONLAT
from utm.formats.common.lengths import Limit, limit
from utm.formats.maps.broken import Broken, with_broken
from utm.formats.zones import schedules
from utm.formats.zones.kinds import Kind, kind_of
from utm.formats.zones.openair_outlines import Outline, has_position
from utm.formats.zones.vertical import Vertical
from utm.formats.zones.volumes import VOLUME, Volume, make_volume

_HEADERS = ("AC", "AN", "AY", "AL", "AH", "AA", "AP", "AW")
# Labels, pens, and radio details.
_IGNORED = ("AT", "AF", "AG", "AX", "AI", "AM", "SP", "SB")
_TERRAIN = ("TO", "TC")
_DRAWING = ("DP", "DY", "DC", "DA", "DB", "V")
_RECORD = re.compile(r"(?P<key>V(?=\s*[A-Z]\s*=)|[A-Z]{1,2}(?![A-Z]))[\s:]*(?P<value>.*)", re.IGNORECASE)

_UNKNOWN_RECORD = Doubt(
    "OpenAir has no such record, so its airspace is closed at all times and whatever its class",
    "If it does not matter, put a * before it.",
)
_STRAY_LINE = Doubt("this line is no record and belongs to no airspace, so it is ignored", "Put a * before it.")
_NO_CLASS = Doubt("this airspace has no AC record, so it is closed whatever it is", "Add one.")
_NO_OUTLINE = Doubt("this airspace has no outline, so there is nothing to close", "Add its points, or remove it.")
_INHERITED_CENTRE = Doubt("its centre is carried over from an earlier airspace", "If that is wrong, add a V X= record.")
_OWN_HOURS = Doubt("its AP and AW hours are not worked out, so it is closed at all times", "Give them as AA records.")


@dataclass
class _Airspace:
    """One airspace as its records are read, from `line` on. `records` has the values under each key of its header."""

    line: int
    outline: Outline
    records: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    has_unknown_record: bool = False

    def ends_before(self, key: str, after_gap: bool) -> bool:
        """Whether a record of a header begins the next airspace, whose AC record may be missing or come later."""
        if self.outline.is_begun:
            return key == "AC" or after_gap or (key in self.records and key in ("AN", "AL", "AH"))
        return key == "AC" and key in self.records


def read_openair(text: str, path: Path, warn: Warn) -> gpd.GeoDataFrame:
    """The airspaces of an OpenAir text, as features with volumes."""
    doubts = Doubts(path)
    places, shapes, volumes = [], [], []
    faults = []
    for airspace in _airspaces(text, doubts):
        place = f"line {airspace.line}"
        outline = airspace.outline
        if not outline.is_begun:
            if airspace.records.keys() - {"AC"}:  # a class alone heads a block of styles
                doubts.add(place, _NO_OUTLINE)
            continue
        shapes.append(outline.shape())
        places.append(place)
        volumes.append(_volume(len(places), airspace))
        noted = {_NO_CLASS: "AC" not in airspace.records, _INHERITED_CENTRE: outline.used_inherited}
        noted[_OWN_HOURS] = bool({"AP", "AW"} & airspace.records.keys())
        doubts.add(place, *(doubt for doubt, holds in noted.items() if holds))
        if outline.fault and not isinstance(shapes[-1], Broken):
            faults.append(outline.fault)
    if not places:
        raise InputError(
            f"{path}: no airspace with an outline was found, so this is not OpenAir. Check the file's kind."
        )
    doubts.report(warn)
    if faults:
        warn(
            f"{path}, {faults[0]} ({len(faults):,} in all). A wide area round each such airspace is closed at all "
            "heights and times. Mend the record."
        )
    columns = {VOLUME: volumes, "name": [each.name for each in volumes], "kind": [each.kind for each in volumes]}
    outlines = gpd.GeoSeries([None if isinstance(each, Broken) else each for each in shapes], places)
    features = gpd.GeoDataFrame(pd.DataFrame(columns, places, dtype=object), geometry=outlines, crs=LONLAT)
    return with_broken(features, [each if isinstance(each, Broken) else None for each in shapes])


def _airspaces(text: str, doubts: Doubts) -> Iterator[_Airspace]:
    """Groups the records into airspaces."""
    current = _Airspace(1, Outline())
    in_terrain = after_gap = False
    for number, line in enumerate(text.split("\n"), 1):
        key, value = _record(line)
        in_terrain = key in _TERRAIN or (in_terrain and key not in _HEADERS)
        if not (key or value) or key in _IGNORED or in_terrain:
            after_gap |= not line.strip()
            continue
        if key in _HEADERS:
            if current.ends_before(key, after_gap):
                yield current
                current = _Airspace(number, Outline(current.outline.centre, inherited=True))
            current.line = current.line if current.records else number
            current.records[key].append(value)
        elif key in _DRAWING or (len(key) == 2 and key[0] in "DV" and re.search(r"\d", value)) or has_position(value):
            current.outline.take(key, value, number)
        elif current.records:
            current.has_unknown_record = True
            doubts.add(f"line {number}", _UNKNOWN_RECORD)
        else:
            doubts.add(f"line {number}", _STRAY_LINE)
        after_gap = False
    yield current


def _record(line: str) -> tuple[str, str]:
    """The key of a line, if it has one, and its value. A star starts a comment, except in a name."""
    line = line.strip().lstrip("\ufeff")  # files that were joined keep their byte order marks
    if line.startswith(("*", "#", ";", "//")) or not re.search(r"\w", line):
        return "", ""
    match = _RECORD.fullmatch(line)
    key, value = (match["key"].upper(), match["value"]) if match else ("", line)
    return key, value if key == "AN" else value.partition("*")[0].strip()


def _volume(number: int, airspace: _Airspace) -> Volume:
    records = airspace.records
    name = " ".join(records.get("AN", []))
    kind = kind_of(_fields(records, "AY"), _fields(records, "AC"), {"AN": name})
    in_doubt = airspace.has_unknown_record or bool(airspace.outline.fault) or "AC" not in records
    if in_doubt and kind.name in ("class_g", "no_restriction"):
        kind = Kind("other")
    if airspace.outline.fault:
        return make_volume(number, name, kind, Vertical(), ())
    limits = Vertical(_limit(records.get("AL", [])), _limit(records.get("AH", [])), "AL", "AH")
    always = in_doubt or {"AP", "AW"} & records.keys()
    return make_volume(number, name, kind, limits, () if always else _periods(records.get("AA", [])))


def _fields(records: dict[str, list[str]], key: str) -> dict[str, str]:
    """The values under a key without their remarks, by a name for each."""
    return {
        f"{key} {number}" if number > 1 else key: each.partition(";")[0]
        for number, each in enumerate(records.get(key, []), 1)
    }


def _limit(values: list[str]) -> Limit | None:
    """The limit in the records of one key, if there is just one. A remark with a number in it might change it."""
    without_remarks = (re.sub(r"\s*(;[^\d]*|\([^\d]*\))$", "", each).rstrip(" .,;") for each in values)
    limits = {limit(each, "ft", "AMSL") for each in without_remarks}
    return limits.pop() if len(limits) == 1 else None


def _periods(values: list[str]) -> tuple[schedules.Period, ...] | None:
    """The times in AA records. A lone NONE means that they are announced later, so it may always be active."""
    try:
        pairs = ["/" if each.upper() == "NONE" else each.upper().replace("NONE", "") for each in values]
        periods = tuple(schedules.period(start, end) for start, end in (pair.split("/") for pair in pairs))
    except (ValueError, OverflowError):
        return None
    return () if schedules.Period() in periods else periods
