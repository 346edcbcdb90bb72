"""When a zone is in force. Times without a zone are UTC, as the standards say."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any

from utm.formats.lengths import is_blank

_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_DAY_S = 86_400
Span = tuple[float, float]


@dataclass(frozen=True)
class Daily:
    """Seconds after midnight UTC, on days counted from Monday. It is `rough` if it stands in for the sun's times."""

    days: frozenset[int]
    start: float
    end: float
    rough: bool = False


@dataclass(frozen=True)
class Period:
    """Between two Unix times: throughout, or in the `daily` hours."""

    start: float = -math.inf
    end: float = math.inf
    daily: tuple[Daily, ...] = ()


def period(start: Any, end: Any, daily: tuple[Daily, ...] = ()) -> Period:
    """Raises ValueError, like the rest of this module, for what it does not understand."""
    first, last = _moment(start, -math.inf), _moment(end, math.inf)
    last += _DAY_S * (isinstance(end, str) and len(end.strip()) == 10)  # a date alone includes that day
    if last <= first:
        raise ValueError("it ends before it starts")
    return Period(first, last, daily)


def daily(days: Any, start: Any, end: Any, by_the_sun: bool) -> Daily:
    names = [
        str(each).strip().upper()[:3] for each in (days if isinstance(days, list) else [days]) if not is_blank(each)
    ]
    chosen = frozenset(range(7) if not names or "ANY" in names else map(_DAYS.index, names))
    if by_the_sun:  # that day in any time zone, and the night after it
        return Daily(chosen, -14 * 3600, 2 * _DAY_S, rough=True)
    (first, east), (last, last_east) = _clock(start, 0), _clock(end, _DAY_S)
    # "Until 23:59" means until midnight, and an end before the start is on the next day.
    last = _DAY_S if last >= _DAY_S - 60 else last
    first, last = first - east, last - (east if is_blank(end) else last_east)
    return Daily(chosen, first, last + _DAY_S * (last <= first))


def spans(periods: Sequence[Period], first: float, last: float) -> list[Span]:
    """The merged times in force between two Unix times. Before and after them it errs towards being in force."""
    found = []
    for each in periods:
        inside = _daily_spans(each.daily, first, last) if each.daily else [(first, last)]
        for start, end in (*inside, (-math.inf, first), (last, math.inf)):
            if max(start, each.start) < min(end, each.end):
                found.append((max(start, each.start), min(end, each.end)))
    merged: list[Span] = []
    for start, end in sorted(found):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], end)
        else:
            merged.append((start, end))
    return merged


def _daily_spans(hours: Sequence[Daily], first: float, last: float) -> Iterator[Span]:
    for day in range(int(first // _DAY_S) - 3, int(last // _DAY_S) + 2):
        for each in hours:
            if (day + 3) % 7 in each.days:  # day zero was a Thursday
                yield day * _DAY_S + each.start, day * _DAY_S + each.end


def _moment(value: Any, absent: float) -> float:
    if is_blank(value):
        return absent
    if isinstance(value, int | float) and 1e11 < value < 1e13:  # ArcGIS writes milliseconds
        return value / 1000
    if "-" not in str(value):
        raise ValueError("not an ISO date")
    moment = datetime.fromisoformat(str(value).strip().upper())
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)).total_seconds()


def _clock(value: Any, absent: float) -> tuple[float, float]:
    """Seconds after local midnight, and by how many its zone is east of UTC."""
    if is_blank(value):
        return absent, 0
    text = str(value).strip().upper()
    clock = time.fromisoformat("23:59" + text[5:] if text.startswith("24:00") else text)
    return 3600 * clock.hour + 60 * clock.minute + clock.second, (clock.utcoffset() or timedelta()).total_seconds()
