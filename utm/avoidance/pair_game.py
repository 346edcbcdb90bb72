"""The game of two vehicles that can accelerate in any direction, solved by the kernel.

    offset' = velocity        velocity' = the other's acceleration - the avoider's

Its value is the miss distance that the avoider can force. The game has the same value however it is turned, so a table
over the offset ahead, the offset aside and the closing speed holds all of it. The unit of length is the distance that
matters to the pair, and that of acceleration is the avoider's.

The table is too hopeful by up to 0.2 head-on at top speed, and by 0.1 elsewhere. It only decides who gives way and how:
the safety filter does not use it.
"""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

import reach
from reach.runtime.compiled import uncounted

# Of two equals, neither could force anything if the other hunted it. So the other gets at most this share.
OTHERS_SHARE = 0.5
# The table holds miss distances up to this, and offsets a little further aside.
_PLENTY = 1.5
_ASIDE = 2.0
_BEHIND = 1.0
_NODES_AHEAD, _NODES_ASIDE, _NODES_CLOSING, _NODES_SIDEWAYS = 61, 16, 24, 5
_NODES_OPENING = 3
_HORIZON = 3.5


class PairGame(NamedTuple):
    """A solved game: its `values[ahead, aside, closing]`, from zero to `furthest` ahead and to `fastest`."""

    values: NDArray
    furthest: float
    fastest: float


def limits_of(accel: float, other_accel: float, speeds: float, length: float) -> tuple[float, float]:
    """A pair's game in its own units: the other's acceleration, and their top `speeds` together.

    Both are rounded up, so that pairs which are alike share a solve.
    """
    share = min(math.ceil(4 * other_accel / accel) / 4, OTHERS_SHARE)
    return share, float(max(math.ceil(speeds / math.sqrt(accel * length)), 2))


def furthest_for(fastest: float) -> float:
    """How far ahead the other can be while the miss distance is still short of plenty."""
    return 1.1 * (_PLENTY + fastest * math.sqrt(2 * _PLENTY / (1 - OTHERS_SHARE)))


def solve_pair(other_accel: float, fastest: float) -> NDArray:
    """The values of a `PairGame` in which the relative speed is at most `fastest`."""

    def dynamics(x: Any, u: Any, d: Any, t: Any) -> list[Any]:
        _, _, closing, sideways = x
        share = fastest / reach.maximum(reach.sqrt(closing**2 + sideways**2), fastest)  # no gain beyond the limit
        return [-share * closing, share * sideways, d[0] - u[0], d[1] - u[1]]

    cell = furthest_for(fastest) / (_NODES_AHEAD - 1)
    behind = math.ceil(_BEHIND / cell) + 2
    slowest = -_NODES_OPENING * fastest / (_NODES_CLOSING - 1)
    grid = reach.Grid(
        [-behind * cell, -_ASIDE, slowest, -1.5],
        [furthest_for(fastest), _ASIDE, fastest, 1.5],
        (behind + _NODES_AHEAD, 2 * _NODES_ASIDE - 1, _NODES_OPENING + _NODES_CLOSING, 2 * _NODES_SIDEWAYS - 1),
    )
    system = reach.System(dynamics, 4, reach.Ball([0, 0], 1), reach.Ball([0, 0], other_accel))
    distance = reach.shapes.ball([0, 0], 0, dims=[0, 1])
    values = reach.solve(system, grid, distance, _HORIZON, aim="avoid", backend="cpu", warn=False).values
    table = values[behind:, _NODES_ASIDE - 1 :, _NODES_OPENING:, _NODES_SIDEWAYS - 1].astype(float)
    return table.clip(0, _PLENTY)


@uncounted
def miss_distance(game: PairGame, x: float, y: float, vx: float, vy: float, accel: float, length: float) -> float:
    """The miss distance that can be forced, from the other's offset and relative velocity, up to `1.5 length`.

    A pair that is faster than the table is looked up at a larger scale.
    """
    closing = -(x * vx + y * vy)
    distance = math.sqrt(x * x + y * y)
    if closing <= 0:
        return distance
    speed = math.sqrt(vx * vx + vy * vy)
    length = max(length, (speed / game.fastest) ** 2 / accel)
    ahead = closing / speed / length / game.furthest
    aside = abs(x * vy - y * vx) / speed / length / _ASIDE
    if ahead >= 1 or aside >= 1:
        return _PLENTY * length
    values = game.values
    cells = (
        ahead * (values.shape[0] - 1),
        aside * (values.shape[1] - 1),
        speed / math.sqrt(accel * length) / game.fastest * (values.shape[2] - 1),
    )
    total = 0.0
    for corner in range(8):
        weight = 1.0
        index = 0
        for axis in range(3):
            node = min(int(cells[axis]), values.shape[axis] - 2)
            side = corner >> axis & 1
            weight *= cells[axis] - node if side else 1 - (cells[axis] - node)
            index = index * values.shape[axis] + node + side
        total += weight * values.flat[index]
    return min(length * total, distance)
