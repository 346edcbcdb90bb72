"""Zones in a general format, whose limits are in columns: those that the layer names, or a schema that we know."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import geopandas as gpd
import pandas as pd

from utm.errors import Warn
from utm.formats import kml
from utm.formats.lengths import GROUND, UNLIMITED, Limit, is_blank, limit
from utm.formats.text import column_key
from utm.formats.vectors import find_column, optional_column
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
_FEET = {"ft": "ft", "feet": "ft", "m": "m", "meters": "m", "metres": "m"}


def with_volumes(features: gpd.GeoDataFrame, layer: Layer, warn: Warn) -> gpd.GeoDataFrame:
    if VOLUME not in features:
        keys = dict.fromkeys(column_key(name) for name in features.columns if name != features.geometry.name)
        table = pd.DataFrame({key: optional_column(features, key).to_numpy() for key in keys}, range(len(features)))  # type: ignore[union-attr]
        for key in "floor", "height", "ceiling":
            if (name := getattr(layer, key)) and len(features):
                table[f"given {key}"] = find_column(features, name, layer.path, key).to_numpy()
        rows = table.to_dict("records") if len(table.columns) else [{} for _ in range(len(features))]
        features = features.assign(**{VOLUME: pd.array(list(_volumes(rows, layer)), object)})
        unused = [key for key in keys if key in ("height", "altitude", "top", "max_height", "max_h")]
        if unused and not (layer.height or layer.ceiling) and all(each.upper == UNLIMITED for each in features[VOLUME]):
            warn(f'{layer.path}: its zones are closed at all heights. To end them lower, set height = "{unused[0]}".')
    if layer.kind:
        features = features.assign(
            **{VOLUME: pd.array([replace(each, kind=layer.kind) for each in features[VOLUME]], object)}
        )
    return features


def _volumes(rows: list[Row], layer: Layer) -> Iterator[Volume]:
    for number, row in enumerate(rows, 1):
        name = next((str(row[key]).strip() for key in _NAMES if not is_blank(row.get(key))), "")
        ceiling = "given ceiling" in row or ("ceiling" in row and "floor" not in row and _is_grid(row))
        letter = str(row.get("class"))
        # A name may tell the class, but "Danger Point Park" is no danger area.
        named = kind_of(name) if kind_of(name).startswith("class_") else "other"
        kind = kind_of(*(row.get(key) for key in _KINDS), f"CLASS {letter}" * (len(letter) == 1))
        kind = "ceiling" if ceiling else named if kind == "other" else kind
        yield make_volume(
            number, name, kind, *(_ceiling(row, layer) if ceiling else _limits(row, layer)), _periods(row)
        )


def _is_grid(row: Row) -> bool:
    return bool(_FACILITY_MAP & row.keys()) or "unit" in row


def _ceiling(row: Row, layer: Layer) -> Limits:
    """What lies above the height up to which one may fly."""
    stated = _FEET.get(str(row.get("unit")).strip().lower())
    units = layer.units or stated or ("ft" if _FACILITY_MAP & row.keys() else "m" if layer.ceiling else None)
    return limit(row.get("given ceiling", row.get("ceiling")), units, layer.reference or "AGL"), UNLIMITED


def _limits(row: Row, layer: Layer) -> Limits:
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
    for keys in (keys for keys in _PAIRS if keys[0] in row and keys[1] in row):
        # Where the text does not say, the reference that gives the larger zone.
        return pair(keys, None, ("AMSL", "AGL"))
    if "upper_m" in row:
        return pair(("lower_m", "upper_m"), "m", ("AGL", "AGL"))
    solid = row.get(column_key(kml.SOLID))
    # A lone ceiling could be the zone's top or the most that is allowed.
    unclear = solid == kml.FLAT or not is_blank(row.get("ceiling"))
    return (None, None) if unclear else solid if isinstance(solid, tuple) else (GROUND, UNLIMITED)


def _coded(row: Row, side: str) -> Limit | None:
    """The FAA's present schema: a value, a unit and a code."""
    value, unit, code = (row.get(f"{side}_{part}") for part in ("val", "uom", "code"))
    if str(code).upper() == "UNLTD":
        return UNLIMITED
    if str(unit).upper() == "FL":
        return limit(f"FL{str(value).removesuffix('.0')}", None, None)
    return limit(value, _FEET.get(str(unit).lower()), code)


def _periods(row: Row) -> tuple[schedules.Period, ...] | None:
    try:
        found = [schedules.period(row.get(start), row.get(end)) for start, end in _TIMES]
    except (ValueError, OverflowError):
        return None
    return tuple(each for each in found if each != schedules.Period())
