"""The drone zones of EUROCAE ED-269 and ED-318, with the dialects that authorities publish."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import geopandas as gpd
import pandas as pd

from utm.formats.common.lengths import is_blank, metres, unit_of
from utm.formats.common.text import bare_key
from utm.formats.maps.broken import with_broken
from utm.formats.maps.geojson import remains_of, shape_of
from utm.formats.maps.json_records import Records
from utm.formats.zones import schedules

# The column that holds a `Standard`.
STANDARD = "standard facts"
_SIGNS = {"applicability", "limitedapplicability", "uaszone", "verticallayer", "uomdimensions", "variant"}
_SIGNS |= {"horizontalprojection", "upperverticalreference"}
_NOT_FACTS = {"type", "coordinates", "geometries", "extent", "horizontalprojection", "layer"}
_WRAPPERS = {"properties", "uaszone", "verticallayer", "geometry", "applicability", "limitedapplicability"}


class Standard(NamedTuple):
    """What the standards say of a layer of the zone with the number `zone`, besides its plain facts.

    `periods` are None if they are not understood. `unit` is that of heights which state none.
    """

    zone: int
    name: str
    periods: tuple[schedules.Period, ...] | None
    unit: str | None


class _Layer(NamedTuple):
    """One outline of a zone as GeoJSON, and the `facts` and default `unit` that apply to it."""

    outline: Any
    facts: dict[str, Any]
    unit: str | None


def _members(item: Any) -> dict[str, Any]:
    """The members of a JSON object, by their names in lower case without punctuation. Publishers differ in those."""
    return {bare_key(key): value for key, value in item.items()} if isinstance(item, dict) else {}


def _listed(item: Any) -> list[Any]:
    if isinstance(item, list):
        return item
    return [item] if item else []


def _merged(*items: Any) -> dict[str, Any]:
    """The members of some objects under their own names. Of those that are called alike, the last counts."""
    named = {bare_key(key): (key, value) for item in items if isinstance(item, dict) for key, value in item.items()}
    return dict(named.values())


def _facts(zone: Any) -> dict[str, Any]:
    """All that is said of a zone, at whichever depth its dialect puts that."""
    properties = _members(zone).get("properties")
    return _merged(zone, properties, _members(properties).get("uaszone"), {"geometry": _members(zone).get("geometry")})


def is_eurocae(records: Records) -> bool:
    """Whether some records are ED-269 or ED-318, and not plain GeoJSON."""

    def shows(facts: dict[str, Any]) -> bool:
        geometry = _members(facts["geometry"])
        layered = any("layer" in _members(each) for each in (geometry, *_listed(geometry.get("geometries"))))
        return layered or isinstance(facts["geometry"], list) or bool(_SIGNS & (facts.keys() | geometry.keys()))

    return any(shows(_members(_facts(zone))) for zone in records.by_place.values())


def read_eurocae(records: Records) -> gpd.GeoDataFrame:
    """Zones as features, one for each vertical layer. Each has its plain facts as columns, and a `Standard`."""
    places, rows, shapes, broken = [], [], [], []
    for number, zone in enumerate(records.by_place.values(), 1):
        facts = _facts(zone)
        members = _members(facts)
        name = _text(members.get("name")) or _text(members.get("identifier"))
        periods = _periods(members)
        # ED-318's layers are in metres unless they say otherwise. ED-269 has no default.
        whole = _Layer(None, _merged(facts, members.get("verticallayer")), "m" if "verticallayer" in members else None)
        for outline, own, unit in list(_layers(members["geometry"], whole)) or [whole]:
            plain = {key: value for key, value in own.items() if bare_key(key) not in _WRAPPERS}
            places.append(f"zone {number}")
            rows.append(plain | {"name": name, STANDARD: Standard(number, name, periods, unit)})
            shapes.append(shape_of(outline))
            broken.append(remains_of(outline or zone) if shapes[-1] is None else None)
    table = pd.DataFrame(rows, places, dtype=object)
    return with_broken(gpd.GeoDataFrame(table, geometry=gpd.GeoSeries(shapes).array, crs=records.crs), broken)


def _text(value: Any) -> str:
    """A text, in English if it comes in several languages."""
    versions = [_members(each) or {"text": each} for each in _listed(value)]
    versions.sort(key=lambda each: not str(each.get("lang")).lower().startswith("en"))
    return str(versions[0].get("text") or "").strip() if versions else ""


def _layers(geometry: Any, inherited: _Layer) -> Iterator[_Layer]:
    """Each outline of a geometry, with what applies to it."""
    for part in _listed(geometry):
        members = _members(part)
        own = {key: value for key, value in _merged(part).items() if bare_key(key) not in _NOT_FACTS}
        facts = _merged(inherited.facts, own, members.get("layer"))
        layer = _Layer(None, facts, "m" if "layer" in members else inherited.unit)
        if "geometries" in members:
            yield from _layers(members["geometries"], layer)
            continue
        outline = _members(members.get("horizontalprojection")) or members
        if str(outline.get("type")).lower() == "circle":  # ED-269 gives the radius in the unit of the heights
            unit = unit_of(_members(facts).get("uomdimensions") or _members(facts).get("uom"))
            radius = metres(outline.get("radius"), unit)
            outline = {"type": "Point", "coordinates": outline.get("center"), "extent": {"radius": radius}}
        yield layer._replace(outline=outline | {"extent": _members(outline.get("extent"))})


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
