"""The solved games of every pair of vehicle types in a run."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.avoidance.pair_game import furthest_for, limits_of, solve_pair
from utm.control.game_cache import cached_array

# Other traffic is taken to be this fast. A faster one is looked up at a larger scale.
_TRAFFIC_M_S = 20.0


class Limits(NamedTuple):
    """Those of a lead point: its acceleration, its top speed, and the margin within which its vehicle stays."""

    accel: float
    speed: float
    margin: float


class Games(NamedTuple):
    """The fields of a `PairGame` at `[avoider's kind, other's kind]`. The last other is traffic that is not ours."""

    values: NDArray
    furthest: NDArray
    fastest: NDArray


def games_for(kinds: Sequence[Limits], apart_m: float) -> Games:
    """The games of some kinds of vehicle. `apart_m` is the distance that matters to a pair, besides their margins."""
    others = [*kinds, Limits(accel=1e6, speed=_TRAFFIC_M_S, margin=0.0)]
    pairs = [
        limits_of(own.accel, other.accel, own.speed + other.speed, apart_m + own.margin + other.margin)
        for own, other in product(kinds, others)
    ]
    values = np.array([_solved(*pair) for pair in pairs])
    fastest = np.array([speed for _, speed in pairs]).reshape(len(kinds), len(others))
    return Games(values.reshape(*fastest.shape, *values.shape[1:]), np.vectorize(furthest_for)(fastest), fastest)


@cache
def _solved(other_accel: float, fastest: float) -> NDArray:
    return cached_array(f"pair game {other_accel} {fastest}", lambda: solve_pair(other_accel, fastest))
