"""The records of a JSON map, however it wraps them: as a collection, a list, a page of a server's, or one to a line."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from pyproj import CRS
from pyproj.exceptions import CRSError

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.frame import LONLAT
from utm.formats.common.text import bare_key
from utm.formats.maps import esri

_LISTS = ("features", "items", "uaszonelist", "uaszones", "zones", "geozones")
# What stands before each text of a JSON sequence.
_SEPARATOR = "\x1e"


class Records(NamedTuple):
    """A file's records `by_place` in it, and their `crs` if it is understood. One that is not JSON stays text."""

    by_place: dict[str, Any]
    crs: CRS | None


def looks_like_json(text: str) -> bool:
    """Whether a text begins as JSON does, whatever its file is called."""
    return text[:200].lstrip().removeprefix("[").lstrip().startswith(("{", _SEPARATOR))


def read_records(text: str, path: Path, warn: Warn) -> Records:
    """The records of a JSON text. Esri's come back as GeoJSON features."""
    if _has_a_record_on_each_line(text):
        lines = enumerate(text.replace(_SEPARATOR, "").split("\n"), 1)
        records = {f"line {number}": _parsed(line, path) for number, line in lines if line.strip()}
        if any(_lists_in(each) for each in records.values()):
            raise InputError(f"{path}: it holds several collections. Give each a file of its own.")
        return Records(records, CRS.from_user_input(LONLAT))

    document = limits.parse_json(text.lstrip(_SEPARATOR), path)
    lists = [document] if isinstance(document, list) else _lists_in(document)
    if not lists and not (isinstance(document, dict) and {"type", "geometry"} & set(map(bare_key, document))):
        raise InputError(f"{path}: this JSON holds no features. Give GeoJSON or, for zones, ED-269 or ED-318.")
    listed = [record for each in lists for record in each] if lists else [document]
    if _is_only_a_page(document, len(listed)):
        warn(
            f"{path}: the server sent only its first {len(listed):,} features, so others are missing. Download the "
            "whole file, or ask for a smaller area."
        )
    crs = _crs_of(document)
    if esri.is_esri(document, listed):
        listed, crs = [esri.as_feature(each) for each in listed], esri.crs_of(document, listed)
    return Records({f"feature {number}": record for number, record in enumerate(listed, 1)}, crs)


def _has_a_record_on_each_line(text: str) -> bool:
    first, _, rest = text.lstrip().partition("\n")
    if not rest.strip():
        return False
    try:
        return isinstance(json.loads(first), dict)
    except (ValueError, RecursionError):
        return False


def _parsed(line: str, path: Path) -> Any:
    try:
        return limits.parse_json(line, path)
    except InputError:
        return line


def _lists_in(document: Any) -> list[list[Any]]:
    members = document.items() if isinstance(document, dict) else ()
    return [value for key, value in members if bare_key(key) in _LISTS and isinstance(value, list)]


def _is_only_a_page(document: Any, count: int) -> bool:
    """Whether an ArcGIS, a WFS or a similar server says that it has more."""
    if not isinstance(document, dict):
        return False
    facts = document | (document["properties"] if isinstance(document.get("properties"), dict) else {})
    totals = (facts.get(key) for key in ("totalCount", "numberMatched", "totalFeatures"))
    return facts.get("exceededTransferLimit") is True or any(isinstance(each, int) and each > count for each in totals)


def _crs_of(document: Any) -> CRS | None:
    """The CRS in a document's old `crs` member, or longitude and latitude. None if it cannot be understood."""
    member = document.get("crs") if isinstance(document, dict) else None
    try:
        properties = member["properties"] if member else {"name": LONLAT}
        return CRS.from_user_input(properties.get("name") or int(properties["code"]))
    except (CRSError, KeyError, TypeError, ValueError, AttributeError):
        return None
