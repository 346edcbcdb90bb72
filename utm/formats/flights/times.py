"""The times of a flight list, as seconds from the start of the run. They may be seconds, clock times or dates."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from utm.errors import InputError, Problems, Warn
from utm.formats.common.tables import Table
from utm.formats.flights.month_names import with_numbered_month

# A line of the table and a column.
Cell = tuple[int, str]
Value = TypeVar("Value")

_CLOCK = r"(?P<hours>\d{1,3}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[AP])\.?M\.?)?"
_DATE = r"(?P<first>\d{1,4})(?P<mark>[-/.])(?P<middle>\d{1,2})(?P=mark)(?P<last>\d{1,4})"
_ZONE = r"\s*(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?[+-]\d\d(?::?\d\d)?)?"
_TIME = re.compile(_CLOCK, re.ASCII)
_DATED = re.compile(rf"{_DATE}(?:,?[T\s]\s*{_CLOCK})?{_ZONE}", re.ASCII)
_SECONDS_IN = {"min": 60, "mins": 60, "minutes": 60, "h": 3600, "hours": 3600}
_UNIX_FROM_S = 1e9
_LATEST_S = 1e10


@dataclass(frozen=True)
class Clock:
    """The second in each cell of a list's times. `start` is the moment of second zero, if that is known."""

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
    """Reads the times in some columns, of which only the first must be filled.

    Without a `start`, clock times count from midnight, and dates from the midnight before the earliest. Cells that are
    at fault are noted in `problems`, and left out.
    """
    texts = _texts(table, columns, date_column, problems)
    form = next((each for each in map(_form, texts.values()) if each != "seconds"), "seconds")

    def parse_all(parse: Callable[[Cell, str], Value]) -> dict[Cell, Value]:
        values = {}
        for cell, text in texts.items():
            line, column = cell
            place = f"{table.place(line)}: {column} is {text[:60]!r}"
            with problems.noted():
                if _form(text) != form:
                    raise InputError(
                        f"{place}, but other rows give {form}. Write all the same way, such as 2026-05-01T08:30."
                    )
                values[cell] = parse(cell, place)
        return values

    if form == "a date":
        if day_first is None:
            day_first = _day_first(table, texts)
        return _from_dates(table, parse_all(lambda cell, place: _moment(place, texts[cell], day_first)), start)
    if form == "a clock time":
        return _from_clock_times(table, parse_all(lambda cell, place: _clock_time(place, texts[cell])), start, warn)
    return _from_seconds(table, parse_all(lambda cell, _: _plain(table, *cell)), texts, start)


def _texts(table: Table, columns: list[str], date_column: str | None, problems: Problems) -> dict[Cell, str]:
    """Each time as text in upper case, after its date if the list has a column of those."""
    required = columns[0]
    texts = {}
    for line, row in table.rows.items():
        with problems.noted():
            date = _date(table, line, date_column) if date_column else ""
            for column in columns:
                if row[column] or column == required:
                    text = _tidied(row[column])
                    # A time that has a date of its own needs no other, unless they differ.
                    texts[line, column] = text if date and text.startswith(date) else f"{date} {text}".strip()
    return texts


def _tidied(cell: str) -> str:
    return with_numbered_month(" ".join(cell.upper().split()))


def _date(table: Table, line: int, column: str) -> str:
    cell = table.rows[line][column]
    date = re.sub("[T ]00:00(:00)?$", "", _tidied(cell))
    if date and not re.fullmatch(_DATE, date):
        raise InputError(
            f"{table.place(line)}: {column} is {cell[:60]!r}, which is not a date. Write it as 2026-05-01."
        )
    return date


def _form(text: str) -> str:
    if _TIME.fullmatch(text):
        return "a clock time"
    return "a date" if _DATED.fullmatch(text) else "seconds"


def _unit_of(column: str) -> str:
    return column.split("_")[-1]


def _plain(table: Table, line: int, column: str) -> float:
    meaning = "a time such as 08:30:00 or 2026-05-01T08:30:00+02:00, or seconds from the start of the run"
    value = table.number(line, column, meaning, may_group=True) * _SECONDS_IN.get(_unit_of(column), 1)
    if abs(value) > _LATEST_S:
        raise InputError(f"{table.place(line)}: {column} is {value:g}. Give seconds, not milliseconds.")
    return value


def _from_seconds(table: Table, seconds: dict[Cell, float], texts: dict[Cell, str], start: datetime | None) -> Clock:
    low = min(seconds.values(), default=0)
    high = max(seconds.values(), default=0)
    if low >= _UNIX_FROM_S:
        origin = start or datetime.fromtimestamp(0, UTC)
        return Clock({cell: each - origin.timestamp() for cell, each in seconds.items()}, origin)

    # A spreadsheet keeps a time as a fraction of a day, and a date as a count of days from 1900.
    may_be_days = 0 <= low <= high < 1 or 40_000 < low <= high < min(low + 31, 60_000)
    for (line, column), each in seconds.items():
        has_unit = _unit_of(column) in (*_SECONDS_IN, "s", "sec", "secs", "seconds")
        if may_be_days and each % 1 and not has_unit:
            raise InputError(
                f"{table.place(line)}: {column} is {texts[line, column]}, which looks like a "
                "spreadsheet's count of days. Format the column as times or, if these are seconds, name it departure_s."
            )
    return Clock(seconds, start)


def _clock_time(place: str, text: str) -> float:
    match = _TIME.fullmatch(text)
    assert match
    return _since_midnight(place, match)


def _since_midnight(place: str, clock: re.Match[str]) -> float:
    hour = int(clock["hours"])
    if clock["half"]:
        if not 1 <= hour <= 12:
            raise InputError(f"{place}, which is not a time. With AM or PM, give an hour from 1 to 12.")
        hour = hour % 12 + (12 if clock["half"] == "P" else 0)
    seconds = float((clock["seconds"] or "0").replace(",", "."))
    return 3600 * hour + 60 * int(clock["minutes"]) + seconds


def _from_clock_times(table: Table, seconds: dict[Cell, float], start: datetime | None, warn: Warn) -> Clock:
    hours = [each / 3600 for each in seconds.values()]
    if hours and max(hours) - min(hours) > 20 and not any(6 < each < 18 for each in hours):
        warn(f"{table.path}: all clock times are taken as on one day. If the list runs past midnight, add the dates.")
    offset = (start - _midnight(start)).total_seconds() if start else 0
    return Clock({cell: each - offset for cell, each in seconds.items()}, start)


def _day_first(table: Table, texts: Mapping[Cell, str]) -> bool:
    """Whether the day stands before the month, to judge by a date that only one order fits. With dots, it does."""
    matches = {cell: _DATED.fullmatch(text) for cell, text in texts.items()}
    dates = {cell: match for cell, match in matches.items() if match and len(match["first"]) < 3}
    if any(int(date["first"]) > 12 or date["mark"] == "." for date in dates.values()):
        return True
    if any(int(date["middle"]) > 12 for date in dates.values()):
        return False
    for (line, column), date in dates.items():
        if int(date["first"]) != int(date["middle"]):
            raise InputError(
                f"{table.place(line)}: {column} is {date.group()!r}, which is ambiguous: the day or the month may be "
                "first. Write dates as 2026-05-01, or set flights.day_first to true or false."
            )
    return False


def _moment(place: str, text: str, day_first: bool | None) -> datetime:
    match = _DATED.fullmatch(text)
    assert match
    parts = match.group("first", "middle", "last")
    if len(match["first"]) > 2:
        year, month, day = parts
    elif day_first:
        day, month, year = parts
    else:
        month, day, year = parts
    seconds = _since_midnight(place, match) if match["hours"] else 0.0
    offset = ""
    if match["zone"]:
        offset = re.sub("UTC|GMT|Z", "", match["zone"]) or "Z"
    try:
        if len(year) != 4 or seconds > 86_400 or not 1900 < int(year) < 3000:
            raise ValueError("the year needs four digits, and the hour is at most 24")
        midnight = datetime.fromisoformat(f"{year}-{int(month):02}-{int(day):02}T00:00{offset}")
        return midnight + timedelta(seconds=seconds)
    except ValueError as error:
        raise InputError(f"{place}, which is not a date ({error}). Write it as 2026-05-01T08:30.") from error


def _from_dates(table: Table, moments: dict[Cell, datetime], start: datetime | None) -> Clock:
    without_zone = [cell for cell, each in moments.items() if each.tzinfo is None]
    if start:
        moments |= {cell: moments[cell].replace(tzinfo=start.tzinfo) for cell in without_zone}
    elif 0 < len(without_zone) < len(moments):
        line, column = without_zone[0]
        raise InputError(f"{table.place(line)}: {column} has no time zone, but others have. Add it, or set start_time.")
    origin = start or _midnight(min(moments.values(), default=datetime.min))
    seconds = {cell: (each - origin).total_seconds() for cell, each in moments.items()}
    return Clock(seconds, origin if origin.tzinfo else None)


def _midnight(moment: datetime) -> datetime:
    return moment.replace(hour=0, minute=0, second=0, microsecond=0)
