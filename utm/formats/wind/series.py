"""The wind at one place, hour by hour: an export from Open-Meteo, a station's table, or NOAA's ISD-Lite."""

import re
from datetime import UTC, datetime, timedelta, timezone
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.doubts import Doubt, Doubts
from utm.formats.common.frame import EARTH
from utm.formats.common.tables import WORKBOOKS, Table, read_table
from utm.formats.common.text import read_text
from utm.formats.wind.readings import Part, Reading, metres_a_second

_TIME = re.compile(r"(date_?)?time(stamp)?(_utc)?(_iso8601|_unixtime)?|date|valid")
_COLUMN = re.compile(
    r"(?:wind_?)?(?P<part>speed|direction|dir|gusts?|from)(?:_(?P<height>\d+)_?m(?=_|$))?(?:_(?P<unit>.*))?"
)
_PARTS: dict[str, Part] = {"speed": "speed", "direction": "from", "dir": "from", "from": "from"}
_DEGREES = ("", "deg", "degree", "degrees", "true", "deg_true")
_GAP = Doubt("a reading of the wind is missing, so those round it stand in", "Fill it in if it may have been stronger.")
_MISSING = ("", "nan", "na", "n/a", "null", "m", "-9999", "vrb")
_STRONGEST_M_S = 150
# A forecast for one place is not used further away than this.
_FURTHEST_M = 50_000
# Year, month, day and hour, three more numbers, the bearing, the speed in tenths of m/s, and three more.
_ISD_LITE = re.compile(r"\s*(\d{4})\s+(\d\d?)\s+(\d\d?)\s+(\d\d?)(?:\s+-?\d+){3}\s+(-?\d+)\s+(-?\d+)(?:\s+-?\d+){3}\s*")


class _Column(NamedTuple):
    """A column of a table that has one `part` of the wind at a `height`. Its numbers times `scale` are ours."""

    name: str
    part: Part
    height: float
    scale: float


class _Site(NamedTuple):
    """Where a series was made for, if it says, and the time zone of its times."""

    lonlat: tuple[float, float] | None
    zone: timezone | None


def read_series(path: Path, height_m: float, warn: Warn) -> list[Reading]:
    """Reads a text file or a workbook. `height_m` is that of a wind whose column names none."""
    if path.suffix.lower() not in WORKBOOKS:
        lines = {number: line for number, line in enumerate(read_text(path, warn).split("\n"), 1) if line.strip()}
        if lines and _ISD_LITE.fullmatch(next(iter(lines.values()))):
            return [
                each for number, line in lines.items() for each in _isd_lite(f"{path}, line {number}", line, height_m)
            ]
    return _tabled(read_table(path, _header_score, warn), height_m, warn)


def _isd_lite(place: str, line: str, height_m: float) -> list[Reading]:
    fields = _ISD_LITE.fullmatch(line)
    try:
        year, month, day, hour, bearing, tenths = map(int, fields.groups() if fields else ())
        time = datetime(year, month, day, hour, tzinfo=UTC).timestamp()
    except ValueError as error:
        raise InputError(
            f"{place}: this is not a line of ISD-Lite, with a date and 8 more numbers. Remove it."
        ) from error
    if tenths < 0 or (bearing < 0 < tenths):
        return []
    values: dict[Part, float] = {"speed": tenths / 10, "from": max(bearing, 0)}
    return [_reading(part, time, height_m, value, None, place) for part, value in values.items()]


def _header_score(names: list[str]) -> int:
    return sum(bool(_COLUMN.fullmatch(name)) for name in names) * any(map(_TIME.fullmatch, names))


def _tabled(table: Table, height_m: float, warn: Warn) -> list[Reading]:
    if not _header_score(table.columns):
        raise InputError(
            f"{table.path}: it has no columns of wind. Give 'time', 'wind_speed (m/s)' and 'wind_direction', or a "
            "GRIB, NetCDF, Open-Meteo or ISD-Lite file."
        )
    if "location_id" in table.columns:
        raise InputError(f"{table.path}: it has several locations. Export one.")
    clocks = [name for name in table.columns if _TIME.fullmatch(name)]
    columns = [column for name in table.columns if (column := _column(name, table, height_m))]
    site = _site_of(table)

    readings = []
    gaps = Doubts(table.path)
    for line, cells in table.rows.items():
        written = " ".join(cells[name] for name in sorted(clocks))
        if written == "time":  # Open-Meteo's daily figures follow under a header of their own
            break
        time = _time_of(written, site.zone, table, line, warn)
        for name, part, height, scale in columns:
            if cells[name].lower() not in _MISSING:
                value = scale * table.number(line, name, "degrees" if part == "from" else "a speed")
                readings.append(_reading(part, time, height, value, site.lonlat, table.place(line)))
        if any(cells[each.name].lower() in _MISSING for each in columns if each.part != "gust"):
            gaps.add(f"line {line}", _GAP)
    gaps.report(warn)
    return readings


def _column(name: str, table: Table, height_m: float) -> _Column | None:
    named = _COLUMN.fullmatch(name)
    if not named:
        return None
    part = _PARTS.get(named["part"], "gust")
    unit = named["unit"] or ""
    place = f"{table.path}, column {name!r}"
    if part == "from" and unit not in _DEGREES:
        raise InputError(f"{place}: give the direction in degrees from true north, and name it 'wind_direction'.")
    scale = 1.0 if part == "from" else metres_a_second(unit, place)
    return _Column(name, part, float(named["height"] or height_m), scale)


def _site_of(table: Table) -> _Site:
    """Open-Meteo puts a row of names and a row of values above the table."""
    words = table.title.lower().split()
    if "utc_offset_seconds" not in words:
        return _Site(None, UTC if any(name.endswith("utc") for name in table.columns) else None)
    try:
        words = words[words.index("latitude") :]
        values = dropwhile(lambda word: word.replace("_", "").isalpha(), words)
        stated = dict(zip(words, values, strict=False))
        lon, lat, offset = (
            float(stated[key].replace(",", ".")) for key in ("longitude", "latitude", "utc_offset_seconds")
        )
        return _Site((lon, lat), timezone(timedelta(seconds=offset)))
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(
            f"{table.path}: the place and the time zone above its table are damaged. Export it again."
        ) from error


def _time_of(written: str, zone: timezone | None, table: Table, line: int, warn: Warn) -> float:
    if re.fullmatch(r"\d{9,10}", written):
        return float(written)
    try:
        time = datetime.fromisoformat(written)
    except ValueError as error:
        raise InputError(
            f"{table.place(line)}: the time is {written[:60]!r}. Write it as 2024-11-14T09:00Z."
        ) from error
    if time.tzinfo is None and zone is None:
        warn(f"{table.path}: its times name no time zone, and are taken as UTC. Otherwise, write them as 09:00+01:00.")
    return time.replace(tzinfo=time.tzinfo or zone or UTC).timestamp()


def _reading(
    part: Part, time: float, height: float, value: float, site: tuple[float, float] | None, place: str
) -> Reading:
    most, unit = (360, "degrees") if part == "from" else (_STRONGEST_M_S, "m/s")
    if not 0 <= value <= most:
        raise InputError(f"{place}: a wind of {value:g} {unit} cannot be right. Leave the cell empty if it is unknown.")
    return Reading(part, time, height, partial(_near_site, value, site), value=value)


def _near_site(value: float, site: tuple[float, float] | None, lonlat: NDArray) -> NDArray:
    """One value for a whole map, unless all of that is far from the site."""
    if site is not None:
        _, _, distances = EARTH.inv(*lonlat.T, *np.broadcast_to(site, lonlat.shape).T)
        value = value if np.min(distances) <= _FURTHEST_M else np.nan
    return np.full(len(lonlat), value)
