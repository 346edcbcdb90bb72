"""What is decided once a second: take-offs, the use of pads, and where each vehicle is in its reference.

A vehicle in the column over a pad cannot step aside. So pads that lie too close are used by one vehicle at a time, and
none enters a column while somebody is about to cross it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, uncounted
from utm.avoidance.holonomic import coasting_miss
from utm.simulation.flight import lead_between, must_wait
from utm.simulation.tactical.sky import DOWN, FLYING, READY, TRAFFIC, Sky
from utm.simulation.tactical.watch import Rules, distance_needed, level_at, must_mind

# Changes of height are minded this many seconds ahead, and a column must be clear this much longer than it is used.
_LOOK_AHEAD_S, _SPARE_S = 15, 5
# A lead point this near its reference, in place and in velocity, is back on it.
_BACK_M, _BACK_M_S = 0.15, 0.1


@compiled
def begin_second(sky: Sky, rules: Rules) -> None:
    crafts = sky.crafts
    for slot in range(len(crafts)):
        craft = crafts[slot]
        if craft.status == FLYING and craft.kind == TRAFFIC:
            _follow_track(craft, sky.points[slot])
        elif craft.status == FLYING:
            if craft.free:
                _find_place(craft, sky.points[slot], sky.velocities[slot], sky.states[slot, 4])
            _take_stock(craft, sky.points[slot], sky.velocities[slot], sky.states[slot])
    for slot in range(len(crafts)):
        if crafts[slot].status == FLYING and crafts[slot].kind != TRAFFIC:
            _ask_to_land(crafts, slot, sky.points[slot], rules)
            _go_on(crafts, slot, sky.points[slot], sky.states[slot], rules)
    ready = np.array([slot for slot in range(len(crafts)) if crafts[slot].status == READY], np.int64)
    for slot in ready[np.argsort(np.array([-crafts[slot].second for slot in ready]), kind="mergesort")]:
        _take_stock(crafts[slot], sky.points[slot], sky.velocities[slot], sky.states[slot])
        _ask_to_take_off(crafts, slot, rules)


@uncounted
def _follow_track(craft: Any, points: NDArray) -> None:
    row = craft.row
    craft.following, craft.x, craft.y = row + 1, points[row, 0], points[row, 1]
    craft.vx, craft.vy = points[row + 1, 0] - craft.x, points[row + 1, 1] - craft.y
    soon = points[row, 2] + (points[row + 1, 2] - points[row, 2]) * _LOOK_AHEAD_S
    craft.low, craft.high = min(points[row, 2], soon), max(points[row, 2], soon)


@uncounted
def _find_place(craft: Any, points: NDArray, velocities: NDArray, height: float) -> None:
    """Moves a free vehicle's clock to the row that it is abreast of, and ends its freedom once it is on that row."""
    before, last = craft.row, craft.phases[1]
    row = before
    while row < last:
        dx, dy = points[row + 1, 0] - points[row, 0], points[row + 1, 1] - points[row, 1]
        x, y, spacing = craft.x - points[row, 0], craft.y - points[row, 1], math.hypot(dx, dy)
        # Where the reference is slow or hovers, being near is enough, but then it takes its time.
        creeps = row == before and math.hypot(x, y) + spacing < 4 and not craft.queuing
        if not (creeps or x * dx + y * dy > spacing**2 / 2):
            break
        row += 1
    craft.row, craft.stalled = row, 0 if row > before or craft.queuing else craft.stalled + 1
    off = math.hypot(craft.x - points[row, 0], craft.y - points[row, 1]) + abs(height - points[row, 2])
    if off < _BACK_M and math.hypot(craft.vx - velocities[row, 0], craft.vy - velocities[row, 1]) < _BACK_M_S:
        craft.free = craft.queuing


@uncounted
def _take_stock(craft: Any, points: NDArray, velocities: NDArray, state: NDArray) -> None:
    row, height = craft.row, state[4]
    if not craft.free:
        craft.x, craft.y, craft.vx, craft.vy = lead_between(points, velocities, row, row)[:4]
    error = math.hypot(state[0] - craft.x, state[1] - craft.y)
    craft.margin = max(craft.least_margin, error)
    craft.reserved &= craft.on_time and error <= craft.bound
    craft.fixed = not craft.free and not craft.phases[0] <= row < craft.phases[1]
    if row >= craft.phases[1] and not craft.free:
        craft.low, craft.high = points[craft.duration, 2], height
    else:
        craft.low = craft.high = height
        for ahead in range(row, min(max(row + _LOOK_AHEAD_S, craft.phases[0]), craft.phases[1]) + 1):
            craft.low, craft.high = min(craft.low, points[ahead, 2]), max(craft.high, points[ahead, 2])


@uncounted
def _pad_is_free(crafts: NDArray, slot: int, x: float, y: float, rules: Rules) -> bool:
    craft = crafts[slot]
    for k in range(len(crafts)):
        other = crafts[k]
        if k != slot and other.status in (FLYING, DOWN) and not (craft.reserved and other.reserved):
            needed = distance_needed(rules, craft, other) + rules.threshold
            if (other.pad_x - x) ** 2 + (other.pad_y - y) ** 2 < needed**2:
                return False
    return True


@uncounted
def _column_is_clear(crafts: NDArray, slot: int, below: float, seconds: float, rules: Rules) -> bool:
    craft = crafts[slot]
    for k in range(len(crafts)):
        other = crafts[k]
        if k != slot and other.status == FLYING and other.low < below and must_mind(rules, craft, other):
            x, y = other.x - craft.x, other.y - craft.y
            if coasting_miss(x, y, other.vx, other.vy, seconds + _SPARE_S) < distance_needed(rules, craft, other):
                return False
            if not other.fixed and level_at(rules, other, craft, x, y, other.vx, other.vy) < rules.threshold / 2:
                return False
    return True


@uncounted
def _ask_to_land(crafts: NDArray, slot: int, points: NDArray, rules: Rules) -> None:
    """Early enough to stop well short of the pad."""
    craft = crafts[slot]
    if craft.landing or craft.row < craft.phases[0]:
        return
    x, y, apart = points[craft.duration, 0], points[craft.duration, 1], distance_needed(rules, craft, craft)
    near = 2 * (apart + rules.threshold) + craft.speed**2 / (2 * craft.accel) + craft.speed
    if craft.queuing or math.hypot(x - craft.x, y - craft.y) < near:
        craft.landing = _pad_is_free(crafts, slot, x, y, rules)
        craft.pad_x, craft.pad_y = (x, y) if craft.landing else (np.nan, np.nan)
        craft.queuing = not craft.landing
        if craft.queuing:
            craft.free, craft.on_time, craft.reserved, craft.fixed = True, False, False, False
    elif not math.hypot(craft.pad_x - craft.x, craft.pad_y - craft.y) < apart:
        craft.pad_x = craft.pad_y = np.nan


@uncounted
def _go_on(crafts: NDArray, slot: int, points: NDArray, state: NDArray, rules: Rules) -> None:
    craft = crafts[slot]
    row = craft.row
    if craft.free:
        craft.following = min(row + 1, craft.phases[1])
    elif must_wait(points, row, craft.phases, state, craft.bound):
        craft.following, craft.waited, craft.on_time = row, craft.waited + 1, False
    elif row == craft.phases[1] and not _column_is_clear(
        crafts, slot, craft.high - rules.vertical / 2, craft.phases[2] - row, rules
    ):
        craft.following, craft.on_time = row, False
    else:
        craft.following = row + 1


@uncounted
def _ask_to_take_off(crafts: NDArray, slot: int, rules: Rules) -> None:
    """On the ground `second` counts the wait, so that the longest wait is served first."""
    craft = crafts[slot]
    if _pad_is_free(crafts, slot, craft.x, craft.y, rules) and _column_is_clear(
        crafts, slot, np.inf, craft.phases[0], rules
    ):
        craft.status, craft.second, craft.following, craft.pad_x, craft.pad_y = FLYING, 0, 1, craft.x, craft.y
    else:
        craft.second, craft.on_time = craft.second + 1, False
