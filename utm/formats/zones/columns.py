"""Zones in a general format, whose limits are in columns: those that the layer names, or a schema that we know."""

from dataclasses import replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from utm.errors import Warn
from utm.formats.common.lengths import GROUND, UNLIMITED, Limit, is_blank, limit
from utm.formats.common.text import column_key
from utm.formats.maps import kml
from utm.formats.maps.vectors import find_column, optional_column
from utm.formats.zones import schedules
from utm.formats.zones.volumes import VOLUME, Volume, kind_of, make_volume
from utm.model import Layer

Row = dict[str, Any]
Limits = tuple[Limit | None, Limit | None]
_NAMES = ("name", "facility", "apt1_name", "designator", "identifier", "ident")
_KINDS = ("restriction", "kind", "type", "category", "local_type", "folder")
_PAIRS = (("floor", "ceiling"), ("lower_limit", "upper_limit"), ("lowerlimit", "upperlimit"), ("lower", "upper"))
_TIMES = (("activetime", "endtime"), ("startdatetime", "enddatetime"))
# Columns that only a grid of the FAA's UAS facility maps has.
_FACILITY_MAP = {"map_eff", "apt1_faaid", "apt1_laanc", "arpt_count"}
_HEIGHT_LIKE = ("height", "altitude", "top", "max_height", "max_h")
_UNITS = {"ft": "ft", "feet": "ft", "m": "m", "meters": "m", "metres": "m"}


def with_volumes(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> gpd.GeoDataFrame:
    """Features with the column `VOLUME`, made from their other columns unless their reader has given it."""
    if VOLUME in features:
        volumes = list(features[VOLUME])
    else:
        keys = list(dict.fromkeys(column_key(name) for name in features.columns if name != features.geometry.name))
        volumes = [_volume(number, row, layer) for number, row in enumerate(_rows(features, keys, layer), 1)]
        unused = [key for key in keys if key in _HEIGHT_LIKE]
        if unused and not (layer.height or layer.ceiling) and all(each.upper == UNLIMITED for each in volumes):
            warn(f'{layer.path}: its zones are closed at all heights. To end them lower, set height = "{unused[0]}".')
    if layer.kind:
        volumes = [replace(each, kind=layer.kind) for each in volumes]
    return features.assign(**{VOLUME: pd.array(volumes, object)})


def _rows(features: gpd.GeoDataFrame, keys: list[str], layer: Layer) -> list[Row]:
    """Each feature's cells by `column_key`. Those that the layer names are also there as "given floor" and so on."""
    table = pd.DataFrame({key: np.asarray(optional_column(features, key)) for key in keys}, range(len(features)))
    for key in "floor", "height", "ceiling":
        name = getattr(layer, key)
        if name and len(features):
            table[f"given {key}"] = find_column(features, name, layer.path, key).to_numpy()
    return table.to_dict("records") if len(table.columns) else [{} for _ in range(len(features))]


def _volume(number: int, row: Row, layer: Layer) -> Volume:
    name = next((str(row[key]).strip() for key in _NAMES if not is_blank(row.get(key))), "")
    if "given ceiling" in row or ("ceiling" in row and "floor" not in row and _is_grid(row)):
        kind = "ceiling"
        lower, upper = _ceiling(row, layer)
    else:
        kind = _kind(row, name)
        lower, upper = _limits(row, layer)
    return make_volume(number, name, kind, lower, upper, _periods(row))


def _kind(row: Row, name: str) -> str:
    letter = str(row.get("class"))
    kind = kind_of(*(row.get(key) for key in _KINDS), f"CLASS {letter}" if len(letter) == 1 else "")
    # A name may tell the class, but "Danger Point Park" is no danger area.
    if kind == "other" and kind_of(name).startswith("class_"):
        return kind_of(name)
    return kind


def _is_grid(row: Row) -> bool:
    return bool(_FACILITY_MAP & row.keys()) or "unit" in row


def _ceiling(row: Row, layer: Layer) -> Limits:
    """The limits of what lies above the height up to which one may fly."""
    units = layer.units or _UNITS.get(str(row.get("unit")).strip().lower())
    if not units and _FACILITY_MAP & row.keys():
        units = "ft"
    if not units and layer.ceiling:
        units = "m"
    return limit(row.get("given ceiling", row.get("ceiling")), units, layer.reference or "AGL"), UNLIMITED


def _limits(row: Row, layer: Layer) -> Limits:
    """A zone's floor and top, from the columns that the layer names, or else from the first schema that fits."""

    def pair(keys: tuple[str, str], units: str | None, references: tuple[str, str]) -> Limits:
        lower, upper = (
            absent if is_blank(row.get(key)) else limit(row[key], layer.units or units, layer.reference or reference)
            for key, absent, reference in zip(keys, (GROUND, UNLIMITED), references, strict=True)
        )
        return lower, upper

    if layer.floor or layer.height:
        return pair(("given floor", "given height"), "m", ("AGL", "AGL"))
    if "lowalt" in row or "highalt" in row:
        return pair(("lowalt", "highalt"), "ft", ("AMSL", "AMSL"))
    if "upper_val" in row:
        return _coded(row, "lower"), _coded(row, "upper")
    for keys in _PAIRS:
        if set(keys) <= row.keys():
            # Where the text does not say, the reference that gives the larger zone.
            return pair(keys, None, ("AMSL", "AGL"))
    if "upper_m" in row:
        return pair(("lower_m", "upper_m"), "m", ("AGL", "AGL"))
    solid = row.get(column_key(kml.SOLID))
    # A lone ceiling could be the zone's top or the most that is allowed.
    if solid == kml.FLAT or not is_blank(row.get("ceiling")):
        return None, None
    return solid if isinstance(solid, kml.Solid) else (GROUND, UNLIMITED)


def _coded(row: Row, side: str) -> Limit | None:
    """The "lower" or "upper" limit in the FAA's present schema: a value, a unit and a code."""
    value, unit, code = (row.get(f"{side}_{part}") for part in ("val", "uom", "code"))
    if str(code).upper() == "UNLTD":
        return UNLIMITED
    if str(unit).upper() == "FL":
        return limit(f"FL{str(value).removesuffix('.0')}", None, None)
    return limit(value, _UNITS.get(str(unit).lower()), code)


def _periods(row: Row) -> tuple[schedules.Period, ...] | None:
    try:
        found = [schedules.period(row.get(start), row.get(end)) for start, end in _TIMES]
    except (ValueError, OverflowError):
        return None
    return tuple(each for each in found if each != schedules.Period())
