"""Who threatens whom."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.compiled import compiled, inlined
from utm.avoidance.holonomic import coasting_miss, miss_distance
from utm.simulation.tactical.sky import FLYING

# An avoider counts on this share of its acceleration, and leaves the rest to cancel the other's.
_SPARE_SHARE = 0.5
# A vehicle with the right of way takes on a conflict only when the level is this share of the threshold lower.
_RIGHT_OF_WAY = 0.5


class Rules(NamedTuple):
    """A pair is in conflict when it cannot be sure of more than `threshold` beyond its separation."""

    separation: float
    vertical: float
    threshold: float


@inlined
def distance_needed(rules: Rules, a: Any, b: Any) -> float:
    return rules.separation + a.margin + b.margin


@inlined
def must_mind(rules: Rules, a: Any, b: Any) -> bool:
    """Two that keep to their reservations are already apart, by a stronger argument than this one."""
    return not (a.reserved and b.reserved) and max(a.low - b.high, b.low - a.high) < rules.vertical


@inlined
def level_at(rules: Rules, a: Any, b: Any, x: float, y: float, vx: float, vy: float) -> float:
    """The safety level of `a` against `b`, if `b` had this offset and relative velocity."""
    return miss_distance(x, y, vx, vy, _SPARE_SHARE * a.accel) - distance_needed(rules, a, b)


@compiled
def neighbours(crafts: NDArray, rules: Rules) -> NDArray:
    """The pairs that could come into conflict within a second, by sweep and prune."""
    slots = np.array([slot for slot in range(len(crafts)) if crafts[slot].status == FLYING], np.int64)
    least_accel = np.inf
    for slot in slots:
        if not crafts[slot].fixed:
            least_accel = min(least_accel, _SPARE_SHARE * crafts[slot].accel)
    discs = np.empty((len(slots), 3))
    for k, slot in enumerate(slots):
        craft = crafts[slot]
        speed = math.hypot(craft.vx, craft.vy) + craft.accel
        # Braking a closing speed u + v takes at most (u^2 + v^2) / a.
        radius = (rules.separation + rules.threshold) / 2 + craft.margin + speed + speed**2 / least_accel
        discs[k, 0], discs[k, 1], discs[k, 2] = craft.x - radius, craft.y, radius
    order = np.argsort(discs[:, 0])
    slots, discs, found = slots[order], discs[order], [0][:0]
    for i in range(len(slots)):
        for j in range(i + 1, len(slots)):
            if discs[j, 0] > discs[i, 0] + 2 * discs[i, 2]:
                break
            if abs(discs[j, 1] - discs[i, 1]) > discs[i, 2] + discs[j, 2]:
                continue
            a, b = crafts[slots[i]], crafts[slots[j]]
            if (a.fixed and b.fixed) or max(a.low - b.high, b.low - a.high) >= rules.vertical:
                continue
            x, y, vx, vy, both = b.x - a.x, b.y - a.y, b.vx - a.vx, b.vy - a.vy, a.accel + b.accel
            closing = math.sqrt(vx * vx + vy * vy) + both
            braked = math.sqrt(x * x + y * y) - closing - closing**2 / (2 * least_accel)
            if braked < distance_needed(rules, a, b) + rules.threshold:
                found.append(slots[i])
                found.append(slots[j])
    return np.array(found).reshape(-1, 2)


@compiled
def conflicts(crafts: NDArray, pairs: NDArray, rules: Rules) -> tuple[NDArray, NDArray, NDArray]:
    """The slots of avoiders and others, and the levels. The right of way is added to a level."""
    slots, levels, count = np.empty((2, 2 * len(pairs)), np.int64), np.empty(2 * len(pairs)), 0
    for pair in range(len(pairs)):
        a, b = crafts[pairs[pair, 0]], crafts[pairs[pair, 1]]
        if not must_mind(rules, a, b):
            continue
        x, y, vx, vy = b.x - a.x, b.y - a.y, b.vx - a.vx, b.vy - a.vy
        if coasting_miss(x, y, vx, vy, np.inf) > distance_needed(rules, a, b) + rules.threshold:
            continue
        for side in range(2):
            avoider, other = (b, a) if side else (a, b)
            if avoider.fixed:
                continue
            level = level_at(rules, avoider, other, x, y, vx, vy)
            if not other.fixed and _standing(avoider) > _standing(other):
                level += _RIGHT_OF_WAY * rules.threshold
            if level <= rules.threshold:
                slots[0, count], slots[1, count], levels[count] = pairs[pair, side], pairs[pair, 1 - side], level
                count += 1
    return slots[0, :count], slots[1, :count], levels[:count]


@inlined
def _standing(craft: Any) -> int:
    return 3 if craft.reserved else 2 if craft.landing else 0 if craft.queuing else 1
