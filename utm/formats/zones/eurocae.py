"""The drone zones of EUROCAE ED-269 and ED-318, with the dialects that authorities publish."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely

from utm.errors import InputError
from utm.formats.common.lengths import GROUND, UNLIMITED, Limit, is_blank, limit, metres
from utm.formats.common.text import column_key
from utm.formats.maps.geojson import crs_of, shape_of
from utm.formats.zones import schedules
from utm.formats.zones.volumes import Outlined, as_features, kind_of, make_volume

_LISTS = ("features", "uaszonelist", "uaszones", "zones", "geozones")
_SIGNS = {"applicability", "limitedapplicability", "uaszone", "verticallayer", "uomdimensions", "upperreference"}
_SIGNS |= {"horizontalprojection", "upperverticalreference", "variant"}
_UNITS = {"m": "m", "ft": "ft"}


def _members(item: Any) -> dict[str, Any]:
    """The members of a JSON object, by their names in lower case without punctuation. Publishers differ in those."""
    return {column_key(key).replace("_", ""): value for key, value in item.items()} if isinstance(item, dict) else {}


def _listed(item: Any) -> list[Any]:
    if isinstance(item, list):
        return item
    return [item] if item else []


def _zones(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    members = _members(document)
    lists = [members[key] for key in _LISTS if isinstance(members.get(key), list)]
    return [zone for each in lists for zone in each] if lists else [document]


def _facts(zone: Any) -> dict[str, Any]:
    """All that is said of a zone, at whichever depth its dialect puts that."""
    outer = _members(zone)
    properties = _members(outer.get("properties"))
    return outer | properties | _members(properties.get("uaszone")) | {"geometry": outer.get("geometry")}


def is_eurocae(document: Any) -> bool:
    """Whether a JSON document is ED-269 or ED-318, and not plain GeoJSON."""

    def shows(facts: dict[str, Any]) -> bool:
        geometry = _members(facts["geometry"])
        layered = any("layer" in _members(each) for each in (geometry, *_listed(geometry.get("geometries"))))
        return layered or isinstance(facts["geometry"], list) or bool(_SIGNS & (facts.keys() | geometry.keys()))

    return any(shows(_facts(zone)) for zone in _zones(document))


def read_eurocae(document: Any, path: Path) -> gpd.GeoDataFrame:
    """The zones of a parsed document, with a feature for each of their vertical layers."""
    rows = []
    for number, zone in enumerate(_zones(document), 1):
        if not isinstance(zone, dict):
            raise InputError(f"{path}, zone {number}: this is not a zone. Export the file again.")
        facts = _facts(zone)
        name = _text(facts.get("name")) or _text(facts.get("identifier"))
        kind = kind_of(facts.get("restriction"), facts.get("type"))
        periods = _periods(facts)
        layers = list(_layers(facts["geometry"], facts | _members(facts.get("verticallayer"))))
        for shape, layer in layers or [(None, {})]:
            lower = _limit(layer, "lower", GROUND)
            upper = _limit(layer, "upper", UNLIMITED)
            rows.append(Outlined(f"zone {number}", shape, make_volume(number, name, kind, lower, upper, periods)))
    return as_features(rows, crs_of(document))


def _text(value: Any) -> str:
    """A text, in English if it comes in several languages."""
    versions = [_members(each) or {"text": each} for each in _listed(value)]
    versions.sort(key=lambda each: not str(each.get("lang")).lower().startswith("en"))
    return str(versions[0].get("text") or "").strip() if versions else ""


def _layers(geometry: Any, inherited: dict[str, Any]) -> Iterator[tuple[shapely.Geometry | None, dict[str, Any]]]:
    """Each outline of a geometry, with the facts that apply to it."""
    for part in _listed(geometry):
        members = _members(part)
        layer = inherited | members | _members(members.get("layer"))
        if "geometries" in members:
            yield from _layers(members["geometries"], layer)
            continue
        outline = _members(members.get("horizontalprojection")) or members
        if str(outline.get("type")).lower() == "circle":  # ED-269 gives the radius in the unit of the heights
            radius = metres(outline.get("radius"), _unit(layer))
            outline = {"type": "Point", "coordinates": outline.get("center"), "extent": {"radius": radius}}
        yield shape_of(outline | {"extent": _members(outline.get("extent"))}), layer


def _unit(layer: dict[str, Any]) -> str | None:
    return _UNITS.get(str(layer.get("uomdimensions") or layer.get("uom")).strip().lower())


def _limit(layer: dict[str, Any], side: str, absent: Limit) -> Limit | None:
    value = layer.get(f"{side}limit", layer.get(side))
    reference = layer.get(f"{side}verticalreference") or layer.get(f"{side}reference")
    return absent if is_blank(value) else limit(value, _unit(layer), reference)


def _periods(facts: dict[str, Any]) -> tuple[schedules.Period, ...] | None:
    """When a zone is in force: no periods for always, and None if that is not understood."""
    found = []
    try:
        for each in map(_members, _listed(facts.get("applicability") or facts.get("limitedapplicability"))):
            hours = tuple(_daily(_members(row)) for row in _listed(each.get("schedule") or each.get("dailyperiod")))
            if not each:
                return None
            period = schedules.period(each.get("startdatetime"), each.get("enddatetime"), hours)
            all_day = any(len(row.days) == 7 and row.end - row.start >= 86_400 and not row.rough for row in hours)
            if str(each.get("permanent")).upper() in ("YES", "TRUE"):
                return ()
            found.append(schedules.Period(period.start, period.end) if all_day else period)
    except (ValueError, OverflowError):
        return None
    return () if schedules.Period() in found else tuple(found)


def _daily(row: dict[str, Any]) -> schedules.Daily:
    by_the_sun = not (is_blank(row.get("startevent")) and is_blank(row.get("endevent")))
    return schedules.daily(row.get("day"), row.get("starttime"), row.get("endtime"), by_the_sun)
