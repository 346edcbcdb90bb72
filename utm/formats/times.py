"""The times of a flight list, as seconds from the start of the run."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from utm.errors import InputError, Problems, Warn
from utm.formats.tables import Table

Cell = tuple[int, str]
_CLOCK = r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([AP])\.?M\.?)?"
_ZONE = r"\s*(Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?"
_TIME = re.compile(_CLOCK, re.ASCII)
_DATED = re.compile(rf"(\d{{1,4}})([-/.])(\d{{1,2}})\2(\d{{1,4}})(?:,?[T\s]\s*{_CLOCK})?{_ZONE}", re.ASCII)
_UNITS = {"min": 60, "mins": 60, "minutes": 60, "h": 3600, "hours": 3600}
_UNIX_FROM_S, _LATEST_S = 1e9, 1e10


@dataclass(frozen=True)
class Clock:
    """`start` is the moment of second zero, if the scenario or the list tells it."""

    seconds: Mapping[Cell, float]
    start: datetime | None


def read_times(
    table: Table,
    columns: list[str],
    date_column: str | None,
    start: datetime | None,
    day_first: bool | None,
    warn: Warn,
    problems: Problems,
) -> Clock:
    """Without a `start`, clock times count from midnight, and dates from the midnight before the earliest.

    Cells that are empty or at fault are left out.
    """
    texts = {
        (line, column): f"{row[date_column].removesuffix('T00:00:00')} {row[column]}" if date_column else row[column]
        for line, row in table.rows.items()
        for column in columns
        if row[column] or column == columns[0]
    }
    texts = {cell: " ".join(text.upper().split()) for cell, text in texts.items()}
    forms = {cell: _form(text) for cell, text in texts.items()}
    form = next((each for each in forms.values() if each != "seconds"), "seconds")
    if form == "a date" and day_first is None:
        day_first = _day_first(table, texts)
    values: dict[Cell, float | datetime] = {}
    for cell, text in texts.items():
        with problems.noted():
            place = f"{table.place(cell[0])}: {cell[1]} is {text[:60]!r}"
            if form == "seconds":
                values[cell] = _plain(table, *cell)
            elif forms[cell] != form:
                raise InputError(
                    f"{place}, but other rows give {form}. Write all the same way, such as 2026-05-01T08:30."
                )
            elif match := _TIME.fullmatch(text):
                values[cell] = _since_midnight(place, *match.groups())
            else:
                values[cell] = _moment(place, text, day_first)
    if form == "a date":
        return _from_dates(table, {cell: each for cell, each in values.items() if isinstance(each, datetime)}, start)
    seconds = {cell: each for cell, each in values.items() if isinstance(each, float)}
    low, high = min(seconds.values(), default=0), max(seconds.values(), default=0)
    if form == "seconds" and low >= _UNIX_FROM_S:
        origin = start or datetime.fromtimestamp(0, UTC)
        return Clock({cell: each - origin.timestamp() for cell, each in seconds.items()}, origin)
    if form == "seconds":
        fractions = [cell for cell, each in seconds.items() if each % 1 and not _has_unit(cell[1])]
        if fractions and (0 <= low <= high < 1 or 40_000 < low <= high < min(low + 31, 60_000)):
            raise InputError(
                f"{table.place(fractions[0][0])}: {fractions[0][1]} is {texts[fractions[0]]}, which looks like a "
                "spreadsheet's count of days. Format the column as times or, if these are seconds, name it departure_s."
            )
        return Clock(seconds, start)
    if high - low > 20 * 3600 and not any(6 * 3600 < each < 18 * 3600 for each in seconds.values()):
        warn(f"{table.path}: all clock times are taken as on one day. If the list runs past midnight, add the dates.")
    offset = (start - _midnight(start)).total_seconds() if start else 0
    return Clock({cell: each - offset for cell, each in seconds.items()}, start)


def _form(text: str) -> str:
    return "a clock time" if _TIME.fullmatch(text) else "a date" if _DATED.fullmatch(text) else "seconds"


def _has_unit(column: str) -> bool:
    return column.rpartition("_")[2] in (*_UNITS, "s", "sec", "secs", "seconds")


def _plain(table: Table, line: int, column: str) -> float:
    meaning = "a time such as 08:30:00 or 2026-05-01T08:30:00+02:00, or seconds from the start of the run"
    value = table.number(line, column, meaning, may_group=True) * _UNITS.get(column.rpartition("_")[2], 1)
    if abs(value) > _LATEST_S:
        raise InputError(f"{table.place(line)}: {column} is {value:g}. Give seconds, not milliseconds.")
    return value


def _since_midnight(place: str, hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    if half and not 1 <= int(hours) <= 12:
        raise InputError(f"{place}, which is not a time. With AM or PM, give an hour from 1 to 12.")
    hour = int(hours) % 12 + 12 * (half == "P") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))


def _day_first(table: Table, texts: Mapping[Cell, str]) -> bool:
    """From a date that only one order fits. With dots, the day is first everywhere."""
    dates = {cell: match for cell, text in texts.items() if (match := _DATED.fullmatch(text)) and len(match[1]) < 3}
    if any(int(match[1]) > 12 or match[2] == "." for match in dates.values()):
        return True
    if not any(int(match[3]) > 12 for match in dates.values()):
        for (line, column), match in dates.items():
            if int(match[1]) != int(match[3]):
                raise InputError(
                    f"{table.place(line)}: {column} is {match[0]!r}, which is ambiguous: the day or the month may be "
                    "first. Write dates as 2026-05-01, or set flights.day_first to true or false."
                )
    return False


def _moment(place: str, text: str, day_first: bool | None) -> datetime:
    match = _DATED.fullmatch(text)
    assert match
    first, _, middle, last, *clock, zone = match.groups()
    year, month, day = (
        (first, middle, last) if len(first) > 2 else (last, middle, first) if day_first else (last, first, middle)
    )
    seconds = _since_midnight(place, *clock) if clock[0] else 0.0
    try:
        if len(year) != 4 or seconds > 86_400 or not 1900 < int(year) < 3000:
            raise ValueError("the year needs four digits, and the hour is at most 24")
        offset = re.sub("UTC|GMT|Z", "", zone) or "Z" if zone else ""
        return datetime.fromisoformat(f"{year}-{int(month):02}-{int(day):02}T00:00{offset}") + timedelta(0, seconds)
    except ValueError as error:
        raise InputError(f"{place}, which is not a date ({error}). Write it as 2026-05-01T08:30.") from error


def _from_dates(table: Table, moments: dict[Cell, datetime], start: datetime | None) -> Clock:
    local = [cell for cell, each in moments.items() if each.tzinfo is None]
    if start:
        moments |= {cell: moments[cell].replace(tzinfo=start.tzinfo) for cell in local}
    elif local and len(local) < len(moments):
        raise InputError(
            f"{table.place(local[0][0])}: {local[0][1]} has no time zone, but others have. Add it, or set start_time."
        )
    origin = start or _midnight(min(moments.values(), default=datetime.min))
    return Clock(
        {cell: (each - origin).total_seconds() for cell, each in moments.items()}, origin if origin.tzinfo else None
    )


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0, second=0, microsecond=0)
