"""What every kind of wind file is first turned into."""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Literal, NamedTuple

from numpy.typing import NDArray

from utm.errors import InputError

Part = Literal["u", "v", "speed", "from", "gust"]

_UNITS = {
    "m_s|ms|mps|m_s_1|ms_1|m_per_s|met(er|re)s?_(per_)?second(_1)?": 1.0,
    "km_h|kmh|kph|km_h_1": 1 / 3.6,
    "kn|kt|kts|knots?": 1852 / 3600,
    "mph|mp_h": 0.44704,
}


class Reading(NamedTuple):
    """One `part` of the wind, at a `time` in seconds since 1970 and a `height` above the ground.

    Attributes:
        part: The component "u" or "v", the "speed", the bearing that it blows "from", or the speed of a "gust".
        at: Gives its values, in m/s or degrees, at rows of longitude and latitude. NaN where it has none.
        cell_m: The size of its grid's cells. Infinite for one place.
        up: Gives, for such rows, the places a little further along "v". None if that points north.
        value: Its only value, if it is for one place.
    """

    part: Part
    time: float
    height: float
    at: Callable[[NDArray], NDArray]
    cell_m: float = math.inf
    up: Callable[[NDArray], NDArray] | None = None
    value: float | None = None


def metres_a_second(unit: str, place: object) -> float:
    """The size of a unit of speed, in any of its usual spellings.

    >>> metres_a_second("m s**-1", "a.nc"), round(metres_a_second("km/h", "a.csv"), 4)
    (1.0, 0.2778)
    """
    spelt = re.sub(r"[^a-z0-9]+", "_", unit.lower()).strip("_")
    for pattern, size in _UNITS.items():
        if re.fullmatch(pattern, spelt):
            return size
    stated = f"the unit {unit!r} is not known" if spelt else "it states no unit"
    raise InputError(f"{place}: {stated}. Give the speed in m/s, km/h, kn or mph, as in 'wind_speed (m/s)'.")


def moment(time: float) -> str:
    """A time in seconds since 1970, for a message."""
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M} UTC"
