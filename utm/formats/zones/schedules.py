"""When a zone is in force. Times without a time zone are UTC, as the standards say.

What is not understood raises ValueError.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any, NamedTuple

from utm.formats.common.lengths import is_blank

_DAYS = ("MON", "TUE", "WED", "THU", "FRI", "SAT", "SUN")
_DAY_S = 86_400
_ISO_DATE_LENGTH = len("2026-05-01")


class Span(NamedTuple):
    """A stretch of time, in seconds."""

    start: float
    end: float


@dataclass(frozen=True)
class Daily:
    """Hours that recur: from `start` to `end` seconds after midnight UTC, on `days` counted from Monday.

    They are `rough` if they stand in for the sun's times.
    """

    days: frozenset[int]
    start: float
    end: float
    rough: bool = False


@dataclass(frozen=True)
class Period:
    """A time in force between two Unix times: throughout, or in the `daily` hours."""

    start: float = -math.inf
    end: float = math.inf
    daily: tuple[Daily, ...] = ()


def period(start: Any, end: Any, daily: tuple[Daily, ...] = ()) -> Period:
    """A period between two moments as files give them. A blank one leaves that end open."""
    first, last = _moment(start, -math.inf), _moment(end, math.inf)
    if isinstance(end, str) and len(end.strip()) == _ISO_DATE_LENGTH:
        last += _DAY_S  # a date alone includes that day
    if last <= first:
        raise ValueError("it ends before it starts")
    return Period(first, last, daily)


def daily(days: Any, start: Any, end: Any, by_the_sun: bool) -> Daily:
    """Recurring hours, from the names of days and two clock times. `by_the_sun` ones start or end with daylight."""
    listed = days if isinstance(days, list) else [days]
    names = [str(each).strip().upper()[:3] for each in listed if not is_blank(each)]
    chosen = frozenset(range(7) if not names or "ANY" in names else map(_DAYS.index, names))
    if by_the_sun:  # that day in any time zone, and the night after it
        return Daily(chosen, -14 * 3600, 2 * _DAY_S, rough=True)
    local_start, start_offset = _clock(start, absent=0)
    local_end, end_offset = _clock(end, absent=_DAY_S)
    if local_end >= _DAY_S - 60:
        local_end = _DAY_S  # "until 23:59" means until midnight
    first = local_start - start_offset
    last = local_end - (start_offset if is_blank(end) else end_offset)
    if last <= first:
        last += _DAY_S
    return Daily(chosen, first, last)


def spans(periods: Sequence[Period], first: float, last: float) -> list[Span]:
    """The merged times in force between two Unix times. Before and after them it errs towards being in force."""
    found = []
    for each in periods:
        inside = _daily_spans(each.daily, first, last) if each.daily else [Span(first, last)]
        for start, end in (*inside, Span(-math.inf, first), Span(last, math.inf)):
            overlap = Span(max(start, each.start), min(end, each.end))
            if overlap.start < overlap.end:
                found.append(overlap)
    merged: list[Span] = []
    for span in sorted(found):
        if merged and span.start <= merged[-1].end:
            merged[-1] = Span(merged[-1].start, max(merged[-1].end, span.end))
        else:
            merged.append(span)
    return merged


def _daily_spans(hours: Sequence[Daily], first: float, last: float) -> Iterator[Span]:
    for day in range(int(first // _DAY_S) - 3, int(last // _DAY_S) + 2):
        for each in hours:
            if (day + 3) % 7 in each.days:  # day zero was a Thursday
                yield Span(day * _DAY_S + each.start, day * _DAY_S + each.end)


def _moment(value: Any, absent: float) -> float:
    if is_blank(value):
        return absent
    if isinstance(value, int | float) and 1e11 < value < 1e13:  # ArcGIS writes milliseconds
        return value / 1000
    if "-" not in str(value):
        raise ValueError("not an ISO date")
    text, at_midnight = re.subn(r"(?<=[T ])24(?=:00(:00(\.0+)?)?(?![:.\d]))", "00", str(value).strip().upper())
    moment = datetime.fromisoformat(text) + timedelta(days=at_midnight)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - datetime.fromtimestamp(0, UTC)).total_seconds()


def _clock(value: Any, absent: float) -> tuple[float, float]:
    """Seconds after local midnight, and by how many its zone is east of UTC."""
    if is_blank(value):
        return absent, 0
    text = str(value).strip().upper()
    clock = time.fromisoformat(re.sub("^24:00", "23:59", text))
    return 3600 * clock.hour + 60 * clock.minute + clock.second, (clock.utcoffset() or timedelta()).total_seconds()
