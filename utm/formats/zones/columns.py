"""Zones whose facts are in columns: those that the layer names, or that go by names which we know."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import pandas as pd

from utm.errors import Warn
from utm.formats.maps import kml
from utm.formats.maps.vectors import column_names, find_column
from utm.formats.zones import schedules
from utm.formats.zones.eurocae import STANDARD, Standard
from utm.formats.zones.kinds import Kind, kind_of, names_a_type
from utm.formats.zones.records import Record, cells_of, record_of
from utm.formats.zones.vertical import NO_REFERENCE, Vertical, unused_limits, vertical_of
from utm.formats.zones.volumes import VOLUME, Volume, make_volume
from utm.model import Layer

_NAMES = ("name", "facility", "apt1name", "designator", "identifier", "ident", "title")
_TYPES = ("restriction", "kind", "type", "category", "localtype", "typecode", "zonetype", "airspacetype")
_CLASSES = ("class", "airspaceclass", "icaoclass")
_TIMES = (("activetime", "endtime"), ("startdatetime", "enddatetime"), ("activefrom", "activeuntil"))
# openAIP's numbers. Its type 0 is none, and those that are left out here are closed as "other".
_OPENAIP_TYPES = {
    0: "", 1: "RESTRICTED", 2: "DANGER", 3: "PROHIBITED", 4: "CTR", 5: "TMZ", 6: "RMZ", 7: "TMA", 8: "TRA", 9: "TSA",
    10: "FIR", 11: "UIR", 12: "ADIZ", 13: "ATZ", 14: "MATZ", 15: "AIRWAY", 17: "ALERT", 18: "WARNING", 20: "HTZ",
    23: "TIZ", 24: "TIA", 26: "CTA", 27: "ACC", 31: "TFR", 33: "FIS",
}  # fmt: skip
_OPENAIP_CLASSES = {**dict(enumerate("ABCDEFG")), 8: "UNCLASSIFIED"}


def with_volumes(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> gpd.GeoDataFrame:
    """Features with the column `VOLUME`, made from their other columns unless their reader has given it."""
    volumes = list(features[VOLUME]) if VOLUME in features else _volumes(features, layer, warn)
    if layer.kind:
        volumes = [replace(each, kind=layer.kind, kind_from="the kind key") for each in volumes]
    return features.assign(**{VOLUME: pd.array(volumes, object)})


def _volumes(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> list[Volume]:
    for key in "floor", "height", "ceiling":
        if getattr(layer, key) and len(features):
            find_column(features, getattr(layer, key), layer.path, key)  # raises if it is not there
    names = [name for name in column_names(features) if name != STANDARD]
    own = [name for name in features.columns if str(name) in names]
    nothing = [None] * len(features)
    rows = zip(
        features[own].to_numpy(object), features.get(STANDARD, nothing), features.get(kml.SOLID, nothing), strict=True
    )
    volumes = []
    unused: dict[str, None] = {}
    for number, (cells, standard, solid) in enumerate(rows, 1):
        record = record_of(dict(zip(names, cells, strict=True)))
        standard = standard or Standard(number, "", _periods(record), None)
        name = standard.name or next((str(each).strip() for each in cells_of(record, *_NAMES).values()), "")
        kind = _kind(record, name)
        limits = vertical_of(record, layer, layer.kind or kind.name, standard.unit)
        if limits == Vertical():
            limits = _of_solid(solid)
        if STANDARD in features and NO_REFERENCE in limits.doubts:  # the standards require one
            limits = Vertical(None, None)
        if limits.is_ceiling:
            kind = Kind("ceiling", limits.lower_from)
        unused |= dict.fromkeys(unused_limits(record, limits))
        volumes.append(make_volume(standard.zone, name, kind, limits, standard.periods))
    if unused:
        first = next(iter(unused))
        warn(
            f"{layer.path}: the columns {', '.join(list(unused)[:8])} look like limits but are not used, so zones may "
            f'be closed at all heights. Set height = "{first}" for a zone\'s top, floor for its bottom, or ceiling for '
            "the greatest height allowed, with units and reference."
        )
    return volumes


def _kind(record: Record, name: str) -> Kind:
    types, classes = cells_of(record, *_TYPES), cells_of(record, *_CLASSES)
    if "icaoclass" in record:
        types = {field: _decoded(value, _OPENAIP_TYPES) for field, value in types.items()}
        classes = {field: _decoded(value, _OPENAIP_CLASSES) for field, value in classes.items()}
    labels = {"name": name}
    for field, folder in cells_of(record, "folder").items():
        (types if names_a_type(folder) else labels)[field] = folder
    return kind_of(types, classes, labels)


def _decoded(value: Any, codes: dict[int, str]) -> Any:
    digits = str(value).removesuffix(".0")
    return codes.get(int(digits), value) if digits.isdecimal() and len(digits) < 4 else value


def _of_solid(solid: Any) -> Vertical:
    """The limits of a KML placemark by its own shape."""
    if isinstance(solid, kml.Solid):
        return Vertical(solid.lower, solid.upper, "coordinates", "coordinates")
    return Vertical(None, None) if solid == kml.FLAT else Vertical()


def _periods(record: Record) -> tuple[schedules.Period, ...] | None:
    def value(key: str) -> Any:
        return record[key].value if key in record else None

    try:
        found = [schedules.period(value(start), value(end)) for start, end in _TIMES]
    except (ValueError, OverflowError):
        return None
    is_permanent = str(value("permanent")).upper() in ("YES", "TRUE")
    return () if is_permanent else tuple(each for each in found if each != schedules.Period())
